/* Selects the chiller level: from the strategy, unless the fallback, diagnostic, preview or guard overrides it. */
#ifndef BMS_MANAGEMENT_H
#define BMS_MANAGEMENT_H

#include "bms_guard.h"
#include "bms_loop_monitor.h"
#include "bms_on_off.h"
#include "bms_outbox.h"
#include "bms_pid.h"
#include "bms_preview.h"
#include "bms_surrogate.h"

#if BMS_HAS_THERMAL

typedef struct {
    bms_readings_t readings;
    bms_heat_t heat;
    bms_pid_t pid;
    bms_guard_t guard;
    bms_loop_monitor_t monitor;
#if BMS_THERMAL_HAS_SURROGATE
    bms_surrogate_t surrogate;
#endif
    int32_t waited_ms;
    bool has_decided;
    uint32_t thermostat, decided, level;
    uint32_t decider;
} bms_management_t;

/* A trip does not stop the chiller, because a hot pack needs it most. Only invalid temperatures stop it. */
void bms_management_update(bms_management_t *state, const bms_measurements_t *measured, bms_protection_t *protection,
                           const float soc[BMS_ROWS], bool wants_chiller_off, int32_t elapsed_ms);
void bms_management_publish(const bms_management_t *state, bms_outbox_t *outbox);

#endif
#endif
