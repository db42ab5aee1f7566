/* Who commands the chiller: the strategy, unless the fallback, a diagnosis, the preview or the guard steps in. */
#ifndef BMS_MANAGEMENT_H
#define BMS_MANAGEMENT_H

#include "bms_guard.h"
#include "bms_monitor.h"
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
    bms_monitor_t monitor;
    int32_t waited_ms;
    bool has_decided;
    uint32_t thermostat, decided, level;
    uint32_t decider;
} bms_management_t;

/* A trip does not stop the chiller, since a hot pack needs it most. Only the loss of the temperatures does. */
void bms_management_update(bms_management_t *state, const bms_measurements_t *measured, bms_protection_t *protection,
                           const float soc[BMS_ROWS], bool wants_calm, int32_t elapsed_ms);
void bms_management_publish(const bms_management_t *state, bms_outbox_t *outbox);

#endif
#endif
