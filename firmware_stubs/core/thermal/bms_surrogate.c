#include "bms_surrogate.h"

#if BMS_HAS_THERMAL && BMS_THERMAL_HAS_SURROGATE

#include "bms_model_inputs.h"

/* The index of the class, or -1. */
static int32_t ask_surrogate(bms_surrogate_t *state)
{
#if BMS_THERMAL_SURROGATE_TABLE_IS_STREAMING
    float scores[BMS_THERMAL_SURROGATE_MODEL_STEP_OUTPUTS];
    bms_thermal_surrogate_model_step(&state->stream, state->vector, scores);
    int32_t best = 0;
    for (int32_t k = 0; k < BMS_THERMAL_SURROGATE_MODEL_STEP_OUTPUTS; k++) {
        if (scores[k] != scores[k]) {
            return -1;
        }
        best = scores[k] > scores[best] ? k : best;
    }
    return best;
#else
    return bms_thermal_surrogate_model_predict(state->vector);
#endif
}

uint32_t bms_surrogate_decide(bms_surrogate_t *state, const bms_readings_t *readings, float heat_share, bool is_first)
{
    static const bms_model_input_t inputs[BMS_SURROGATE_INPUTS] = BMS_THERMAL_SURROGATE_TABLE_INPUTS;
    static const bms_input_table_t table = {inputs, BMS_SURROGATE_INPUTS, BMS_THERMAL_SURROGATE_TABLE_WINDOW,
                                            BMS_THERMAL_SURROGATE_TABLE_IS_INPUTS_FIRST};
    static const uint8_t levels[BMS_THERMAL_SURROGATE_LEVELS_COUNT] = BMS_THERMAL_SURROGATE_LEVELS;
    if (is_first) {
        state->hold_periods = 0;
#if BMS_THERMAL_SURROGATE_TABLE_IS_STREAMING
        bms_thermal_surrogate_model_reset(&state->stream);
#endif
    }
    /* Temperatures are relative to the target, and heat to full cooling power, so a model fits packs of any size. */
    const float features[] = {readings->room_k, readings->coolant_k, readings->first_k,
                              readings->mean_k, readings->last_k,    heat_share};
    bms_model_inputs_push(state->latest, state->vector, &table, features, is_first, 0.0f);
    /* Even out of range, since a recurrent model must see every period */
    const int32_t answer = ask_surrogate(state);
    const uint32_t reason = bms_model_inputs_check_range(state->latest, &table);
    if (reason) {
        state->scope = reason;
        state->hold_periods = table.window;
    }
    if (state->hold_periods) {
        state->hold_periods--;
        return BMS_NO_ANSWER;
    }
    state->scope = answer < 0 ? BMS_CHILLER_SCOPE_BAD_OUTPUT : BMS_CHILLER_SCOPE_OK;
    return answer < 0 ? BMS_NO_ANSWER : levels[answer];
}

#endif
