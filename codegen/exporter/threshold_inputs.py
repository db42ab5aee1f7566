"""Inputs that reach every split of a forest and stand on its threshold, on either neighbour of that, or on NaN."""

from collections.abc import Iterator

import numpy as np

from bms_core.inference import Trees
from bms_core.inference.arithmetic import FLOAT_MAX, Array

VALUES_AT_ONCE = 4_000_000
UP, DOWN = np.float32(np.inf), np.float32(-np.inf)


def threshold_inputs(forest: Trees, typical: Array, *, with_nan: bool) -> Iterator[Array]:
    """In batches. A feature that the path to a split leaves free keeps its value from `typical`."""
    batch: list[Array] = []
    size = 0
    for root in forest.roots:
        for rows in _levels(forest, root, typical.astype(np.float32)):
            batch.append(rows if with_nan else rows[~np.isnan(rows).any(axis=1)])
            size += rows.size
            if size > VALUES_AT_ONCE:
                yield np.vstack(batch)
                batch, size = [], 0
    if batch:
        yield np.vstack(batch)


def _levels(forest: Trees, root: int, typical: Array) -> Iterator[Array]:
    """Goes down one tree, keeping the range that each feature must lie in to reach each node."""
    nodes = np.array([root])
    low, high = np.full((1, len(typical)), DOWN), np.full((1, len(typical)), UP)
    while (splits := forest.right[nodes] != 0).any():
        nodes, low, high = nodes[splits], low[splits], high[splits]
        tested = np.arange(len(nodes)), forest.feature[nodes]
        threshold = forest.threshold[nodes]
        with np.errstate(over="ignore"):
            below, above = np.nextafter(threshold, DOWN), np.nextafter(threshold, UP)
        # A split that only sets missing values apart has no number on its right.
        reaching = np.where((low <= high) & (low <= FLOAT_MAX), np.clip(typical, low, high), np.float32(np.nan))
        for value in (below, threshold, above, np.nan):
            rows = reaching.copy()
            rows[tested] = np.where(np.isnan(value) | (np.abs(threshold) < FLOAT_MAX), value, reaching[tested])
            yield rows
        left_high, right_low = high.copy(), low.copy()
        left_high[tested], right_low[tested] = np.minimum(high[tested], threshold), np.maximum(low[tested], above)
        nodes = np.concatenate([nodes + 1, forest.right[nodes]])
        low, high = np.vstack([low, right_low]), np.vstack([left_high, high])
