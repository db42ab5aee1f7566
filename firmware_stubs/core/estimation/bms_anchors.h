/* What is known whatever the cell model says: open contactors pass no current, and a quiet cell shows its OCV. */
#ifndef BMS_ANCHORS_H
#define BMS_ANCHORS_H

#include "bms_ekf_state.h"

#define BMS_CHARGING_C_RATE 0.005f

/* Takes the mean of the readings before the contactors first closed. No other state depends on the offset yet. */
void bms_anchors_zero_at_power_on(bms_ekf_t *row, float zero_a, int32_t readings);

/* Measures the current sensor's offset while the contactors are open, and subtracts it while they are closed. */
bms_sample_t bms_anchors_without_offset(bms_ekf_t *row, const bms_sample_t *measured);

/* After a minute of small currents, draws SoC into the range that the voltage allows.
 *
 * The filter alone can miss that: it may be too sure of its SoC, or on a flat part of the OCV when the cell is not. */
void bms_anchors_bound_soc(bms_ekf_t *row, const bms_sample_t *sample, const bms_point_t *point);

#endif
