#include "bms_network.h"

#if BMS_ESTIMATION_HAS_NETWORK

#define MIN_ANSWER (-0.2f)
#define MAX_ANSWER 1.2f

void bms_network_start(bms_network_t *row, float soc)
{
    *row = (bms_network_t){.count = {.soc = soc}, .history = {.block_count = -1}};
    row->scope = bms_scope_start();
#if BMS_ESTIMATION_FEED_TABLE_IS_STREAMING
    bms_estimation_network_reset(&row->state);
#endif
}

static void ask_model(bms_network_t *row)
{
#if BMS_ESTIMATION_FEED_TABLE_IS_STREAMING
    float scores[BMS_ESTIMATION_NETWORK_STEP_OUTPUTS];
    bms_estimation_network_step(&row->state, row->history.vector, scores);
#else
    float scores[BMS_ESTIMATION_NETWORK_OUTPUTS];
    bms_estimation_network_scores(row->history.vector, scores);
#endif
    const float answer =
        scores[BMS_ESTIMATION_FEED_OUTPUT] * BMS_ESTIMATION_FEED_OUTPUT_GAIN + BMS_ESTIMATION_FEED_OUTPUT_OFFSET;
    if (!(MIN_ANSWER <= answer && answer <= MAX_ANSWER)) {
        bms_scope_report(&row->scope, BMS_SOC_SCOPE_BAD_OUTPUT);
        return;
    }
    /* Averaged answers have more weight the later they are. */
    const int32_t answers = bms_min(row->history.block_count, BMS_ESTIMATION_FEED_AVERAGED_BLOCKS);
    const float fraction = 2.0f / (float)bms_max(answers + 1, 2);
    bms_coulomb_add(&row->count, fraction * (bms_clamp(answer, 0.0f, 1.0f) - row->count.soc));
}

static void take_reading(bms_network_t *row, const bms_sample_t *sample, int32_t elapsed_ms)
{
    /* The first reading is a whole block */
    int32_t left_ms = row->history.block_count < 0 ? BMS_ESTIMATION_FEED_BLOCK_MS : elapsed_ms;
    if (left_ms > BMS_ESTIMATION_FEED_MAX_GAP_MS) {
        bms_scope_report(&row->scope, BMS_SOC_SCOPE_SLOW_READINGS);
        left_ms = BMS_ESTIMATION_FEED_MAX_GAP_MS;
    }
    while (left_ms > 0) {
        left_ms -= bms_history_add(&row->history, sample, left_ms);
        if (row->history.filled_ms == 0) {
            bms_scope_check_inputs(&row->scope, &row->history);
            /* Without a state, only the last answer counts */
            if (BMS_ESTIMATION_FEED_TABLE_IS_STREAMING || left_ms < BMS_ESTIMATION_FEED_BLOCK_MS) {
                ask_model(row);
            }
        }
    }
}

void bms_network_update(bms_network_t *row, const bms_sample_t *sample, float estimator_soc)
{
    const int32_t elapsed_ms = (int32_t)(sample->seconds * 1000.0f + 0.5f);
    bms_scope_pass_time(&row->scope, elapsed_ms);
    const float before = row->count.soc, fall = bms_coulomb_soc_fall(sample->mean_a, sample->seconds);
    bms_coulomb_add(&row->count, -fall);
    if (sample->trusted) {
        take_reading(row, sample, elapsed_ms);
    }
    row->estimator_soc = estimator_soc;
    bms_scope_check_soc(&row->scope, bms_network_model_soc(row) - estimator_soc, row->count.soc - before, fall);
}

float bms_network_published_soc(const bms_network_t *row)
{
    const bool is_used = !BMS_ESTIMATION_HAS_SECOND_OPINION && row->scope.reason == BMS_SOC_SCOPE_OK;
    return is_used ? bms_network_model_soc(row) : row->estimator_soc;
}

#endif
