#include "bms_measurements.h"

#define JUST_RECEIVED (-1)
#define CORRUPT_FRAME 1000 /* added to `corruption` for each corrupt frame */
#define CORRUPTION_LEAK_PER_MS 10
#define MAX_CORRUPTION (1000 * CORRUPT_FRAME)

static void mark_received(bms_measurements_t *measured, uint32_t source)
{
    measured->age_ms[source] = JUST_RECEIVED;
    measured->received[source] = true;
}

static bool copy_group(int32_t rows[BMS_ROWS], uint32_t group, const int32_t *values, uint32_t width)
{
    const uint32_t first = group * width;
    for (uint32_t k = 0u; k < width && first + k < BMS_ROWS; k++) {
        rows[first + k] = values[k];
    }
    return first < BMS_ROWS;
}

void bms_take_command(bms_measurements_t *measured, bms_command_message_t message)
{
    measured->request = message.request;
    measured->clear_rose |= message.clear && !measured->clear;
    measured->clear = message.clear;
    mark_received(measured, BMS_COMMAND_SOURCE);
}

void bms_take_pack_current(bms_measurements_t *measured, bms_pack_current_message_t message)
{
    measured->current_ma = bms_max(-1000000000, bms_min(message.current_ma, 1000000000)); /* safe to negate */
    measured->closed = BMS_NEGATIVE * message.negative_closed + BMS_POSITIVE * message.positive_closed +
                       BMS_PRECHARGE * message.precharge_closed;
    mark_received(measured, BMS_CURRENT_SOURCE);
}

void bms_take_pack_voltage(bms_measurements_t *measured, bms_pack_voltage_message_t message)
{
    measured->pack_uv = message.pack_uv;
    measured->link_uv = message.link_uv;
    mark_received(measured, BMS_PACK_VOLTAGE_SOURCE);
}

void bms_take_cell_voltages(bms_measurements_t *measured, bms_cell_voltages_message_t message)
{
    if (copy_group(measured->voltage_uv, message.group, message.voltage_uv, BMS_CELL_VOLTAGES_WIDTH)) {
        mark_received(measured, BMS_FIRST_VOLTAGE_SOURCE + message.group);
    }
}

void bms_take_cell_temps(bms_measurements_t *measured, bms_cell_temps_message_t message)
{
    if (copy_group(measured->temp_mdegc, message.group, message.temp_mdegc, BMS_CELL_TEMPS_WIDTH)) {
        mark_received(measured, BMS_FIRST_TEMP_SOURCE + message.group);
    }
}

#if BMS_HAS_TOPOLOGY
void bms_take_switch_states(bms_measurements_t *measured, bms_switch_states_message_t message)
{
    measured->top = message.top;
    measured->series = message.series;
    measured->bottom = message.bottom;
    mark_received(measured, BMS_SWITCHES_SOURCE);
}

void bms_take_cell_currents(bms_measurements_t *measured, bms_cell_currents_message_t message)
{
    if (copy_group(measured->cell_ma, message.group, message.current_ma, BMS_CELL_CURRENTS_WIDTH)) {
        mark_received(measured, BMS_SWITCHES_SOURCE + 1u + message.group);
    }
}
#endif

#if BMS_HAS_CAPACITOR
void bms_take_capacitor_state(bms_measurements_t *measured, bms_capacitor_state_message_t message)
{
    measured->capacitor_row = (int32_t)message.row;
    measured->capacitor_shorted = message.shorted;
    measured->capacitor_uv = message.voltage_uv;
    measured->capacitor_ma = message.current_ma;
    mark_received(measured, BMS_SWITCHES_SOURCE);
}

#if BMS_CAPACITOR_READS_TAPS
void bms_take_capacitor_taps(bms_measurements_t *measured, bms_capacitor_taps_message_t message)
{
    if (copy_group(measured->tap_uv, message.group, message.voltage_uv, BMS_CAPACITOR_TAPS_WIDTH)) {
        mark_received(measured, BMS_SWITCHES_SOURCE + 1u + message.group);
    }
}
#endif
#endif

void bms_take_corrupt_frame(bms_measurements_t *measured)
{
    measured->corruption = bms_min(measured->corruption + CORRUPT_FRAME, MAX_CORRUPTION);
}

/* With no early exit, a compiler can compare several rows at once. */
static int32_t first_row_at(const bms_measurements_t *measured, int32_t voltage_uv)
{
    int32_t first = BMS_ROWS - 1;
    for (int32_t row = 0; row < BMS_ROWS; row++) {
        first = bms_min(first, measured->voltage_uv[row] == voltage_uv ? row : BMS_ROWS);
    }
    return first;
}

void bms_measurements_update(bms_measurements_t *measured, int32_t elapsed_ms)
{
    int32_t oldest_ms = 0;
    for (int32_t source = 0; source < BMS_SOURCES; source++) {
        const int32_t age_ms = measured->age_ms[source];
        measured->age_ms[source] = age_ms == JUST_RECEIVED ? 0 : bms_min(age_ms + elapsed_ms, BMS_MAX_AGE_MS);
        oldest_ms = bms_max(oldest_ms, measured->age_ms[source]);
    }
    measured->oldest_ms = oldest_ms;
    if (!measured->complete) {
        measured->complete = true;
        for (int32_t source = 0; source < BMS_SOURCES; source++) {
            measured->complete &= measured->received[source];
        }
    }

    int32_t lowest_uv = INT32_MAX, highest_uv = INT32_MIN, sum_uv = 0;
    int32_t coldest_mdegc = INT32_MAX, hottest_mdegc = INT32_MIN;
    for (int32_t row = 0; row < BMS_ROWS; row++) {
        lowest_uv = bms_min(lowest_uv, measured->voltage_uv[row]);
        highest_uv = bms_max(highest_uv, measured->voltage_uv[row]);
        sum_uv += measured->voltage_uv[row];
        coldest_mdegc = bms_min(coldest_mdegc, measured->temp_mdegc[row]);
        hottest_mdegc = bms_max(hottest_mdegc, measured->temp_mdegc[row]);
    }
    measured->lowest_row = first_row_at(measured, lowest_uv);
    measured->highest_row = first_row_at(measured, highest_uv);
    measured->rows_sum_uv = sum_uv;
    measured->coldest_mdegc = coldest_mdegc;
    measured->hottest_mdegc = hottest_mdegc;
}

void bms_measurements_end_step(bms_measurements_t *measured, int32_t elapsed_ms)
{
    measured->corruption = bms_max(measured->corruption - CORRUPTION_LEAK_PER_MS * elapsed_ms, 0);
    measured->clear_rose = false;
}
