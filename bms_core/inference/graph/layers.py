"""The layers that run a graph: on a whole input, or on one sample after another."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bms_core.inference.arithmetic import SINGLE, Arithmetic, Array
from bms_core.inference.graph.operations import Block, Operation, cost, memory_sizes, read_operation, run
from bms_core.inference.layer import Layer, ModelError

MAX_VALUES = 200_000  # in the working memory or the output, which must fit this computer's stack
MAX_COST = 300_000_000  # of one call
MAX_VALUES_AT_ONCE = 4_000_000  # limits the rows that are computed together


@dataclass(frozen=True, eq=False)
class Graph(Layer):
    """Operations that read the memories "x" and "constants", use "work", and write "out". Always in float32."""

    constants: Array
    blocks: Sequence[Block]
    ARRAYS: ClassVar = {"constants": (np.float32, 1)}
    WRITABLE: ClassVar = {"work", "out"}

    def __post_init__(self) -> None:
        for name in self.ARRAYS:  # unlike other layers' arrays, these may hold infinity, as an attention mask does
            given = np.asarray(getattr(self, name))
            self.require(given.dtype == np.float32 and given.ndim == 1 and given.size, f"{name} must be 1-D float32")
            self.require(not np.isnan(given).any(), f"{name} holds NaN")
            object.__setattr__(self, name, np.array(given))
        blocks = [Block(repeats, tuple(map(read_operation, operations))) for repeats, operations in self.blocks]
        self.require(all(type(repeats) is int and repeats > 0 for repeats, _ in blocks), "repeats must be positive")
        object.__setattr__(self, "blocks", tuple(blocks))

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The number of values in each memory."""
        return {"work": 0, "out": 0} | memory_sizes(self.blocks)

    @property
    def cost(self) -> int:
        """Roughly the multiplications of one call."""
        return sum(repeats * cost(operations) for repeats, operations in self.blocks)

    def outputs(self, inputs: int) -> int:
        self._check_memories(x=inputs)
        return self.sizes["out"]

    def apply(self, ar: Arithmetic, x: Array) -> Array:
        self.require(ar is SINGLE, "computes only in single precision, with the compact back end")
        at_once = max(MAX_VALUES_AT_ONCE // (self.sizes["work"] + self.sizes["out"]), 1)
        return np.vstack([self._run(x[row : row + at_once].T.copy()).T for row in range(0, len(x), at_once)])

    def _run(self, x: Array) -> Array:
        memories = self._memories(x)
        for repeats, operations in self.blocks:
            for repeat in range(repeats):
                run(operations, memories, repeat)
        return memories["out"]

    def _memories(self, x: Array) -> dict[str, Array]:
        written = {name: np.zeros((self.sizes[name], x.shape[1]), np.float32) for name in ("work", "out")}
        return {"x": x, "constants": self.constants[:, None], **written}

    def _check_memories(self, **given: int) -> None:
        limits = {"constants": len(self.constants), "work": MAX_VALUES, "out": MAX_VALUES, **given}
        for name, size in self.sizes.items():
            limit = limits.get(name, 0)
            self.require(size <= limit, f"it needs {size:,} values, which is beyond the memory {name}, of {limit:,}")
        written = {operation.result.memory for block in self.blocks for operation in block.operations}
        self.require("out" in written and written <= self.WRITABLE, "it must write its output, and no input")
        self.require(self.cost <= MAX_COST, f"one call takes more than {MAX_COST:,} operations")


@dataclass(frozen=True, eq=False)
class Recurrent(Graph):
    """A graph that takes one sample, and keeps the memory "state" for the next. The input is `steps` samples.

    It has two blocks: one updates the state, and one computes the output.
    """

    initial_state: Array
    steps: int
    #: Whether the output of each step is part of the result, or only that of the last.
    every_step: bool
    ARRAYS: ClassVar = {"constants": (np.float32, 1), "initial_state": (np.float32, 1)}
    WRITABLE: ClassVar = {"work", "out", "state"}

    @property
    def update(self) -> tuple[Operation, ...]:
        return self.blocks[0].operations

    @property
    def readout(self) -> tuple[Operation, ...]:
        return self.blocks[1].operations

    @property
    def cost(self) -> int:
        return self.steps * cost(self.update) + (self.steps if self.every_step else 1) * cost(self.readout)

    def outputs(self, inputs: int) -> int:
        self.require_counts("steps")
        self.require([block.repeats for block in self.blocks] == [1, 1], "it needs two blocks that run once")
        self.require(inputs % self.steps == 0, f"{inputs} inputs do not divide into {self.steps} samples")
        self._check_memories(x=inputs // self.steps, state=len(self.initial_state))
        self.require(all(each.result.memory != "out" for each in self.update), "the first block writes the output")
        self.require(all(each.result.memory != "state" for each in self.readout), "the second block writes the state")
        return self.sizes["out"] * (self.steps if self.every_step else 1)

    def step(self, state: Array, sample: Array, *, wanted: bool = True) -> Array:
        """Updates `state`, and gives the output if it is wanted. Each has the shape (values, rows)."""
        memories = self._memories(sample) | {"state": state}
        run(self.update + self.readout * wanted, memories)
        return memories["out"]

    def _run(self, x: Array) -> Array:
        state = np.repeat(self.initial_state[:, None], x.shape[1], axis=1)
        *earlier, last = x.reshape(self.steps, -1, x.shape[1])
        results = [self.step(state, sample, wanted=self.every_step) for sample in earlier]
        return np.vstack([*(results if self.every_step else []), self.step(state, last)])


class Stream:
    """A recurrent model that takes one sample at a time, as N_reset and N_step do in C. `Model.stream()` makes one."""

    def __init__(self, layer: Recurrent, window_inputs: int) -> None:
        self._layer = layer
        #: The number of values in one sample, and in the output of one step.
        self.inputs, self.outputs = window_inputs // layer.steps, layer.sizes["out"]
        #: The number of samples that `Model.scores` takes.
        self.steps = layer.steps
        #: What N_state_t holds.
        self.state = layer.initial_state.copy()

    def reset(self) -> None:
        """Forget all samples."""
        self.state[:] = self._layer.initial_state

    def step(self, sample: ArrayLike) -> NDArray[np.float32]:
        """The output after this sample. A sample that is not finite gives NaN, and leaves the state as it was."""
        with np.errstate(all="ignore"):
            x = np.array(sample, np.float32)
            if x.shape != (self.inputs,):
                raise ModelError(f"A sample has {self.inputs} values, but this one has the shape {x.shape}.")
            if not np.isfinite(x).all():
                return np.full(self.outputs, np.nan, np.float32)
            out = self._layer.step(self.state[:, None], x[:, None])[:, 0]
        out[np.isnan(out)] = np.nan  # processors differ in the bits of the NaN that they make
        return out
