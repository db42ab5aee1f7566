#include "bms_network_report.h"

#if BMS_ESTIMATION_HAS_NETWORK

#if BMS_ESTIMATION_HAS_SECOND_OPINION
static void publish_second_opinion(const bms_estimation_t *estimation, bms_outbox_t *outbox, int32_t mean_ppm)
{
    int32_t max_ppm = 0, worst_row = 0;
    for (int32_t row = 0; row < BMS_ROWS; row++) {
        const int32_t opinion_ppm = (int32_t)(bms_network_model_soc(&estimation->networks[row]) * 1e6f);
        const int32_t apart_ppm = bms_abs(opinion_ppm - (int32_t)(estimation->soc[row] * 1e6f));
        if (apart_ppm > max_ppm) {
            max_ppm = apart_ppm;
            worst_row = row + 1;
        }
    }
    const bms_second_opinion_message_t message = {
        .soc_ppm = mean_ppm, .disagreement_ppm = max_ppm, .row = (uint32_t)worst_row};
    bms_send(outbox, BMS_SECOND_OPINION, bms_pack_second_opinion(&message));
}
#endif

void bms_network_report_publish(const bms_estimation_t *estimation, bms_outbox_t *outbox)
{
    if (!estimation->due_count) {
        return;
    }
    int32_t sum_ppm = 0;
    uint32_t rows_out = 0u, reason = BMS_SOC_SCOPE_OK;
    for (int32_t row = 0; row < BMS_ROWS; row++) {
        const bms_network_t *network = &estimation->networks[row];
        sum_ppm += (int32_t)(bms_network_model_soc(network) * 1e6f);
        if (network->scope.reason != BMS_SOC_SCOPE_OK) {
            reason = rows_out && reason < network->scope.reason ? reason : network->scope.reason;
            rows_out++;
        }
    }
    const int32_t mean_ppm = sum_ppm / BMS_ROWS;
#if BMS_ESTIMATION_HAS_SECOND_OPINION
    publish_second_opinion(estimation, outbox, mean_ppm);
#endif
    const bms_soc_model_message_t message = {.soc_scope = reason, .soc_ppm = mean_ppm, .rows_out = rows_out};
    bms_send(outbox, BMS_SOC_MODEL, bms_pack_soc_model(&message));
}

#endif
