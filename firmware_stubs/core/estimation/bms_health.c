#include "bms_health.h"

#if !BMS_ESTIMATION_METHOD_IS_COULOMB

static int32_t soh_ppm(float drain)
{
    return (int32_t)(1e6f / drain);
}

static int32_t resistance_ppm(float factor)
{
    return (int32_t)(factor * 1e6f);
}

void bms_health_publish(bms_health_t *health, const bms_ekf_t rows[BMS_ROWS], bms_outbox_t *outbox)
{
    float max_drain = 0.0f, max_factor = 0.0f, max_variance = 0.0f, soc = 0.0f, offset_c_rate = 0.0f;
    for (int32_t row = 0; row < BMS_ROWS; row++) {
        max_drain = bms_max_f32(max_drain, rows[row].drain);
        max_factor = bms_max_f32(max_factor, bms_ekf_resistance_factor(&rows[row]));
        max_variance = bms_max_f32(max_variance, rows[row].covariance[BMS_PLACE(BMS_SOC, BMS_SOC)]);
        soc += rows[row].soc;
        offset_c_rate += rows[row].states[BMS_SENSOR_OFFSET] * (float)bms_widths[row];
    }
    health->soc_ppm = (int32_t)(bms_clamp(soc / (float)BMS_ROWS, 0.0f, 1.0f) * 1e6f);
    health->soh_ppm = soh_ppm(max_drain);
    health->soc_uncertainty_ppm = (int32_t)(bms_square_root(max_variance) * 1e6f);
    const float offset_a = offset_c_rate * BMS_CELL_CAPACITY_AH / (float)BMS_ROWS;
    const bms_health_message_t summary = {
        .soh_ppm = health->soh_ppm,
        .resistance_factor_ppm = resistance_ppm(max_factor),
        .soc_uncertainty_ppm = health->soc_uncertainty_ppm,
        .current_offset_ma = (int32_t)(bms_clamp(offset_a, -1e6f, 1e6f) * 1000.0f),
    };
    bms_send(outbox, BMS_HEALTH, bms_pack_health(&summary));

    const int32_t first = health->next_group * BMS_ROW_HEALTH_WIDTH;
    bms_row_health_message_t message = {.group = (uint32_t)health->next_group};
    for (int32_t row = first; row < bms_min(first + BMS_ROW_HEALTH_WIDTH, BMS_ROWS); row++) {
        message.soh_ppm[row - first] = soh_ppm(rows[row].drain);
        message.resistance_factor_ppm[row - first] = resistance_ppm(bms_ekf_resistance_factor(&rows[row]));
    }
    bms_send(outbox, BMS_ROW_HEALTH, bms_pack_row_health(&message));
    health->next_group = (health->next_group + 1) % BMS_GROUPS(BMS_ROWS, BMS_ROW_HEALTH_WIDTH);
}

#endif
