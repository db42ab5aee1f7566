#include "bms_voltage_check.h"

#define VOLTAGE_FILTER_MS 10000
#define VOLTAGE_HOLD_MS 30000
#define MAX_ERROR_UV 20000.0f
#define PACK_GAIN_ERROR 0.0025f

/* An error at power-on is put down to the pack's sensor, unless it is large and one row stands out by as much. */
static void learn_usual_error(bms_voltage_check_t *check, const bms_measurements_t *measured)
{
    const int32_t row_uv = measured->voltage_uv[check->error_uv > 0.0f ? measured->highest_row : measured->lowest_row];
    const float apart_uv = (float)row_uv - (float)(measured->rows_sum_uv - row_uv) / (float)bms_max(BMS_ROWS - 1, 1);
    if (bms_abs_f32(apart_uv - check->error_uv) < 0.5f * bms_abs_f32(apart_uv)) {
        check->tolerance_uv = (float)measured->pack_uv * PACK_GAIN_ERROR;
    } else {
        check->usual_uv = check->error_uv;
        check->tolerance_uv = 0.5f * bms_abs_f32(check->error_uv); /* it varies with the voltage */
    }
}

void bms_voltage_check_compare_with_pack(bms_voltage_check_t *check, const bms_measurements_t *measured,
                                         int32_t elapsed_ms)
{
    if (!measured->complete || elapsed_ms == 0) {
        return;
    }
    const float busbars_uv = (float)measured->current_ma * BMS_PROTECTION_BUSBARS_OHM * 1000.0f;
    const bool was_learning = check->age_ms < VOLTAGE_FILTER_MS;
    check->age_ms = bms_min(check->age_ms + elapsed_ms, VOLTAGE_FILTER_MS);
    const float fraction = bms_clamp((float)elapsed_ms / (float)check->age_ms, 0.0f, 1.0f);
    check->error_uv += fraction * ((float)(measured->rows_sum_uv - measured->pack_uv) - busbars_uv - check->error_uv);
    if (check->age_ms < VOLTAGE_FILTER_MS) {
        return;
    }
    if (was_learning) {
        learn_usual_error(check, measured);
    }
    const float allowed_uv = MAX_ERROR_UV + check->tolerance_uv + 0.5f * bms_abs_f32(busbars_uv);
    const bool is_off = bms_abs_f32(check->error_uv - check->usual_uv) > allowed_uv;
    check->is_suspect = bms_debounce(&check->timer, is_off, elapsed_ms, VOLTAGE_HOLD_MS);
}

#if BMS_HAS_TOPOLOGY
void bms_voltage_check_compare_in_parallel(bms_voltage_check_t *check, const bms_measurements_t *measured,
                                           int32_t error_uv, int32_t elapsed_ms)
{
    const float switch_uv = (float)bms_abs(measured->current_ma) * BMS_TOPOLOGY_SWITCH_OHM * 1000.0f;
    const bool is_off = (float)error_uv > MAX_ERROR_UV + switch_uv;
    check->is_suspect = bms_debounce(&check->timer, is_off, elapsed_ms, VOLTAGE_HOLD_MS);
}
#endif
