/* Finds a cell voltage reading that is wrong by less than protection can see. A balancer would act on that error. */
#ifndef BMS_VOLTAGE_CHECK_H
#define BMS_VOLTAGE_CHECK_H

#include "bms_measurements.h"
#include "bms_protection.h"

typedef struct {
    bool is_suspect;
    int32_t age_ms; /* since power-on, up to VOLTAGE_FILTER_MS */
    float error_uv; /* the rows' sum minus the pack's reading, filtered */
    float usual_uv; /* the part of it that comes from the pack's sensor */
    float tolerance_uv;
    bms_debounce_t timer;
} bms_voltage_check_t;

void bms_voltage_check_compare_with_pack(bms_voltage_check_t *check, const bms_measurements_t *measured,
                                         int32_t elapsed_ms);

/* Behind a switch matrix. `error_uv` is the largest difference between two cells of one row. */
void bms_voltage_check_compare_in_parallel(bms_voltage_check_t *check, const bms_measurements_t *measured,
                                           int32_t error_uv, int32_t elapsed_ms);

#endif
