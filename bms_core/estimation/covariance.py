"""A symmetric matrix, stored as its lower triangle line by line, which nearly halves the RAM and the work."""

from functools import cache

import numpy as np
from numpy import float32
from numpy.typing import NDArray

Vector = NDArray[float32]

MIN_VARIANCE, MAX_VARIANCE = float32(1e-12), float32(100)  # rounding must not take a variance to zero or below


def place(i: int, j: int) -> int:
    """Where element (i, j) is stored."""
    return i * (i + 1) // 2 + j if i >= j else j * (j + 1) // 2 + i


@cache
def _indices(size: int) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.intp]]:
    """The line and the column of each stored element, and the place of each element of the whole matrix."""
    lines, columns = np.tril_indices(size)
    return lines, columns, np.array([[place(i, j) for j in range(size)] for i in range(size)])


def zeros(size: int) -> Vector:
    return np.zeros(place(size, 0), float32)


def column(covariance: Vector, size: int, j: int) -> Vector:
    return covariance[_indices(size)[2][j]]


def times(covariance: Vector, vector: Vector) -> Vector:
    terms = covariance[_indices(len(vector))[2]] * vector
    return np.cumsum(terms, axis=1)[:, -1]  # unlike `sum`, this adds in the order that the C version does


def decay(covariance: Vector, factors: Vector) -> None:
    """Follows states that are each multiplied by a factor."""
    lines, columns, _ = _indices(len(factors))
    covariance *= factors[lines] * factors[columns]


def reduce(covariance: Vector, cross: Vector, weight: float32) -> None:
    """Follows a measurement. `cross` is its covariance with each state, and `weight` the inverse of its variance."""
    lines, columns, places = _indices(len(cross))
    covariance -= (cross * weight)[lines] * cross[columns]
    diagonal = places.diagonal()
    covariance[diagonal] = np.fmin(np.fmax(covariance[diagonal], MIN_VARIANCE), MAX_VARIANCE)
