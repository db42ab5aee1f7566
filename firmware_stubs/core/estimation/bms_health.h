/* Sums up what the rows' filters have learned, and publishes it once a period. */
#ifndef BMS_HEALTH_H
#define BMS_HEALTH_H

#include "bms_ekf_state.h"
#include "bms_outbox.h"

typedef struct {
    int32_t soc_ppm;             /* the mean */
    int32_t soh_ppm;             /* actual / nominal capacity of the weakest row */
    int32_t soc_uncertainty_ppm; /* the largest standard deviation */
    int32_t next_group;          /* of RowHealth */
} bms_health_t;

void bms_health_publish(bms_health_t *health, const bms_ekf_t rows[BMS_ROWS], bms_outbox_t *outbox);

#endif
