/* Detects temperature drift. With drift during a pulse, the answer of the network is unknown or wrong.
 *
 * One reading is too coarse and noisy to show such a slow drift, so all rows are summed over a block of time. */
#ifndef BMS_SETTLING_H
#define BMS_SETTLING_H

#include "bms_measurements.h"

#if BMS_HAS_PULSE

typedef struct {
    bool is_drifting; /* stays set until all blocks match one reference */
    int32_t waited_ms, samples, sum_mdegc;
    int32_t reference_mdegc; /* the sum of an earlier block */
    int32_t blocks_left;     /* to compare with the reference; 0 before the first block */
} bms_settling_t;

void bms_settling_update(bms_settling_t *settling, const bms_measurements_t *measured, int32_t elapsed_ms);

#endif
#endif
