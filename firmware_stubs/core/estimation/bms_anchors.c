#include "bms_anchors.h"

#if !BMS_ESTIMATION_METHOD_IS_COULOMB

#define ZERO_VARIANCE_S 4e-6f  /* of the current reading as a C-rate, in a mean over one second */
#define READING_VARIANCE 1e-5f /* of a single reading */
#define QUIET_C_RATE 0.085f    /* chargers stop at about C/20 */
#define QUIET_S 60.0f
#define NEAR_FULL_V 0.01f        /* below the OCV of a full cell */
#define OCV_MARGIN_V 0.03f       /* for the errors of the sensor and of the OCV table */
#define BOUND_VARIANCE_S 0.0135f /* of SoC; 1.5 points in a mean over QUIET_S */
#define MAX_SIGMAS 3.0f          /* a larger gap shows that the filter was too sure of its SoC */

/* The OCV that the voltage shows, and by how much that may be wrong. */
typedef struct {
    float ocv_v, margin_v;
} ocv_range_t;

void bms_anchors_zero_at_power_on(bms_ekf_t *row, float zero_a, int32_t readings)
{
    float *variance = &row->covariance[BMS_PLACE(BMS_SENSOR_OFFSET, BMS_SENSOR_OFFSET)];
    const float gain = *variance * (float)readings / (*variance * (float)readings + READING_VARIANCE);
    row->zero_c_rate = gain * zero_a / BMS_CELL_CAPACITY_AH;
    row->states[BMS_SENSOR_OFFSET] = row->zero_c_rate;
    *variance *= 1.0f - gain;
}

bms_sample_t bms_anchors_without_offset(bms_ekf_t *row, const bms_sample_t *measured)
{
    bms_sample_t sample = *measured;
    if (sample.is_open) {
        const float innovation = sample.zero_a / BMS_CELL_CAPACITY_AH - row->states[BMS_SENSOR_OFFSET];
        bms_ekf_measure(row, BMS_SENSOR_OFFSET, innovation, ZERO_VARIANCE_S / sample.seconds);
        row->zero_c_rate = row->states[BMS_SENSOR_OFFSET];
    } else {
        const float offset_a = row->states[BMS_SENSOR_OFFSET] * BMS_CELL_CAPACITY_AH;
        sample.mean_a -= offset_a;
        sample.current_a -= offset_a;
    }
    return sample;
}

static ocv_range_t ocv_range(const bms_ekf_t *row, const bms_sample_t *sample, const bms_point_t *point)
{
    const float factor = bms_ekf_resistance_factor(row);
    const bool is_charging = sample->current_a < -BMS_CHARGING_C_RATE * BMS_CELL_CAPACITY_AH;
    if (is_charging && sample->voltage_v >= bms_cell_ocv(1.0f, sample->temp_c).voltage_v - NEAR_FULL_V) {
        /* The end of a constant-voltage charge */
        return (ocv_range_t){sample->voltage_v + factor * bms_cell_resistance_ohm(point) * sample->current_a, 0.0f};
    }
    float loss_v = point->values[BMS_R0] * sample->current_a;
    float margin_v = OCV_MARGIN_V + point->values[BMS_DYNAMIC_V] + point->values[BMS_INSTANT_V];
    for (int32_t i = BMS_FIRST_RC; i < BMS_END_RC; i++) {
        loss_v += row->states[i];
        margin_v += bms_abs_f32(row->states[i]);
    }
    return (ocv_range_t){sample->voltage_v + factor * loss_v, margin_v};
}

void bms_anchors_bound_soc(bms_ekf_t *row, const bms_sample_t *sample, const bms_point_t *point)
{
    const float quiet_a = QUIET_C_RATE * BMS_CELL_CAPACITY_AH;
    const bool is_quiet = bms_abs_f32(sample->mean_a) <= quiet_a && bms_abs_f32(sample->current_a) <= quiet_a;
    row->quiet_s = is_quiet ? bms_min_f32(row->quiet_s + sample->seconds, QUIET_S) : 0.0f;
    if (row->quiet_s < QUIET_S || !sample->trusted) {
        return;
    }
    const ocv_range_t range = ocv_range(row, sample, point);
    const float expected_v = bms_cell_ocv(row->count.soc, sample->temp_c).voltage_v;
    const float allowed_v = bms_clamp(expected_v, range.ocv_v - range.margin_v, range.ocv_v + range.margin_v);
    if (allowed_v != expected_v) {
        const float gap = bms_cell_soc_at_rest(allowed_v, sample->temp_c) - row->count.soc;
        const float min_error = gap / MAX_SIGMAS;
        float *variance = &row->covariance[BMS_PLACE(BMS_SOC, BMS_SOC)];
        *variance = bms_max_f32(*variance, min_error * min_error);
        bms_ekf_measure(row, BMS_SOC, gap, BOUND_VARIANCE_S / bms_min_f32(sample->seconds, QUIET_S));
    }
}

#endif
