#include "bms_passive.h"

#include "bms_protection.h"

#define ROWS_PER_MASK 32u
#define SPARE_MS (24 * 3600000)

/* Not under load, where voltages show resistance more than charge. Not when hot, since the resistors add heat. */
static bool bleeding_is_allowed(const bms_measurements_t *measured)
{
    return bms_abs(measured->current_ma) <= BMS_BALANCING_QUIET_MA &&
           measured->voltage_uv[measured->lowest_row] >= BMS_BALANCING_FLOOR_UV &&
           measured->hottest_mdegc <= bms_fault_table[BMS_FAULT_CHARGE_OVER_TEMP].warn;
}

/* A small row is the first to be empty and the first to be full. Bleeding it only shortens the next discharge. */
static void find_spared_row(bms_passive_t *passive, const bms_measurements_t *measured, int32_t elapsed_ms)
{
    passive->spared_ms = bms_max(passive->spared_ms - elapsed_ms, 0);
    const int32_t lowest_uv = measured->voltage_uv[measured->lowest_row];
    const bool is_discharging = measured->current_ma > BMS_BALANCING_QUIET_MA;
    if (is_discharging && lowest_uv < (passive->spared_ms > 0 ? passive->spared_uv : BMS_BALANCING_FLOOR_UV)) {
        passive->spared_row = measured->lowest_row;
        passive->spared_uv = lowest_uv;
        passive->spared_ms = SPARE_MS;
    }
}

void bms_passive_update(bms_passive_t *passive, const bms_measurements_t *measured, bool safe, int32_t elapsed_ms)
{
    find_spared_row(passive, measured, elapsed_ms);
    if (!(safe && bleeding_is_allowed(measured))) {
        for (int32_t row = 0; row < BMS_ROWS; row++) {
            passive->bleeding[row] = false;
        }
        passive->waited_ms = 0;
        return;
    }
    passive->waited_ms += elapsed_ms;
    if (passive->waited_ms < BMS_BALANCING_PERIOD_MS) {
        return;
    }
    passive->waited_ms = 0;
    for (int32_t row = 0; row < BMS_ROWS; row++) {
        const int32_t excess_uv = measured->voltage_uv[row] - measured->voltage_uv[measured->lowest_row];
        const int32_t threshold_uv = passive->bleeding[row] ? BMS_BALANCING_STOP_UV : BMS_BALANCING_START_UV;
        const bool is_spared = passive->spared_ms > 0 && row == passive->spared_row;
        passive->bleeding[row] = excess_uv > threshold_uv && !is_spared;
    }
}

void bms_passive_publish(const bms_passive_t *passive, bool is_suspect, bms_outbox_t *outbox)
{
    for (uint32_t group = 0u; group < BMS_GROUPS(BMS_ROWS, ROWS_PER_MASK); group++) {
        bms_bleed_message_t message = {.group = group, .voltage_suspect = is_suspect, .mask = 0u};
        for (uint32_t bit = 0u; bit < ROWS_PER_MASK && group * ROWS_PER_MASK + bit < BMS_ROWS; bit++) {
            message.mask |= (uint32_t)passive->bleeding[group * ROWS_PER_MASK + bit] << bit;
        }
        bms_send(outbox, BMS_BLEED, bms_pack_bleed(&message));
    }
}
