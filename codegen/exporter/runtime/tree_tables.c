/* Walks the tables of one layer of trees. Each table has the narrowest type that holds it, so every such layer gets a
 * copy of these functions, with its own tag in place of "own". */

/* Where NaN goes left, the number of NaNs is added, so that they wrap round to the front. The threshold has it too. */
static inline bool ml_own_float_goes_left(const float *x, uint32_t split)
{
    const uint32_t test = ml_own_feature_and_nan_left[split];
    return ml_order(x[test >> 1]) + (test & 1u) * 0xFFFFFEu <= ml_own_threshold[split];
}

/* Likewise, the one key of NaN wraps round to 0. */
static inline bool ml_own_key_goes_left(const uint16_t *keys, uint32_t split)
{
    const uint32_t test = ml_own_feature_and_nan_left[split];
    return (uint16_t)(keys[test >> 1] + (test & 1u)) <= ml_own_threshold[split];
}

/* Splits lie in pre-order, and a subtree with n splits has n + 1 leaves. So the number of splits on the left leads to
 * the right child and counts the leaves passed over: neither children nor leaves need an address. */
static uint32_t ml_own_find_leaf(const INPUT *x, uint32_t split, uint32_t end, uint32_t leaf)
{
    while (split != end) {
        const uint32_t passed = ml_own_splits_on_left[split] + 1u;
        const bool left = GOES_LEFT(x, split);
        end = left ? split + passed : end;
        split += left ? 1u : passed;
        leaf += left ? 0u : passed;
    }
    return leaf;
}
