"""Tensors while a graph is converted.

A tensor that is known at export is a plain array. One that depends on the input is an array of addresses: each element
says in which buffer, and where in it, its value will be. So NumPy does every transpose, slice and concatenation at
export, and the C copies nothing unless the addresses end up unevenly spaced.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from bms_core.inference.arithmetic import Array

ADDRESS = np.dtype([("buffer", np.int32), ("index", np.int32)])
MAX_ELEMENTS = 4_000_000


class UnsupportedError(Exception):
    """Why a node cannot be converted. The text follows the name of the node."""


def is_variable(tensor: Array) -> bool:
    return tensor.dtype == ADDRESS


def checked_shape(shape: Sequence[int]) -> tuple[int, ...]:
    """Call it before making a tensor whose size comes from the file."""
    if (count := math.prod(max(int(size), 1) for size in shape)) > MAX_ELEMENTS:
        raise UnsupportedError(f"needs a tensor of {count:,} values, and the limit is {MAX_ELEMENTS:,}")
    return tuple(map(int, shape))


def addresses(buffer: int, shape: Sequence[int]) -> Array:
    """Those of a whole buffer, in row-major order."""
    tensor = np.empty(checked_shape(shape), ADDRESS)
    tensor["buffer"], tensor["index"] = buffer, np.arange(tensor.size).reshape(shape)
    return tensor


def places(offset: int, strides: Sequence[int], shape: Sequence[int]) -> Array:
    """The indices that a view reaches. An axis without a stride gets the size 1."""
    steps = [np.arange(size if stride else 1) * stride for stride, size in zip(strides, shape, strict=True)]
    return np.asarray(offset + sum(np.ix_(*steps)))


def even_spacing(indices: Array) -> tuple[int, tuple[int, ...]] | None:
    """The offset and the strides that give these indices, if any do."""
    offset = int(indices.flat[0])
    strides = tuple(
        int(_first_line(indices, axis)[1]) - offset if size > 1 else 0 for axis, size in enumerate(indices.shape)
    )
    return (offset, strides) if np.all(indices == places(offset, strides, indices.shape)) else None


def is_even(tensor: Array) -> bool:
    """Whether one view reaches all of these addresses."""
    return bool(np.ptp(tensor["buffer"]) == 0) and even_spacing(tensor["index"]) is not None


def even_parts(source: Array, target: Array) -> Iterator[tuple[Array, Array]]:
    """Cuts two tensors of one shape alike, until the source's parts are even. The target must be even already."""
    waiting = [(source, target)]
    while waiting:
        source, target = waiting.pop()
        if is_even(source):
            yield source, target
            continue
        axis, run, periodic = _first_break(source)
        if periodic:  # such as a transposed tensor that was flattened
            shape = (*source.shape[:axis], -1, run, *source.shape[axis + 1 :])
            waiting.append((source.reshape(shape), target.reshape(shape)))
        else:
            waiting += reversed(list(zip(np.split(source, [run], axis), np.split(target, [run], axis), strict=True)))


def _first_break(tensor: Array) -> tuple[int, int, bool]:
    """An axis, the length of the even run that it begins with, and whether the whole axis repeats that run."""
    for axis, size in enumerate(tensor.shape):
        if len(other := np.flatnonzero(np.diff(_lines(tensor["buffer"], axis)).any(axis=0))):
            return axis, int(other[0]) + 1, False
        if size > 2:
            gaps = np.diff(_lines(tensor["index"], axis))
            if len(uneven := np.flatnonzero((gaps != gaps[:, :1]).any(axis=0))):
                run = int(uneven[0]) + 1
                return axis, run, size % run == 0 and is_even(_first_line(tensor, axis).reshape(-1, run))
    return next(axis for axis, size in enumerate(tensor.shape) if size > 1), 1, False


def _lines(array: Array, axis: int) -> Array:
    return np.moveaxis(array, axis, -1).reshape(-1, array.shape[axis])


def _first_line(array: Array, axis: int) -> Array:
    return array[tuple(slice(None) if other == axis else 0 for other in range(array.ndim))]
