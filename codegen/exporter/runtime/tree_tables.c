/* Walks the tables of one layer of trees. Each table has the narrowest type that holds it, so every such layer gets a
 * copy of these functions, with its own tag in place of "own". */

static bool ml_own_float_goes_left(const float *x, uint32_t split)
{
    const uint32_t test = ml_own_feature_and_nan_left[split];
    const int32_t value = ml_order(x[test >> 1]);
    return ml_is_nan(x[test >> 1]) ? (test & 1u) != 0u : value <= ml_order(ml_own_threshold[split]);
}

static bool ml_own_key_goes_left(const uint16_t *keys, uint32_t split)
{
    const uint32_t test = ml_own_feature_and_nan_left[split];
    const uint32_t key = keys[test >> 1];
    return key <= ml_own_threshold[split] || (key == 0xFFFFu && (test & 1u) != 0u);
}

/* Splits lie in pre-order, and a subtree with n splits has n + 1 leaves. So the number of splits on the left leads to
 * the right child and counts the leaves passed over: neither children nor leaves need an address. */
static uint32_t ml_own_find_leaf(const INPUT *x, uint32_t split, uint32_t splits, uint32_t leaf)
{
    while (splits > 0u) {
        const uint32_t on_left = ml_own_splits_on_left[split];
        if (GOES_LEFT(x, split)) {
            split += 1u;
            splits = on_left;
        } else {
            split += on_left + 1u;
            splits -= on_left + 1u;
            leaf += on_left + 1u;
        }
    }
    return leaf;
}
