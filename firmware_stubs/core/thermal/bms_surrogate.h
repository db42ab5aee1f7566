/* A classifier that selects the chiller level. */
#ifndef BMS_SURROGATE_H
#define BMS_SURROGATE_H

#include "bms_models.h"
#include "bms_readings.h"

#if BMS_HAS_THERMAL

#define BMS_NO_ANSWER UINT32_MAX

#if BMS_THERMAL_HAS_SURROGATE

#define BMS_SURROGATE_INPUTS BMS_THERMAL_SURROGATE_TABLE_INPUTS_COUNT

typedef struct {
    float latest[BMS_SURROGATE_INPUTS];
    float vector[BMS_SURROGATE_INPUTS * BMS_THERMAL_SURROGATE_TABLE_WINDOW];
    uint32_t scope;
    int32_t hold_periods; /* until an input that was out of range has left the window */
#if BMS_THERMAL_SURROGATE_TABLE_IS_STREAMING
    bms_thermal_surrogate_model_state_t stream;
#endif
} bms_surrogate_t;

/* Returns no answer outside the range that the model was trained on. `is_first` forgets the past. */
uint32_t bms_surrogate_decide(bms_surrogate_t *state, const bms_readings_t *readings, float heat_share, bool is_first);

#endif
#endif
#endif
