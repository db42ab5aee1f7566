/* The functions of a graph, which always computes in floats. In Python: graph/functions.py. */

static float ml_polynomial(const float *series, uint32_t terms, float x)
{
    float value = series[0];
    for (uint32_t i = 1; i < terms; i++) {
        value = value * x + series[i];
    }
    return value;
}

static float ml_square_root(float x)
{
    if (x < 0.0f) {
        return ml_float_of(0x7FC00000u);
    }
    if (!(x > 0.0f && x <= 0x1.FFFFFEp127f)) {
        return x;
    }
    return x < 0x1p-126f ? ml_sqrt(x * 0x1p24f) / 4096.0f : ml_sqrt(x);
}

/* log((1 + s) / (1 - s)), for |s| <= 1/3. */
static float ml_log_ratio(float s)
{
    return s * ml_polynomial(ml_atanh_series, sizeof ml_atanh_series / sizeof(float), s * s);
}

/* k ln(2) + log(m), with m within a factor of sqrt(2) of 1. */
static float ml_log(float x)
{
    if (x <= 0.0f) {
        return ml_float_of(x < 0.0f ? 0x7FC00000u : 0xFF800000u);
    }
    if (!(x <= 0x1.FFFFFEp127f)) {
        return x;
    }
    const bool tiny = x < 0x1p-126f;
    const uint32_t bits = ml_bits_of(tiny ? x * 0x1p24f : x) + 0x004AFB0Du;
    const float k = (float)(bits >> 23) - (tiny ? 151.0f : 127.0f);
    const float m = ml_float_of((bits & 0x007FFFFFu) + 0x3F3504F3u);
    return k * ml_ln2[0] + (k * ml_ln2[1] + ml_log_ratio((m - 1.0f) / (m + 1.0f)));
}

/* exp(-|x|). It is much shorter than the general exp, and most of a small LSTM's time is spent here. */
static float ml_decay(float x)
{
    const float power = ml_float_of(ml_bits_of(x) | 0x80000000u), *const c = ml_exp_series;
    if (power < -87.0f) {
        return 0.0f;
    }
    const float rounded = power * 1.442695f + 0x1.8p23f; /* to a whole number, which is then in the low bits */
    const float k = rounded - 0x1.8p23f;
    const float r = (power - k * ml_ln2[0]) - k * ml_ln2[1];
    const float series = ((((((c[0] * r + c[1]) * r + c[2]) * r + c[3]) * r + c[4]) * r + c[5]) * r + c[6]) * r + c[7];
    return series * ml_float_of((ml_bits_of(rounded) + 127u) << 23);
}

static float ml_graph_logistic(float x)
{
    const float tail = ml_decay(x);
    return (x < 0.0f ? tail : 1.0f) / (1.0f + tail);
}

/* Near zero, where the form with exp loses its digits, a Pade approximant. */
static float ml_graph_tanh(float x)
{
    const float square = x * x;
    if (square < 0.75f) {
        return x * (((square + 105.0f) * square + 945.0f) / ((15.0f * square + 420.0f) * square + 945.0f));
    }
    const float tail = ml_decay(x + x);
    const float size = (1.0f - tail) / (1.0f + tail);
    return x < 0.0f ? -size : size;
}

static float ml_erf(float x)
{
    const float square = x * x;
    if (square < 1.0f) {
        return x * ml_polynomial(ml_erf_series, sizeof ml_erf_series / sizeof(float), square);
    }
    const float t = 1.0f / (1.0f + 0.3275911f * ml_magnitude(x));
    const float size = 1.0f - ml_polynomial(ml_erfc_series, sizeof ml_erfc_series / sizeof(float), t) * ml_decay(square);
    return x < 0.0f ? -size : size;
}

static float ml_softplus(float x)
{
    const float tail = ml_decay(x);
    return ml_relu(x) + ml_log_ratio(tail / (2.0f + tail));
}

static inline float ml_is_less(float a, float b) { return a < b ? 1.0f : 0.0f; }

static inline float ml_is_at_most(float a, float b) { return a <= b ? 1.0f : 0.0f; }

static inline float ml_is_equal(float a, float b) { return a == b ? 1.0f : 0.0f; }

static inline float ml_leaky_relu(float x, float slope) { return x < 0.0f ? x * slope : x; }

static inline float ml_elu(float x, float alpha) { return x < 0.0f ? alpha * (ml_decay(x) - 1.0f) : x; }

static inline float ml_add_product(float total, float a, float b) { return total + a * b; }

static inline float ml_select(float condition, float a, float b) { return condition != 0.0f ? a : b; }

/* Adds x times a matrix to `sums`. The matrix has a row of `count` weights for each term. Eight sums at a time stay in
 * registers and share each load of x; every sum still adds its terms in order. */
static void ml_add_products(float *sums, uint32_t count, uint32_t spacing, const float *x, uint32_t terms,
    uint32_t x_spacing, const float *weights)
{
    uint32_t first = 0;
    for (; first + 8u <= count; first += 8u) {
        float *const s = &sums[first * spacing];
        float s0 = s[0], s1 = s[spacing], s2 = s[2u * spacing], s3 = s[3u * spacing];
        float s4 = s[4u * spacing], s5 = s[5u * spacing], s6 = s[6u * spacing], s7 = s[7u * spacing];
        for (uint32_t i = 0; i < terms; i++) {
            const float value = x[i * x_spacing], *const row = &weights[i * count + first];
            s0 += value * row[0]; s1 += value * row[1]; s2 += value * row[2]; s3 += value * row[3];
            s4 += value * row[4]; s5 += value * row[5]; s6 += value * row[6]; s7 += value * row[7];
        }
        s[0] = s0; s[spacing] = s1; s[2u * spacing] = s2; s[3u * spacing] = s3;
        s[4u * spacing] = s4; s[5u * spacing] = s5; s[6u * spacing] = s6; s[7u * spacing] = s7;
    }
    for (; first < count; first++) {
        float sum = sums[first * spacing];
        for (uint32_t i = 0; i < terms; i++) {
            sum += x[i * x_spacing] * weights[i * count + first];
        }
        sums[first * spacing] = sum;
    }
}
