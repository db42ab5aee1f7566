/* Keeps each row's SoC, capacity and resistance in non-volatile memory, across a reset and a power cut. */
#ifndef BMS_PERSISTENCE_H
#define BMS_PERSISTENCE_H

#include "bms_health.h"
#include "bms_ledger.h"
#include "bms_storage.h"

#if BMS_HAS_CAPACITOR
#define BMS_ESTIMATES_OFFSET BMS_STORAGE_END(BMS_LEDGER_OFFSET, BMS_LEDGER_BYTES)
#else
#define BMS_ESTIMATES_OFFSET BMS_STORAGE_END(0u, BMS_STORAGE_LATCHES_BYTES)
#endif

/* The payload is 32-bit words: the pack's tag, the standard deviations, the mean hysteresis with its own, and an entry
 * for each row. An entry and the standard deviations have 12 bits for SoC, 10 for DRAIN and 10 for RESISTANCE. Where
 * the memory is too small for all rows, neighbours share an entry. */
#define BMS_ESTIMATES_HEAD_WORDS 3
#define BMS_MAX_ENTRIES                                                                                                \
    ((int32_t)(((BMS_NVM_BYTES - BMS_ESTIMATES_OFFSET) / 2u - BMS_STORAGE_OVERHEAD_BYTES) / 4u) -                      \
     BMS_ESTIMATES_HEAD_WORDS)
#define BMS_ROWS_PER_ENTRY BMS_GROUPS(BMS_ROWS, BMS_MAX_ENTRIES)
#define BMS_ESTIMATES_BYTES (4 * (BMS_ESTIMATES_HEAD_WORDS + BMS_GROUPS(BMS_ROWS, BMS_ROWS_PER_ENTRY)))

/* What the last write held. */
typedef struct {
    int32_t soc_ppm, soh_ppm, soc_uncertainty_ppm;
    int32_t age_ms;
    bool is_due;                          /* the contactors have opened since, and the supply may be cut next */
    uint8_t payload[BMS_ESTIMATES_BYTES]; /* save buffer, kept off the stack */
} bms_saved_t;

void bms_persistence_tick(bms_saved_t *saved, bool has_opened, int32_t elapsed_ms);
void bms_persistence_save_if_changed(bms_saved_t *saved, const bms_ekf_t rows[BMS_ROWS], const bms_health_t *health,
                                     bool is_open, uint8_t *nvm);

/* The record's payload if it is this pack's, or else null. */
const uint8_t *bms_persistence_load(const uint8_t *nvm);

/* The stored SoC is dropped if the voltage contradicts it, as it does after a charge while the BMS was off. */
void bms_persistence_restore(bms_ekf_t *row, const uint8_t *payload, int32_t index, const bms_sample_t *sample,
                             const bms_point_t *typical);

#endif
