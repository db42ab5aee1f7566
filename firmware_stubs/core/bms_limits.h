/* The currents that the load may use. They aim just short of the warning levels, so an obedient load raises none. */
#ifndef BMS_LIMITS_H
#define BMS_LIMITS_H

#include "bms_measurements.h"

typedef struct {
    int32_t charge_ma, discharge_ma;
} bms_limits_t;

bms_limits_t bms_limits_find(const bms_measurements_t *measured, const float soc[BMS_ROWS], int32_t narrowest);

#endif
