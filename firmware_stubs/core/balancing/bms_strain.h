/* How much current each cell can bear in a narrow row, one whose cells carry more than in the home layout. */
#ifndef BMS_STRAIN_H
#define BMS_STRAIN_H

#include "bms_layouts.h"

/* Completes a snapshot. `peak_a` is the recent peak of the sum of the cells' currents, and `mean_a` its mean. */
void bms_strain_assess(bms_snapshot_t *snapshot, const bms_measurements_t *measured, float peak_a, float mean_a);

/* Whether it is too cold to join cells again, or so hot that a narrow row would derate the charge. */
bool bms_strain_is_near_temp_limit(const bms_measurements_t *measured);

#endif
