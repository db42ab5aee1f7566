/* SoC from a learned model, run once per block. Coulomb counting fills the time in between. */
#ifndef BMS_NETWORK_H
#define BMS_NETWORK_H

#include "bms_coulomb.h"
#include "bms_models.h"
#include "bms_scope.h"

#if BMS_ESTIMATION_HAS_NETWORK

typedef struct {
    bms_count_t count;
    bms_history_t history;
    bms_scope_t scope;
    float estimator_soc;
#if BMS_ESTIMATION_FEED_TABLE_IS_STREAMING
    bms_estimation_network_state_t state;
#endif
} bms_network_t;

void bms_network_start(bms_network_t *row, float soc);
void bms_network_update(bms_network_t *row, const bms_sample_t *sample, float estimator_soc);

static inline float bms_network_model_soc(const bms_network_t *row)
{
    return bms_clamp(row->count.soc, 0.0f, 1.0f);
}

/* The model's while it is in scope, and else the estimator's. */
float bms_network_published_soc(const bms_network_t *row);

#endif
#endif
