#include "bms_steadiness.h"

#if BMS_HAS_PULSE

#define STEADINESS_WINDOW_S 10
#define STEADINESS_MAX_REST_READINGS 64 /* older ones fade */
#define STEADINESS_MAX_CHANGE 0.15f     /* this and the next: of a window's mean, in units of the tolerance */
#define STEADINESS_MAX_ASYMMETRY 0.25f

void bms_steadiness_learn_offset(bms_steadiness_t *steadiness, int32_t current_ma, bool is_unloaded)
{
    steadiness->rest_readings = is_unloaded ? bms_min(steadiness->rest_readings + 1, STEADINESS_MAX_REST_READINGS) : 0;
    if (is_unloaded) {
        steadiness->offset_ma += ((float)current_ma - steadiness->offset_ma) / (float)steadiness->rest_readings;
    }
}

bool bms_steadiness_is_within(const bms_steadiness_t *steadiness, int32_t deviation_ma)
{
    return bms_abs_f32((float)deviation_ma - steadiness->offset_ma) <= (float)BMS_PULSE_TOLERANCE_MA;
}

bool bms_steadiness_stays_steady(bms_steadiness_t *steadiness, int32_t deviation_ma, int32_t second)
{
    const float earlier_ma = second % STEADINESS_WINDOW_S ? steadiness->sum_ma : 0.0f;
    steadiness->sum_ma = earlier_ma + ((float)deviation_ma - steadiness->offset_ma);
    if (second % STEADINESS_WINDOW_S != STEADINESS_WINDOW_S - 1) {
        return true;
    }
    const float mean_ma = steadiness->sum_ma / (float)STEADINESS_WINDOW_S, reference_ma = steadiness->reference_ma;
    if (second % BMS_PULSE_HALF_S >= STEADINESS_WINDOW_S) {
        return bms_abs_f32(mean_ma - reference_ma) <= STEADINESS_MAX_CHANGE * (float)BMS_PULSE_TOLERANCE_MA;
    }
    steadiness->reference_ma = mean_ma;
    /* A gain error cancels between charge and discharge. What is left flows beside the pulse. */
    return second < BMS_PULSE_HALF_S ||
           bms_abs_f32(0.5f * (mean_ma + reference_ma)) <= STEADINESS_MAX_ASYMMETRY * (float)BMS_PULSE_TOLERANCE_MA;
}

#endif
