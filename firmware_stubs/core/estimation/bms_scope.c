#include "bms_scope.h"

#if BMS_ESTIMATION_HAS_NETWORK

#define MODEL_SETTLING_MS 300000 /* a model's first answers may move a long way */
#define DRIFT_MEMORY 0.5f        /* the SoC that must pass for an old drift to fade */
#define MAX_DRIFT_PER_DISAGREEMENT 1.5f

bms_scope_t bms_scope_start(void)
{
    return (bms_scope_t){.reason = BMS_ESTIMATION_FEED_IS_FOR_OTHER_CELL ? BMS_SOC_SCOPE_OTHER_CELL : BMS_SOC_SCOPE_OK,
                         .settling_ms = MODEL_SETTLING_MS};
}

void bms_scope_report(bms_scope_t *scope, uint32_t reason)
{
    scope->hold_ms = BMS_ESTIMATION_FEED_HOLD_MS;
    if (scope->reason != BMS_SOC_SCOPE_OTHER_CELL && (scope->reason_ms == 0 || reason <= scope->reason)) {
        scope->reason = reason;
        scope->reason_ms = BMS_ESTIMATION_FEED_HOLD_MS;
    }
}

void bms_scope_pass_time(bms_scope_t *scope, int32_t elapsed_ms)
{
    scope->settling_ms = bms_max(scope->settling_ms - elapsed_ms, 0);
    scope->reason_ms = bms_max(scope->reason_ms - elapsed_ms, 0);
    scope->hold_ms = bms_max(scope->hold_ms - elapsed_ms, 0);
    if (scope->hold_ms == 0 && scope->reason != BMS_SOC_SCOPE_OTHER_CELL) {
        scope->reason = BMS_SOC_SCOPE_OK;
    }
}

void bms_scope_check_inputs(bms_scope_t *scope, const bms_history_t *history)
{
    const float temp_c = history->block[BMS_QUANTITY_TEMP];
    if (!(BMS_ESTIMATION_FEED_MIN_TEMP_C <= temp_c && temp_c <= BMS_ESTIMATION_FEED_MAX_TEMP_C)) {
        bms_scope_report(scope, BMS_SOC_SCOPE_TEMP_RANGE);
    }
    const uint32_t reason = bms_model_inputs_check_range(history->latest, &bms_history_table);
    if (reason) {
        bms_scope_report(scope, reason);
    }
}

void bms_scope_check_soc(bms_scope_t *scope, float disagreement, float rise, float fall)
{
    if (bms_abs_f32(disagreement) > BMS_ESTIMATION_MAX_DISAGREEMENT) {
        bms_scope_report(scope, BMS_SOC_SCOPE_DISAGREEMENT);
    }
    scope->drift += rise + fall - scope->drift * bms_abs_f32(fall) / DRIFT_MEMORY;
    if (scope->settling_ms || scope->reason != BMS_SOC_SCOPE_OK) {
        scope->drift = 0.0f;
    } else if (bms_abs_f32(scope->drift) > MAX_DRIFT_PER_DISAGREEMENT * BMS_ESTIMATION_MAX_DISAGREEMENT) {
        bms_scope_report(scope, BMS_SOC_SCOPE_OTHER_CELL);
    }
}

#endif
