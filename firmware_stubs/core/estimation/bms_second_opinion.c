#include "bms_second_opinion.h"

#if BMS_ESTIMATION_HAS_SECOND_OPINION

void bms_second_opinion_publish(const bms_estimation_t *estimation, bms_outbox_t *outbox)
{
    if (!estimation->due_count) {
        return;
    }
    int32_t sum_ppm = 0, max_ppm = 0, worst_row = 0;
    for (int32_t row = 0; row < BMS_ROWS; row++) {
        const int32_t opinion_ppm = (int32_t)(bms_clamp(estimation->networks[row].count.soc, 0.0f, 1.0f) * 1e6f);
        sum_ppm += opinion_ppm;
        const int32_t apart_ppm = bms_abs(opinion_ppm - (int32_t)(estimation->soc[row] * 1e6f));
        if (apart_ppm > max_ppm) {
            max_ppm = apart_ppm;
            worst_row = row + 1;
        }
    }
    const bms_second_opinion_message_t message = {
        .soc_ppm = sum_ppm / BMS_ROWS, .disagreement_ppm = max_ppm, .row = (uint32_t)worst_row};
    bms_send(outbox, BMS_SECOND_OPINION, bms_pack_second_opinion(&message));
}

#endif
