/* Drives the switched capacitor: connects it to a donor row, then to a receiver row, and counts the charge. */
#ifndef BMS_CAPACITOR_H
#define BMS_CAPACITOR_H

#include "bms_capacitor_health.h"
#include "bms_outbox.h"
#include "bms_pairing.h"
#include "bms_schedule.h"

#if BMS_HAS_CAPACITOR

#define BMS_NO_ROW 0 /* in frames, rows are numbered from 1 */

typedef struct {
    bms_ledger_t ledger;
    bms_chooser_t chooser;
    bms_capacitor_monitor_t monitor;
    bms_pair_t pair;
    int32_t row, waited_ms; /* the present command, and its age */
    bool is_giving;
    /* Values at the last tick, which apply to the step that has just ended */
    bool was_boosting;
    int32_t last_row, last_uv, last_pack_ma;
    float sensor_remainder_uah, row_remainder_uah[BMS_ROWS],
        pack_remainder_uah; /* fractions of a uAh that are not yet counted */
    bool is_stuck;          /* a switch pair is closed without a command; closing another would short rows */
    bool is_unsaved, was_closed;
    int32_t unsaved_ms, next_entry;
} bms_capacitor_balancer_t;

/* Records the last step's charge in the ledger, and passes it to the estimator. */
void bms_capacitor_account(bms_capacitor_balancer_t *balancer, const bms_measurements_t *measured,
                           bms_estimation_t *estimation, int32_t elapsed_ms);

/* A new pair is chosen only after the donor's current has decayed, because that current shifts the voltages. */
void bms_capacitor_update(bms_capacitor_balancer_t *balancer, const bms_measurements_t *measured, bool safe,
                          int32_t elapsed_ms);

/* Saves the ledger when a window ends, when the contactors open, and periodically in between. */
void bms_capacitor_store(bms_capacitor_balancer_t *balancer, uint8_t *nvm, bool is_closed, int32_t elapsed_ms);

/* Sends the command, and one row of the ledger in turn. */
void bms_capacitor_publish(bms_capacitor_balancer_t *balancer, bool is_suspect, bms_outbox_t *outbox);

#endif
#endif
