#include "bms_preview.h"

#if BMS_HAS_THERMAL

uint32_t bms_preview_adjust(const bms_readings_t *readings, const bms_heat_t *heat, uint32_t level)
{
    const float excess_w = bms_heat_power_w(heat, (float)-readings->charge_ma * 0.001f) - BMS_THERMAL_COOLING_W;
    if (!(readings->has_notice && excess_w > 0.0f)) {
        return level;
    }
    const float ahead_j = BMS_THERMAL_PRECOOL_SHARE * excess_w * (float)readings->duration_s;
    const float surplus_j = readings->mean_k * BMS_THERMAL_PACK_J_PER_K + ahead_j;
    if (surplus_j >= BMS_THERMAL_COOLING_W * (float)readings->starts_in_s) {
        return BMS_CHILLER_COOL_3;
    }
    return surplus_j > 0.0f && (level == BMS_CHILLER_HEAT_1 || level == BMS_CHILLER_HEAT_2) ? BMS_CHILLER_REST : level;
}

#endif
