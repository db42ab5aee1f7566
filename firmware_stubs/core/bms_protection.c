#include "bms_protection.h"

#include "bms_arithmetic.h"
#include "bms_config.h"

const bms_limit_t bms_fault_table[BMS_FAULTS_WIDTH] = BMS_PROTECTION_LIMITS;

bool bms_debounce(bms_debounce_t *timer, bool violated, int32_t elapsed_ms, int32_t hold_ms)
{
    timer->held_ms = violated ? bms_min(timer->held_ms + elapsed_ms, hold_ms) : 0;
    return violated && timer->held_ms >= hold_ms;
}

/* The level that a fault has without its latch. A level once reached is left only past the hysteresis. */
static uint32_t judge(bms_watch_t *watch, const bms_limit_t *limit, int32_t symptom, int32_t elapsed_ms)
{
    const int32_t warn_at = limit->warn - (watch->level >= BMS_FAULT_WARNING ? limit->hysteresis : 0);
    const int32_t trip_at = limit->trip - (watch->level == BMS_FAULT_TRIPPED ? limit->hysteresis : 0);
    const bool warns = bms_debounce(&watch->warn_timer, symptom > warn_at, elapsed_ms, limit->debounce_ms);
    const bool trips = bms_debounce(&watch->trip_timer, symptom > trip_at, elapsed_ms, limit->debounce_ms);
    if (trips || (watch->level == BMS_FAULT_TRIPPED && symptom > trip_at)) {
        return BMS_FAULT_TRIPPED;
    }
    return warns ? BMS_FAULT_WARNING : BMS_FAULT_OK;
}

static bool is_quiet(const bms_protection_t *protection, const int32_t symptoms[BMS_FAULTS_WIDTH])
{
    uint32_t beyond = 0u;
    for (uint32_t fault = 0u; fault < BMS_FAULTS_WIDTH; fault++) {
        beyond |= symptoms[fault] > bms_fault_table[fault].warn;
    }
    return !(beyond || protection->tripped || protection->warning);
}

void bms_protection_update(bms_protection_t *protection, const int32_t symptoms[BMS_FAULTS_WIDTH], bool clear,
                           int32_t elapsed_ms)
{
    const bool was_quiet = protection->was_quiet;
    protection->was_quiet = is_quiet(protection, symptoms);
    if (was_quiet && protection->was_quiet) {
        return; /* every level and timer is at zero, and would stay there */
    }
    protection->tripped = protection->warning = protection->alarmed = false;
    for (uint32_t fault = 0u; fault < BMS_FAULTS_WIDTH; fault++) {
        bms_watch_t *watch = &protection->watches[fault];
        const bms_limit_t *limit = &bms_fault_table[fault];
        const uint32_t bit = UINT32_C(1) << fault;
        if (!limit->enabled) { /* it may have been forced all the same */
            watch->level = BMS_FAULT_OK;
            protection->latched &= ~bit;
            continue;
        }
        watch->level = judge(watch, limit, symptoms[fault], elapsed_ms);
        if (watch->level == BMS_FAULT_TRIPPED && limit->latches) {
            protection->latched |= bit;
        } else if (clear) {
            protection->latched &= ~bit;
        }
        if (protection->latched & bit) {
            watch->level = BMS_FAULT_TRIPPED;
        }
        protection->tripped |= watch->level == BMS_FAULT_TRIPPED;
        protection->warning |= watch->level == BMS_FAULT_WARNING;
        protection->alarmed |= symptoms[fault] > limit->trip;
    }
}

void bms_protection_force_trip(bms_protection_t *protection, uint32_t fault)
{
    protection->watches[fault].level = BMS_FAULT_TRIPPED;
    protection->tripped = true;
    if (bms_fault_table[fault].latches) {
        protection->latched |= UINT32_C(1) << fault;
    }
}
