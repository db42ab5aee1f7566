#include "bms_network.h"

#include "bms_models.h"

#if BMS_ESTIMATION_HAS_NETWORK

#define BLOCK_MS (1000 * BMS_BLOCK_S)
#define MAX_BLOCK_COUNT BMS_MAX_FADING_BLOCKS

void bms_network_start(bms_network_t *row, float soc)
{
    *row = (bms_network_t){.count = {.soc = soc}, .block_count = -1};
}

/* Returns whether the sample completes a block. The first sample is a whole block. */
static bool gather(bms_network_t *row, const bms_sample_t *sample)
{
    int32_t left_ms = row->block_count < 0 ? BLOCK_MS : (int32_t)(sample->seconds * 1000.0f + 0.5f);
    bool completed = false;
    while (left_ms > 0) {
        const int32_t taken_ms = bms_min(left_ms, BLOCK_MS - row->filled_ms);
        left_ms -= taken_ms;
        row->filled_ms += taken_ms;
        const float fraction = (float)taken_ms / (float)row->filled_ms;
        row->mean.voltage_v += fraction * (sample->voltage_v - row->mean.voltage_v);
        row->mean.current_a += fraction * (sample->current_a - row->mean.current_a);
        row->mean.temp_c += fraction * (sample->temp_c - row->mean.temp_c);
        if (row->filled_ms == BLOCK_MS) {
            row->filled_ms = 0;
            row->block_count = bms_min(row->block_count + 1, MAX_BLOCK_COUNT);
            completed = true;
            bms_history_remember(row->inputs, &row->mean, row->block_count);
        }
    }
    return completed;
}

void bms_network_update(bms_network_t *row, const bms_sample_t *sample, float estimator_soc)
{
    row->estimator_soc = estimator_soc;
    bms_coulomb_add(&row->count, -bms_coulomb_soc_fall(sample->mean_a, sample->seconds));
    if (sample->trusted && gather(row, sample)) {
        float score;
        bms_estimation_network_scores(row->inputs, &score);
        const float answer = bms_clamp(score, 0.0f, 1.0f);
        /* The paper's networks are used directly. The fading one is averaged, with more weight on later outputs. */
        const float fraction = BMS_NETWORK_IS_FADING ? 2.0f / (float)bms_max(row->block_count + 1, 2) : 1.0f;
        bms_coulomb_add(&row->count, fraction * (answer - row->count.soc));
    }
}

float bms_network_published_soc(const bms_network_t *row)
{
    return BMS_ESTIMATION_HAS_SECOND_OPINION ? row->estimator_soc : bms_clamp(row->count.soc, 0.0f, 1.0f);
}

#endif
