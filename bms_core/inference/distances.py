"""Models that measure how far the input is from stored points. In C: runtime/distances.c."""

from dataclasses import dataclass
from functools import reduce
from typing import ClassVar

import numpy as np

from bms_core.inference.arithmetic import FLOAT_MAX, Arithmetic, Array
from bms_core.inference.functions import softmax, sqrt
from bms_core.inference.layer import Layer


def square(ar: Arithmetic, a: Array) -> Array:
    return ar.mul(a, a)


def euclidean(ar: Arithmetic, x: Array, points: Array) -> Array:
    """Squared distances, as (rows, points)."""
    return ar.total(square(ar, ar.sub(column, x[:, i, None])) for i, column in enumerate(points.T))


def manhattan(ar: Arithmetic, x: Array, points: Array) -> Array:
    return ar.total(ar.magnitude(ar.sub(column, x[:, i, None])) for i, column in enumerate(points.T))


METRICS = {"euclidean": euclidean, "manhattan": manhattan}


@dataclass(frozen=True, eq=False)
class GaussianClasses(Layer):
    """Naive Bayes: softmax(bias - sum(weights * (x - means)^2)), with weights of 1 / (2 variance)."""

    means: Array  # (classes, inputs)
    weights: Array
    bias: Array
    ARRAYS: ClassVar = {"means": (np.float64, 2), "weights": (np.float64, 2), "bias": (np.float64, 1)}

    def outputs(self, inputs: int) -> int:
        self.require_shapes(means=(len(self.bias), inputs), weights=(len(self.bias), inputs))
        return len(self.bias)

    def apply(self, ar: Arithmetic, x: Array) -> Array:
        """A feature with no variance in two classes gives both the same huge penalty, which would hide the rest of
        their sums.

        So a second pass adds only each class's difference from the most likely one.
        """
        deviations = ar.sub(x.T[:, :, None], ar.of(self.means).T[:, None])
        penalties = ar.mul(ar.of(self.weights).T[:, None], square(ar, deviations))  # (inputs, rows, classes)
        rough = reduce(ar.sub, penalties, ar.of(self.bias))
        rows, likeliest = np.arange(len(x)), np.zeros(len(x), int)
        for index, column in enumerate(rough.T):
            likeliest[ar.less(rough[rows, likeliest], column)] = index
        differences = ar.sub(penalties, penalties[:, rows, likeliest, None])
        return softmax(ar, reduce(ar.sub, differences, ar.of(self.bias)))


@dataclass(frozen=True, eq=False)
class Neighbours(Layer):
    """The mean of the values at the k nearest points. Of points equally far, the earlier is taken."""

    points: Array  # (points, inputs)
    values: Array  # (points, outputs); for a classifier, 1 at the point's class
    k: int
    metric: str = "euclidean"
    weighting: str = "uniform"
    ARRAYS: ClassVar = {"points": (np.float64, 2), "values": (np.float32, 2)}

    def outputs(self, inputs: int) -> int:
        self.require_shapes(points=(len(self.values), inputs))
        self.require_counts("k")
        self.require(self.k <= len(self.points), f"k = {self.k} exceeds the {len(self.points)} points")
        self.require_choice("metric", METRICS)
        self.require_choice("weighting", ("uniform", "distance"))
        return self.values.shape[1]

    def apply(self, ar: Arithmetic, x: Array) -> Array:
        distance = METRICS[self.metric](ar, x, ar.of(self.points))
        distance = np.where(ar.narrow(distance) < FLOAT_MAX, distance, ar.of(FLOAT_MAX))  # NaN has no order
        nearest = np.argsort(distance, axis=1, kind="stable")[:, : self.k]
        weights = self._weights(ar, np.take_along_axis(distance, nearest, axis=1))
        terms = (ar.mul(weights[:, i, None], ar.of(self.values[nearest[:, i]])) for i in range(self.k))
        return ar.div(ar.total(terms), ar.total(weights.T)[:, None])

    def _weights(self, ar: Arithmetic, distance: Array) -> Array:
        if self.weighting == "uniform":
            return ar.of(np.ones(distance.shape))
        on_point = ar.narrow(distance) == 0  # such points share all the weight
        inverse = ar.div(ar.of(1), sqrt(ar, distance) if self.metric == "euclidean" else distance)
        return np.where(on_point[:, :1], ar.of(on_point), inverse)
