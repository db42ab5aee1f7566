#include "bms_protection.h"

#include "bms_arithmetic.h"
#include "bms_config.h"

const bms_limit_t bms_fault_table[BMS_FAULTS_WIDTH] = BMS_PROTECTION_LIMITS;

bool bms_debounce(bms_debounce_t *timer, bool violated, int32_t elapsed_ms, int32_t debounce_ms)
{
    timer->violated_ms = violated ? bms_min(timer->violated_ms + elapsed_ms, debounce_ms) : 0;
    return violated && timer->violated_ms >= debounce_ms;
}

/* The fault's level before latching. A level is left only when the value is back past the hysteresis. */
static uint32_t evaluate(bms_fault_monitor_t *monitor, const bms_limit_t *limit, int32_t value, int32_t elapsed_ms)
{
    const int32_t warn_at = limit->warn - (monitor->level >= BMS_FAULT_WARNING ? limit->hysteresis : 0);
    const int32_t trip_at = limit->trip - (monitor->level == BMS_FAULT_TRIPPED ? limit->hysteresis : 0);
    const bool warns = bms_debounce(&monitor->warn_timer, value > warn_at, elapsed_ms, limit->debounce_ms);
    const bool trips = bms_debounce(&monitor->trip_timer, value > trip_at, elapsed_ms, limit->debounce_ms);
    if (trips || (monitor->level == BMS_FAULT_TRIPPED && value > trip_at)) {
        return BMS_FAULT_TRIPPED;
    }
    return warns ? BMS_FAULT_WARNING : BMS_FAULT_OK;
}

static bool is_quiet(const bms_protection_t *protection, const int32_t values[BMS_FAULTS_WIDTH])
{
    uint32_t beyond = 0u;
    for (uint32_t fault = 0u; fault < BMS_FAULTS_WIDTH; fault++) {
        beyond |= values[fault] > bms_fault_table[fault].warn;
    }
    return !(beyond || protection->tripped || protection->warning);
}

void bms_protection_update(bms_protection_t *protection, const int32_t values[BMS_FAULTS_WIDTH], bool clear,
                           int32_t elapsed_ms)
{
    const bool was_quiet = protection->was_quiet;
    protection->was_quiet = is_quiet(protection, values);
    if (was_quiet && protection->was_quiet) {
        return; /* every level and timer is at zero, and would stay there */
    }
    protection->tripped = protection->warning = protection->alarmed = false;
    for (uint32_t fault = 0u; fault < BMS_FAULTS_WIDTH; fault++) {
        bms_fault_monitor_t *monitor = &protection->monitors[fault];
        const bms_limit_t *limit = &bms_fault_table[fault];
        const uint32_t bit = UINT32_C(1) << fault;
        if (!limit->enabled) { /* force_trip may still have set it */
            monitor->level = BMS_FAULT_OK;
            protection->latched &= ~bit;
            continue;
        }
        monitor->level = evaluate(monitor, limit, values[fault], elapsed_ms);
        if (monitor->level == BMS_FAULT_TRIPPED && limit->latches) {
            protection->latched |= bit;
        } else if (clear) {
            protection->latched &= ~bit;
        }
        if (protection->latched & bit) {
            monitor->level = BMS_FAULT_TRIPPED;
        }
        protection->tripped |= monitor->level == BMS_FAULT_TRIPPED;
        protection->warning |= monitor->level == BMS_FAULT_WARNING;
        protection->alarmed |= values[fault] > limit->trip;
    }
}

void bms_protection_force_trip(bms_protection_t *protection, uint32_t fault)
{
    protection->monitors[fault].level = BMS_FAULT_TRIPPED;
    protection->tripped = true;
    if (bms_fault_table[fault].latches) {
        protection->latched |= UINT32_C(1) << fault;
    }
}
