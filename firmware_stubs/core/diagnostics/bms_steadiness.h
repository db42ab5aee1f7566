/* Checks that the current follows the pulse, with a sensor whose offset and gain are not known.
 *
 * The offset is read at rest. A gain error is harmless, but a small change within the pulse spoils the result. So the
 * deviations are summed over windows, and each window is compared with the first of its half. */
#ifndef BMS_STEADINESS_H
#define BMS_STEADINESS_H

#include "bms_likeness.h"

#if BMS_HAS_PULSE

typedef struct {
    int32_t rest_readings;
    float offset_ma;
    float sum_ma;       /* of the deviations in this window */
    float reference_ma; /* the mean deviation in the first window of this half */
} bms_steadiness_t;

void bms_steadiness_learn_offset(bms_steadiness_t *steadiness, int32_t current_ma, bool is_unloaded);

/* For every reading of the pulse. */
bool bms_steadiness_is_within(const bms_steadiness_t *steadiness, int32_t deviation_ma);

/* For the first reading in each second of the pulse. */
bool bms_steadiness_stays_steady(bms_steadiness_t *steadiness, int32_t deviation_ma, int32_t second);

#endif
#endif
