#include "bms_schedule.h"

#include <stddef.h>

#include "bms_anchors.h"

#define MAX_OPEN_MS 3600000
#define MAX_ZERO_READINGS 100

/* Whether no current can flow. A reading too large for an offset shows that the feedback is wrong. */
static bool is_circuit_open(const bms_measurements_t *measured)
{
    bool has_path = (measured->closed & BMS_NEGATIVE) != 0u && measured->closed != BMS_NEGATIVE;
#if BMS_HAS_TOPOLOGY
    has_path = has_path || (measured->top | measured->series | measured->bottom) != 0u;
#endif
    const float max_offset_a = BMS_MAX_OFFSET_C_RATE * BMS_CELL_CAPACITY_AH * (float)BMS_NARROWEST;
    return !has_path && (float)bms_abs(measured->current_ma) * 0.001f <= max_offset_a &&
           measured->received[BMS_CURRENT_SOURCE];
}

static void follow_contactors(bms_estimation_t *estimation, const bms_measurements_t *measured, int32_t elapsed_ms)
{
    const bool was_open = estimation->is_open;
    estimation->is_open = is_circuit_open(measured);
    estimation->open_ms =
        (was_open && estimation->is_open) ? bms_min(estimation->open_ms + elapsed_ms, MAX_OPEN_MS) : 0;
#if BMS_HAS_EKF
    bms_persistence_tick(&estimation->saved, estimation->started && estimation->is_open && !was_open, elapsed_ms);
#endif
}

/* `sensor_ma` is the mean of the sensor's readings. */
static bms_sample_t take_sample(const bms_estimation_t *estimation, const bms_measurements_t *measured, int32_t row,
                                bool bleeding, float sensor_ma, int32_t waited_ms)
{
    const int32_t voltage_uv = measured->voltage_uv[row];
    const float voltage_v = (float)voltage_uv * 1e-6f;
    const float bleed_a = bleeding ? voltage_v * BMS_BALANCING_BLEED_SIEMENS : 0.0f;
    const float cells = (float)bms_widths[row];
    bool fresh = measured->age_ms[BMS_FIRST_VOLTAGE_SOURCE + row / BMS_CELL_VOLTAGES_WIDTH] == 0 &&
                 measured->age_ms[BMS_CURRENT_SOURCE] == 0;
    int32_t current_ma = measured->current_ma;
#if BMS_HAS_TOPOLOGY
    current_ma = measured->cell_ma[row];
    fresh &= measured->age_ms[BMS_SWITCHES_SOURCE + 1 + row / BMS_CELL_CURRENTS_WIDTH] == 0;
#endif
#if BMS_HAS_CAPACITOR
    fresh &= measured->capacitor_row != row + 1; /* the capacitor's current at this instant is not known */
#endif
    const bool is_open = estimation->is_open && estimation->open_ms >= waited_ms;
    float mean_ma = is_open ? 0.0f : sensor_ma;
    current_ma = is_open ? 0 : current_ma;
#if BMS_HAS_CAPACITOR
    if (waited_ms != 0) {
        mean_ma += estimation->capacitor_ma_ms[row] / (float)waited_ms;
    }
#endif
    return (bms_sample_t){
        .seconds = (float)waited_ms * 0.001f,
        .mean_a = (mean_ma * 0.001f + bleed_a) / cells,
        .current_a = ((float)current_ma * 0.001f + bleed_a) / cells,
        .voltage_v = voltage_v,
        .temp_c = (float)measured->temp_mdegc[row] * 0.001f,
        .power_on_a = (float)estimation->power_on_ma * 0.001f / cells,
        .trusted =
            fresh && voltage_uv >= BMS_PROTECTION_PLAUSIBLE_MIN_UV && voltage_uv <= BMS_PROTECTION_PLAUSIBLE_MAX_UV,
        .is_open = is_open,
        .zero_a = sensor_ma * 0.001f / cells,
    };
}

static float first_guess(const bms_sample_t *sample, float r0_ohm)
{
#if BMS_ESTIMATION_HAS_INITIAL_SOC
    (void)sample;
    (void)r0_ohm;
    return BMS_ESTIMATION_INITIAL_SOC;
#else
    return bms_cell_soc_at_rest(sample->voltage_v + r0_ohm * sample->current_a, sample->temp_c);
#endif
}

static void start_rows(bms_estimation_t *estimation, const bms_measurements_t *measured, const uint8_t *nvm)
{
#if BMS_HAS_EKF
    const uint8_t *stored = bms_persistence_load(nvm);
    const float scale = bms_ekf_evidence_scale();
#else
    (void)nvm;
#endif
    const bms_point_t typical = bms_cell_point(0.5f, (float)measured->coldest_mdegc * 0.001f);
    for (int32_t row = 0; row < BMS_ROWS; row++) {
#if BMS_HAS_TOPOLOGY /* each cell has a sensor of its own, of which there is only the latest reading */
        estimation->zero_ma = (float)measured->cell_ma[row];
        estimation->zero_readings = estimation->is_open ? 1 : 0;
#endif
        const bms_sample_t sample = take_sample(estimation, measured, row, false, estimation->zero_ma, 0);
        float soc = first_guess(&sample, typical.values[BMS_R0]);
#if BMS_HAS_EKF
        bms_ekf_t *state = &estimation->rows[row];
        bms_ekf_start(state, soc, scale);
        bms_anchors_zero_at_power_on(state, sample.zero_a, estimation->zero_readings);
        if (stored != NULL) {
            bms_persistence_restore(state, stored, row, &sample, &typical);
        }
        soc = bms_clamp(state->soc, 0.0f, 1.0f);
#else
        bms_coulomb_start(&estimation->rows[row], soc);
#endif
        estimation->soc[row] = soc;
#if BMS_ESTIMATION_HAS_NETWORK
        bms_network_start(&estimation->networks[row], estimation->soc[row]);
#endif
    }
    estimation->started = true;
    estimation->due_count = BMS_SOC_GROUPS;
}

static void update_group(bms_estimation_t *estimation, const bms_measurements_t *measured, const bool *bleeding,
                         int32_t group)
{
    const int32_t waited_ms = estimation->waited_ms[group];
    float mean_ma = (float)estimation->passed_ma_ms[group] / (float)waited_ms;
    estimation->waited_ms[group] = 0;
    estimation->passed_ma_ms[group] = 0;
    for (int32_t row = group * BMS_ROW_SOC_WIDTH; row < bms_min((group + 1) * BMS_ROW_SOC_WIDTH, BMS_ROWS); row++) {
#if BMS_HAS_TOPOLOGY
        mean_ma = (float)estimation->cell_passed_ma_ms[row] / (float)waited_ms;
        estimation->cell_passed_ma_ms[row] = 0;
#endif
        const bms_sample_t sample = take_sample(estimation, measured, row, bleeding[row], mean_ma, waited_ms);
#if BMS_HAS_CAPACITOR
        estimation->capacitor_ma_ms[row] = 0.0f;
#endif
#if BMS_HAS_EKF
        bms_ekf_update(&estimation->rows[row], &sample);
        estimation->soc[row] = bms_clamp(estimation->rows[row].soc, 0.0f, 1.0f);
#else
        bms_coulomb_update(&estimation->rows[row], &sample);
        estimation->soc[row] = bms_clamp(estimation->rows[row].count.soc, 0.0f, 1.0f);
#endif
#if BMS_ESTIMATION_HAS_NETWORK
        bms_network_update(&estimation->networks[row], &sample, estimation->soc[row]);
        estimation->soc[row] = bms_network_published_soc(&estimation->networks[row]);
#endif
    }
}

static void wait_for_start(bms_estimation_t *estimation, const bms_measurements_t *measured)
{
    estimation->power_on_ma = bms_max(estimation->power_on_ma, bms_abs(measured->current_ma));
    if (estimation->is_open) {
        estimation->zero_readings = bms_min(estimation->zero_readings + 1, MAX_ZERO_READINGS);
        estimation->zero_ma += ((float)measured->current_ma - estimation->zero_ma) / (float)estimation->zero_readings;
    }
}

void bms_schedule_update(bms_estimation_t *estimation, const bms_measurements_t *measured,
                         const bool bleeding[BMS_ROWS], const uint8_t *nvm, int32_t elapsed_ms)
{
    follow_contactors(estimation, measured, elapsed_ms);
    estimation->first_due = (estimation->first_due + estimation->due_count) % BMS_SOC_GROUPS;
    estimation->due_count = 0;
    if (estimation->started) {
        /* That value applied until this tick */
        const int64_t passed_ma_ms = (int64_t)estimation->last_current_ma * elapsed_ms;
        for (int32_t group = 0; group < BMS_SOC_GROUPS; group++) {
            estimation->waited_ms[group] += elapsed_ms;
            estimation->passed_ma_ms[group] += passed_ma_ms;
        }
#if BMS_HAS_TOPOLOGY
        for (int32_t row = 0; row < BMS_ROWS; row++) {
            estimation->cell_passed_ma_ms[row] += (int64_t)estimation->last_cell_ma[row] * elapsed_ms;
        }
#endif
        estimation->credit += elapsed_ms * BMS_SOC_GROUPS;
        estimation->due_count = bms_min(estimation->credit / BMS_ESTIMATION_PERIOD_MS, BMS_SOC_GROUPS);
        estimation->credit %= BMS_ESTIMATION_PERIOD_MS;
        for (int32_t turn = 0; turn < estimation->due_count; turn++) {
            update_group(estimation, measured, bleeding, (estimation->first_due + turn) % BMS_SOC_GROUPS);
        }
    } else {
        wait_for_start(estimation, measured);
        if (measured->complete) {
            start_rows(estimation, measured, nvm);
        }
    }
    estimation->last_current_ma = measured->current_ma;
#if BMS_HAS_TOPOLOGY
    for (int32_t row = 0; row < BMS_ROWS; row++) {
        estimation->last_cell_ma[row] = measured->cell_ma[row];
    }
#endif
}

void bms_schedule_end_period(bms_estimation_t *estimation, bms_outbox_t *outbox, uint8_t *nvm)
{
#if BMS_HAS_EKF
    if (estimation->first_due + estimation->due_count >= BMS_SOC_GROUPS) {
        bms_health_publish(&estimation->health, estimation->rows, outbox);
        bms_persistence_save_if_changed(&estimation->saved, estimation->rows, &estimation->health, estimation->is_open,
                                        nvm);
    }
#else
    (void)estimation;
    (void)outbox;
    (void)nvm;
#endif
}
