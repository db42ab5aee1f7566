/* What all trees share. They compare and add in integers, which is exact, and fast without an FPU. */

/* Numbers the floats in order, from 0 for minus infinity. The NaNs of both signs come last. */
static inline uint32_t ml_order(float value)
{
    const uint32_t bits = ml_bits_of(value);
    return (bits ^ ((0u - (bits >> 31)) >> 1)) + 0x7F800001u;
}

/* Kahan's summation keeps the error at one rounding, however many trees there are. */
static void ml_gather(float *total, float *excess, float value)
{
    const float term = value - *excess;
    const float grown = *total + term;
    *excess = (grown - *total) - term;
    *total = grown;
}

/* Seven bits a byte, highest first; the top bit says that more follow. */
static inline uint32_t ml_read_count(const uint8_t **next)
{
    uint32_t byte = *(*next)++, count = byte;
    while (byte >= 0x80u) {
        byte = *(*next)++;
        count = ((count - 0x80u) << 7) + byte;
    }
    return count;
}

/* A leaf holds a bit for each class that it saw, a number of samples, and how many of them were of each such class. */
static void ml_gather_counts(const uint8_t *leaf, float *total, float *excess, uint32_t outputs)
{
    const uint8_t *next = &leaf[(outputs + 7u) / 8u];
    const float samples = (float)ml_read_count(&next);
    for (uint32_t i = 0; i < outputs; i++) {
        const bool present = (((uint32_t)leaf[i / 8u] >> (i % 8u)) & 1u) != 0u;
        ml_gather(&total[i], &excess[i], present ? (float)ml_read_count(&next) / samples : 0.0f);
    }
}

/* Adds each class's share of 2^31. In place of its number of samples, this leaf says where to find the share of one
 * sample, which spares a division. That has 16 more bits in `fractions`. The place is doubled, and odd if a count
 * takes more than a byte. */
static void ml_add_counts(const uint8_t *leaf, int64_t *total, uint32_t outputs, const uint32_t *shares,
    const uint16_t *fractions)
{
    const uint8_t *next = &leaf[(outputs + 7u) / 8u];
    const uint32_t place = ml_read_count(&next), share = shares[place / 2u], fraction = fractions[place / 2u];
    for (uint32_t first = 0; first < outputs; first += 8u) {
        int64_t *own = &total[first];
        uint32_t present = *leaf++;
        if (present != 0u && place % 2u == 0u) {
            do { /* the usual case, without a branch */
                const uint32_t bit = present & 1u, count = *next * bit;
                *own++ += count * share + ((count * fraction + 0x8000u) >> 16);
                next += bit;
                present >>= 1;
            } while (present != 0u);
        }
        for (; present != 0u; present >>= 1) {
            const uint32_t count = (present & 1u) != 0u ? ml_read_count(&next) : 0u;
            *own++ += count * share + ((count * fraction + 0x8000u) >> 16);
        }
    }
}

static void ml_copy_integers(const int64_t *x, int64_t *out, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++) {
        out[i] = x[i];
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
static uint16_t ml_rank_key(float x, const uint32_t *thresholds, uint32_t begin, uint32_t end)
{
    uint32_t low = begin;
    while (low < end) {
        const uint32_t middle = (low + end) / 2u;
        if (thresholds[middle] < ml_order(x)) {
            low = middle + 1u;
        } else {
            end = middle;
        }
    }
    return (uint16_t)(ml_is_nan(x) ? 0xFFFFu : low - begin);
}
