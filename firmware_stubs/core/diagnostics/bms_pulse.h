/* Detects an imbalanced string from its voltage during one pulse: 60 s of charge, then 60 s of discharge. */
#ifndef BMS_PULSE_H
#define BMS_PULSE_H

#include "bms_measurements.h"
#include "bms_outbox.h"
#include "bms_protection.h"
#include "bms_settling.h"
#include "bms_steadiness.h"

#if BMS_HAS_PULSE

#include "bms_models.h"

#define BMS_PULSE_PUBLISHED 3

typedef struct {
    uint32_t state, reason;
    uint32_t last_action, new_action;
    int32_t rested_ms;
    bms_settling_t settling;
    bms_steadiness_t steadiness;
    bool has_requested_string; /* from the switch matrix */
    int32_t step_ms;           /* length of the pulse's first step; all steps must match it */
    int32_t next_ms;           /* time from the start of the pulse to the next tick */
    int32_t requested_ma;
    float voltage_v[BMS_PULSE_SAMPLES + 1];  /* the samples, and then their noise */
    int32_t scores_ppm[BMS_PULSE_PUBLISHED]; /* the probability of imbalance, the spread of SoC, its error */
} bms_pulse_t;

void bms_pulse_take_command(bms_pulse_t *pulse, bms_pulse_command_message_t message);

/* While the diagnostic is busy, nothing else may move charge. */
bool bms_pulse_is_busy(const bms_pulse_t *pulse);

/* The chiller must be off while there is no load. A drift of 0.5 K during the pulse hides the signal. */
bool bms_pulse_wants_chiller_off(const bms_pulse_t *pulse, const bms_measurements_t *measured);

/* Requests all cells in series, but only after the load has stopped: each cell would carry all of it. */
bool bms_pulse_wants_string(bms_pulse_t *pulse, const bms_measurements_t *measured, bool is_made);

/* `disturbed`: another part moves charge or heat. */
void bms_pulse_update(bms_pulse_t *pulse, const bms_measurements_t *measured, const bms_protection_t *protection,
                      bool closed, bool disturbed, int32_t elapsed_ms);
void bms_pulse_publish(const bms_pulse_t *pulse, bms_outbox_t *outbox);

#endif
#endif
