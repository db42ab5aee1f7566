#include "bms_arithmetic.h"

float bms_one_minus_exp(float x)
{
    if (!(x < 20.0f)) {
        return 1.0f;
    }
    int32_t halvings = 0;
    while (x > 0.125f) {
        x *= 0.5f;
        halvings++;
    }
    float fraction = x * (1.0f - x * (0.5f - x * (0.16666667f - x * (0.041666668f - x * 0.008333334f))));
    for (; halvings > 0; halvings--) {
        fraction *= 2.0f - fraction;
    }
    return fraction;
}

float bms_square_root(float x)
{
    float reduced = bms_clamp(x, 1e-12f, 1.0f), scale = 1.0f;
    while (reduced < 0.25f) {
        reduced *= 4.0f;
        scale *= 0.5f;
    }
    float root = 0.35f + 0.68f * reduced;
    for (int32_t k = 0; k < 2; k++) { /* Newton's method */
        root = 0.5f * (root + reduced / root);
    }
    return root * scale;
}

bms_axis_point_t bms_locate(const float *axis, int32_t count, float value)
{
    int32_t low = 0;
    int32_t high = count - 1;
    while (high - low > 1) {
        const int32_t middle = (low + high) / 2;
        if (value < axis[middle]) {
            high = middle;
        } else {
            low = middle;
        }
    }
    const float span = axis[high] - axis[low];
    return (bms_axis_point_t){low, span > 0.0f ? bms_clamp((value - axis[low]) / span, 0.0f, 1.0f) : 0.5f};
}
