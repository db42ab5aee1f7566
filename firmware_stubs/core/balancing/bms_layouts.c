#include "bms_layouts.h"

#include "bms_cell_model.h"
#include "bms_protection.h"

#if BMS_HAS_TOPOLOGY

#define RANGE_MARGIN 50 /* a divisor: stay 1/50 (2 %) inside each voltage limit */
#define INRUSH_FRACTION 0.9f /* the cells' resistances are estimates */

uint32_t bms_layouts_links(int32_t first, int32_t end)
{
    return (1u << (end - 1)) - (1u << first);
}

int32_t bms_layouts_row_end(uint32_t layout, int32_t first)
{
    int32_t end = first + 1;
    while (end < BMS_ROWS && !(layout >> (end - 1) & 1u)) {
        end++;
    }
    return end;
}

int32_t bms_layouts_row_count(uint32_t layout)
{
    int32_t rows = 1;
    for (; layout != 0u; layout &= layout - 1u) {
        rows++;
    }
    return rows;
}

int32_t bms_layouts_narrowest(uint32_t layout)
{
    int32_t fewest = BMS_ROWS;
    for (int32_t first = 0, end; first < BMS_ROWS; first = end) {
        end = bms_layouts_row_end(layout, first);
        fewest = bms_min(fewest, end - first);
    }
    return fewest;
}

bool bms_layouts_forbids_charging(const bms_measurements_t *measured)
{
    const bms_limit_t *cold = &bms_fault_table[BMS_FAULT_CHARGE_UNDER_TEMP];
    const bms_limit_t *hot = &bms_fault_table[BMS_FAULT_CHARGE_OVER_TEMP];
    return (cold->enabled && -measured->coldest_mdegc > cold->trip) ||
           (hot->enabled && measured->hottest_mdegc > hot->trip);
}

void bms_layouts_take_snapshot(bms_snapshot_t *snapshot, const bms_measurements_t *measured,
                               const bms_estimation_t *estimation, bool is_on)
{
    for (int32_t k = 0; k < BMS_ROWS; k++) {
        const float soc = estimation->soc[k], temp_c = (float)measured->temp_mdegc[k] * 0.001f;
        const bms_traits_t traits = bms_schedule_traits(estimation, k);
        const bms_point_t at = bms_cell_point(soc, temp_c);
        float r0_ohm = at.values[BMS_R0];
        const float rc_ohm = (bms_cell_resistance_ohm(&at) - r0_ohm) * traits.rc;
        r0_ohm *= traits.r0;
        const float source_v = (float)measured->voltage_uv[k] * 1e-6f + r0_ohm * (float)measured->cell_ma[k] * 0.001f;
        const float instant_ohm = r0_ohm + BMS_TOPOLOGY_SWITCH_OHM, capacity_ah = BMS_CELL_CAPACITY_AH / traits.drain;
        snapshot->cells[k] =
            (bms_cell_snapshot_t){soc, temp_c, capacity_ah, instant_ohm + rc_ohm, source_v, 1.0f / instant_ohm};
    }
    const float rated_a = (float)bms_fault_table[BMS_FAULT_CHARGE_OVER_CURRENT].warn * 0.001f;
    snapshot->max_inrush_a =
        is_on && BMS_TOPOLOGY_INRUSH_A < rated_a ? INRUSH_FRACTION * BMS_TOPOLOGY_INRUSH_A : rated_a;
    if (bms_layouts_forbids_charging(measured)) {
        /* Half of what counts as charging, since the model is not exact, plus a cell's least share of the load */
        const float harmless_a =
            (float)(BMS_PROTECTION_CHARGING_MA / 2 + bms_max(measured->current_ma, 0) / BMS_ROWS) * 0.001f;
        snapshot->max_inrush_a = harmless_a < snapshot->max_inrush_a ? harmless_a : snapshot->max_inrush_a;
    }
    snapshot->joined = measured->top & measured->bottom;
}

/* The largest current that would flow in any of these cells if they were connected in parallel. */
static float inrush_a(const bms_snapshot_t *snapshot, int32_t first, int32_t end)
{
    float siemens = 0.0f, fed_a = 0.0f, max_a = 0.0f;
    for (int32_t k = first; k < end; k++) {
        siemens += snapshot->cells[k].instant_siemens;
        fed_a += snapshot->cells[k].instant_siemens * snapshot->cells[k].source_v;
    }
    const float common_v = fed_a / siemens;
    for (int32_t k = first; k < end; k++) {
        const float own_a = bms_abs_f32(snapshot->cells[k].source_v - common_v) * snapshot->cells[k].instant_siemens;
        max_a = own_a > max_a ? own_a : max_a;
    }
    return max_a;
}

float bms_layouts_joining_cost(const bms_snapshot_t *snapshot, int32_t first, int32_t end)
{
    if (!(bms_layouts_links(first, end) & ~snapshot->joined)) {
        return 0.0f;
    }
    const float expected_a = inrush_a(snapshot, first, end);
    if (!(expected_a <= snapshot->max_inrush_a)) {
        return BMS_FORBIDDEN;
    }
    return expected_a > BMS_TOPOLOGY_INRUSH_A ? BMS_HIGH_INRUSH + expected_a : 0.0f;
}

float bms_layouts_strain_cost(const bms_snapshot_t *snapshot, int32_t first, int32_t end, int32_t rows)
{
    const int32_t width = end - first, home_width = bms_layouts_narrowest(BMS_TOPOLOGY_HOME);
    /* A charger keeps its current, and a load its power */
    if (width >= home_width && rows * width >= bms_layouts_row_count(BMS_TOPOLOGY_HOME) * home_width) {
        return 0.0f;
    }
    const float sharing = (float)(rows * width);
    for (int32_t k = first; k < end; k++) {
        if (!(snapshot->peak_a / sharing <= snapshot->bearable_a[k])) {
            return BMS_STRAINED + (float)BMS_ROWS / sharing;
        }
    }
    return 0.0f;
}

bool bms_layouts_is_strained(const bms_snapshot_t *snapshot, uint32_t layout)
{
    for (int32_t first = 0, end; first < BMS_ROWS; first = end) {
        end = bms_layouts_row_end(layout, first);
        if (bms_layouts_strain_cost(snapshot, first, end, bms_layouts_row_count(layout)) > 0.0f) {
            return true;
        }
    }
    return false;
}

uint32_t bms_layouts_parted(const bms_snapshot_t *snapshot, uint32_t layout)
{
    for (int32_t first = 0, end; first < BMS_ROWS; first = end) {
        end = bms_layouts_row_end(layout, first);
        if (bms_layouts_joining_cost(snapshot, first, end) == BMS_FORBIDDEN) {
            layout |= bms_layouts_links(first, end);
        }
    }
    return layout;
}

bool bms_layouts_exceeds_range(const bms_measurements_t *measured, uint32_t layout)
{
    return bms_layouts_row_count(layout) * measured->voltage_uv[measured->highest_row] > BMS_TOPOLOGY_PACK_MAX_UV;
}

float bms_layouts_range_cost(const bms_measurements_t *measured, int32_t rows)
{
    const int32_t floor_uv = BMS_TOPOLOGY_PACK_MIN_UV + BMS_TOPOLOGY_PACK_MIN_UV / RANGE_MARGIN;
    const int32_t ceiling_uv = BMS_TOPOLOGY_PACK_MAX_UV - BMS_TOPOLOGY_PACK_MAX_UV / RANGE_MARGIN;
    const int32_t below_uv = floor_uv - rows * measured->voltage_uv[measured->lowest_row];
    const int32_t beyond_uv = bms_max(below_uv, rows * measured->voltage_uv[measured->highest_row] - ceiling_uv);
    return beyond_uv > 0 ? BMS_OUT_OF_RANGE * (1.0f + (float)beyond_uv * 1e-6f) : 0.0f;
}

bms_range_margins_t bms_layouts_range_margins(const bms_measurements_t *measured)
{
    const int32_t rows = bms_layouts_row_count(measured->series), row_uv = bms_max(measured->pack_uv, 0) / rows;
    const bool can_add_row = !BMS_TOPOLOGY_POLICY_IS_FIXED && rows < BMS_TOPOLOGY_MOST_ROWS;
    const bool is_free =
        BMS_TOPOLOGY_PACK_MIN_UV == 0 || (can_add_row && bms_layouts_range_cost(measured, rows) == 0.0f);
    return (bms_range_margins_t){BMS_TOPOLOGY_PACK_MAX_UV / rows - row_uv,
                                 is_free ? INT32_MAX : row_uv - BMS_TOPOLOGY_PACK_MIN_UV / rows};
}

float bms_layouts_cost(const bms_measurements_t *measured, const bms_snapshot_t *snapshot, uint32_t layout)
{
    const int32_t rows = bms_layouts_row_count(layout);
    float total = bms_layouts_range_cost(measured, rows);
    for (int32_t first = 0, end; first < BMS_ROWS; first = end) {
        end = bms_layouts_row_end(layout, first);
        total += bms_layouts_joining_cost(snapshot, first, end) + bms_layouts_strain_cost(snapshot, first, end, rows);
    }
    return total;
}

#endif
