"""The operations of a graph: what they are, how they are checked, and how they run. In C: exporter/graph/code.py."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bms_core.inference.arithmetic import Array
from bms_core.inference.graph.functions import FUNCTIONS
from bms_core.inference.layer import ModelError

MAX_AXES = 12
MAX_PRODUCTS_AT_ONCE = 512  # for each term; beyond it, a loop over the terms is quicker


class View(NamedTuple):
    """The element at the indices i, j ... is memory[offset + step * repeat + strides[0] * i + strides[1] * j ...]."""

    memory: str
    offset: int
    strides: tuple[int, ...]
    step: int = 0

    def span(self, shape: Sequence[int], repeats: int = 1) -> range:
        """From the lowest place in memory that it reaches to the highest."""
        moves = [
            stride * (size - 1) for stride, size in zip((self.step, *self.strides), (repeats, *shape), strict=True)
        ]
        lowest = self.offset + sum(move for move in moves if move < 0)
        return range(lowest, lowest + sum(map(abs, moves)) + 1)


class Operation(NamedTuple):
    """result = function(*operands), at every index within `shape`.

    The first `folded` axes are reduced instead: a value starts as the first operand, and at each of their indices in
    turn becomes function(value, *other operands). With "add_product", that is a matrix product or a convolution.
    """

    function: str
    shape: tuple[int, ...]
    folded: int
    result: View
    operands: tuple[View, ...]

    @property
    def views(self) -> tuple[View, ...]:
        return (self.result, *self.operands)


class Block(NamedTuple):
    """Operations that run in order, `repeats` times."""

    repeats: int
    operations: tuple[Operation, ...]


def read_operation(stored: Sequence[Any]) -> Operation:
    """From the nested lists of a file, which may hold anything."""
    function, shape, folded, result, operands = stored
    views = [View(memory, offset, tuple(strides), step) for memory, offset, strides, step in (result, *operands)]
    numbers = [folded, *shape, *(number for view in views for number in (view.offset, view.step, *view.strides))]
    if function not in FUNCTIONS:
        raise ModelError(f"the function {function} is unknown to this bmsloop. Upgrade bmsloop.")
    if not (
        all(type(number) is int and abs(number) < 2**31 for number in numbers)
        and len(operands) == FUNCTIONS[function][1]
        and 0 <= folded <= len(shape) <= MAX_AXES
        and all(size > 0 for size in shape)
        and all(len(view.strides) == len(shape) for view in views)
        and not any(views[0].strides[:folded] + views[1].strides[:folded])
    ):
        raise ModelError(f"an operation {function} of the graph is not well formed.")
    return Operation(function, tuple(shape), folded, views[0], tuple(views[1:]))


def memory_sizes(blocks: Iterable[Block]) -> dict[str, int]:
    """How many values of each memory the operations reach."""
    sizes: dict[str, int] = {}
    for repeats, operations in blocks:
        for operation in operations:
            for view in operation.views:
                if (span := view.span(operation.shape, repeats)).start < 0:
                    raise ModelError(f"an operation {operation.function} of the graph begins before its memory.")
                sizes[view.memory] = max(sizes.get(view.memory, 0), span.stop)
    return sizes


def cost(operations: Iterable[Operation]) -> int:
    """How many times a function is applied."""
    return sum(math.prod(operation.shape) for operation in operations)


def run(operations: Iterable[Operation], memories: Mapping[str, Array], repeat: int = 0) -> None:
    """Each memory has the shape (values, rows), and each row is computed on its own. Constants have one row."""
    for operation in operations:
        result, *operands = (_array(memories[view.memory], view, operation.shape, repeat) for view in operation.views)
        result[(0,) * operation.folded] = evaluate(operation.function, operation.folded, operands)


def evaluate(function: str, folded: int, operands: Sequence[Array]) -> Array:
    """The result of one operation. The operands have the same size along each folded axis."""
    compute = FUNCTIONS[function][0]
    if not folded:
        return compute(*operands)
    start, *others = operands
    value, terms = start[(0,) * folded], start.shape[:folded]
    if function == "add_product" and max(other.size for other in others) <= MAX_PRODUCTS_AT_ONCE * math.prod(terms):
        products = others[0] * others[1]
        if products.shape[-1] >= value.shape[-1]:
            products = products.reshape(-1, *products.shape[folded:])
            products[0] += value
            return np.add.accumulate(products)[-1]  # np.sum would add in pairs
    for term in np.ndindex(terms):
        value = compute(value, *(other[term] for other in others))
    return value


def _array(memory: Array, view: View, shape: tuple[int, ...], repeat: int) -> Array:
    pitch = memory.shape[1] * memory.itemsize
    strides = (*(stride * pitch for stride in view.strides), memory.itemsize)
    return np.ndarray(
        (*shape, memory.shape[1]), np.float32, memory, (view.offset + view.step * repeat) * pitch, strides
    )
