#include "bms_management.h"

#if BMS_HAS_THERMAL

#define MAX_HEAT_MW 5e8f

static uint32_t ask_strategy(bms_management_t *state)
{
#if BMS_THERMAL_HAS_SURROGATE
    const float heat_share = state->heat.mean_w / BMS_THERMAL_COOLING_W;
    const uint32_t level = bms_surrogate_decide(&state->surrogate, &state->readings, heat_share, !state->has_decided);
    /* A model reads the coolant. While that is in doubt, it may only agree with the thermostat, or cool earlier. */
    const bool cools_earlier = state->thermostat == BMS_CHILLER_REST && level >= BMS_CHILLER_COOL_1;
    const bool is_trusted = !state->monitor.doubts_coolant || level == state->thermostat || cools_earlier;
    if (!is_trusted && level != BMS_NO_ANSWER) {
        state->surrogate.scope = BMS_CHILLER_SCOPE_COOLANT_IN_DOUBT;
    }
    return is_trusted ? level : BMS_NO_ANSWER;
#elif BMS_THERMAL_HAS_GAINS
    return bms_pid_decide(&state->pid, state->readings.first_k, (float)state->waited_ms * 0.001f);
#else
    return state->thermostat;
#endif
}

/* The strategy runs once a period. The thermostat is the fallback, and uses the cell sensors if necessary. */
static void decide_level(bms_management_t *state, int32_t elapsed_ms)
{
    state->waited_ms += elapsed_ms;
    if (!state->readings.fresh) {
        const int32_t ends_mdegc = state->readings.coldest_cell_mdegc + state->readings.hottest_cell_mdegc;
        const float middle_k = (float)(ends_mdegc - 2 * BMS_THERMAL_TARGET_MDEGC) * 0.0005f;
        state->thermostat = bms_on_off_decide(state->thermostat, middle_k);
        state->decided = BMS_NO_ANSWER;
        state->waited_ms = 0;
        state->has_decided = state->pid.has_last = false;
    } else if (state->waited_ms >= BMS_THERMAL_PERIOD_MS || !state->has_decided) {
        state->thermostat = bms_on_off_decide(state->thermostat, state->readings.first_k);
        state->decided = ask_strategy(state);
        state->waited_ms = 0;
        state->has_decided = true;
    }
}

static void command_level(bms_management_t *state, bool wants_chiller_off)
{
    state->level = state->decided;
    state->decider = BMS_DECIDER_STRATEGY;
    if (state->decided == BMS_NO_ANSWER) {
        state->level = state->thermostat;
        state->decider = BMS_DECIDER_FALLBACK;
    }
    if (wants_chiller_off) {
        state->level = BMS_CHILLER_REST;
        state->decider = BMS_DECIDER_DIAGNOSIS;
    }
    if (BMS_THERMAL_PREVIEW && state->readings.fresh) {
        const uint32_t adjusted = bms_preview_adjust(&state->readings, &state->heat, state->level);
        if (adjusted != state->level) {
            state->level = adjusted;
            state->decider = BMS_DECIDER_PREVIEW;
        }
    }
    if (bms_guard_update(&state->guard, &state->readings)) {
        state->level = bms_guard_level(&state->guard);
        state->decider = BMS_DECIDER_GUARD;
    }
    if (state->guard.is_torn && state->readings.sensors.cold.timer.violated_ms == 0) { /* no one sensor explains it */
        bms_sensors_report(&state->readings.sensors, BMS_SUSPECT_SEVERAL);
    }
}

static bool temps_are_invalid(const bms_protection_t *protection)
{
    return protection->monitors[BMS_FAULT_TEMP_SENSOR].level == BMS_FAULT_TRIPPED ||
           protection->monitors[BMS_FAULT_STALE_FRAMES].level == BMS_FAULT_TRIPPED ||
           protection->monitors[BMS_FAULT_WRONG_CONFIGURATION].level == BMS_FAULT_TRIPPED;
}

void bms_management_update(bms_management_t *state, const bms_measurements_t *measured, bms_protection_t *protection,
                           const float soc[BMS_ROWS], bool wants_chiller_off, int32_t elapsed_ms)
{
    bms_readings_update(&state->readings, measured, elapsed_ms);
    bms_loop_monitor_update(&state->monitor, &state->readings, state->level, measured->clear_rose, elapsed_ms);
    protection->warning |=
        state->monitor.health != BMS_LOOP_HEALTH_OK || state->readings.sensors.suspect != BMS_SUSPECT_NONE;
    if (!measured->complete || temps_are_invalid(protection)) {
        state->level = BMS_CHILLER_REST;
        state->decider = BMS_DECIDER_NOBODY;
        state->has_decided = state->pid.has_last = false;
        return;
    }
    bms_heat_update(&state->heat, measured, &state->readings, soc, elapsed_ms);
    decide_level(state, elapsed_ms);
    command_level(state, wants_chiller_off);
}

void bms_management_publish(const bms_management_t *state, bms_outbox_t *outbox)
{
    const bms_thermal_message_t message = {
        .chiller = state->level,
        .decider = state->decider,
        .loop_health = state->monitor.health,
        .suspect = state->readings.sensors.suspect,
#if BMS_THERMAL_HAS_SURROGATE
        .chiller_scope = state->surrogate.scope,
#endif
        .heat_mw = (int32_t)bms_clamp(state->heat.mean_w * 1000.0f, -MAX_HEAT_MW, MAX_HEAT_MW),
    };
    bms_send(outbox, BMS_THERMAL, bms_pack_thermal(&message));
}

#endif
