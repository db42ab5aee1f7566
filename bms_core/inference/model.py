"""A model: a sequence of layers, and the meaning of its outputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bms_core.inference.arithmetic import DOUBLE, PAIRED, SINGLE, Arithmetic, Array
from bms_core.inference.forest import Forest, Trees
from bms_core.inference.graph import Graph, Recurrent, Stream
from bms_core.inference.layer import Layer, ModelError

Backend = Literal["compact", "m2cgen"]
Precision = Literal["single", "paired"]
ROWS_AT_ONCE = 1024


@dataclass(frozen=True, eq=False)
class Model:
    """A portable model: `layers`, applied in order to a vector of `inputs` numbers.

    Raises:
        ModelError: The layers, classes or feature names do not fit together.
    """

    inputs: int
    layers: Sequence[Layer]
    #: For a classifier, the labels of each of its outputs (usually one list). Their scores follow one another.
    classes: Sequence[Sequence[Any]] = ()
    #: What the compact back end computes with. The m2cgen back end always uses doubles.
    precision: Precision = "single"
    feature_names: Sequence[str] = ()
    #: Anything that JSON can hold, such as the credit for the training data.
    notes: Mapping[str, Any] = field(default_factory=dict)
    #: The inputs in which NaN is a missing value. By default, all if the first layer is of trees, and otherwise none.
    nan_inputs: Sequence[int] | None = None

    def __post_init__(self) -> None:
        if type(self.inputs) is not int or self.inputs < 1 or not self.layers:
            raise ModelError("A model needs at least one input and one layer.")
        for layer in self.layers[:-1]:
            layer.require(not layer.FINAL, "must be the last layer")
        if self.precision not in get_args(Precision):
            raise ModelError(f"The precision must be single or paired, not {self.precision}.")
        if self.precision != "single" and self.has_graph:
            raise ModelError("A graph computes only in single precision.")
        if len(self.feature_names) not in (0, self.inputs):
            raise ModelError(f"There are {len(self.feature_names)} feature names for {self.inputs} inputs.")
        if not isinstance(self.notes, Mapping) or not all(isinstance(name, str) for name in self.feature_names):
            raise ModelError("The notes must be a mapping, and the feature names text.")
        if not all(type(index) is int and 0 <= index < self.inputs for index in self.nan_inputs or ()):
            raise ModelError(f"nan_inputs must list places among the {self.inputs} inputs, counted from 0.")
        outputs, counts = self.outputs, [len(labels) for labels in self.classes]
        if counts and (sum(counts) != outputs or 0 in counts):
            raise ModelError(f"There are {sum(counts)} class labels for {outputs} scores.")

    @cached_property
    def widths(self) -> list[int]:
        """The length of the vector before each layer, and after the last."""
        widths = [self.inputs]
        for layer in self.layers:
            widths.append(layer.outputs(widths[-1]))
        return widths

    @property
    def outputs(self) -> int:
        """The number of scores."""
        return self.widths[-1] // 2 if self.layers[-1].RANKS_APART else self.widths[-1]

    @property
    def takes_any_input(self) -> bool:
        """Trees answer any input. Others give NaN scores and the class -1 for infinity, or NaN outside `nan_mask`."""
        return isinstance(self.layers[0], Trees) and self.nan_inputs is None

    @property
    def nan_mask(self) -> NDArray[np.bool_]:
        """For each input, whether it may be NaN."""
        return np.isin(np.arange(self.inputs), self.nan_inputs or ()) | self.takes_any_input

    @property
    def takes_nan(self) -> bool:
        """Whether some input may be NaN."""
        return bool(self.nan_mask.any())

    @property
    def has_graph(self) -> bool:
        """Whether it holds a network that came from ONNX."""
        return any(isinstance(layer, Graph) for layer in self.layers)

    @property
    def streams(self) -> bool:
        """Whether it can take one sample at a time: with `stream()`, and in C with N_step."""
        return len(self.layers) == 1 and isinstance(self.layers[0], Recurrent) and not self.nan_inputs

    def stream(self) -> Stream:
        """A new state of a recurrent model, with `reset()` and `step(sample)`. It gives the bits of N_step.

        Raises:
            ModelError: The model cannot stream. The message says why.
        """
        if not (self.streams and isinstance(layer := self.layers[0], Recurrent)):
            reason = self.notes.get("cannot_stream", "it is not a single recurrent graph")
            raise ModelError(f"The model cannot stream, because {reason}. Give it a whole window at a time.")
        return Stream(layer, self.inputs)

    def arithmetic(self, backend: Backend) -> Arithmetic:
        if backend not in get_args(Backend):
            raise ModelError(f"The back end must be compact or m2cgen, not {backend}.")
        if backend == "m2cgen":
            return DOUBLE
        return PAIRED if self.precision == "paired" and not isinstance(self.layers[0], Forest) else SINGLE

    def scores(self, x: ArrayLike, backend: Backend = "compact") -> NDArray[np.float32]:
        """What N_scores gives, bit for bit, for one input or for each row."""
        return self._evaluate(x, backend)[..., : self.outputs]

    def predict(self, x: ArrayLike, backend: Backend = "compact") -> NDArray[np.int32]:
        """What N_predict gives: an index into the labels of the first output."""
        if not self.classes:
            raise ModelError("Only a classifier predicts a class. Ask for the scores.")
        return self.evaluate(x, backend)[1][..., 0]

    def evaluate(self, x: ArrayLike, backend: Backend = "compact") -> tuple[NDArray[np.float32], NDArray[np.int32]]:
        """The scores, and an index into the labels of each output that has classes."""
        values = self._evaluate(x, backend)
        best = np.empty((*values.shape[:-1], len(self.classes)), np.int32)
        start = self.widths[-1] - self.outputs
        for output, labels in enumerate(self.classes):
            ranks = values[..., start : start + len(labels)]
            best[..., output] = np.where(np.isnan(ranks).any(axis=-1), -1, ranks.argmax(axis=-1))
            start += len(labels)
        return values[..., : self.outputs], best

    def _evaluate(self, x: ArrayLike, backend: Backend) -> NDArray[np.float32]:
        with np.errstate(all="ignore"):  # C overflows silently, too
            given = np.asarray(x, np.float32)
            if given.shape[-1:] != (self.inputs,):
                raise ModelError(f"The model takes {self.inputs} inputs, but was given the shape {given.shape}.")
            rows = given.reshape(-1, self.inputs)
            result = np.empty((len(rows), self.widths[-1]), np.float32)
            for start in range(0, len(rows), ROWS_AT_ONCE):
                part = slice(start, start + ROWS_AT_ONCE)
                result[part] = self._run(self.arithmetic(backend), rows[part])
        if not self.takes_any_input:
            result[(np.isinf(rows) | (np.isnan(rows) & ~self.nan_mask)).any(axis=1)] = np.nan
        result[np.isnan(result)] = np.nan  # processors differ in the bits of the NaN that they make
        return result.reshape(*given.shape[:-1], self.widths[-1])

    def _run(self, ar: Arithmetic, rows: Array) -> Array:
        values = ar.of(rows)
        for layer in self.layers:
            values = layer.apply(ar, values)
        return ar.narrow(values)
