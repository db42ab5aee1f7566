/* The fault table at work: debounce, hysteresis and latching. */
#ifndef BMS_PROTECTION_H
#define BMS_PROTECTION_H

#include <stdbool.h>

#include "bms_messages.h"

/* A row of the fault table. A higher value is always worse, so lower limits are held negated. */
typedef struct {
    int32_t warn, trip, hysteresis, debounce_ms;
    bool latches, enabled;
} bms_limit_t;

typedef struct {
    int32_t held_ms;
} bms_debounce_t;

typedef struct {
    uint32_t level;
    bms_debounce_t warn_timer, trip_timer;
} bms_watch_t;

typedef struct {
    bms_watch_t watches[BMS_FAULTS_WIDTH];
    uint32_t latched; /* a bit for each fault; it outlives a reset */
    bool tripped, warning;
    bool alarmed;   /* something is beyond its trip level, if not yet for long enough */
    bool was_quiet; /* the last step began with nothing raised, and found nothing to time */
} bms_protection_t;

extern const bms_limit_t bms_fault_table[BMS_FAULTS_WIDTH];

/* Reports a violation only once it has lasted `hold_ms`. */
bool bms_debounce(bms_debounce_t *timer, bool violated, int32_t elapsed_ms, int32_t hold_ms);

void bms_protection_update(bms_protection_t *protection, const int32_t symptoms[BMS_FAULTS_WIDTH], bool clear,
                           int32_t elapsed_ms);
void bms_protection_force_trip(bms_protection_t *protection, uint32_t fault);

#endif
