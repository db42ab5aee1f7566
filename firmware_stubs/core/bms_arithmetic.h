/* Float32 helpers that round exactly as the Python versions do. Build with -ffp-contract=off. */
#ifndef BMS_ARITHMETIC_H
#define BMS_ARITHMETIC_H

#include <stdint.h>

/* How many frames carry `rows` values at `width` to a frame. */
#define BMS_GROUPS(rows, width) (((rows) + (width) - 1) / (width))

/* Stands before a short loop with a fixed count. Only `host` unrolls it: on a microcontroller, that costs flash. */
#if defined(BMS_UNROLL_LOOPS) && defined(__GNUC__) && (__GNUC__ >= 8)
#define BMS_UNROLL _Pragma("GCC unroll 16")
#else
#define BMS_UNROLL
#endif

/* A position on a table's axis: `fraction` of the way from point `segment` to the next point. */
typedef struct {
    int32_t segment;
    float fraction;
} bms_axis_point_t;

/* 1 - exp(-x) for x >= 0, to a few parts in 10^7. */
float bms_one_minus_exp(float x);

/* For 1e-12 <= x <= 1; other values are clamped. */
float bms_square_root(float x);

bms_axis_point_t bms_locate(const float *axis, int32_t count, float value);

/* NaN becomes `low`. */
static inline float bms_clamp(float value, float low, float high)
{
    if (!(value > low)) {
        return low;
    }
    return value < high ? value : high;
}

static inline float bms_lerp(float low, float high, float fraction)
{
    return low + fraction * (high - low);
}

static inline float bms_interpolate(const float *values, bms_axis_point_t place)
{
    return bms_lerp(values[place.segment], values[place.segment + 1], place.fraction);
}

static inline float bms_abs_f32(float value)
{
    return value < 0.0f ? -value : value;
}

static inline float bms_min_f32(float a, float b)
{
    return b < a ? b : a;
}

static inline float bms_max_f32(float a, float b)
{
    return b > a ? b : a;
}

static inline int32_t bms_abs(int32_t value)
{
    return value < 0 ? -value : value;
}

static inline int32_t bms_min(int32_t a, int32_t b)
{
    return a < b ? a : b;
}

static inline int32_t bms_max(int32_t a, int32_t b)
{
    return a > b ? a : b;
}

#endif
