/* The symptoms of a pack whose rows change. They go by what the switches report. */
#ifndef BMS_MATRIX_SYMPTOMS_H
#define BMS_MATRIX_SYMPTOMS_H

#include "bms_topology.h"

/* The fewest cells in any row. */
int32_t bms_matrix_symptoms_narrowest(const bms_measurements_t *measured);

/* Of the symptoms that were found as if every cell were a row. */
void bms_matrix_symptoms_amend(int32_t symptoms[BMS_FAULTS_WIDTH], const bms_measurements_t *measured,
                               const bms_switching_t *switching);

#endif
