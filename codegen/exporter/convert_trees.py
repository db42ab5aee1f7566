"""Trees as a portable layer that takes the library's branch for every float32 input."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bms_core.inference import Bins, Forest, Layer, ModelError, TreeSum
from bms_core.inference.arithmetic import FLOAT_MAX, Array
from bms_core.inference.forest import MAX_TOTAL
from codegen.exporter.decimals import as_written
from codegen.exporter.ensembles import Ensemble, Tree
from codegen.exporter.folding import Column, plain_columns
from codegen.exporter.leaf_counts import CERTAIN

MAX_BITS = int(np.float32(FLOAT_MAX).view(np.int32))
MAX_INT32 = 2**31 - 1
MAX_UNITS = 2.0**90  # to one, so that a divisor stays within float32
MAX_ROUNDING = 2.0**-23  # of a small result; leaves get 64 bits if 32 would lose more than float32 does
COMPUTED_ROUNDING = 3e-10  # of a value that paired precision has scaled and projected

Nodes = dict[str, Array]


class Folded(NamedTuple):
    """What the trees get, in terms of the model's inputs."""

    columns: list[Column]
    reads_decimals: bool = False


def convert_trees(ensemble: Ensemble, folded: Folded | None, *, ends_model: bool) -> list[Layer]:
    """Without `folded`, the trees get what other layers have computed."""
    if not ensemble.trees:
        raise ModelError("It has no trees.")
    trees = [_flatten(tree) for tree in ensemble.trees]
    roots = np.cumsum([0, *(len(tree["right"]) for tree in trees[:-1])])
    for root, tree in zip(roots, trees, strict=True):
        tree["right"][tree["right"] != 0] += root
    leaves = [tree.pop("leaves") for tree in trees]
    nodes = {name: np.concatenate([tree[name] for tree in trees]) for name in trees[0]}
    if not 0 <= nodes["feature"].min() <= nodes["feature"].max() < ensemble.inputs:
        raise ModelError(f"A feature is not among {ensemble.inputs} inputs.")
    front = [] if folded or ensemble.rounds_inputs else [_binned(nodes, ensemble.inputs)]
    _fold(nodes, folded or Folded(plain_columns(ensemble.inputs)), ensemble.rounds_inputs)
    nothing_to_add = len(trees) == ensemble.divisor == 1 and not ensemble.start.any()
    if ends_model and nothing_to_add and ensemble.activation == "identity":
        return [*front, Forest(roots, leaves=leaves[0], **nodes)]
    first = np.array([tree.first_output for tree in ensemble.trees])
    units = np.full(len(ensemble.start), CERTAIN) if ensemble.averages_classes else _units(ensemble, leaves)
    scaled = [own * units[at : at + own.shape[1]] for at, own in zip(first, leaves, strict=True)]
    start = np.rint((ensemble.start + ensemble.tie_shift) * units)
    sums = {"leaves": np.rint(np.vstack(scaled)), "first_output": first, "start": start}
    layer = TreeSum(roots, **nodes, **sums, divisor=ensemble.divisor * units, activation=ensemble.activation)
    return [*front, layer, *ensemble.tail]


def table_sizes(ensemble: Ensemble) -> tuple[int, int]:
    """The numbers of thresholds and of values in leaves, which are known long before the trees are converted."""
    splits = sum(int(np.count_nonzero(tree.left >= 0)) for tree in ensemble.trees)
    return splits, (splits + len(ensemble.trees)) * max((tree.values.shape[1] for tree in ensemble.trees), default=0)


def _flatten(tree: Tree) -> Nodes:
    order = tree.preorder()
    place = np.zeros(len(tree.left), int)
    place[order] = range(len(order))
    is_split = tree.left[order] >= 0
    return {
        "right": place[tree.right[order] * is_split] * is_split,
        "feature": tree.feature[order] * is_split,
        "threshold": np.where(is_split, tree.threshold[order], 0),
        "nan_left": tree.nan_left[order] & is_split,
        "leaves": tree.values[order][~is_split],
    }


def _binned(nodes: Nodes, inputs: int) -> Bins:
    """Trees compare float32, and a computed value has more bits. So they get its place among their thresholds."""
    knots = []
    for feature in range(inputs):
        own = (nodes["feature"] == feature) & (nodes["right"] != 0)
        distinct, nodes["threshold"][own] = np.unique(nodes["threshold"][own], return_inverse=True)
        distinct = np.clip(distinct, -FLOAT_MAX, FLOAT_MAX) if len(distinct) else np.zeros(1)
        # A threshold can be a training value itself, such as an imputed one. Our rounding must not send that right.
        knots.append(np.minimum(distinct + COMPUTED_ROUNDING * np.abs(distinct), FLOAT_MAX))
    return Bins(np.array([len(own) for own in knots]), np.concatenate(knots))


def _fold(nodes: Nodes, folded: Folded, rounds_inputs: bool) -> None:
    """Rewrites the splits in terms of float32 inputs, so that the transformers cost nothing and add no rounding."""
    splits = np.flatnonzero(nodes["right"])
    splits = splits[np.argsort(nodes["feature"][splits], kind="stable")]
    features, starts = np.unique(nodes["feature"][splits], return_index=True)
    columns, threshold = [folded.columns[feature] for feature in features], nodes["threshold"][splits]

    def seen(x: Array) -> Array:
        """What each split compares with its threshold."""
        each = [column.of(own) for column, own in zip(columns, np.split(x, starts[1:]), strict=False)]
        return np.concatenate([x[:0], *each]).astype(np.float32 if rounds_inputs else np.float64)

    with np.errstate(over="ignore", invalid="ignore"):
        read = as_written if folded.reads_decimals else lambda x: x.astype(np.float64)
        nodes["threshold"][splits] = _largest_float32(lambda x: seen(read(x)) <= threshold, len(splits))
        imputed = seen(np.full(len(splits), np.nan))
    nodes["nan_left"][splits] = np.where(np.isnan(imputed), nodes["nan_left"][splits], imputed <= threshold)
    nodes["feature"][splits] = np.array([column.source for column in folded.columns])[nodes["feature"][splits]]


def _units(ensemble: Ensemble, leaves: list[Array]) -> Array:
    """For each output, the power of two that makes integers of its leaves."""
    sizes: list[list[Array]] = [[] for _ in ensemble.start]
    for tree, own in zip(ensemble.trees, leaves, strict=True):
        for output, column in enumerate(np.abs(own).T, tree.first_output):
            sizes[output].append(column)
    narrow, wide, is_enough = [], [], True
    for start, trees in zip(np.abs(ensemble.start + ensemble.tie_shift), sizes, strict=True):
        values = np.concatenate([[0], *trees])
        wide.append(_power_of_two(MAX_TOTAL / 2, start + sum(own.max() for own in trees)))
        narrow.append(min(_power_of_two(MAX_INT32, values.max()), wide[-1]))
        if values.any():
            small = start + len(trees) * np.quantile(values[values > 0], 0.1)
            small = small if ensemble.activation == "identity" else abs(ensemble.divisor)
            is_enough &= np.sqrt(len(trees)) / narrow[-1] <= MAX_ROUNDING * small
    return np.array(narrow if is_enough else wide)


def _power_of_two(limit: float, size: float) -> float:
    """The largest that keeps `size` within the limit."""
    return min(2.0 ** np.floor(np.log2(limit / size)), MAX_UNITS) if size else MAX_UNITS


def _largest_float32(condition: Callable[[np.ndarray], np.ndarray], count: int) -> np.ndarray:
    """Bisects the finite float32, numbered in order, for the last at which each of `count` conditions holds."""
    low, high = np.full(count, -MAX_BITS), np.full(count, MAX_BITS + 1)
    for _ in range(32):
        middle = (low + high) // 2
        is_true = condition(_numbered(middle))
        low, high = np.where(is_true, middle, low), np.where(is_true, high, middle)
    return _numbered(low)


def _numbered(number: np.ndarray) -> np.ndarray:
    return np.copysign(np.abs(number).astype(np.int32).view(np.float32), number).astype(np.float32)
