/* The input vector of a learned model, built from measured quantities by a table. */
#ifndef BMS_MODEL_INPUTS_H
#define BMS_MODEL_INPUTS_H

#include <stdbool.h>
#include <stdint.h>

#define BMS_IN_RANGE 0u

typedef struct {
    uint8_t quantity;
    uint8_t reason;        /* the scope to report outside the range */
    float weight;          /* of the newest period in the moving average; 1 for no average */
    float gain, offset;    /* to the unit and the scale of the model */
    float lowest, highest; /* the range in training, before it is scaled */
} bms_model_input_t;

typedef struct {
    const bms_model_input_t *inputs;
    int32_t count, window;
    bool is_inputs_first;
} bms_input_table_t;

/* Adds one period. The first fills the whole window, and starts each moving average.
 * `latest` has each input of the newest period, before it is scaled. `vector` is as the model takes it. */
void bms_model_inputs_push(float *latest, float *vector, const bms_input_table_t *table, const float *quantities,
                           bool is_first, float min_weight);

/* The reason of the first input that is outside its range, or BMS_IN_RANGE. */
uint32_t bms_model_inputs_check_range(const float *latest, const bms_input_table_t *table);

#endif
