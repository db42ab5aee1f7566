#include "bms_matrix.h"

#include "bms_layout_forest.h"
#include "bms_look_ahead.h"
#include "bms_strain.h"

#if BMS_HAS_TOPOLOGY

#define FIRST_PERIOD_DIVISOR 10 /* the first layout is chosen before the load is known, so its period is short */
#define MIN_PERIOD_MS 1000 /* for a pack whose voltage is out of range, or whose layout strains a cell */
#define PEAK_FADING_MS 1e7f
#define MEAN_LOAD_MS 120000
/* Cells in parallel even out after a load, as in fixed wiring. Up to C/5, that is not charging */
#define SETTLING_FACTOR 10
#define NOT_PRECHARGED_UV (-2000000000)

static float out_of_range(const bms_measurements_t *measured, uint32_t layout)
{
    return bms_layouts_range_cost(measured, bms_layouts_row_count(layout));
}

static void follow_load(bms_matrix_state_t *switching, const bms_measurements_t *measured, int32_t elapsed_ms)
{
    if (bms_abs(measured->current_ma) > BMS_PROTECTION_CHARGING_MA) {
        const float rows = (float)bms_layouts_row_count(switching->layout);
        const float cells_a = (float)bms_abs(measured->current_ma) * 0.001f * rows;
        const float faded_a = switching->peak_a * (1.0f - (float)elapsed_ms / PEAK_FADING_MS);
        switching->peak_a = cells_a > faded_a ? cells_a : faded_a;
        switching->loaded_ms = bms_min(switching->loaded_ms + elapsed_ms, MEAN_LOAD_MS);
        const float fraction = (float)elapsed_ms / (float)bms_max(switching->loaded_ms, 1);
        switching->mean_a += fraction * (cells_a - switching->mean_a);
    }
}

static void take_snapshot(bms_snapshot_t *snapshot, const bms_matrix_state_t *switching,
                          const bms_measurements_t *measured, const bms_estimation_t *estimation)
{
    bms_layouts_take_snapshot(snapshot, measured, estimation, switching->is_on);
    bms_strain_assess(snapshot, measured, switching->peak_a, switching->mean_a);
}

/* Ends the period early once the layout has become a strain. */
static void check_strain(bms_matrix_state_t *switching, const bms_measurements_t *measured,
                         const bms_estimation_t *estimation, int32_t elapsed_ms)
{
    switching->checked_ms += elapsed_ms;
    if (switching->checked_ms < MIN_PERIOD_MS) {
        return;
    }
    switching->checked_ms = 0;
    if (switching->layout != BMS_TOPOLOGY_HOME && !switching->is_strained) {
        bms_snapshot_t snapshot;
        take_snapshot(&snapshot, switching, measured, estimation);
        switching->left_ms = bms_layouts_is_strained(&snapshot, switching->layout) ? 0 : switching->left_ms;
    }
}

static bool choice_is_due(const bms_matrix_state_t *switching, const bms_measurements_t *measured, uint32_t state)
{
    if (!switching->is_on) {
        return true;
    }
    const bool is_settled = BMS_TOPOLOGY_POLICY_IS_FIXED && switching->layout == BMS_TOPOLOGY_HOME;
    if (is_settled || state != BMS_STATE_CLOSED || !switching->is_made) {
        return false;
    }
    const bool is_out = out_of_range(measured, switching->layout) > 0.0f;
    return switching->left_ms == 0 || (is_out && switching->waited_ms >= MIN_PERIOD_MS);
}

/* Returns whether `best` is final. The look-ahead stands in for a forest that is out of its scope. */
static bool run_policy(bms_matrix_state_t *switching, const bms_measurements_t *measured,
                       const bms_snapshot_t *snapshot)
{
    const bool may_leave_home =
        switching->is_on && switching->is_needed && !switching->is_suspect && !bms_strain_is_near_temp_limit(measured);
    if (BMS_TOPOLOGY_POLICY_IS_FIXED || (!may_leave_home && !switching->next_rows)) {
        /* Prefer the home layout. The one with the least inrush would isolate weak cells, which then fall too far
         * behind to be joined again. A healthy pack stays in it, since a cell alone in its row reaches a cut-off
         * sooner */
        switching->best = (bms_choice_t){BMS_TOPOLOGY_HOME, bms_layouts_cost(measured, snapshot, BMS_TOPOLOGY_HOME)};
        if (switching->best.cost < BMS_OUT_OF_RANGE) {
            switching->forest_scope = BMS_FOREST_SCOPE_OK;
            return true;
        }
    }
#if BMS_TOPOLOGY_POLICY_IS_FIXED
    return true;
#else
    const float cells_a = (float)switching->passed_ma_ms * 0.001f / (float)bms_max(switching->waited_ms, 1);
#if BMS_TOPOLOGY_POLICY_IS_FOREST
    if (!switching->next_rows) {
        switching->forest_scope = bms_layout_forest_find_scope(snapshot, cells_a);
        if (switching->forest_scope == BMS_FOREST_SCOPE_OK) {
            switching->best = bms_layout_forest_choose(measured, snapshot, switching->layout);
            return true;
        }
    }
#endif
    const int32_t rows = switching->next_rows ? switching->next_rows : BMS_TOPOLOGY_FEWEST_ROWS;
    const bms_choice_t found = bms_look_ahead_choose(snapshot, rows, cells_a);
    const float cost = found.cost + bms_layouts_range_cost(measured, rows);
    if (!switching->next_rows || cost < switching->best.cost) {
        switching->best = (bms_choice_t){found.layout, cost};
    }
    switching->next_rows = rows < BMS_TOPOLOGY_MOST_ROWS ? rows + 1 : 0;
    return !switching->next_rows;
#endif
}

static void apply_choice(bms_matrix_state_t *switching, const bms_measurements_t *measured)
{
    switching->waited_ms = 0;
    switching->passed_ma_ms = 0;
    const float present_cost = out_of_range(measured, switching->layout);
    const bool helps = out_of_range(measured, switching->best.layout) < present_cost;
    if (switching->is_on && switching->left_ms > 0 && !helps) {
        return; /* end a period early only to correct the pack voltage */
    }
    switching->left_ms = switching->is_on ? BMS_TOPOLOGY_PERIOD_MS : BMS_TOPOLOGY_PERIOD_MS / FIRST_PERIOD_DIVISOR;
    if (switching->best.cost < BMS_FORBIDDEN) {
        switching->layout = switching->best.layout;
        switching->is_on = true;
    }
    switching->is_blocked = !switching->is_on;
}

/* A pack that is off stays so rather than exceed the range. A running one never moves further out of it. */
static bool keeps_range(const bms_matrix_state_t *switching, const bms_measurements_t *measured)
{
    if (!switching->is_on) {
        return !bms_layouts_exceeds_range(measured, switching->best.layout);
    }
    return out_of_range(measured, switching->best.layout) <= out_of_range(measured, switching->layout);
}

static float spread_of(const float *soc)
{
    float lowest = soc[0], highest = soc[0];
    for (int32_t k = 1; k < BMS_ROWS; k++) {
        lowest = soc[k] < lowest ? soc[k] : lowest;
        highest = soc[k] > highest ? soc[k] : highest;
    }
    return highest - lowest;
}

static void choose(bms_matrix_state_t *switching, const bms_measurements_t *measured,
                   const bms_estimation_t *estimation)
{
    bms_snapshot_t snapshot;
    take_snapshot(&snapshot, switching, measured, estimation);
    if (switching->is_on && spread_of(estimation->soc) >= BMS_TOPOLOGY_START_SPREAD) {
        switching->is_needed = true;
    }
    if (!run_policy(switching, measured, &snapshot)) {
        return;
    }
    if (!switching->is_on && !(switching->best.cost < BMS_FORBIDDEN) && bms_layouts_forbids_charging(measured)) {
        /* Cells in series cannot charge each other, so the pack starts with more rows than the policy may use */
        switching->best = (bms_choice_t){bms_layouts_parted(&snapshot, BMS_TOPOLOGY_HOME), 0.0f};
    }
    if (!keeps_range(switching, measured)) {
        switching->best = (bms_choice_t){0u, BMS_FORBIDDEN};
    }
    apply_choice(switching, measured);
    switching->is_strained = switching->is_on && bms_layouts_is_strained(&snapshot, switching->layout);
}

/* Takes a cell out of its row if its neighbours charge it while it must not be charged. A charger still trips. */
static void part_charged_cell(bms_matrix_state_t *switching, const bms_measurements_t *measured)
{
    uint32_t parting = 0u;
    if (bms_layouts_forbids_charging(measured)) {
        for (int32_t k = 0; k < BMS_ROWS; k++) {
            if (measured->cell_ma[k] < -SETTLING_FACTOR * BMS_PROTECTION_CHARGING_MA) {
                parting |= (3u << k >> 1) & bms_layouts_links(0, BMS_ROWS); /* the links on both sides of it */
            }
        }
    }
    const uint32_t layout = switching->layout | parting;
    const bool may_part = switching->is_on && measured->current_ma >= -BMS_PROTECTION_CHARGING_MA &&
                          layout != switching->layout && !bms_layouts_exceeds_range(measured, layout);
    switching->charges_cell = parting != 0u && !may_part;
    if (may_part) {
        switching->layout = layout;
        switching->next_rows = 0;
    }
}

bool bms_matrix_is_string(const bms_matrix_state_t *switching)
{
    return switching->is_made && switching->layout == bms_layouts_links(0, BMS_ROWS);
}

/* Adds one row at a time, to keep the voltage steps on the DC link small. The policy runs right afterwards. */
static void approach_string(bms_matrix_state_t *switching, const bms_measurements_t *measured)
{
    switching->left_ms = switching->next_rows = 0;
    const uint32_t longer = (switching->layout | (switching->layout + 1u)) & bms_layouts_links(0, BMS_ROWS);
    const bool is_no_worse = out_of_range(measured, longer) <= out_of_range(measured, switching->layout);
    if (switching->is_made && is_no_worse) {
        switching->layout = longer;
    }
}

/* The interlock. A switch closes only once its opposite is commanded open, and is freshly reported open. It also opens
 * as soon as its opposite is reported closed, which ends a short circuit that the contactors cannot interrupt. */
static void drive(bms_matrix_state_t *switching, const bms_measurements_t *measured)
{
    const uint32_t every = switching->is_on ? bms_layouts_links(0, BMS_ROWS) : 0u;
    const uint32_t series = every & switching->layout, parallel = every & ~switching->layout;
    switching->is_made =
        switching->is_on && measured->series == series && measured->top == parallel && measured->bottom == parallel;
    const bool is_ready = measured->age_ms[BMS_SWITCHES_SOURCE] == 0 && !switching->awaits_contactor;
    const uint32_t may_close = is_ready ? ~(switching->series | switching->parallel) : 0u;
    switching->series = series & (switching->series | may_close) & ~(measured->top | measured->bottom);
    switching->parallel = parallel & (switching->parallel | may_close) & ~measured->series;
}

void bms_matrix_update(bms_matrix_state_t *switching, const bms_measurements_t *measured,
                       const bms_protection_t *protection, const bms_estimation_t *estimation, uint32_t state,
                       bool wants_string, int32_t elapsed_ms)
{
    const int32_t rows_before = bms_layouts_row_count(switching->layout);
    if (measured->request != BMS_REQUEST_CLOSED) {
        switching->is_needed = false;
    }
    if (state == BMS_STATE_CLOSED && switching->is_made && switching->waited_ms < BMS_TOPOLOGY_PERIOD_MS) {
        switching->waited_ms += elapsed_ms;
        switching->passed_ma_ms += (int64_t)measured->current_ma * rows_before * elapsed_ms;
    }
    if (state == BMS_STATE_CLOSED) {
        switching->left_ms = bms_max(switching->left_ms - elapsed_ms, 0);
    }
    if (state == BMS_STATE_CLOSED && switching->is_made && !wants_string) {
        follow_load(switching, measured, elapsed_ms);
        check_strain(switching, measured, estimation, elapsed_ms);
    }
    if (protection->tripped || !measured->complete) {
        switching->is_on = switching->is_strained = false;
        switching->next_rows = 0;
    } else if (wants_string && switching->is_on && !protection->alarmed) {
        approach_string(switching, measured);
    } else if (protection->alarmed || !choice_is_due(switching, measured, state)) {
        switching->next_rows = 0;
    } else {
        choose(switching, measured, estimation);
    }
    part_charged_cell(switching, measured);
    if (BMS_TOPOLOGY_LINK_STEP_UV != 0 && bms_layouts_row_count(switching->layout) != rows_before) {
        switching->awaits_contactor = true;
    }
    if (!(measured->closed & BMS_POSITIVE) && state != BMS_STATE_CLOSING && state != BMS_STATE_CLOSED) {
        switching->awaits_contactor = false;
    }
    drive(switching, measured);
}

bms_measurements_t bms_matrix_for_contactors(const bms_matrix_state_t *switching, const bms_measurements_t *measured)
{
    bms_measurements_t seen = *measured;
    if (switching->awaits_contactor) {
        seen.request = BMS_REQUEST_STANDBY;
    }
    const bool is_known = switching->is_made && measured->age_ms[BMS_PACK_VOLTAGE_SOURCE] == 0;
    if (!is_known || bms_abs(measured->pack_uv - measured->link_uv) > BMS_TOPOLOGY_LINK_STEP_UV) {
        seen.link_uv = NOT_PRECHARGED_UV;
    }
    return seen;
}

void bms_matrix_publish(const bms_matrix_state_t *switching, bms_outbox_t *outbox)
{
    const bms_switches_message_t message = {.blocked = switching->is_blocked,
                                            .strained = switching->is_strained,
                                            .voltage_suspect = switching->is_suspect,
                                            .forest_scope = switching->forest_scope,
                                            .top = switching->parallel,
                                            .series = switching->series,
                                            .bottom = switching->parallel};
    bms_send(outbox, BMS_SWITCHES, bms_pack_switches(&message));
}

#endif
