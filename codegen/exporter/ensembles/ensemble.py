"""The form that every library's trees are read into."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin

from bms_core.inference import Dense, Layer, ModelError
from bms_core.inference.arithmetic import Array


class Tree(NamedTuple):
    """Nodes in any order, with the root first. An input goes left if it is at most the threshold."""

    left: Array  # -1 at a leaf
    right: Array
    feature: Array
    threshold: Array  # doubles
    nan_left: Array
    values: Array  # (nodes, values)
    first_output: int = 0

    def preorder(self) -> list[int]:
        left, right = self.left.tolist(), self.right.tolist()
        order, due = [], [0]
        while due:
            order.append(node := due.pop())
            if len(order) > len(left) or not 0 <= node < len(left) or left[node] < -1:
                raise ModelError("A tree contains a cycle or a missing node, so the model is damaged.")
            if left[node] >= 0:
                due += [right[node], left[node]]
        return order


@dataclass(frozen=True)
class Ensemble:
    """Its scores are activation((start + the values of the leaves reached) / divisor), and then the `tail`."""

    trees: Sequence[Tree]
    inputs: int
    start: Array  # for each output
    divisor: float = 1
    activation: str = "identity"
    tail: Sequence[Layer] = ()
    #: Whether an input is rounded to float32 before it is compared.
    rounds_inputs: bool = True
    #: Whether the leaves hold probabilities.
    averages_classes: bool = False
    #: Added to `start` where the library gives a tie to the second class, as the C would not.
    tie_shift: float = 0


def both_classes() -> Dense:
    """p as (1 - p, p)."""
    return Dense(np.array([[-1, 1]]), np.array([1, 0]))


class BoosterModel(BaseEstimator):
    """A Booster of XGBoost or LightGBM as a fitted estimator. `scores` is the library's own prediction."""

    def __init__(self, library: str, ensemble: Ensemble, scores: Callable[[Array], Array], names: list[str]) -> None:
        self.library, self.ensemble, self.scores, self.names = library, ensemble, scores, names
        self.n_features_in_, self.feature_names_in_ = ensemble.inputs, names

    def fit(self, *_: Any) -> None:
        raise NotImplementedError("A Booster is fitted by its own library.")

    def predict(self, x: Array) -> Array:
        return self.scores(x)


class BoosterClassifier(ClassifierMixin, BoosterModel):
    """A Booster does not keep its labels, so they are 0, 1, 2 ..."""

    @property
    def classes_(self) -> Array:
        return np.arange(max(len(self.ensemble.start), 2))

    def predict_proba(self, x: Array) -> Array:
        scores = self.scores(x)
        return np.c_[1 - scores, scores] if scores.ndim == 1 else scores

    def predict(self, x: Array) -> Array:
        return self.predict_proba(x).argmax(axis=1)
