#include "bms_ekf.h"

#include "bms_anchors.h"

#if !BMS_ESTIMATION_METHOD_IS_COULOMB

#define PAST_C_RATE 0.22f  /* uncertainty of the current before power-on */
#define PAST_PRIOR_S 30.0f /* weight of the initial guess that this current was zero */
#define PAST_LEARNING_S 300.0f
#define MAX_ITERATIONS 6
#define SMALL_CORRECTION 0.01f /* of SoC; the OCV is nearly linear over this range */

/* The model's error changes little within MODEL_ERROR_S. These are its standard deviations, scaled to one second. */
#define MODEL_ERROR_S 30.0f
#define MODEL_ERROR_V 0.1f
#define MODEL_ERROR_SOC 0.02f /* where the OCV is steep, a small shift of the curve is a large error */
#define CHARGE_ERROR 25.0f /* times the overpotential; so large because cells are mostly characterised on discharge */
#define FULL_VARIANCE_S 2.5e-5f /* of SoC while it is held at 1 */
#define FULL_ERROR_PER_V 0.03f  /* of the overpotential */
/* Drifts, as standard deviations over one whole discharge */
#define MODEL_OFFSET_DRIFT 0.05f /* as a fraction of the overpotential at 1 C, so it is larger in the cold */
#define CAPACITY_DRIFT 0.025f    /* as fractions of their priors */
#define RESISTANCE_DRIFT 0.05f
#define MODEL_OFFSET_DECAY 0.25f /* for each whole discharge */
#define OFFSET_VARIANCE_PER_S 1e-11f

/* Runs at the first sample, when the temperature is known. */
static void init_past_load(bms_ekf_t *row, const bms_sample_t *sample)
{
    const bms_point_t typical = bms_cell_point(0.5f, sample->temp_c);
    for (int32_t pair = 0; pair < BMS_CELL_PAIRS; pair++) {
        const int32_t i = BMS_FIRST_RC + pair;
        row->past_ohm[pair] = typical.values[BMS_FIRST_PAIR + 2 * pair];
        const float uncertainty_v = PAST_C_RATE * BMS_CELL_CAPACITY_AH * row->past_ohm[pair];
        row->covariance[BMS_PLACE(i, i)] = uncertainty_v * uncertainty_v + BMS_MIN_VARIANCE;
    }
    if (sample->power_on_a < BMS_FLOWING_C_RATE * BMS_CELL_CAPACITY_AH) {
        row->age_s = PAST_LEARNING_S;
    }
}

/* Counts the charge, and returns the fall of SoC. Its uncertainty grows with that of capacity and offset. */
static float count_charge(bms_ekf_t *row, const bms_sample_t *sample, float nominal_fall)
{
    const float drain = 1.0f + row->states[BMS_DRAIN];
    bms_coulomb_add(&row->count, -nominal_fall * drain);
    const float per_offset = sample->is_open ? 0.0f : drain * sample->seconds / 3600.0f;
    float with_offset[BMS_EKF_STATES], with_drain[BMS_EKF_STATES];
    bms_covariance_column(row->covariance, BMS_SENSOR_OFFSET, with_offset);
    bms_covariance_column(row->covariance, BMS_DRAIN, with_drain);
    float *with_soc = &row->covariance[BMS_PLACE(BMS_SOC, 0)];
    for (int32_t i = 0; i < BMS_EKF_STATES; i++) {
        with_soc[i] += per_offset * with_offset[i] - nominal_fall * with_drain[i];
    }
    with_soc[BMS_SOC] += per_offset * with_soc[BMS_SENSOR_OFFSET] - nominal_fall * with_soc[BMS_DRAIN];
    return nominal_fall * drain;
}

static void predict(bms_ekf_t *row, const bms_sample_t *sample, const bms_point_t *point)
{
    float *states = row->states;
    const float stored_a = bms_cell_stored_a(point, sample->mean_a);
    const float fall = count_charge(row, sample, bms_coulomb_soc_fall(stored_a, sample->seconds));
    const float moved = bms_abs_f32(fall);
    float decay[BMS_EKF_STATES], noise[BMS_EKF_STATES];

    float fraction = bms_one_minus_exp(moved * point->values[BMS_HYSTERESIS_RATE]);
    states[BMS_HYSTERESIS] += fraction * ((fall < 0.0f ? 1.0f : -1.0f) - states[BMS_HYSTERESIS]);
    decay[BMS_HYSTERESIS] = 1.0f - fraction;
    noise[BMS_HYSTERESIS] = 2.0f * fraction * BMS_ESTIMATION_HYSTERESIS_VARIANCE;

    const float drift_v = MODEL_OFFSET_DRIFT * BMS_CELL_CAPACITY_AH * bms_cell_resistance_ohm(point);
    decay[BMS_MODEL_OFFSET] = bms_clamp(1.0f - MODEL_OFFSET_DECAY * moved, 0.0f, 1.0f);
    noise[BMS_MODEL_OFFSET] = moved * (BMS_ESTIMATION_OFFSET_VARIANCE_PER_SOC + drift_v * drift_v);
    states[BMS_MODEL_OFFSET] *= decay[BMS_MODEL_OFFSET];

    for (int32_t pair = 0; pair < BMS_CELL_PAIRS; pair++) {
        const int32_t i = BMS_FIRST_RC + pair;
        fraction = bms_one_minus_exp(sample->seconds / point->values[BMS_FIRST_PAIR + 2 * pair + 1]);
        states[i] += fraction * (stored_a * point->values[BMS_FIRST_PAIR + 2 * pair] - states[i]);
        decay[i] = 1.0f - fraction;
        row->past_ohm[pair] = row->past_ohm[pair] > 1e-9f ? row->past_ohm[pair] * decay[i] : 0.0f;
        const float uncertainty_v = BMS_ESTIMATION_RC_ERROR * states[i];
        noise[i] = BMS_ESTIMATION_RC_VARIANCE_PER_S * sample->seconds + 2.0f * fraction * uncertainty_v * uncertainty_v;
    }

    const float resistance_drift = RESISTANCE_DRIFT * BMS_ESTIMATION_PRIORS_RESISTANCE_ERROR;
    const float capacity_drift = CAPACITY_DRIFT * BMS_ESTIMATION_PRIORS_CAPACITY_ERROR;
    noise[BMS_RESISTANCE] = resistance_drift * resistance_drift * moved;
    noise[BMS_SENSOR_OFFSET] = OFFSET_VARIANCE_PER_S * sample->seconds;
    noise[BMS_DRAIN] = capacity_drift * capacity_drift * moved;
    noise[BMS_SOC] = BMS_ESTIMATION_SOC_VARIANCE_PER_S * sample->seconds;
#if BMS_HAS_TOPOLOGY
    noise[BMS_RC_EXCESS] = noise[BMS_RESISTANCE];
#endif
    for (int32_t i = BMS_END_RC; i < BMS_EKF_STATES; i++) {
        decay[i] = 1.0f;
    }
    bms_covariance_decay(row->covariance, decay);
    for (int32_t i = 0; i < BMS_EKF_STATES; i++) {
        row->covariance[BMS_PLACE(i, i)] += noise[i];
    }
}

/* After a start under load, the mean current since power-on is the best estimate of the current before it. */
static void estimate_past_load(bms_ekf_t *row, const bms_sample_t *sample)
{
    row->age_s += sample->seconds;
    const float change_a = (sample->mean_a - row->past_a) * sample->seconds / (row->age_s + PAST_PRIOR_S);
    row->past_a += change_a;
    for (int32_t pair = 0; pair < BMS_CELL_PAIRS; pair++) {
        float cross[BMS_EKF_STATES];
        bms_covariance_column(row->covariance, BMS_FIRST_RC + pair, cross);
        const float uncertainty_v = PAST_C_RATE * BMS_CELL_CAPACITY_AH * row->past_ohm[pair];
        const float min_variance = uncertainty_v * uncertainty_v + BMS_MIN_VARIANCE;
        const float amount = row->past_ohm[pair] * change_a / bms_max_f32(cross[BMS_FIRST_RC + pair], min_variance);
        bms_ekf_shift(row, cross, amount);
        bms_coulomb_add(&row->count, bms_clamp(cross[BMS_SOC] * amount, -1.0f, 1.0f));
    }
}

/* The update from the voltage. It never moves SoC further outside 0 to 1 than coulomb counting did. */
static void correct(bms_ekf_t *row, const bms_sample_t *sample, const bms_point_t *point, float counted_soc,
                    bool is_first)
{
    const float *states = row->states;
    const float factor = bms_ekf_resistance_factor(row);
    const float excess = bms_ekf_rc_excess(row);
    float slopes[BMS_EKF_STATES], rc_v = 0.0f;
    float loss_v = point->values[BMS_R0] * sample->current_a;
    float overpotential_v = bms_abs_f32(loss_v);
    for (int32_t i = BMS_FIRST_RC; i < BMS_END_RC; i++) {
        slopes[i] = -(factor + excess);
        rc_v += states[i];
        loss_v += states[i];
        overpotential_v += bms_abs_f32(states[i]);
    }
    overpotential_v *= factor;
    slopes[BMS_HYSTERESIS] = point->values[BMS_DYNAMIC_V];
    slopes[BMS_MODEL_OFFSET] = 1.0f;
    slopes[BMS_RESISTANCE] = -loss_v;
    slopes[BMS_SENSOR_OFFSET] = sample->is_open ? 0.0f : factor * point->values[BMS_R0] * BMS_CELL_CAPACITY_AH;
    slopes[BMS_DRAIN] = 0.0f;
    float measured_ocv_v = sample->voltage_v + factor * loss_v + point->values[BMS_INSTANT_V] * row->direction;
    measured_ocv_v -= point->values[BMS_DYNAMIC_V] * states[BMS_HYSTERESIS] + states[BMS_MODEL_OFFSET];
#if BMS_HAS_TOPOLOGY
    slopes[BMS_RC_EXCESS] = -rc_v;
    measured_ocv_v += excess * rc_v;
#else
    (void)rc_v;
#endif

    const float seconds = is_first ? MODEL_ERROR_S : sample->seconds; /* no earlier sample shares the first's error */
    const float fast_v = BMS_ESTIMATION_LOSS_ERROR * overpotential_v;
    const float slow_v = sample->current_a < 0.0f ? CHARGE_ERROR * overpotential_v : 0.0f;
    const float per_slow_s = 1.0f / bms_min_f32(seconds, MODEL_ERROR_S);
    float noise = (BMS_ESTIMATION_VOLTAGE_VARIANCE_S + fast_v * fast_v) / bms_min_f32(seconds, 1.0f);
    noise += (MODEL_ERROR_V * MODEL_ERROR_V + slow_v * slow_v) * per_slow_s;

    /* With a wrong initial SoC the OCV slope is wrong too, so linearise again at the corrected SoC. */
    const float soc = row->count.soc;
    const float to_empty = bms_min_f32(counted_soc, 0.0f) - soc, to_full = bms_max_f32(counted_soc, 1.0f) - soc;
    float change = 0.0f, weight = 0.0f, scaled_innovation = 0.0f, cross[BMS_EKF_STATES];
    for (int32_t iteration = 0; iteration < MAX_ITERATIONS; iteration++) {
        const bms_ocv_t ocv = bms_cell_ocv(soc + change, sample->temp_c);
        const float shift_v = MODEL_ERROR_SOC * ocv.slope_v;
        slopes[BMS_SOC] = ocv.slope_v;
        bms_covariance_times(row->covariance, slopes, cross);
        float spread = 0.0f;
        for (int32_t i = 0; i < BMS_EKF_STATES; i++) {
            spread += slopes[i] * cross[i];
        }
        weight = 1.0f / (noise + shift_v * shift_v * per_slow_s + (spread > 0.0f ? spread : 0.0f));
        scaled_innovation = (measured_ocv_v - ocv.voltage_v + ocv.slope_v * change) * weight;
        const float before = change;
        change = bms_clamp(cross[BMS_SOC] * scaled_innovation, to_empty, to_full);
        if (bms_abs_f32(change - before) < SMALL_CORRECTION) {
            break;
        }
    }

    bms_coulomb_add(&row->count, change);
    bms_ekf_shift(row, cross, scaled_innovation);
    bms_covariance_reduce(row->covariance, cross, weight);
    const float clipped = change - cross[BMS_SOC] * scaled_innovation;
    if (clipped != 0.0f) { /* SoC was clamped, so the voltages absorb the rest */
        bms_covariance_column(row->covariance, BMS_SOC, cross);
        for (int32_t i = BMS_RESISTANCE; i < BMS_SOC; i++) {
            cross[i] = 0.0f;
        }
        bms_ekf_shift(row, cross, clipped / cross[BMS_SOC]);
        if (clipped < 0.0f && sample->current_a > -BMS_CHARGING_C_RATE * BMS_CELL_CAPACITY_AH) {
            /* The voltage is above that of a full cell, so it is full. */
            const float error = FULL_ERROR_PER_V * overpotential_v;
            bms_ekf_measure(row, BMS_SOC, 0.0f,
                            (FULL_VARIANCE_S + error * error) / (is_first ? 1.0f : sample->seconds));
        }
    }
}

void bms_ekf_update(bms_ekf_t *row, const bms_sample_t *measured)
{
    const bool is_first = row->age_s == 0.0f;
    if (is_first) {
        init_past_load(row, measured);
    }
    const bms_sample_t sample = bms_anchors_without_offset(row, measured);
    const bms_point_t point = bms_cell_point(row->count.soc, sample.temp_c);
    predict(row, &sample, &point);
    const float counted_soc = row->count.soc;
    if (row->age_s < PAST_LEARNING_S) {
        estimate_past_load(row, &sample);
    }
    if (bms_abs_f32(sample.current_a) >= BMS_FLOWING_C_RATE * BMS_CELL_CAPACITY_AH) {
        row->direction = sample.current_a > 0.0f ? 1.0f : -1.0f;
    }
    if (sample.trusted) {
        correct(row, &sample, &point, counted_soc, is_first);
    }
    bms_anchors_bound_soc(row, &sample, &point);
    bms_ekf_conclude(row, sample.temp_c);
}

#endif
