/* Look-up tables, and scores scaled to sum to one. */

static uint32_t ml_first_not_below(ml_num x, const ml_num *knots, uint32_t low, uint32_t high)
{
    while (low < high) {
        const uint32_t middle = (low + high) / 2u;
        if (ml_less(knots[middle], x)) {
            low = middle + 1u;
        } else {
            high = middle;
        }
    }
    return low;
}

/* How many of the knots from `begin` to `end` lie below x. */
static ml_num ml_bin(ml_num x, uint32_t begin, uint32_t end, const ml_num *knots)
{
    return ml_is_nan(ml_narrow(x)) ? x : ml_of((float)(ml_first_not_below(x, knots, begin, end) - begin));
}

static ml_num ml_interpolated(ml_num x, uint32_t begin, uint32_t end, const ml_num *knots, const ml_num *values)
{
    const uint32_t found = ml_first_not_below(x, knots, begin, end);
    const uint32_t left = found > begin ? found - 1u : begin;
    if (ml_is_nan(ml_narrow(x))) {
        return x;
    }
    if (found == begin || found == end) {
        return values[left];
    }
    const ml_num along = ml_div(ml_sub(x, knots[left]), ml_sub(knots[found], knots[left]));
    return ml_add(values[left], ml_mul(along, ml_sub(values[found], values[left])));
}

static void ml_normalise(const ml_num *x, ml_num *out, uint32_t count)
{
    const bool all_zero = ml_narrow(ml_total(x, count, 1u)) == 0.0f;
    for (uint32_t i = 0; i < count; i++) {
        out[i] = all_zero ? ml_of(1.0f) : x[i];
    }
    ml_divide_all(out, count, ml_total(out, count, 1u));
}
