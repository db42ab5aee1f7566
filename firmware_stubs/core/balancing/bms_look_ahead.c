#include "bms_look_ahead.h"

#include "bms_cell_model.h"

#if BMS_HAS_TOPOLOGY && !BMS_TOPOLOGY_POLICY_IS_FIXED

#define MIN_OCV_SLOPE_V 0.01f /* V per unit of SoC */
#define MAX_OCV_SLOPE_V 100.0f
#define MAX_MATRIX_ROWS 16.0f /* divides each row's cost, so that the total stays below 1 */

/* The forecast for one cell over the next period. */
typedef struct {
    float above; /* its SoC now, minus the mean SoC at the end of the period */
    float ocv_v;
    float siemens; /* effective conductance, for the mean current over the period */
    float soc_per_a;
} forecast_t;

static void forecast_cells(forecast_t *forecasts, const bms_snapshot_t *snapshot, float cells_a)
{
    const float hours = (float)BMS_TOPOLOGY_PERIOD_MS / 3.6e6f;
    float stored_ah = 0.0f, capacity_ah = 0.0f;
    for (int32_t k = 0; k < BMS_ROWS; k++) {
        stored_ah += snapshot->cells[k].soc * snapshot->cells[k].capacity_ah;
        capacity_ah += snapshot->cells[k].capacity_ah;
    }
    const float target = (stored_ah - cells_a * hours) / capacity_ah;
    for (int32_t k = 0; k < BMS_ROWS; k++) {
        const bms_cell_snapshot_t *cell = &snapshot->cells[k];
        const bms_ocv_t ocv = bms_cell_ocv(cell->soc, cell->temp_c);
        const float soc_per_a = hours / cell->capacity_ah;
        const float emptying_ohm = bms_clamp(ocv.slope_v, MIN_OCV_SLOPE_V, MAX_OCV_SLOPE_V) * soc_per_a;
        const float siemens = bms_one_minus_exp(emptying_ohm / cell->steady_ohm) / emptying_ohm;
        forecasts[k] = (forecast_t){cell->soc - target, ocv.voltage_v, siemens, soc_per_a};
    }
}

static float imbalance_cost(const forecast_t *row, int32_t width, float pack_a)
{
    float siemens = 0.0f, fed_a = 0.0f, squares = 0.0f;
    for (int32_t k = 0; k < width; k++) {
        siemens += row[k].siemens;
        fed_a += row[k].siemens * row[k].ocv_v;
    }
    const float common_v = (fed_a - pack_a) / siemens;
    for (int32_t k = 0; k < width; k++) {
        const float soc_error = row[k].above - (row[k].ocv_v - common_v) * row[k].siemens * row[k].soc_per_a;
        squares += soc_error * soc_error;
    }
    return bms_clamp(squares, 0.0f, 1.0f) / MAX_MATRIX_ROWS;
}

bms_choice_t bms_look_ahead_choose(const bms_snapshot_t *snapshot, int32_t rows, float cells_a)
{
    const float pack_a = cells_a / (float)rows;
    forecast_t forecasts[BMS_ROWS];
    forecast_cells(forecasts, snapshot, cells_a);
    const int32_t spare = BMS_ROWS - rows; /* each row needs one cell; the rest can widen rows */
    /* best[made][spent]: the best layout of the first `made` rows that uses `spent` spare cells */
    bms_choice_t best[BMS_TOPOLOGY_MOST_ROWS + 1][BMS_ROWS - BMS_TOPOLOGY_FEWEST_ROWS + 1];
    for (int32_t made = 0; made <= rows; made++) {
        for (int32_t spent = 0; spent <= spare; spent++) {
            best[made][spent] = (bms_choice_t){0u, made + spent == 0 ? 0.0f : BMS_FORBIDDEN};
        }
    }
    for (int32_t first = 0; first < BMS_ROWS; first++) {
        /* The bit that begins a row at this cell; the first row needs none */
        const uint32_t series_before = 1u << first >> 1;
        for (int32_t end = first + 1; end <= bms_min(first + 1 + spare, BMS_ROWS); end++) {
            float cost = bms_layouts_joining_cost(snapshot, first, end);
            if (cost == BMS_FORBIDDEN) {
                continue;
            }
            cost += imbalance_cost(&forecasts[first], end - first, pack_a);
            cost += bms_layouts_strain_cost(snapshot, first, end, rows);
            for (int32_t made = bms_max(end - 1 - spare, 0); made <= bms_min(first, rows - 1); made++) {
                const bms_choice_t before = best[made][first - made];
                if (before.cost + cost < best[made + 1][end - 1 - made].cost) {
                    best[made + 1][end - 1 - made] = (bms_choice_t){before.layout | series_before, before.cost + cost};
                }
            }
        }
    }
    return best[rows][spare];
}

#endif
