/* Weng and Ababei's policy: a classifier scores a few layouts from the cells' SoC. */
#ifndef BMS_LAYOUT_FOREST_H
#define BMS_LAYOUT_FOREST_H

#include "bms_layouts.h"

/* A forest is trained on discharges, and does not see the current. On a charger it would drive the cells apart. */
uint32_t bms_layout_forest_find_scope(const bms_snapshot_t *snapshot, float cells_a);

/* The layout with the best score among those that the guards allow. */
bms_choice_t bms_layout_forest_choose(const bms_measurements_t *measured, const bms_snapshot_t *snapshot,
                                      uint32_t present);

#endif
