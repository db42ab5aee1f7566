#include "bms_matrix_monitored.h"

#include "bms_monitored.h"

#if BMS_HAS_TOPOLOGY

static bool string_is_connected(const bms_measurements_t *measured)
{
    return measured->top == measured->bottom && measured->top == (bms_layouts_links(0, BMS_ROWS) ^ measured->series);
}

/* Unequal cells in parallel carry unequal currents, and charge each other even at rest. */
static void monitor_cell_currents(int32_t *values, const bms_measurements_t *measured,
                                  const bms_matrix_state_t *switching)
{
    int32_t charge_ma = INT32_MIN, discharge_ma = INT32_MIN;
    for (int32_t k = 0; k < BMS_ROWS; k++) {
        charge_ma = bms_max(charge_ma, -measured->cell_ma[k]);
        discharge_ma = bms_max(discharge_ma, measured->cell_ma[k]);
    }
    values[BMS_FAULT_CHARGE_OVER_CURRENT] = bms_max(values[BMS_FAULT_CHARGE_OVER_CURRENT], charge_ma);
    values[BMS_FAULT_DISCHARGE_OVER_CURRENT] = bms_max(values[BMS_FAULT_DISCHARGE_OVER_CURRENT], discharge_ma);
    values[BMS_FAULT_SHORT_CIRCUIT] = bms_max(values[BMS_FAULT_SHORT_CIRCUIT], bms_max(charge_ma, discharge_ma));
    if (switching->charges_cell) {
        values[BMS_FAULT_CHARGE_OVER_TEMP] = measured->hottest_mdegc;
        values[BMS_FAULT_CHARGE_UNDER_TEMP] = -measured->coldest_mdegc;
    }
}

static int32_t drop_uv(int32_t current_ma)
{
    return (int32_t)bms_clamp((float)current_ma * BMS_TOPOLOGY_SWITCH_OHM * 1000.0f, -2e7f, 2e7f);
}

/* Kirchhoff's laws, along the bottom switches and around each pair of parallel cells. Returns the largest error
 * around a pair. */
static int32_t monitor_rows(int32_t *values, const bms_measurements_t *measured)
{
    const int32_t *voltage_uv = measured->voltage_uv, pack_ma = measured->current_ma;
    int32_t path_uv = voltage_uv[0], bottom_ma = 0, worst_uv = 0, worst_ma = 0;
    for (int32_t k = 0; k < BMS_ROWS; k++) {
        bottom_ma += measured->cell_ma[k];
        if (k + 1 < BMS_ROWS && !(measured->series >> k & 1u)) {
            path_uv -= drop_uv(bottom_ma);
            const int32_t loop_uv = voltage_uv[k + 1] - voltage_uv[k] - drop_uv(pack_ma - 2 * bottom_ma);
            worst_uv = bms_max(worst_uv, bms_abs(loop_uv));
            continue;
        }
        worst_ma = bms_max(worst_ma, bms_abs(bottom_ma - pack_ma));
        bottom_ma = 0;
        if (k + 1 < BMS_ROWS) {
            path_uv += voltage_uv[k + 1] - drop_uv(pack_ma);
        }
    }
    values[BMS_FAULT_PACK_VOLTAGE_MISMATCH] = bms_max(worst_uv, bms_abs(path_uv - measured->pack_uv));
    values[BMS_FAULT_CELL_CURRENT_MISMATCH] = worst_ma;
    return worst_uv;
}

int32_t bms_matrix_monitored_amend(int32_t values[BMS_FAULTS_WIDTH], const bms_measurements_t *measured,
                                   const bms_matrix_state_t *switching)
{
    if (!measured->complete) {
        return 0;
    }
    monitor_cell_currents(values, measured, switching);
    const bool matches_command = measured->series == switching->series && measured->top == switching->parallel &&
                                 measured->bottom == switching->parallel;
    if (bms_monitored_is_feedback_fresh(measured, BMS_SWITCHES_SOURCE, BMS_FAULT_SWITCH_STUCK)) {
        values[BMS_FAULT_SWITCH_STUCK] = !matches_command;
    }
    values[BMS_FAULT_PACK_VOLTAGE_MISMATCH] = BMS_ABSENT;
    return string_is_connected(measured) ? monitor_rows(values, measured) : 0;
}

#endif
