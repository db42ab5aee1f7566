/* The runtime is a library of definitions, separated by blank lines. An export takes only those that it needs, with the
 * model's name in place of the prefix. Each file matches the Python file of the same name in bms_core/inference. */

typedef union {
    float value;
    uint32_t bits;
} ml_word;

static uint32_t ml_bits_of(float value)
{
    ml_word word;
    word.value = value;
    return word.bits;
}

static float ml_float_of(uint32_t bits)
{
    ml_word word;
    word.bits = bits;
    return word.value;
}

static bool ml_is_nan(float value)
{
    return (ml_bits_of(value) & 0x7FFFFFFFu) > 0x7F800000u;
}

/* Processors differ in the bits of the NaN that they make. */
static float ml_canonical(float value)
{
    return ml_is_nan(value) ? ml_float_of(0x7FC00000u) : value;
}

/* Answers an input that is not finite with NaN throughout. */
static bool ml_refused(const float *x, uint32_t inputs, float *out, uint32_t outputs)
{
    for (uint32_t i = 0; i < inputs; i++) {
        if ((ml_bits_of(x[i]) & 0x7F800000u) == 0x7F800000u) {
            for (uint32_t j = 0; j < outputs; j++) {
                out[j] = ml_float_of(0x7FC00000u);
            }
            return true;
        }
    }
    return false;
}

/* The same, but for NaN in an input that may be missing. */
static bool ml_refused_unless_missing(const float *x, uint32_t inputs, float *out, uint32_t outputs,
    const uint8_t *takes_nan)
{
    for (uint32_t i = 0; i < inputs; i++) {
        if (!(takes_nan[i] != 0u && ml_is_nan(x[i])) && ml_refused(&x[i], 1u, out, outputs)) {
            return true;
        }
    }
    return false;
}

/* The index of the first of the largest values, or -1 if any is NaN. */
static int32_t ml_best(const float *values, int32_t count)
{
    int32_t best = 0;
    for (int32_t i = 0; i < count; i++) {
        if (ml_is_nan(values[i])) {
            return -1;
        }
        if (values[i] > values[best]) {
            best = i;
        }
    }
    return best;
}
