/* Compares a pulse response with those that the network was trained on.
 *
 * Those lie close to a few principal components. A response is unlike them if it is far out along the components
 * (Hotelling's T^2), or if the components leave more of it than noise explains (the Q statistic). */
#ifndef BMS_LIKENESS_H
#define BMS_LIKENESS_H

#include "bms_measurements.h"

#if BMS_HAS_PULSE

#define BMS_PULSE_HALF_S 60
/* The voltage at rest, and at the start of each second, divided by the number of rows */
#define BMS_PULSE_SAMPLES (1 + 2 * BMS_PULSE_HALF_S)

#if BMS_PULSE_HAS_ENVELOPE

typedef struct {
    float distance_squared;                /* along the components, in standard deviations */
    float noise_v, mean_square_v2, peak_v; /* of the residual */
} bms_likeness_t;

bms_likeness_t bms_likeness_compare(const float voltage_v[BMS_PULSE_SAMPLES]);
bool bms_likeness_has_odd_shape(const bms_likeness_t *likeness);

#endif
#endif
#endif
