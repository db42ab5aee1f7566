/* A symmetric matrix, stored as its lower triangle line by line, which nearly halves the RAM and the work. */
#ifndef BMS_COVARIANCE_H
#define BMS_COVARIANCE_H

#include "bms_arithmetic.h"
#include "bms_config.h"

#define BMS_EKF_STATES (6 + BMS_CELL_PAIRS + BMS_HAS_TOPOLOGY)
#define BMS_MIN_VARIANCE 1e-12f /* rounding must not take a variance to zero or below */

/* Where element (i, j) is stored, for i >= j. */
#define BMS_PLACE(i, j) ((((i) * ((i) + 1)) / 2) + (j))
#define BMS_COVARIANCE_SIZE BMS_PLACE(BMS_EKF_STATES, 0)

void bms_covariance_column(const float *restrict covariance, int32_t j, float *restrict column);
void bms_covariance_times(const float *restrict covariance, const float *restrict vector, float *restrict product);

/* Follows states that are each multiplied by a factor. */
void bms_covariance_decay(float *restrict covariance, const float *restrict factors);

/* Follows a measurement. `cross` is its covariance with each state, and `weight` the inverse of its variance. */
void bms_covariance_reduce(float *restrict covariance, const float *restrict cross, float weight);

#endif
