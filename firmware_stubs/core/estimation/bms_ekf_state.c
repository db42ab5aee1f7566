#include "bms_ekf_state.h"

#if !BMS_ESTIMATION_METHOD_IS_COULOMB

#define OFFSET_VARIANCE 1.6e-3f       /* of SENSOR_OFFSET, before it is measured */
#define MODEL_OFFSET_VARIANCE 1.4e-5f /* at first; it includes the voltage sensor's offset */
#define AGEING_CORRELATION 0.45f      /* cells that lose capacity tend to gain resistance */
/* Half of a learned deviation is believed when its chi-square, times the slope of the OCV in mid-range, is this. */
#define HALF_EVIDENCE_V 0.4f
#define MIN_MID_SLOPE_V 0.05f
/* Cell models are poor in the cold, so evidence counts for less there. */
#define COLD_C 10.0f
#define WARM_C 25.0f
#define COLD_WEIGHT 0.12f

float bms_ekf_evidence_scale(void)
{
    const float low = bms_cell_ocv(0.3f, 25.0f).voltage_v, high = bms_cell_ocv(0.7f, 25.0f).voltage_v;
    return bms_max_f32((high - low) / 0.4f, MIN_MID_SLOPE_V) / HALF_EVIDENCE_V;
}

void bms_ekf_start(bms_ekf_t *row, float soc, float scale)
{
    const float capacity_error = BMS_ESTIMATION_PRIORS_CAPACITY_ERROR;
    const float resistance_error = BMS_ESTIMATION_PRIORS_RESISTANCE_ERROR;
    *row = (bms_ekf_t){.count = {.soc = soc}, .evidence_scale = scale, .soc = soc, .drain = 1.0f};
    row->covariance[BMS_PLACE(BMS_HYSTERESIS, BMS_HYSTERESIS)] = 1.0f;
    row->covariance[BMS_PLACE(BMS_MODEL_OFFSET, BMS_MODEL_OFFSET)] = MODEL_OFFSET_VARIANCE;
    row->covariance[BMS_PLACE(BMS_RESISTANCE, BMS_RESISTANCE)] = resistance_error * resistance_error;
#if BMS_HAS_TOPOLOGY
    row->covariance[BMS_PLACE(BMS_RC_EXCESS, BMS_RC_EXCESS)] = resistance_error * resistance_error;
#endif
    row->covariance[BMS_PLACE(BMS_SENSOR_OFFSET, BMS_SENSOR_OFFSET)] = OFFSET_VARIANCE;
    row->covariance[BMS_PLACE(BMS_DRAIN, BMS_RESISTANCE)] = AGEING_CORRELATION * capacity_error * resistance_error;
    row->covariance[BMS_PLACE(BMS_DRAIN, BMS_DRAIN)] = capacity_error * capacity_error;
    row->covariance[BMS_PLACE(BMS_SOC, BMS_SOC)] = BMS_ESTIMATION_INITIAL_SOC_VARIANCE;
}

void bms_ekf_shift(bms_ekf_t *row, const float *along, float amount)
{
    float *states = row->states;
    for (int32_t i = 0; i < BMS_SOC; i++) {
        states[i] = bms_clamp(states[i] + along[i] * amount, -BMS_MAX_STATE, BMS_MAX_STATE);
    }
    states[BMS_RESISTANCE] = bms_clamp(states[BMS_RESISTANCE], BMS_MIN_RESISTANCE, BMS_MAX_RESISTANCE);
    states[BMS_SENSOR_OFFSET] = bms_clamp(states[BMS_SENSOR_OFFSET], -BMS_MAX_OFFSET_C_RATE, BMS_MAX_OFFSET_C_RATE);
    states[BMS_DRAIN] = bms_clamp(states[BMS_DRAIN], BMS_MIN_DRAIN, BMS_MAX_DRAIN);
}

void bms_ekf_measure(bms_ekf_t *row, int32_t state, float innovation, float noise)
{
    float cross[BMS_EKF_STATES];
    bms_covariance_column(row->covariance, state, cross);
    const float weight = 1.0f / (cross[state] + noise);
    bms_coulomb_add(&row->count, bms_clamp(cross[BMS_SOC] * (innovation * weight), -1.0f, 1.0f));
    bms_ekf_shift(row, cross, innovation * weight);
    bms_covariance_reduce(row->covariance, cross, weight);
}

void bms_ekf_conclude(bms_ekf_t *row, float temp_c)
{
    const float drain = row->states[BMS_DRAIN], offset = row->states[BMS_SENSOR_OFFSET] - row->zero_c_rate;
    const float of_drain = row->covariance[BMS_PLACE(BMS_DRAIN, BMS_DRAIN)];
    const float of_offset = row->covariance[BMS_PLACE(BMS_SENSOR_OFFSET, BMS_SENSOR_OFFSET)];
    const float of_both = row->covariance[BMS_PLACE(BMS_DRAIN, BMS_SENSOR_OFFSET)];
    const float determinant = of_drain * of_offset - of_both * of_both;
    if (!(determinant > 0.0f)) {
        row->soc = row->count.soc;
        row->drain = 1.0f + drain;
        return;
    }
    const float inverse = 1.0f / determinant;
    const float scaled_drain = (of_offset * drain - of_both * offset) * inverse;
    const float scaled_offset = (of_drain * offset - of_both * drain) * inverse;
    const float weight = row->evidence_scale * bms_clamp((temp_c - COLD_C) / (WARM_C - COLD_C), COLD_WEIGHT, 1.0f);
    const float evidence = bms_clamp((drain * scaled_drain + offset * scaled_offset) * weight, 0.0f, 1000.0f);
    const float disbelief = 1.0f / (1.0f + evidence * evidence);
    float learned_soc = row->covariance[BMS_PLACE(BMS_SOC, BMS_DRAIN)] * scaled_drain;
    learned_soc += row->covariance[BMS_PLACE(BMS_SOC, BMS_SENSOR_OFFSET)] * scaled_offset;
    row->soc = row->count.soc - disbelief * learned_soc;
    row->drain = 1.0f + (drain - disbelief * drain);
}

#endif
