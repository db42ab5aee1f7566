/* The controller: frames in, a step at each tick, frames out. All of its state is in one struct. */
#ifndef BMS_CONTROLLER_H
#define BMS_CONTROLLER_H

#include "bms_capacitor.h"
#include "bms_contactors.h"
#include "bms_management.h"
#include "bms_matrix.h"
#include "bms_measurements.h"
#include "bms_outbox.h"
#include "bms_passive.h"
#include "bms_protection.h"
#include "bms_pulse.h"
#include "bms_schedule.h"
#include "bms_voltage_check.h"

typedef struct {
    uint8_t *nvm;
    bms_outbox_t outbox;
    uint8_t last_counters[BMS_MESSAGE_COUNT];
    uint32_t time_ms;
    bool has_time;
    bool mismatched;
    int32_t narrowest; /* the fewest cells in any row; those cells carry the most current */
    uint32_t stored_latches;
    bms_measurements_t measured;
    bms_protection_t protection;
    bms_contactors_t contactors;
    bms_estimation_t estimation;
    bms_passive_t passive;
    bms_voltage_check_t voltage_check;
#if BMS_HAS_THERMAL
    bms_management_t thermal;
#endif
#if BMS_HAS_TOPOLOGY
    bms_matrix_state_t switching;
#endif
#if BMS_HAS_PULSE
    bms_pulse_t pulse;
#endif
#if BMS_HAS_CAPACITOR
    bms_capacitor_balancer_t capacitor;
#endif
} bms_controller_t;

/* These do for one controller what the functions of bms_app.h describe. */
void bms_controller_init(bms_controller_t *self, uint8_t *nvm);
uint32_t bms_controller_exchange(bms_controller_t *self, const bms_frame_t *received, uint32_t count,
                                 bms_frame_t *replies, uint32_t capacity);
uint32_t bms_controller_silence(bms_controller_t *self, bms_frame_t *replies, uint32_t capacity);

#endif
