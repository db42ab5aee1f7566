"""Collects the operations of a graph. Every result gets a buffer of its own; memory.py later makes them share."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from bms_core.inference.arithmetic import Array
from bms_core.inference.graph.layers import MAX_COST
from bms_core.inference.graph.operations import MAX_AXES, Operation, View, cost, evaluate
from codegen.exporter.onnx import tensors
from codegen.exporter.onnx.tensors import UnsupportedError, is_variable

MAX_OPERATIONS = 5000  # each is a loop in the C
MAX_REPEATS = 10_000
#: From the number of the repeat and the states, the new states and the outputs.
LoopBody = Callable[[int, list[Array]], tuple[Sequence[Array], Sequence[Array]]]


@dataclass
class Buffer:
    size: int
    origin: str  # the node that made it, for messages
    constant: Array | None = None


@dataclass
class Section:
    """Operations in order. With `states`, it is a loop, which carries those buffers from one repeat to the next."""

    operations: list[Operation] = field(default_factory=list)
    repeats: int = 1
    states: list[str] | None = None


class Builder:
    def __init__(self) -> None:
        self.buffers: dict[str, Buffer] = {}
        self.sections = [Section()]
        self.origin = ""  # the node being converted
        self._names: list[str] = []
        self._constants: dict[bytes, int] = {}
        self._cost = 0
        self._count = 0
        self._reusable: list[int] | None = (
            None  # in a loop, the buffers of the first repeat that this one has not taken
        )

    def allocate(self, shape: Sequence[int], name: str = "") -> Array:
        if self._reusable:
            return tensors.addresses(self._reusable.pop(0), shape)
        return tensors.addresses(self._add_buffer(Buffer(math.prod(shape), self.origin), name), shape)

    def apply(self, function: str, *operands: ArrayLike, folded: int = 0) -> Array:
        """One operation, with broadcasting. If no operand depends on the input, it is computed now."""
        arrays = [np.asarray(operand) for operand in operands]
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
        result_shape = tensors.checked_shape(shape[folded:])
        self._spend(math.prod(shape))
        if 0 in shape:
            raise UnsupportedError("computes with an empty tensor")
        if not any(map(is_variable, arrays)):
            given = [np.broadcast_to(array.astype(np.float32), shape)[..., None] for array in arrays]
            return np.asarray(evaluate(function, folded, given))[..., 0]
        placed = [self.even(array) for array in arrays]
        self._emit(function, shape, folded, result := self.allocate(result_shape), placed)
        return result

    def fold(self, function: str, start: ArrayLike, *operands: Array, axes: Sequence[int]) -> Array:
        """Reduces `axes` of operands of one rank. `start` has the shape of the result, or broadcasts to it."""
        if not axes:
            return self.apply(function, start, *operands)
        moved = [np.moveaxis(operand, axes, range(len(axes))) for operand in operands]
        return self.apply(function, start, *moved, folded=len(axes))

    def as_addresses(self, tensor: Array) -> Array:
        """Stores a constant. Values that are the same along an axis, and tensors that are the same, are stored once."""
        if is_variable(tensor):
            return tensor
        bits = tensor.astype(np.float32).view(np.uint32)
        for axis in range(bits.ndim):
            if bits.size and np.all(bits == (first := bits.take([0], axis))):
                bits = first
        if (key := bits.tobytes()) not in self._constants:
            if np.isnan(values := np.frombuffer(key, np.float32)).any():
                raise UnsupportedError("has NaN among its weights. Check that the training converged")
            self._constants[key] = self._add_buffer(Buffer(values.size, self.origin, values))
        return np.broadcast_to(tensors.addresses(self._constants[key], bits.shape), tensor.shape)

    def even(self, tensor: Array) -> Array:
        """The tensor where one view can reach it, which may take a copy."""
        tensor = self.as_addresses(tensor)
        return tensor if tensors.is_even(tensor) else self.copy(tensor, self.allocate(tensor.shape))

    def copy(self, source: Array, target: Array) -> Array:
        self._spend(target.size)
        for part, place in tensors.even_parts(np.broadcast_to(self.as_addresses(source), target.shape), target):
            self._emit("identity", part.shape, 0, place, [part])
        return target

    def loop(
        self, repeats: int, initial: Sequence[Array], body: LoopBody, *, regular: bool = False
    ) -> tuple[list[Array], list[Array]]:
        """The last states, and each output with the repeats as its first axis.

        The body is converted for every repeat. It must give the same operations each time, at evenly moving places.
        If it is known to be `regular` in that way, two repeats are enough.
        """
        if self._reusable is not None:
            raise UnsupportedError("is a loop inside a loop")
        if not 0 < repeats <= MAX_REPEATS:
            raise UnsupportedError(f"takes {repeats:,} steps, and the limit is from 1 to {MAX_REPEATS:,}")
        states = [self.copy(state, self.allocate(state.shape)) for state in initial]
        self.sections.append(section := Section(states=[self._memory(state) for state in states]))
        first_buffer, count, traces = len(self._names), self._count, []
        own: list[int] = []
        for repeat in range(min(repeats, 2) if regular else repeats):
            section.operations, self._reusable, self._count = [], list(own), count
            following, outputs = body(repeat, states)
            sequences = [self.allocate((repeats, *output.shape)) for output in outputs]
            for output, sequence in zip(outputs, sequences, strict=True):
                self.copy(output, sequence[repeat, ...])
            self._replace(states, following)
            traces.append(section.operations)
            own = own or [n for n in range(first_buffer, len(self._names)) if self._buffer(n).constant is None]
        section.operations, section.repeats, self._reusable = _as_one(traces), repeats, None
        self._spend((repeats - len(traces)) * cost(section.operations))
        self.sections.append(Section())
        return states, sequences

    def _replace(self, states: list[Array], following: Sequence[Array]) -> None:
        if [state.shape for state in states] != [new.shape for new in following]:
            raise UnsupportedError("changes the shape of its state")
        old = [state["buffer"].flat[0] for state in states]
        saved = [  # an old state must not be overwritten before it is read
            self.copy(new, self.allocate(new.shape)) if is_variable(new) and np.isin(new["buffer"], old).any() else new
            for new in following
        ]
        for new, state in zip(saved, states, strict=True):
            self.copy(new, state)

    def _emit(self, function: str, shape: tuple[int, ...], folded: int, result: Array, operands: list[Array]) -> None:
        self._count += 1
        if self._count > MAX_OPERATIONS:
            raise UnsupportedError(f"takes the model past the limit of {MAX_OPERATIONS:,} loops in C")
        if len(shape) > MAX_AXES:
            raise UnsupportedError(f"needs {len(shape)} axes, and the limit is {MAX_AXES}")
        target, *views = (self._view(tensor, len(shape)) for tensor in (result, *operands))
        self.sections[-1].operations.append(Operation(function, shape, folded, target, tuple(views)))

    def _view(self, tensor: Array, rank: int) -> View:
        spacing = tensors.even_spacing(tensor["index"])
        assert spacing is not None
        return View(self._memory(tensor), spacing[0], (0,) * (rank - tensor.ndim) + spacing[1])

    def _memory(self, tensor: Array) -> str:
        return self._names[tensor["buffer"].flat[0]]

    def _buffer(self, number: int) -> Buffer:
        return self.buffers[self._names[number]]

    def _add_buffer(self, buffer: Buffer, name: str = "") -> int:
        self._names.append(name or f"buffer{len(self._names)}")
        self.buffers[self._names[-1]] = buffer
        return len(self._names) - 1

    def _spend(self, operations: int) -> None:
        self._cost += operations
        if self._cost > MAX_COST:
            raise UnsupportedError(
                f"takes the model past the limit of {MAX_COST:,} multiplications in one call. "
                "Use narrower layers or a shorter window"
            )


def _as_one(traces: list[list[Operation]]) -> list[Operation]:
    """The operations of the first repeat, with the steps that lead to all the others."""
    merged = []
    for first, second in zip(traces[0], traces[min(1, len(traces) - 1)], strict=False):
        views = [a._replace(step=b.offset - a.offset) for a, b in zip(first.views, second.views, strict=False)]
        merged.append(first._replace(result=views[0], operands=tuple(views[1:])))
    for repeat, trace in enumerate(traces):
        if trace != [_at(operation, repeat) for operation in merged]:
            raise UnsupportedError("does not compute the same in each of its steps")
    return merged


def _at(operation: Operation, repeat: int) -> Operation:
    result, *operands = (view._replace(offset=view.offset + repeat * view.step, step=0) for view in operation.views)
    return operation._replace(result=result, operands=tuple(operands))
