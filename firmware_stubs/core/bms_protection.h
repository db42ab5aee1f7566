/* Protection: one fault monitor for each entry of the fault table, with debounce, hysteresis and latching. */
#ifndef BMS_PROTECTION_H
#define BMS_PROTECTION_H

#include <stdbool.h>

#include "bms_messages.h"

/* An entry of the fault table. A higher value is always worse, so lower limits are stored negated. */
typedef struct {
    int32_t warn, trip, hysteresis, debounce_ms;
    bool latches, enabled;
} bms_limit_t;

typedef struct {
    int32_t violated_ms;
} bms_debounce_t;

typedef struct {
    uint32_t level;
    bms_debounce_t warn_timer, trip_timer;
} bms_fault_monitor_t;

typedef struct {
    bms_fault_monitor_t monitors[BMS_FAULTS_WIDTH];
    uint32_t latched; /* a bit for each fault; kept through a reset */
    bool tripped, warning;
    bool alarmed;   /* a value is beyond its trip level, but may still be in its debounce time */
    bool was_quiet; /* the last step had no active fault and no violation */
} bms_protection_t;

extern const bms_limit_t bms_fault_table[BMS_FAULTS_WIDTH];

/* Reports a violation only once it has lasted `debounce_ms`. */
bool bms_debounce(bms_debounce_t *timer, bool violated, int32_t elapsed_ms, int32_t debounce_ms);

void bms_protection_update(bms_protection_t *protection, const int32_t values[BMS_FAULTS_WIDTH], bool clear,
                           int32_t elapsed_ms);
void bms_protection_force_trip(bms_protection_t *protection, uint32_t fault);

#endif
