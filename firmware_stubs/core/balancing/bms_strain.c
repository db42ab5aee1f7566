#include "bms_strain.h"

#include "bms_cell_model.h"
#include "bms_protection.h"

#if BMS_HAS_TOPOLOGY

#define FLOOR_FRACTION 0.3f /* of the range between the voltage trips: a load's cut-off is taken to be below it */
#define MAX_ABOVE_MEAN_K 1.5f
#define MAX_EXTRA_C_RATE 0.6f
#define MAX_CREST 3.0f /* brief peaks make little heat, so they may be larger by up to this factor */
#define MIN_PEAK_C_RATE 0.05f /* until the load has been this large, it is unknown */
#define STRAIN_DERATING_MDEGC 5000

bool bms_strain_is_near_temp_limit(const bms_measurements_t *measured)
{
    const bms_limit_t *cold = &bms_fault_table[BMS_FAULT_CHARGE_UNDER_TEMP];
    const bms_limit_t *hot = &bms_fault_table[BMS_FAULT_CHARGE_OVER_TEMP];
    return (cold->enabled && -measured->coldest_mdegc > cold->warn) ||
           (hot->enabled && measured->hottest_mdegc > hot->warn - STRAIN_DERATING_MDEGC);
}

static float floor_v(void)
{
    const int32_t min_uv = -bms_fault_table[BMS_FAULT_UNDER_VOLTAGE].trip;
    const float range_uv = (float)(bms_fault_table[BMS_FAULT_OVER_VOLTAGE].trip - min_uv);
    return ((float)min_uv + FLOOR_FRACTION * range_uv) * 1e-6f;
}

static float lesser(float a, float b)
{
    return a < b ? a : b;
}

/* The least of three currents: by the cell's sag, by its heat, and by the inrush when it is joined again. */
static float bearable_a(const bms_cell_snapshot_t *cell, float even_a, float crest, float max_inrush_a)
{
    const float by_sag_a = (bms_cell_ocv(cell->soc, cell->temp_c).voltage_v - floor_v()) / cell->steady_ohm;
    const float by_heat_a = even_a + MAX_EXTRA_C_RATE * crest * cell->capacity_ah;
    const float inrush_per_a = bms_clamp(cell->steady_ohm * cell->instant_siemens - 1.0f, 0.01f, 1e6f);
    return lesser(by_sag_a, lesser(by_heat_a, even_a + max_inrush_a / inrush_per_a));
}

/* Whether the load has taken a cell so far from both neighbours that it could soon be joined with neither. */
static bool is_falling_behind(const bms_snapshot_t *snapshot, int32_t k, bool is_charging)
{
    const bms_cell_snapshot_t *cell = &snapshot->cells[k];
    const float before_v = snapshot->cells[k > 0 ? k - 1 : 1].source_v - cell->source_v;
    const float after_v = snapshot->cells[k + 1 < BMS_ROWS ? k + 1 : k - 1].source_v - cell->source_v;
    const float gap_v = is_charging ? lesser(-before_v, -after_v) : lesser(before_v, after_v);
    return gap_v * cell->instant_siemens > snapshot->max_inrush_a;
}

void bms_strain_assess(bms_snapshot_t *snapshot, const bms_measurements_t *measured, float peak_a, float mean_a)
{
    float mean_c = 0.0f;
    for (int32_t k = 0; k < BMS_ROWS; k++) {
        mean_c += snapshot->cells[k].temp_c / (float)BMS_ROWS;
    }
    const float even_a = peak_a / (float)BMS_ROWS;
    const float crest = mean_a > 0.0f ? bms_clamp(peak_a / mean_a, 1.0f, MAX_CREST) : 1.0f;
    const bool is_charging = measured->current_ma < -BMS_PROTECTION_CHARGING_MA;
    const bool bears_none = even_a < MIN_PEAK_C_RATE * BMS_CELL_CAPACITY_AH || bms_strain_is_near_temp_limit(measured);
    snapshot->peak_a = peak_a;
    for (int32_t k = 0; k < BMS_ROWS; k++) {
        const bms_cell_snapshot_t *cell = &snapshot->cells[k];
        const bool is_spared =
            bears_none || cell->temp_c - mean_c > MAX_ABOVE_MEAN_K || is_falling_behind(snapshot, k, is_charging);
        snapshot->bearable_a[k] = is_spared ? -1.0f : bearable_a(cell, even_a, crest, snapshot->max_inrush_a);
    }
}

#endif
