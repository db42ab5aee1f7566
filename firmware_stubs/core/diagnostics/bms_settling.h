/* Whether the cells' temperature has settled. If it drifts during a pulse, the network is wrong and sure of itself.
 *
 * A reading is too coarse and noisy to show so slow a drift, so those of all rows are summed over a block of time. */
#ifndef BMS_SETTLING_H
#define BMS_SETTLING_H

#include "bms_measurements.h"

#if BMS_HAS_PULSE

typedef struct {
    bool is_drifting; /* until a reference has held for all its blocks */
    int32_t waited_ms, samples, sum_mdegc;
    int32_t reference_mdegc; /* the sum of an earlier block */
    int32_t blocks_left;     /* to compare with it; none before the first block */
} bms_settling_t;

void bms_settling_update(bms_settling_t *settling, const bms_measurements_t *measured, int32_t elapsed_ms);

#endif
#endif
