/* Monitored values for a pack with a switch matrix. The rows are taken from the switch feedback. */
#ifndef BMS_MATRIX_MONITORED_H
#define BMS_MATRIX_MONITORED_H

#include "bms_matrix.h"

/* Corrects the monitored values, which were first computed as if every cell were a row. Returns the largest difference
 * between the readings of two cells in parallel, in microvolts. */
int32_t bms_matrix_monitored_amend(int32_t values[BMS_FAULTS_WIDTH], const bms_measurements_t *measured,
                                   const bms_matrix_state_t *switching);

#endif
