#include "bms_persistence.h"

#include <stddef.h>

#if !BMS_ESTIMATION_METHOD_IS_COULOMB

enum { TAG_WORD, ERRORS_WORD, HYSTERESIS_WORD };

#define SOC_STEP 0.00025f
#define DRAIN_STEP 0.002f
#define RESISTANCE_STEP 0.005f
#define HYSTERESIS_STEP 0.001f
#define ERROR_STEP 0.0005f /* of the standard deviations */

#define SAVE_STEP_PPM 10000 /* of SoC, SoH or uncertainty; so a whole cycle takes about 200 writes */
#define MIN_SAVE_GAP_MS 10000
#define MIN_DUE_STEP_PPM 250
/* Variances of SoC */
#define UNSAVED_VARIANCE 4e-5f /* for the charge that may flow after a write with closed contactors */
#define OFF_VARIANCE 4e-6f     /* for the self-discharge while off */
#define SHARED_VARIANCE 9e-4f  /* for the differences between rows that share an entry */
#define MISMATCH_V 0.06f       /* between the stored SoC's OCV and a resting cell's voltage */
#define MAX_PAST_C_RATE 0.5f   /* a load before power-on that may still show in the voltage */

#define ESTIMATES_RECORD ((bms_record_t){.offset = BMS_ESTIMATES_OFFSET, .size = BMS_ESTIMATES_BYTES, .version = 1u})
/* Tells the record of a firmware that was built for other cells. */
#define PACK_TAG (((uint32_t)BMS_ROWS << 23) | (uint32_t)(BMS_CELL_CAPACITY_AH * 100.0f))

/* The three parts of a word */
typedef struct {
    float low, middle, high;
} steps_t;

static uint32_t word_of(steps_t steps)
{
    const uint32_t low = (uint32_t)bms_clamp(steps.low + 0.5f, 0.0f, 4095.0f);
    const uint32_t middle = (uint32_t)bms_clamp(steps.middle + 0.5f, 0.0f, 1023.0f);
    return low | (middle << 12) | ((uint32_t)bms_clamp(steps.high + 0.5f, 0.0f, 1023.0f) << 22);
}

static steps_t steps_of(uint32_t word)
{
    const uint32_t low = word & 0xFFFu, middle = (word >> 12) & 0x3FFu, high = word >> 22;
    return (steps_t){(float)low, (float)middle, (float)high};
}

static float max_error(const bms_ekf_t rows[BMS_ROWS], int32_t state, float more_variance)
{
    float variance = rows[0].covariance[BMS_PLACE(state, state)];
    for (int32_t row = 1; row < BMS_ROWS; row++) {
        variance = bms_max_f32(variance, rows[row].covariance[BMS_PLACE(state, state)]);
    }
    return bms_square_root(variance + more_variance);
}

static void save_estimates(uint8_t *payload, const bms_ekf_t rows[BMS_ROWS], bool is_open, uint8_t *nvm)
{
    const steps_t errors = {max_error(rows, BMS_SOC, is_open ? 0.0f : UNSAVED_VARIANCE) / ERROR_STEP,
                            max_error(rows, BMS_DRAIN, 0.0f) / ERROR_STEP,
                            max_error(rows, BMS_RESISTANCE, 0.0f) / ERROR_STEP};
    float sum = 0.0f;
    for (int32_t row = 0; row < BMS_ROWS; row++) {
        sum += rows[row].states[BMS_HYSTERESIS];
    }
    const steps_t hysteresis = {(sum / (float)BMS_ROWS + 1.0f) / HYSTERESIS_STEP,
                                max_error(rows, BMS_HYSTERESIS, 0.0f) / HYSTERESIS_STEP, 0.0f};
    bms_storage_put_word(payload, TAG_WORD, PACK_TAG);
    bms_storage_put_word(payload, ERRORS_WORD, word_of(errors));
    bms_storage_put_word(payload, HYSTERESIS_WORD, word_of(hysteresis));
    for (int32_t first = 0; first < BMS_ROWS; first += BMS_ROWS_PER_ENTRY) {
        float soc = 0.0f, drain = 0.0f, resistance = 0.0f, count = 0.0f;
        for (int32_t row = first; row < bms_min(first + BMS_ROWS_PER_ENTRY, BMS_ROWS); row++) {
            soc += rows[row].soc;
            drain += rows[row].states[BMS_DRAIN] - BMS_MIN_DRAIN;
            resistance += rows[row].states[BMS_RESISTANCE] - BMS_MIN_RESISTANCE;
            count += 1.0f;
        }
        const steps_t entry = {soc / (count * SOC_STEP), drain / (count * DRAIN_STEP),
                               resistance / (count * RESISTANCE_STEP)};
        bms_storage_put_word(payload, BMS_ESTIMATES_HEAD_WORDS + first / BMS_ROWS_PER_ENTRY, word_of(entry));
    }
    bms_storage_write(ESTIMATES_RECORD, nvm, payload);
}

void bms_persistence_tick(bms_saved_t *saved, bool has_opened, int32_t elapsed_ms)
{
    saved->age_ms = bms_min(saved->age_ms + elapsed_ms, MIN_SAVE_GAP_MS);
    saved->is_due = saved->is_due || has_opened;
}

void bms_persistence_save_if_changed(bms_saved_t *saved, const bms_ekf_t rows[BMS_ROWS], const bms_health_t *health,
                                     bool is_open, uint8_t *nvm)
{
    int32_t change_ppm = bms_max(bms_abs(health->soc_ppm - saved->soc_ppm), bms_abs(health->soh_ppm - saved->soh_ppm));
    change_ppm = bms_max(change_ppm, bms_abs(health->soc_uncertainty_ppm - saved->soc_uncertainty_ppm));
    const bool is_due = saved->is_due;
    saved->is_due = false;
    if (is_due ? change_ppm >= MIN_DUE_STEP_PPM : (saved->age_ms >= MIN_SAVE_GAP_MS && change_ppm >= SAVE_STEP_PPM)) {
        save_estimates(saved->payload, rows, is_open, nvm);
        saved->soc_ppm = health->soc_ppm;
        saved->soh_ppm = health->soh_ppm;
        saved->soc_uncertainty_ppm = health->soc_uncertainty_ppm;
        saved->age_ms = 0;
    }
}

const uint8_t *bms_persistence_load(const uint8_t *nvm)
{
    const uint8_t *payload = bms_storage_read(ESTIMATES_RECORD, nvm);
    return (payload != NULL && bms_storage_word(payload, TAG_WORD) == PACK_TAG) ? payload : NULL;
}

void bms_persistence_restore(bms_ekf_t *row, const uint8_t *payload, int32_t index, const bms_sample_t *sample,
                             const bms_point_t *typical)
{
    const steps_t errors = steps_of(bms_storage_word(payload, ERRORS_WORD));
    const float soc_error = errors.low * ERROR_STEP, drain_error = errors.middle * ERROR_STEP;
    const float resistance_error = errors.high * ERROR_STEP;
    const steps_t entry = steps_of(bms_storage_word(payload, BMS_ESTIMATES_HEAD_WORDS + index / BMS_ROWS_PER_ENTRY));
    const bool is_own = BMS_ROWS_PER_ENTRY == 1; /* a shared entry is only a first guess */
    if (BMS_ESTIMATION_PRIORS_CAPACITY_ERROR > 0.0f) {
        row->states[BMS_DRAIN] = bms_clamp(entry.middle * DRAIN_STEP + BMS_MIN_DRAIN, BMS_MIN_DRAIN, BMS_MAX_DRAIN);
    }
    if (BMS_ESTIMATION_PRIORS_RESISTANCE_ERROR > 0.0f) {
        const float resistance = entry.high * RESISTANCE_STEP + BMS_MIN_RESISTANCE;
        row->states[BMS_RESISTANCE] = bms_clamp(resistance, BMS_MIN_RESISTANCE, BMS_MAX_RESISTANCE);
    }
    if (is_own) {
        row->covariance[BMS_PLACE(BMS_DRAIN, BMS_DRAIN)] = drain_error * drain_error;
        row->covariance[BMS_PLACE(BMS_DRAIN, BMS_RESISTANCE)] = 0.0f;
        row->covariance[BMS_PLACE(BMS_RESISTANCE, BMS_RESISTANCE)] = resistance_error * resistance_error;
    }

    const float soc = entry.low * SOC_STEP, dc_ohm = bms_ekf_resistance_factor(row) * bms_cell_resistance_ohm(typical);
    const float margin_v = MISMATCH_V + typical->values[BMS_DYNAMIC_V] +
                           dc_ohm * (bms_abs_f32(sample->current_a) + MAX_PAST_C_RATE * BMS_CELL_CAPACITY_AH);
    if (!sample->trusted || bms_abs_f32(bms_cell_ocv(soc, sample->temp_c).voltage_v - sample->voltage_v) <= margin_v) {
        row->count = (bms_count_t){.soc = soc};
        row->covariance[BMS_PLACE(BMS_SOC, BMS_SOC)] =
            soc_error * soc_error + (is_own ? OFF_VARIANCE : SHARED_VARIANCE);
        const steps_t hysteresis = steps_of(bms_storage_word(payload, HYSTERESIS_WORD));
        const float hysteresis_error = hysteresis.middle * HYSTERESIS_STEP;
        row->states[BMS_HYSTERESIS] = hysteresis.low * HYSTERESIS_STEP - 1.0f;
        row->covariance[BMS_PLACE(BMS_HYSTERESIS, BMS_HYSTERESIS)] = hysteresis_error * hysteresis_error;
    }
    bms_ekf_conclude(row, sample->temp_c);
}

#endif
