#include "bms_likeness.h"

#if BMS_HAS_PULSE && BMS_PULSE_HAS_ENVELOPE

#define LIKENESS_USED (BMS_PULSE_SAMPLES - 2)
#define LIKENESS_COMPONENTS BMS_PULSE_ENVELOPE_DIRECTIONS_COUNT
#define LIKENESS_NOISE_PER_STEP 0.8862269f /* sqrt(pi) / 2: the standard deviation of white noise over its mean step */
#define LIKENESS_MAX_RMS_SQUARED 2.0f      /* this and the next: of the residual, in units of noise and misfit */
#define LIKENESS_MAX_PEAK 5.0f

static const float likeness_mean_v[LIKENESS_USED] = BMS_PULSE_ENVELOPE_MEAN_V;
static const float likeness_directions[LIKENESS_COMPONENTS][LIKENESS_USED] = BMS_PULSE_ENVELOPE_DIRECTIONS;
static const float likeness_deviations_v[LIKENESS_COMPONENTS] = BMS_PULSE_ENVELOPE_DEVIATIONS_V;

/* The two samples at which the current turns are left out: a real source is still moving, and a log has no row there. */
static int32_t used_sample(int32_t k)
{
    return k + (k >= 1) + (k >= BMS_PULSE_HALF_S);
}

/* Returns how much of the direction was in the residual. */
static float remove_component(float residual_v[LIKENESS_USED], const float direction[LIKENESS_USED])
{
    float along_v = 0.0f;
    for (int32_t k = 0; k < LIKENESS_USED; k++) {
        along_v += residual_v[k] * direction[k];
    }
    for (int32_t k = 0; k < LIKENESS_USED; k++) {
        residual_v[k] -= along_v * direction[k];
    }
    return along_v;
}

bms_likeness_t bms_likeness_compare(const float voltage_v[BMS_PULSE_SAMPLES])
{
    bms_likeness_t likeness = {0};
    float residual_v[LIKENESS_USED];
    for (int32_t k = 0; k < LIKENESS_USED; k++) {
        residual_v[k] = voltage_v[used_sample(k)] - likeness_mean_v[k];
    }
    for (int32_t component = 0; component < LIKENESS_COMPONENTS; component++) {
        const float distance =
            remove_component(residual_v, likeness_directions[component]) / likeness_deviations_v[component];
        likeness.distance_squared += distance * distance;
    }
    /* Steps from sample to sample show the noise, and hardly any of a smooth misfit. */
    float steps_v = 0.0f, squares_v2 = 0.0f;
    for (int32_t k = 0; k < LIKENESS_USED; k++) {
        const float size_v = bms_abs_f32(residual_v[k]);
        steps_v += k > 0 ? bms_abs_f32(residual_v[k] - residual_v[k - 1]) : 0.0f;
        squares_v2 += size_v * size_v;
        likeness.peak_v = size_v > likeness.peak_v ? size_v : likeness.peak_v;
    }
    const float noise_v = LIKENESS_NOISE_PER_STEP * (steps_v / (float)(LIKENESS_USED - 1));
    likeness.noise_v = noise_v < BMS_PULSE_ENVELOPE_MIN_NOISE_V ? BMS_PULSE_ENVELOPE_MIN_NOISE_V : noise_v;
    likeness.mean_square_v2 = squares_v2 / (float)LIKENESS_USED;
    return likeness;
}

bool bms_likeness_has_odd_shape(const bms_likeness_t *likeness)
{
    const float expected_v = likeness->noise_v + BMS_PULSE_ENVELOPE_MISFIT_V;
    const bool is_small = likeness->mean_square_v2 <= LIKENESS_MAX_RMS_SQUARED * expected_v * expected_v;
    return !(is_small && likeness->peak_v <= LIKENESS_MAX_PEAK * expected_v);
}

#endif
