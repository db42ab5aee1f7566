/* SoC from a learned model, run once per block. Coulomb counting fills the time in between. */
#ifndef BMS_NETWORK_H
#define BMS_NETWORK_H

#include "bms_coulomb.h"
#include "bms_history.h"

#if BMS_ESTIMATION_HAS_SECOND_OPINION
#define BMS_NETWORK_IS_FADING BMS_ESTIMATION_SECOND_OPINION_IS_FADING
#else
#define BMS_NETWORK_IS_FADING BMS_ESTIMATION_METHOD_IS_FADING
#endif

#if BMS_NETWORK_IS_FADING
#define BMS_NETWORK_INPUTS BMS_FADING_INPUTS
#define bms_history_remember bms_history_fade
#else
#define BMS_NETWORK_INPUTS BMS_WINDOW_INPUTS
#define bms_history_remember bms_history_slide
#endif

typedef struct {
    bms_count_t count;
    float inputs[BMS_NETWORK_INPUTS];
    bms_block_t mean; /* of the block so far */
    int32_t filled_ms;
    int32_t block_count; /* -1 before the first reading */
    float estimator_soc;
} bms_network_t;

void bms_network_start(bms_network_t *row, float soc);
void bms_network_update(bms_network_t *row, const bms_sample_t *sample, float estimator_soc);
float bms_network_published_soc(const bms_network_t *row);

#endif
