/* Passive balancing: bleeds the rows whose voltage is above the lowest. */
#ifndef BMS_PASSIVE_H
#define BMS_PASSIVE_H

#include "bms_measurements.h"
#include "bms_outbox.h"

typedef struct {
    bool bleeding[BMS_ROWS];
    int32_t waited_ms;
    int32_t spared_row, spared_uv, spared_ms; /* the row that sank lowest, and for how long that counts */
} bms_passive_t;

void bms_passive_update(bms_passive_t *passive, const bms_measurements_t *measured, bool safe, int32_t elapsed_ms);
void bms_passive_publish(const bms_passive_t *passive, bool is_suspect, bms_outbox_t *outbox);

#endif
