/* The inputs of a SoC model: the readings as means over blocks of time. */
#ifndef BMS_HISTORY_H
#define BMS_HISTORY_H

#include "bms_cell_model.h"
#include "bms_model_inputs.h"

#if BMS_ESTIMATION_HAS_NETWORK

#define BMS_FEED_INPUTS BMS_ESTIMATION_FEED_TABLE_INPUTS_COUNT

enum {
    BMS_QUANTITY_VOLTAGE,
    BMS_QUANTITY_CURRENT,
    BMS_QUANTITY_TEMP,
    BMS_QUANTITY_POWER,
    BMS_QUANTITY_VOLTAGE_CHANGE, /* since the block before */
    BMS_QUANTITY_START_WEIGHT,   /* 1 / the blocks since power-on */
    BMS_QUANTITY_COUNT
};

typedef struct {
    float latest[BMS_FEED_INPUTS];
    float vector[BMS_FEED_INPUTS * BMS_ESTIMATION_FEED_TABLE_WINDOW];
    float block[BMS_QUANTITY_COUNT]; /* so far */
    float last_voltage_v;
    int32_t filled_ms;
    int32_t block_count; /* starts at -1. 0 is the first reading, which fills the whole window */
} bms_history_t;

extern const bms_input_table_t bms_history_table;

/* Takes the sample until its duration or the block ends. Returns the time taken; `filled_ms` is 0 after a block. */
int32_t bms_history_add(bms_history_t *history, const bms_sample_t *sample, int32_t duration_ms);

#endif
#endif
