#include "bms_model_inputs.h"

void bms_model_inputs_push(float *latest, float *vector, const bms_input_table_t *table, const float *quantities,
                           bool is_first, float min_weight)
{
    const int32_t input_stride = table->is_inputs_first ? table->window : 1;
    const int32_t time_stride = table->is_inputs_first ? 1 : table->count;
    for (int32_t k = 0; k < table->count; k++) {
        const bms_model_input_t *each = &table->inputs[k];
        const float weight = each->weight > min_weight ? each->weight : min_weight;
        float value = quantities[each->quantity];
        if (!is_first && weight < 1.0f) {
            value = latest[k] + weight * (value - latest[k]);
        }
        latest[k] = value;
        const float scaled = value * each->gain + each->offset;
        const int32_t oldest = k * input_stride, newest = oldest + (table->window - 1) * time_stride;
        for (int32_t place = oldest; place < newest; place += time_stride) {
            vector[place] = is_first ? scaled : vector[place + time_stride];
        }
        vector[newest] = scaled;
    }
}

uint32_t bms_model_inputs_check_range(const float *latest, const bms_input_table_t *table)
{
    for (int32_t k = 0; k < table->count; k++) {
        if (!(table->inputs[k].lowest <= latest[k] && latest[k] <= table->inputs[k].highest)) {
            return table->inputs[k].reason;
        }
    }
    return BMS_IN_RANGE;
}
