"""Support vector classifiers, which decide between every two classes. In C: runtime/svm.c.

Pairs of classes are ordered (0, 1), (0, 2), ... (1, 2), ..., and a positive decision favours the first of the pair.
"""

from dataclasses import dataclass
from functools import reduce
from itertools import combinations
from math import comb
from typing import ClassVar

import numpy as np

from bms_core.inference.arithmetic import FLOAT_MAX, Arithmetic, Array
from bms_core.inference.distances import euclidean, square
from bms_core.inference.functions import exp, logistic
from bms_core.inference.layer import Layer

# As in LIBSVM, whose probabilities depend on where its iteration stops.
MIN_PROBABILITY = 1e-7
COUPLING_TOLERANCE = 0.005
COUPLING_ROUNDS = 100


@dataclass(frozen=True, eq=False)
class SupportVectors(Layer):
    """The decision for each pair of classes, with the kernel exp(-gamma |x - vector|^2)."""

    vectors: Array  # (vectors, inputs), grouped by class
    counts: Array  # of vectors in each class
    weights: Array  # (vectors, classes - 1): a vector's weight against each of the other classes
    bias: Array
    gamma: float
    ARRAYS: ClassVar = {
        "vectors": (np.float64, 2),
        "counts": (np.int32, 1),
        "weights": (np.float64, 2),
        "bias": (np.float64, 1),
    }

    def outputs(self, inputs: int) -> int:
        classes, vectors = len(self.counts), int(self.counts.sum())
        self.require(np.all(self.counts > 0), "every class needs a vector")
        self.require(0 <= self.gamma <= FLOAT_MAX, "gamma must be finite and not negative")
        self.require_shapes(vectors=(vectors, inputs), weights=(vectors, classes - 1), bias=(comb(classes, 2),))
        return len(self.bias)

    def apply(self, ar: Arithmetic, x: Array) -> Array:
        kernel = exp(ar, ar.mul(ar.of(-self.gamma), euclidean(ar, x, ar.of(self.vectors))))
        pairs = list(combinations(range(len(self.counts)), 2))
        decisions = np.tile(ar.of(self.bias), (len(x), 1))
        ends = np.cumsum(self.counts)
        for own in reversed(range(len(self.counts))):  # the order in which m2cgen adds
            members = slice(ends[own] - self.counts[own], ends[own])
            shared = [index for index, pair in enumerate(pairs) if own in pair]
            decisions[:, shared] = ar.dot(kernel[:, members], ar.of(self.weights[members]), decisions[:, shared])
        return decisions


def count_votes(ar: Arithmetic, decisions: Array, classes: int) -> Array:
    votes = np.zeros((len(decisions), classes))
    for decision, (first, second) in zip(decisions.T, combinations(range(classes), 2), strict=True):
        won = ar.less(ar.of(0), decision)
        votes[:, first] += won
        votes[:, second] += ~won
    return ar.of(votes)


@dataclass(frozen=True, eq=False)
class Votes(Layer):
    """A class scores its votes plus a confidence within 1/3. Only with `break_ties` does that affect the class."""

    classes: int
    break_ties: bool = False
    RANKS_APART = True

    def outputs(self, inputs: int) -> int:
        self.require_counts("classes")
        self.require(inputs == comb(self.classes, 2), f"{inputs} inputs are not one for each pair of classes")
        return 2 * self.classes

    def apply(self, ar: Arithmetic, x: Array) -> Array:
        votes = count_votes(ar, x, self.classes)
        lead = np.zeros_like(votes)
        for decision, (first, second) in zip(x.T, combinations(range(self.classes), 2), strict=True):
            lead[:, first] = ar.add(lead[:, first], decision)
            lead[:, second] = ar.sub(lead[:, second], decision)
        scores = ar.add(votes, ar.div(lead, ar.mul(ar.of(3), ar.add(ar.magnitude(lead), ar.of(1)))))
        return np.hstack([scores, scores if self.break_ties else votes])


@dataclass(frozen=True, eq=False)
class Coupling(Layer):
    """Class probabilities from Platt's logistic curve for each pair. The class is still chosen by votes.

    The second method of Wu, Lin and Weng, "Probability estimates for multi-class classification by pairwise coupling".
    """

    classes: int
    slope: Array
    offset: Array
    FINAL = RANKS_APART = True
    ARRAYS: ClassVar = {"slope": (np.float64, 1), "offset": (np.float64, 1)}

    def outputs(self, inputs: int) -> int:
        self.require_shapes(slope=(inputs,), offset=(inputs,))
        return Votes(self.classes).outputs(inputs)

    def apply(self, ar: Arithmetic, x: Array) -> Array:
        q = self._quadratic_form(ar, x)
        p = np.tile(ar.div(ar.of(1), ar.of(self.classes)), (len(x), self.classes))
        tolerance = ar.div(ar.of(COUPLING_TOLERANCE), ar.of(self.classes))
        for _ in range(COUPLING_ROUNDS):
            moving = ~ar.less(reduce(ar.larger, ar.magnitude(_residuals(ar, q, p)).T), tolerance)
            if not moving.any():
                break
            for own in range(self.classes):
                step = ar.div(-_residuals(ar, q, p)[:, own], q[:, own, own])
                moved = p.copy()
                moved[:, own] = ar.add(p[:, own], step)
                p = np.where(moving[:, None], ar.div(moved, ar.add(ar.of(1), step)[:, None]), p)
        return np.hstack([p, count_votes(ar, x, self.classes)])

    def _quadratic_form(self, ar: Arithmetic, x: Array) -> Array:
        least = ar.of(MIN_PROBABILITY)
        wins = logistic(ar, ar.add(ar.mul(x, ar.of(self.slope)), ar.of(self.offset)))
        wins = ar.smaller(ar.larger(wins, least), ar.sub(ar.of(1), least))
        q = np.zeros((len(x), self.classes, self.classes), ar.dtype)
        for win, (first, second) in zip(wins.T, combinations(range(self.classes), 2), strict=True):
            loss = ar.sub(ar.of(1), win)
            q[:, first, first] = ar.add(q[:, first, first], square(ar, loss))
            q[:, second, second] = ar.add(q[:, second, second], square(ar, win))
            q[:, first, second] = q[:, second, first] = -ar.mul(win, loss)
        return q


def _residuals(ar: Arithmetic, q: Array, p: Array) -> Array:
    """Qp - p'Qp, which vanishes at the solution."""
    qp = ar.total(ar.mul(q[:, :, j], p[:, j, None]) for j in range(p.shape[1]))
    return ar.sub(qp, ar.total(ar.mul(p, qp).T)[:, None])
