/* Layouts of the switch matrix, and the cost of each.
 *
 * A layout is a bit mask. Bit k puts cell k + 2 in series with cell k + 1. If it is clear, the two are in parallel.
 * Every mask is a valid layout, so no policy can command a short circuit. */
#ifndef BMS_LAYOUTS_H
#define BMS_LAYOUTS_H

#include "bms_schedule.h"

/* Costs of the safety guards. A policy's cost is below 1, so it only chooses among equally safe layouts. */
#define BMS_STRAINED 1.0f
#define BMS_HIGH_INRUSH 2.0f
#define BMS_OUT_OF_RANGE 1000.0f
#define BMS_FORBIDDEN 1e30f

typedef struct {
    float soc, temp_c, capacity_ah, steady_ohm;
    float source_v; /* the voltage just after its current stops */
    float instant_siemens;
} bms_cell_snapshot_t;

/* The state of the pack from which a layout is chosen. */
typedef struct {
    bms_cell_snapshot_t cells[BMS_ROWS];
    uint32_t joined;   /* the neighbours that are in parallel now */
    float max_inrush_a; /* a new row with more inrush is forbidden */
    float peak_a;       /* of the sum of the cells' currents */
    float bearable_a[BMS_ROWS]; /* by each cell, in a narrow row */
} bms_snapshot_t;

typedef struct {
    uint32_t layout;
    float cost;
} bms_choice_t;

typedef struct {
    int32_t rise_uv, fall_uv;
} bms_range_margins_t;

/* The mask of the links between cells `first` to `end - 1`. */
uint32_t bms_layouts_links(int32_t first, int32_t end);

int32_t bms_layouts_row_end(uint32_t layout, int32_t first);
int32_t bms_layouts_row_count(uint32_t layout);

/* The fewest cells in any row. */
int32_t bms_layouts_narrowest(uint32_t layout);

/* Whether a cell is too cold or too hot to be charged, even by its neighbour. */
bool bms_layouts_forbids_charging(const bms_measurements_t *measured);

/* A running pack can keep its layout. A pack that is off needs one, so it allows inrush up to the cell rating. */
void bms_layouts_take_snapshot(bms_snapshot_t *snapshot, const bms_measurements_t *measured,
                               const bms_estimation_t *estimation, bool is_on);

/* Cells that are already in parallel may stay so, whatever current flows between them. */
float bms_layouts_joining_cost(const bms_snapshot_t *snapshot, int32_t first, int32_t end);

/* The cost of a row of a layout with `rows` rows, if it is narrow and one of its cells cannot bear that. */
float bms_layouts_strain_cost(const bms_snapshot_t *snapshot, int32_t first, int32_t end, int32_t rows);

bool bms_layouts_is_strained(const bms_snapshot_t *snapshot, uint32_t layout);

/* The layout with the cells of each forbidden row in series. */
uint32_t bms_layouts_parted(const bms_snapshot_t *snapshot, uint32_t layout);

/* Whether the layout could give the load more than its highest voltage. */
bool bms_layouts_exceeds_range(const bms_measurements_t *measured, uint32_t layout);

/* The cost of leaving the pack voltage range. Assumes that all rows equal the lowest cell, or the highest. */
float bms_layouts_range_cost(const bms_measurements_t *measured, int32_t rows);

/* How far each row may rise and fall before the pack leaves its range, for the current limits. While the policy can
 * answer a sag with another row, the load is not held back until the pack nears the floor. */
bms_range_margins_t bms_layouts_range_margins(const bms_measurements_t *measured);

float bms_layouts_cost(const bms_measurements_t *measured, const bms_snapshot_t *snapshot, uint32_t layout);

#endif
