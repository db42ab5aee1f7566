"""Decision trees, and their mean or sum. In C: runtime/forest.c and runtime/tree_tables.c."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bms_core.inference.arithmetic import SINGLE, Arithmetic, Array
from bms_core.inference.functions import ACTIVATIONS
from bms_core.inference.layer import Layer

MAX_TOTAL = 2**52  # a double holds every sum up to here, so both back ends add exactly
PIECE_BITS = 21  # float32 holds a third of a total exactly


@dataclass(frozen=True, eq=False)
class Trees(Layer):
    """The nodes of all trees, each tree in pre-order, so that a split's left child is the next node.

    An input goes left if it is at most the threshold, or if it is NaN and `nan_left` is set.
    Trees compare in float32, whatever the layers before them compute with.
    """

    roots: Array
    right: Array  # each node's right child; 0 marks a leaf
    feature: Array
    threshold: Array
    nan_left: Array
    leaves: Array  # (leaves, values), in the order of the nodes
    ARRAYS: ClassVar = {
        "roots": (np.int32, 1),
        "right": (np.int32, 1),
        "feature": (np.int32, 1),
        "threshold": (np.float32, 1),
        "nan_left": (np.bool_, 1),
    }

    def require_whole_trees(self, inputs: int) -> None:
        nodes, leaves = self.right.shape, (int(np.sum(self.right == 0)), self.leaves.shape[1])
        self.require_shapes(feature=nodes, threshold=nodes, nan_left=nodes, leaves=leaves)
        self.require(np.all((self.feature >= 0) & (self.feature < inputs)), f"a feature is not among {inputs} inputs")
        self.require(self._in_preorder(), "the nodes do not form whole trees in pre-order")

    def _in_preorder(self) -> bool:
        due = self.roots.tolist()[::-1]
        for node, right in enumerate(self.right.tolist()):
            if not due or due.pop() != node:
                return False
            if right:
                due += [right, node + 1]
        return not due

    def reached(self, x: Array) -> Array:
        """The leaf at which each row of float32 inputs ends in each tree, as (trees, rows) of nodes."""
        node = np.repeat(self.roots, len(x))
        row = np.tile(np.arange(len(x)), len(self.roots))
        walking = np.flatnonzero(self.right[node])
        while len(walking):
            at = node[walking]
            value = x[row[walking], self.feature[at]]
            left = (value <= self.threshold[at]) | (np.isnan(value) & self.nan_left[at])
            node[walking] = at = np.where(left, at + 1, self.right[at])
            walking = walking[self.right[at] != 0]
        return node.reshape(len(self.roots), len(x))

    @property
    def leaf_of_node(self) -> Array:
        """For a leaf, its row in `leaves`."""
        return np.cumsum(self.right == 0) - 1


@dataclass(frozen=True, eq=False)
class Forest(Trees):
    """The mean of the leaves that are reached, added in float32."""

    FINAL = True
    ARRAYS: ClassVar = {**Trees.ARRAYS, "leaves": (np.float32, 2)}

    def outputs(self, inputs: int) -> int:
        self.require_whole_trees(inputs)
        return self.leaves.shape[1]

    def apply(self, ar: Arithmetic, x: Array) -> Array:
        total = excess = np.zeros((len(x), self.leaves.shape[1]), np.float32)
        for leaf in self.leaf_of_node[self.reached(ar.narrow(x))]:
            # Kahan's summation keeps the error at one rounding, however many trees there are.
            term = self.leaves[leaf] - excess
            grown = total + term
            total, excess = grown, (grown - total) - term
        return ar.of(total / np.float32(len(self.roots)))


@dataclass(frozen=True, eq=False)
class TreeSum(Trees):
    """activation((start + the leaves that are reached) / divisor). Leaves are integers, so their sum is exact."""

    first_output: Array  # for each tree, the first of the outputs that its leaves add to
    start: Array
    divisor: Array
    activation: str = "identity"
    ARRAYS: ClassVar = {
        **Trees.ARRAYS,
        "leaves": (np.int64, 2),
        "first_output": (np.int32, 1),
        "start": (np.int64, 1),
        "divisor": (np.float64, 1),
    }

    def outputs(self, inputs: int) -> int:
        self.require_whole_trees(inputs)
        self.require_shapes(first_output=self.roots.shape, divisor=self.start.shape)
        self.require_choice("activation", ACTIVATIONS)
        last = len(self.start) - self.leaves.shape[1]
        self.require(0 <= self.first_output.min() <= self.first_output.max() <= last, "a tree adds to no output")
        first_leaves = np.r_[0, self.leaf_of_node + 1][self.roots]
        largest = np.abs(self.start, dtype=float)
        of_tree = np.maximum.reduceat(np.abs(self.leaves, dtype=float), first_leaves)
        np.add.at(largest, self.first_output[:, None] + np.arange(of_tree.shape[1]), of_tree)
        self.require(largest.max() <= MAX_TOTAL, "the leaves can add up to more than 2^52")
        return len(self.start)

    def apply(self, ar: Arithmetic, x: Array) -> Array:
        total, width = np.tile(self.start, (len(x), 1)), self.leaves.shape[1]
        for first, leaf in zip(self.first_output, self.leaf_of_node[self.reached(ar.narrow(x))], strict=True):
            total[:, first : first + width] += self.leaves[leaf]
        return ACTIVATIONS[self.activation](ar, ar.div(_as_number(ar, total), ar.of(self.divisor)))


def _as_number(ar: Arithmetic, total: Array) -> Array:
    if ar is SINGLE:
        return ar.of(total)
    low, below_high = total % 2**PIECE_BITS, total % 2 ** (2 * PIECE_BITS)
    return ar.add(ar.add(ar.of(total - below_high), ar.of(below_high - low)), ar.of(low))
