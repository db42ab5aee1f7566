#include "bms_history.h"

#if BMS_ESTIMATION_HAS_NETWORK

#define MAX_START_BLOCKS 120

static const bms_model_input_t history_inputs[BMS_FEED_INPUTS] = BMS_ESTIMATION_FEED_TABLE_INPUTS;
const bms_input_table_t bms_history_table = {history_inputs, BMS_FEED_INPUTS, BMS_ESTIMATION_FEED_TABLE_WINDOW,
                                             BMS_ESTIMATION_FEED_TABLE_IS_INPUTS_FIRST};

static void derive(bms_history_t *history)
{
    float *block = history->block;
    const float voltage_v = block[BMS_QUANTITY_VOLTAGE];
    block[BMS_QUANTITY_POWER] = voltage_v * block[BMS_QUANTITY_CURRENT];
    block[BMS_QUANTITY_VOLTAGE_CHANGE] = history->block_count ? voltage_v - history->last_voltage_v : 0.0f;
    block[BMS_QUANTITY_START_WEIGHT] = 1.0f / (float)bms_max(history->block_count, 1);
    history->last_voltage_v = voltage_v;
}

int32_t bms_history_add(bms_history_t *history, const bms_sample_t *sample, int32_t duration_ms)
{
    const int32_t taken_ms = bms_min(duration_ms, BMS_ESTIMATION_FEED_BLOCK_MS - history->filled_ms);
    history->filled_ms += taken_ms;
    const float fraction = (float)taken_ms / (float)history->filled_ms;
    const float values[] = {sample->voltage_v, sample->current_a, sample->temp_c};
    for (int32_t quantity = 0; quantity <= BMS_QUANTITY_TEMP; quantity++) {
        history->block[quantity] += fraction * (values[quantity] - history->block[quantity]);
    }
    if (history->filled_ms == BMS_ESTIMATION_FEED_BLOCK_MS) {
        history->filled_ms = 0;
        history->block_count = bms_min(history->block_count + 1, MAX_START_BLOCKS);
        derive(history);
        const float min_weight =
            BMS_ESTIMATION_FEED_STARTS_WITH_MEAN ? history->block[BMS_QUANTITY_START_WEIGHT] : 0.0f;
        bms_model_inputs_push(history->latest, history->vector, &bms_history_table, history->block,
                              history->block_count == 0, min_weight);
    }
    return taken_ms;
}

#endif
