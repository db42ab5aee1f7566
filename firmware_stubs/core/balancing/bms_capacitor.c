#include "bms_capacitor.h"

#if BMS_HAS_CAPACITOR

#define MA_MS_PER_UAH 3600.0f
#define MAX_UAH_PER_STEP 1e8f
/* The charge limit is derated over this range, so a converter's heat would slow the charge */
#define BOOST_MARGIN_MDEGC 5000

static int32_t whole_uah(float *remainder_uah, float ma_ms)
{
    const float total_uah = bms_clamp(*remainder_uah + ma_ms / MA_MS_PER_UAH, -MAX_UAH_PER_STEP, MAX_UAH_PER_STEP);
    *remainder_uah = total_uah - (float)(int32_t)total_uah;
    return (int32_t)total_uah;
}

static bool is_boosting(const bms_capacitor_balancer_t *balancer)
{
    return balancer->is_giving && BMS_CAPACITOR_BOOST_MA > 0;
}

static const int32_t *voltages_uv(const bms_measurements_t *measured)
{
    return BMS_CAPACITOR_READS_TAPS ? measured->tap_uv : measured->voltage_uv;
}

static void count_transfer(bms_capacitor_balancer_t *balancer, const bms_measurements_t *measured,
                           bms_estimation_t *estimation, int32_t elapsed_ms)
{
    float ma_ms = BMS_CAPACITOR_SENSES_CURRENT
                      ? (float)measured->capacitor_ma * (float)elapsed_ms
                      : BMS_CAPACITOR_FARADS * (float)(measured->capacitor_uv - balancer->last_uv);
    const int32_t taken_uah = whole_uah(&balancer->sensor_remainder_uah, ma_ms);
    bms_capacitor_health_check_sensor(&balancer->monitor, measured, taken_uah, elapsed_ms);
    if (balancer->was_boosting) {
        bms_capacitor_health_check_boost(&balancer->monitor, -taken_uah, elapsed_ms);
        ma_ms = -(float)BMS_CAPACITOR_BOOST_MA * (float)elapsed_ms;
    }
    /* Count the row's charge, not the capacitor's. Otherwise the replay would drain rows by the converter's loss. */
    const int32_t row = balancer->last_row - 1;
    bms_ledger_credit(&balancer->ledger, row, whole_uah(&balancer->row_remainder_uah[row], ma_ms));
    estimation->capacitor_ma_ms[row] += ma_ms;
    balancer->is_unsaved = true;
}

void bms_capacitor_account(bms_capacitor_balancer_t *balancer, const bms_measurements_t *measured,
                           bms_estimation_t *estimation, int32_t elapsed_ms)
{
    if (!measured->complete) {
        return;
    }
    if (measured->clear_rose) {
        balancer->monitor = (bms_capacitor_monitor_t){.health = BMS_SHUTTLE_HEALTH_OK};
    }
    if (balancer->last_row >= 1 && balancer->last_row <= BMS_ROWS) {
        count_transfer(balancer, measured, estimation, elapsed_ms);
    }
    if (measured->age_ms[BMS_SWITCHES_SOURCE] == 0) {
        balancer->is_stuck = measured->capacitor_shorted ||
                             (measured->capacitor_row != BMS_NO_ROW && measured->capacitor_row != balancer->row);
    }
    bms_capacitor_health_check_switches(&balancer->monitor, measured, balancer->row, elapsed_ms);
    const float pack_ma_ms = (float)balancer->last_pack_ma * (float)elapsed_ms;
    if (bms_ledger_follow(&balancer->ledger, whole_uah(&balancer->pack_remainder_uah, pack_ma_ms))) {
        balancer->is_unsaved = true;
        balancer->unsaved_ms = BMS_CAPACITOR_SAVE_MS;
        balancer->monitor.kept_uah = 0;
    }
    if (balancer->monitor.health != BMS_SHUTTLE_HEALTH_OK) {
        bms_ledger_discard(&balancer->ledger);
    }
    bms_pairing_observe(&balancer->chooser, voltages_uv(measured), elapsed_ms);
    balancer->last_row = measured->capacitor_row;
    balancer->last_uv = measured->capacitor_uv;
    balancer->was_boosting = is_boosting(balancer) && measured->capacitor_row == balancer->row;
    balancer->last_pack_ma = bms_abs(measured->current_ma) > BMS_CAPACITOR_REST_MA ? measured->current_ma : 0;
}

/* Every transfer charges a row, so the charge temperature limits apply. */
static bool may_transfer(const bms_capacitor_balancer_t *balancer, const bms_measurements_t *measured)
{
    const int32_t margin_mdegc = BMS_CAPACITOR_BOOST_MA > 0 ? BOOST_MARGIN_MDEGC : 0;
    return balancer->monitor.health == BMS_SHUTTLE_HEALTH_OK &&
           measured->hottest_mdegc <= bms_fault_table[BMS_FAULT_CHARGE_OVER_TEMP].warn - margin_mdegc &&
           -measured->coldest_mdegc <= bms_fault_table[BMS_FAULT_CHARGE_UNDER_TEMP].warn;
}

/* No strategy may push a row past a voltage warning level. */
static bool is_pair_safe(bms_pair_t pair, const bms_measurements_t *measured)
{
    return measured->voltage_uv[pair.receiver] <= bms_fault_table[BMS_FAULT_OVER_VOLTAGE].warn &&
           -measured->voltage_uv[pair.donor] <= bms_fault_table[BMS_FAULT_UNDER_VOLTAGE].warn;
}

void bms_capacitor_update(bms_capacitor_balancer_t *balancer, const bms_measurements_t *measured, bool safe,
                          int32_t elapsed_ms)
{
    if (!(safe && may_transfer(balancer, measured))) {
        balancer->pair = BMS_NO_PAIR;
        balancer->row = BMS_NO_ROW;
        balancer->is_giving = false;
        balancer->waited_ms = 0;
        return;
    }
    if (measured->capacitor_row == balancer->row) {
        balancer->waited_ms += elapsed_ms;
    }
    if (balancer->waited_ms < BMS_CAPACITOR_DWELL_MS) {
        return;
    }
    balancer->waited_ms = 0;
    if (!balancer->is_giving) {
        const bool is_resting = balancer->last_pack_ma == 0;
        const bms_pair_t pair =
            bms_pairing_choose(&balancer->chooser, &balancer->ledger, voltages_uv(measured), is_resting);
        balancer->pair = is_pair_safe(pair, measured) ? pair : BMS_NO_PAIR;
    }
    const bool is_idle = balancer->pair.mode == BMS_SHUTTLE_MODE_IDLE;
    balancer->is_giving = !is_idle && !balancer->is_giving && balancer->row != BMS_NO_ROW;
    balancer->row = is_idle ? BMS_NO_ROW : 1 + (balancer->is_giving ? balancer->pair.receiver : balancer->pair.donor);
}

void bms_capacitor_store(bms_capacitor_balancer_t *balancer, uint8_t *nvm, bool is_closed, int32_t elapsed_ms)
{
    balancer->unsaved_ms = bms_min(balancer->unsaved_ms + elapsed_ms, BMS_CAPACITOR_SAVE_MS);
    if (balancer->is_unsaved &&
        (balancer->unsaved_ms >= BMS_CAPACITOR_SAVE_MS || (balancer->was_closed && !is_closed))) {
        bms_ledger_save(&balancer->ledger, nvm);
        balancer->is_unsaved = false;
        balancer->unsaved_ms = 0;
    }
    balancer->was_closed = is_closed;
}

void bms_capacitor_publish(bms_capacitor_balancer_t *balancer, bool is_suspect, bms_outbox_t *outbox)
{
    const bms_ledger_t *book = &balancer->ledger;
    const int32_t row = balancer->next_entry, share_ppm = bms_ledger_surplus_ppm(book, row);
    const bms_capacitor_command_message_t command = {
        .row = (uint32_t)balancer->row,
        .boost = is_boosting(balancer),
        .shuttle_mode = balancer->pair.mode,
        .shuttle_health = balancer->monitor.health,
        .window = (uint32_t)book->direction,
        .voltage_suspect = is_suspect,
        .windows = (uint32_t)book->windows,
    };
    const bms_capacitor_ledger_message_t entry = {
        .row = (uint32_t)row + 1u,
        .weak = bms_ledger_is_weak(book, row),
        .share_ppm = share_ppm,
        .given_uah = bms_ledger_surplus_uah(book, row),
    };
    bms_send(outbox, BMS_CAPACITOR_COMMAND, bms_pack_capacitor_command(&command));
    bms_send(outbox, BMS_CAPACITOR_LEDGER, bms_pack_capacitor_ledger(&entry));
    balancer->next_entry = (row + 1) % BMS_ROWS;
}

#endif
