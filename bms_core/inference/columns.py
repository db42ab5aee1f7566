"""Layers that choose, fill and multiply features. In C: the exporter writes a loop for each."""

from dataclasses import dataclass
from functools import reduce
from typing import ClassVar

import numpy as np

from bms_core.inference.arithmetic import Arithmetic, Array
from bms_core.inference.layer import Layer


@dataclass(frozen=True, eq=False)
class Select(Layer):
    """The inputs at the places in `columns`, in that order."""

    columns: Array
    ARRAYS: ClassVar = {"columns": (np.int32, 1)}

    def outputs(self, inputs: int) -> int:
        self.require(0 <= self.columns.min() <= self.columns.max() < inputs, f"a column is not among {inputs} inputs")
        return len(self.columns)

    def apply(self, ar: Arithmetic, x: Array) -> Array:
        return x[:, self.columns]


@dataclass(frozen=True, eq=False)
class Impute(Layer):
    """Replaces NaN with `fill`. With `indicate`, a flag for each input follows: 1 if it was NaN, and else 0."""

    fill: Array
    indicate: bool = False
    ARRAYS: ClassVar = {"fill": (np.float64, 1)}

    def outputs(self, inputs: int) -> int:
        self.require_shapes(fill=(inputs,))
        return 2 * inputs if self.indicate else inputs

    def apply(self, ar: Arithmetic, x: Array) -> Array:
        missing = np.isnan(ar.narrow(x))
        filled = np.where(missing, ar.of(self.fill), x)
        return np.hstack([filled, ar.of(missing)]) if self.indicate else filled


@dataclass(frozen=True, eq=False)
class Products(Layer):
    """Each output is the product of the inputs that its row of `factors` lists, counted from 1. A 0 stands for 1."""

    factors: Array  # (outputs, degree)
    ARRAYS: ClassVar = {"factors": (np.int32, 2)}

    def outputs(self, inputs: int) -> int:
        self.require(0 <= self.factors.min() <= self.factors.max() <= inputs, f"a factor is not among {inputs} inputs")
        return len(self.factors)

    def apply(self, ar: Arithmetic, x: Array) -> Array:
        def times(product: Array, factor: Array) -> Array:
            return np.where(factor > 0, ar.mul(product, x[:, factor - 1]), product)

        return reduce(times, self.factors.T, ar.of(np.ones((len(x), len(self.factors)))))
