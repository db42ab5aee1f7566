"""Look-up tables, and scores scaled to sum to one. In C: runtime/calibration.c."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bms_core.inference.arithmetic import Arithmetic, Array
from bms_core.inference.layer import Layer


@dataclass(frozen=True, eq=False)
class Bins(Layer):
    """For each input, how many of its knots lie below it. NaN stays NaN."""

    counts: Array  # of each input's knots
    knots: Array  # those of the first input in rising order, then those of the next
    ARRAYS: ClassVar = {"counts": (np.int32, 1), "knots": (np.float64, 1)}

    def outputs(self, inputs: int) -> int:
        self.require(np.all(self.counts > 0), "every input needs a knot")
        self.require_shapes(counts=(inputs,), knots=(int(self.counts.sum()),))
        self.require(np.isin(np.flatnonzero(np.diff(self.knots) < 0) + 1, self.starts).all(), "the knots must rise")
        return inputs

    @property
    def starts(self) -> Array:
        """Where each input's knots begin, and where the last end."""
        return np.cumsum([0, *self.counts])

    def apply(self, ar: Arithmetic, x: Array) -> Array:
        return np.where(np.isnan(ar.narrow(x)), x, ar.of(self._first_not_below(ar, x) - self.starts[:-1]))

    def _first_not_below(self, ar: Arithmetic, x: Array) -> Array:
        knots = ar.of(np.r_[self.knots, 0])
        low, high = (np.broadcast_to(ends, x.shape) for ends in (self.starts[:-1], self.starts[1:]))
        while (searching := low < high).any():
            middle = (low + high) // 2
            below = searching & ar.less(knots[middle], x)
            low, high = np.where(below, middle + 1, low), np.where(below, high, middle)
        return low


@dataclass(frozen=True, eq=False)
class Interpolation(Bins):
    """For each input, straight lines between the `values` at its knots. Beyond the knots, the nearest value."""

    values: Array
    ARRAYS: ClassVar = {**Bins.ARRAYS, "values": (np.float64, 1)}

    def outputs(self, inputs: int) -> int:
        self.require_shapes(values=self.knots.shape)
        return super().outputs(inputs)

    def apply(self, ar: Arithmetic, x: Array) -> Array:
        knots, values, found = ar.of(self.knots), ar.of(self.values), self._first_not_below(ar, x)
        left, right = np.maximum(found - 1, self.starts[:-1]), np.minimum(found, self.starts[1:] - 1)
        along = ar.div(ar.sub(x, knots[left]), ar.sub(knots[right], knots[left]))
        between = ar.add(values[left], ar.mul(along, ar.sub(values[right], values[left])))
        return np.where(np.isnan(ar.narrow(x)), x, np.where(left == right, values[left], between))


@dataclass(frozen=True, eq=False)
class Normalise(Layer):
    """Divides the inputs by their sum. If that is zero, they get equal shares."""

    def outputs(self, inputs: int) -> int:
        return inputs

    def apply(self, ar: Arithmetic, x: Array) -> Array:
        shares = np.where(ar.narrow(ar.total(x.T))[:, None] == 0, ar.of(1), x)
        return ar.div(shares, ar.total(shares.T)[:, None])
