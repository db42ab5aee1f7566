/* Compares the cell and module sensors with each other, and sets aside one that all the others contradict. */
#ifndef BMS_SENSORS_H
#define BMS_SENSORS_H

#include "bms_measurements.h"
#include "bms_protection.h"

#if BMS_HAS_THERMAL

/* One end of the readings. At the cold end they are negated, so that both ends are a maximum. */
typedef struct {
    int32_t sensor;
    int32_t reading_mdegc; /* when it last moved */
    int32_t others_mdegc;  /* the nearest other reading at that time */
    bms_debounce_t timer;
    bool is_aside;
} bms_watch_t;

typedef struct {
    bms_watch_t cold, hot;
    int32_t floor_mdegc, ceiling_mdegc; /* the range of the readings that count */
    uint32_t suspect;                   /* the first one found, until it is cleared */
} bms_sensors_t;

void bms_sensors_report(bms_sensors_t *sensors, uint32_t suspect);
void bms_sensors_update(bms_sensors_t *sensors, const int32_t cell_mdegc[BMS_ROWS],
                        const int32_t module_mdegc[BMS_THERMAL_MODULES], bool modules_are_fresh, int32_t elapsed_ms);

/* A sensor that is set aside reads as the nearest of the others. */
static inline int32_t bms_sensors_screened_mdegc(const bms_sensors_t *sensors, int32_t temp_mdegc)
{
    return bms_max(sensors->floor_mdegc, bms_min(temp_mdegc, sensors->ceiling_mdegc));
}

#endif
#endif
