/* The controller's equivalent-circuit model of one cell, from the nominal tables that it was built with. */
#ifndef BMS_CELL_MODEL_H
#define BMS_CELL_MODEL_H

#include <stdbool.h>

#include "bms_arithmetic.h"
#include "bms_config.h"

/* Then R and tau of each pair. */
enum { BMS_R0, BMS_EFFICIENCY, BMS_DYNAMIC_V, BMS_INSTANT_V, BMS_HYSTERESIS_RATE, BMS_FIRST_PAIR };
#define BMS_PARAMETERS (BMS_FIRST_PAIR + 2 * BMS_CELL_PAIRS)
#define BMS_FLOWING_C_RATE 0.01f /* a smaller current leaves the instantaneous hysteresis as it was */

/* The measurements of one cell of a row since the row's last estimate. */
typedef struct {
    float seconds, mean_a, current_a, voltage_v, temp_c;
    float power_on_a; /* the largest current, of either sign, until estimation began */
    bool trusted;     /* the voltage is fresh and plausible */
    bool is_open;     /* the contactors were open throughout, so the currents above leave the sensor's reading out */
    float zero_a;     /* the mean of that reading */
} bms_sample_t;

/* How one cell differs from the nominal one, as factors. */
typedef struct {
    float drain; /* nominal capacity / actual capacity */
    float r0, rc;
} bms_traits_t;

/* Every parameter, at one SoC and temperature. */
typedef struct {
    float values[BMS_PARAMETERS];
} bms_point_t;

typedef struct {
    float voltage_v, slope_v;
} bms_ocv_t;

extern const uint16_t bms_widths[BMS_ROWS]; /* the number of cells in each row */

bms_point_t bms_cell_point(float soc, float temp_c);

/* The DC resistance: R0 plus all RC pairs. */
float bms_cell_resistance_ohm(const bms_point_t *at);

/* Extrapolates the first and last segments beyond the table. */
bms_ocv_t bms_cell_ocv(float soc, float temp_c);

float bms_cell_entropic_v_per_k(float soc);
float bms_cell_soc_at_rest(float voltage_v, float temp_c);
float bms_cell_stored_a(const bms_point_t *at, float current_a);

#endif
