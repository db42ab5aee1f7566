#include "bms_layout_forest.h"

#include "bms_models.h"

#if BMS_HAS_TOPOLOGY && BMS_TOPOLOGY_HAS_FOREST

#define AS_IN_PAPER (BMS_TOPOLOGY_FOREST_INPUTS > BMS_ROWS)
#define ROOT_ITERATIONS 16
#define MAX_TRAINED_SPREAD 0.6f /* of SoC */

static const uint16_t class_layouts[BMS_TOPOLOGY_FOREST_OUTPUTS] = BMS_TOPOLOGY_LAYOUTS;

#if AS_IN_PAPER
/* Newton's method, for a variance of SoC. */
static float root_of(float square)
{
    float root = 0.5f;
    for (int32_t iteration = 0; iteration < ROOT_ITERATIONS; iteration++) {
        root = 0.5f * (root + square / root);
    }
    return root;
}
#endif

/* Only the differences between cells matter, so a forest that takes them as inputs can be much smaller. */
static void layout_features(float *inputs, const bms_snapshot_t *snapshot, int32_t previous)
{
    float mean = 0.0f;
    for (int32_t k = 0; k < BMS_ROWS; k++) {
        mean += snapshot->cells[k].soc;
    }
    mean /= (float)BMS_ROWS;
#if AS_IN_PAPER
    float squares = 0.0f, max_soc = snapshot->cells[0].soc;
    for (int32_t k = 0; k < BMS_ROWS; k++) {
        const float soc = snapshot->cells[k].soc;
        squares += (soc - mean) * (soc - mean);
        max_soc = soc > max_soc ? soc : max_soc;
        inputs[1 + k] = soc;
    }
    inputs[0] = (float)previous;
    inputs[BMS_ROWS + 1] = max_soc;
    inputs[BMS_ROWS + 2] = mean;
    inputs[BMS_ROWS + 3] = root_of(squares / (float)BMS_ROWS);
#else
    (void)previous;
    for (int32_t k = 0; k < BMS_ROWS; k++) {
        inputs[k] = snapshot->cells[k].soc - mean;
    }
#endif
}

/* A layout that the forest does not know maps to class 0. */
static int32_t class_of(uint32_t layout)
{
    for (int32_t k = 0; k < BMS_TOPOLOGY_FOREST_OUTPUTS; k++) {
        if (class_layouts[k] == layout) {
            return k;
        }
    }
    return 0;
}

uint32_t bms_layout_forest_find_scope(const bms_snapshot_t *snapshot, float cells_a)
{
    if (cells_a * 1000.0f < (float)(-BMS_PROTECTION_CHARGING_MA * BMS_ROWS)) {
        return BMS_FOREST_SCOPE_CHARGING;
    }
    float lowest = snapshot->cells[0].soc, highest = lowest;
    for (int32_t k = 1; k < BMS_ROWS; k++) {
        const float soc = snapshot->cells[k].soc;
        lowest = soc < lowest ? soc : lowest;
        highest = soc > highest ? soc : highest;
    }
    return highest - lowest > MAX_TRAINED_SPREAD ? BMS_FOREST_SCOPE_SPREAD_RANGE : BMS_FOREST_SCOPE_OK;
}

bms_choice_t bms_layout_forest_choose(const bms_measurements_t *measured, const bms_snapshot_t *snapshot,
                                      uint32_t present)
{
    float inputs[BMS_TOPOLOGY_FOREST_INPUTS], scores[BMS_TOPOLOGY_FOREST_OUTPUTS];
    layout_features(inputs, snapshot, class_of(present));
    bms_topology_forest_scores(inputs, scores);
    bms_choice_t best = {0u, BMS_FORBIDDEN};
    for (int32_t k = 0; k < BMS_TOPOLOGY_FOREST_OUTPUTS; k++) {
        const float cost = bms_layouts_cost(measured, snapshot, class_layouts[k]) - bms_clamp(scores[k], 0.0f, 1.0f);
        if (cost < best.cost) {
            best = (bms_choice_t){class_layouts[k], cost};
        }
    }
    return best;
}

#endif
