/* What all trees share. They compare and add in integers, which is exact, and fast without an FPU. */

/* Kahan's summation keeps the error at one rounding, however many trees there are. */
static void ml_gather(float *total, float *excess, float value)
{
    const float term = value - *excess;
    const float grown = *total + term;
    *excess = (grown - *total) - term;
    *total = grown;
}

/* Seven bits a byte, lowest first; the top bit says that more follow. */
static uint32_t ml_read_count(const uint8_t **next)
{
    uint32_t count = 0;
    for (uint32_t shift = 0;; shift += 7u) {
        const uint32_t byte = *(*next)++;
        count |= (byte & 0x7Fu) << shift;
        if (byte < 0x80u) {
            return count;
        }
    }
}

/* A leaf holds a bit for each class that it saw, a number of samples, and how many of them were of each such class. */
static bool ml_has_class(const uint8_t *leaf, uint32_t index)
{
    return (((uint32_t)leaf[index / 8u] >> (index % 8u)) & 1u) != 0u;
}

static void ml_gather_counts(const uint8_t *leaf, float *total, float *excess, uint32_t outputs)
{
    const uint8_t *next = &leaf[(outputs + 7u) / 8u];
    const float samples = (float)ml_read_count(&next);
    for (uint32_t i = 0; i < outputs; i++) {
        ml_gather(&total[i], &excess[i], ml_has_class(leaf, i) ? (float)ml_read_count(&next) / samples : 0.0f);
    }
}

/* Adds each class's share of 2^31. One sample's share is found once, with 16 more bits in `fraction`. */
static void ml_add_counts(const uint8_t *leaf, int64_t *total, uint32_t outputs)
{
    const uint8_t *next = &leaf[(outputs + 7u) / 8u];
    const uint32_t samples = ml_read_count(&next);
    const uint32_t whole = 0x80000000u / samples;
    const uint32_t fraction = ((0x80000000u - whole * samples) << 16) / samples;
    for (uint32_t i = 0; i < outputs; i++) {
        if (ml_has_class(leaf, i)) {
            const uint32_t count = ml_read_count(&next);
            total[i] += count * whole + ((count * fraction + 0x8000u) >> 16);
        }
    }
}

/* The nearest float. Some compilers' own conversion from 64 bits brings in the routines for doubles. */
static float ml_rounded(int64_t total)
{
    uint64_t size = (uint64_t)(total < 0 ? -total : total);
    uint32_t sign_and_exponent = total < 0 ? 0x80000000u : 0u;
    for (; size >> 32 != 0u; sign_and_exponent += 4u << 23) {
        size = (size >> 4) | ((size & 15u) != 0u ? 1u : 0u); /* the last bit keeps a lost one from making a tie */
    }
    return ml_float_of(ml_bits_of((float)(uint32_t)size) + sign_and_exponent);
}

/* In three pieces, each of which a float holds exactly. */
static ml_num ml_widened(int64_t total)
{
    const int64_t low = total & 0x1FFFFF, below_high = total & 0x3FFFFFFFFFF;
    const ml_num high = ml_add(ml_of(ml_rounded(total - below_high)), ml_of(ml_rounded(below_high - low)));
    return ml_add(high, ml_of(ml_rounded(low)));
}

/* A key stands for an input in 16 bits. It is on the same side of each threshold as the input, and 0xFFFF for NaN.
 * This one counts whole or half units from `offset`, rounded up or down. */
static uint16_t ml_grid_key(float x, int32_t offset, uint32_t halves, bool round_up)
{
    const uint32_t bits = ml_bits_of(x), exponent = (bits >> 23) & 0xFFu;
    if (bits == 0x7F800000u || ml_is_nan(x)) {
        return bits == 0x7F800000u ? 0xFFFEu : 0xFFFFu;
    }
    const bool negative = bits >> 31 != 0u;
    const uint32_t mantissa = (bits & 0x7FFFFFu) | (exponent > 0u ? 0x800000u : 0u), power = exponent + halves;
    const uint32_t shift = power > 150u ? 0u : power < 126u ? 24u : 150u - power;
    const bool outwards = (mantissa >> shift) << shift != mantissa && negative != round_up;
    const int32_t size = (int32_t)(mantissa >> shift) + (outwards ? 1 : 0);
    const int32_t key = (negative ? -size : size) - offset;
    return (uint16_t)(key < 0 ? 0 : key > 0xFFFD ? 0xFFFD : key);
}

/* This key counts the feature's thresholds that lie below the input. */
static uint16_t ml_rank_key(float x, const float *thresholds, uint32_t begin, uint32_t end)
{
    uint32_t low = begin;
    while (low < end) {
        const uint32_t middle = (low + end) / 2u;
        if (ml_order(thresholds[middle]) < ml_order(x)) {
            low = middle + 1u;
        } else {
            end = middle;
        }
    }
    return (uint16_t)(ml_is_nan(x) ? 0xFFFFu : low - begin);
}
