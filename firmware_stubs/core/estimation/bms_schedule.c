#include "bms_schedule.h"

static bms_sample_t take_sample(const bms_estimation_t *estimation, const bms_measurements_t *measured, int32_t row,
                                bool bleeding, float mean_ma, float seconds)
{
    const int32_t voltage_uv = measured->voltage_uv[row];
    const float voltage_v = (float)voltage_uv * 1e-6f;
    const float bleed_a = bleeding ? voltage_v * BMS_BALANCING_BLEED_SIEMENS : 0.0f;
    const float cells = (float)bms_widths[row];
    bool fresh = measured->age_ms[BMS_FIRST_VOLTAGE_SOURCE + row / BMS_CELL_VOLTAGES_WIDTH] == 0 &&
                 measured->age_ms[BMS_CURRENT_SOURCE] == 0;
    int32_t current_ma = measured->current_ma;
#if BMS_HAS_TOPOLOGY
    current_ma = measured->cell_ma[row];
    fresh &= measured->age_ms[BMS_SWITCHES_SOURCE + 1 + row / BMS_CELL_CURRENTS_WIDTH] == 0;
#endif
#if BMS_HAS_CAPACITOR
    fresh &= measured->capacitor_row != row + 1; /* the capacitor's current at this instant is not known */
#endif
    return (bms_sample_t){
        .seconds = seconds,
        .mean_a = (mean_ma * 0.001f + bleed_a) / cells,
        .current_a = ((float)current_ma * 0.001f + bleed_a) / cells,
        .voltage_v = voltage_v,
        .temp_c = (float)measured->temp_mdegc[row] * 0.001f,
        .power_on_a = (float)estimation->power_on_ma * 0.001f / cells,
        .trusted =
            fresh && voltage_uv >= BMS_PROTECTION_PLAUSIBLE_MIN_UV && voltage_uv <= BMS_PROTECTION_PLAUSIBLE_MAX_UV,
    };
}

static float first_guess(const bms_sample_t *sample, float r0_ohm)
{
#if BMS_ESTIMATION_HAS_INITIAL_SOC
    (void)sample;
    (void)r0_ohm;
    return BMS_ESTIMATION_INITIAL_SOC;
#else
    return bms_cell_soc_at_rest(sample->voltage_v + r0_ohm * sample->current_a, sample->temp_c);
#endif
}

static void start_rows(bms_estimation_t *estimation, const bms_measurements_t *measured)
{
    bms_method_start(&estimation->rows[0], 0.0f); /* copied to all rows, which shortens the worst step */
    const bms_point_t typical = bms_cell_point(0.5f, (float)measured->coldest_mdegc * 0.001f);
    for (int32_t row = 0; row < BMS_ROWS; row++) {
        const bms_sample_t sample = take_sample(estimation, measured, row, false, 0.0f, 0.0f);
        estimation->soc[row] = first_guess(&sample, typical.values[BMS_R0]);
        estimation->rows[row] = estimation->rows[0];
        estimation->rows[row].count.soc = estimation->soc[row];
#if BMS_ESTIMATION_HAS_NETWORK
        bms_network_start(&estimation->networks[row], estimation->soc[row]);
#endif
    }
    estimation->started = true;
    estimation->due_count = BMS_SOC_GROUPS;
}

static void update_group(bms_estimation_t *estimation, const bms_measurements_t *measured, const bool *bleeding,
                         int32_t group)
{
    const float waited_ms = (float)estimation->waited_ms[group];
    float mean_ma = (float)estimation->passed_ma_ms[group] / waited_ms;
    estimation->waited_ms[group] = 0;
    estimation->passed_ma_ms[group] = 0;
    for (int32_t row = group * BMS_ROW_SOC_WIDTH; row < bms_min((group + 1) * BMS_ROW_SOC_WIDTH, BMS_ROWS); row++) {
#if BMS_HAS_TOPOLOGY
        mean_ma = (float)estimation->cell_passed_ma_ms[row] / waited_ms;
        estimation->cell_passed_ma_ms[row] = 0;
#endif
        float row_ma = mean_ma;
#if BMS_HAS_CAPACITOR
        row_ma += estimation->capacitor_ma_ms[row] / waited_ms;
        estimation->capacitor_ma_ms[row] = 0.0f;
#endif
        const bms_sample_t sample = take_sample(estimation, measured, row, bleeding[row], row_ma, waited_ms * 0.001f);
        bms_method_update(&estimation->rows[row], &sample);
        estimation->soc[row] = bms_clamp(estimation->rows[row].count.soc, 0.0f, 1.0f);
#if BMS_ESTIMATION_HAS_NETWORK
        bms_network_update(&estimation->networks[row], &sample, estimation->soc[row]);
        estimation->soc[row] = bms_network_published_soc(&estimation->networks[row]);
#endif
    }
}

void bms_schedule_update(bms_estimation_t *estimation, const bms_measurements_t *measured,
                         const bool bleeding[BMS_ROWS], int32_t elapsed_ms)
{
    estimation->first_due = (estimation->first_due + estimation->due_count) % BMS_SOC_GROUPS;
    estimation->due_count = 0;
    if (estimation->started) {
        /* That value applied until this tick */
        const int64_t passed_ma_ms = (int64_t)estimation->last_current_ma * elapsed_ms;
        for (int32_t group = 0; group < BMS_SOC_GROUPS; group++) {
            estimation->waited_ms[group] += elapsed_ms;
            estimation->passed_ma_ms[group] += passed_ma_ms;
        }
#if BMS_HAS_TOPOLOGY
        for (int32_t row = 0; row < BMS_ROWS; row++) {
            estimation->cell_passed_ma_ms[row] += (int64_t)estimation->last_cell_ma[row] * elapsed_ms;
        }
#endif
        estimation->credit += elapsed_ms * BMS_SOC_GROUPS;
        estimation->due_count = bms_min(estimation->credit / BMS_ESTIMATION_PERIOD_MS, BMS_SOC_GROUPS);
        estimation->credit %= BMS_ESTIMATION_PERIOD_MS;
        for (int32_t turn = 0; turn < estimation->due_count; turn++) {
            update_group(estimation, measured, bleeding, (estimation->first_due + turn) % BMS_SOC_GROUPS);
        }
    } else {
        estimation->power_on_ma = bms_max(estimation->power_on_ma, bms_abs(measured->current_ma));
        if (measured->complete) {
            start_rows(estimation, measured);
        }
    }
    estimation->last_current_ma = measured->current_ma;
#if BMS_HAS_TOPOLOGY
    for (int32_t row = 0; row < BMS_ROWS; row++) {
        estimation->last_cell_ma[row] = measured->cell_ma[row];
    }
#endif
}
