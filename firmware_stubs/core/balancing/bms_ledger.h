/* The ledger: the charge that each row gave the capacitor in this window, and in the last of each direction.
 *
 * A window is one charge or one discharge of the pack. Amounts are whole microampere-hours. */
#ifndef BMS_LEDGER_H
#define BMS_LEDGER_H

#include "bms_measurements.h"

#if BMS_HAS_CAPACITOR

#define BMS_LEDGER_MAX_UAH 500000000 /* so that a difference of differences still fits 32 bits */
#define BMS_LEDGER_OFFSET 16u
#define BMS_LEDGER_HEAD_WORDS 4
#define BMS_LEDGER_BYTES (4 * (BMS_LEDGER_HEAD_WORDS + 3 * (1 + BMS_ROWS)))

typedef struct {
    int32_t passed_uah; /* through the pack, in the window's direction */
    int32_t given_uah[BMS_ROWS];
} bms_window_t;

typedef struct {
    int32_t direction;
    bool replaying;
    bool is_disputed;        /* the voltages contradict the pair that is being replayed */
    int32_t disputed_uah;    /* given and taken since they began to */
    bool began_uneven;       /* the rows' voltages were apart when the first window began */
    int32_t waived_permille; /* the part of the last opposite window that this one does not replay */
    int32_t windows; /* the number of completed windows */
    bms_window_t open, last[2];
    int32_t reversed_uah;              /* charge that has flowed backwards since this window's farthest point */
    uint8_t payload[BMS_LEDGER_BYTES]; /* save buffer, kept off the stack */
} bms_ledger_t;

static inline int32_t bms_ledger_clamp_uah(int32_t amount_uah)
{
    return bms_max(-BMS_LEDGER_MAX_UAH, bms_min(amount_uah, BMS_LEDGER_MAX_UAH));
}

void bms_ledger_credit(bms_ledger_t *ledger, int32_t row, int32_t given_uah);

/* Ends a replay that voltages keep contradicting. At the steep ends of the OCV curve they do so only briefly. */
void bms_ledger_dispute(bms_ledger_t *ledger, bool is_contradicted);

/* Restarts the count of the open window. */
void bms_ledger_discard(bms_ledger_t *ledger);

/* Counts the pack's charge, and returns whether the window has ended. Regenerative braking does not end a window. A
 * window that is too short is discarded, and the next one owes only in proportion to its charge. */
bool bms_ledger_follow(bms_ledger_t *ledger, int32_t discharged_uah);

/* The charge that a row must still give in this window. What it gave in a discharge, it must take in a charge. */
int32_t bms_ledger_remaining_uah(const bms_ledger_t *ledger, int32_t row);

/* How much more charge than the pack a row moves in a window, and that as a fraction. A weak row's are below zero. */
int32_t bms_ledger_surplus_uah(const bms_ledger_t *ledger, int32_t row);
int32_t bms_ledger_surplus_ppm(const bms_ledger_t *ledger, int32_t row);

/* A small row takes in a discharge and gives back in a charge. A row that was only low gives nothing back. */
bool bms_ledger_is_weak(const bms_ledger_t *ledger, int32_t row);

void bms_ledger_save(bms_ledger_t *ledger, uint8_t *nvm);

/* Returns whether the memory held a ledger with the same number of rows. */
bool bms_ledger_load(bms_ledger_t *ledger, const uint8_t *nvm);

#endif
#endif
