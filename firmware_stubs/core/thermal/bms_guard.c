#include "bms_guard.h"

#if BMS_HAS_THERMAL

#define GUARD_HYSTERESIS_MDEGC 2000

bool bms_guard_update(bms_guard_t *guard, const bms_measurements_t *measured, const bms_readings_t *readings)
{
    int32_t coldest = measured->coldest_mdegc, hottest = measured->hottest_mdegc;
    if (readings->fresh) {
        coldest = bms_min(coldest, readings->coldest_mdegc);
        hottest = bms_max(hottest, readings->hottest_mdegc);
    }
    guard->too_hot = hottest > BMS_THERMAL_SAFE_MAX_MDEGC - (guard->too_hot ? GUARD_HYSTERESIS_MDEGC : 0);
    guard->too_cold = coldest < BMS_THERMAL_SAFE_MIN_MDEGC + (guard->too_cold ? GUARD_HYSTERESIS_MDEGC : 0);
    return guard->too_hot || guard->too_cold;
}

uint32_t bms_guard_level(const bms_guard_t *guard)
{
    if (guard->too_hot && guard->too_cold) {
        return BMS_CHILLER_REST;
    }
    return guard->too_hot ? BMS_CHILLER_COOL_3 : BMS_CHILLER_HEAT_2;
}

#endif
