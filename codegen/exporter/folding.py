"""Transformers that treat each feature alone. In front of trees, they are folded into the thresholds."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.impute import SimpleImputer
from sklearn.preprocessing import FunctionTransformer, MaxAbsScaler, MinMaxScaler, RobustScaler, StandardScaler

from bms_core.inference.arithmetic import Array
from codegen.exporter.convert_transformers import imputation
from codegen.exporter.decimals import as_written
from codegen.exporter.ensembles import has_trees, read_ensemble
from codegen.exporter.steps import parts, paths

SCALERS = (StandardScaler, MinMaxScaler, MaxAbsScaler, RobustScaler)
SAME_DOUBLE = 1e-14  # a few roundings apart


class Column(NamedTuple):
    """A transformed feature, as a function of one input that never falls."""

    source: int
    operations: tuple[Callable[[Array], Array], ...] = ()
    is_scaled: bool = False

    def then(self, operation: Callable[[Array], Array], *, scales: bool = False) -> "Column":
        return Column(self.source, (*self.operations, operation), self.is_scaled or scales)

    def of(self, values: Array) -> Array:
        for operation in self.operations:
            values = operation(values)
        return values


def plain_columns(count: int) -> list[Column]:
    return [Column(source) for source in range(count)]


def can_fold(estimator: Any) -> bool:
    """Whether every input reaches only trees, and only through such transformers."""
    return all(has_trees(final) and all(map(_is_foldable, steps)) for *steps, final in paths(estimator))


def reads_decimals(estimator: Any) -> bool:
    """Whether a float32 input must stand for the decimal that it was rounded from, to take the library's branches.

    Data such as 3.699, 3.7 and 3.701 lie exactly on thresholds. The rounding of 3.7 shows if a scaler magnifies it,
    or if the trees compare doubles and were fitted on such data.
    """
    for *steps, final in paths(estimator) if can_fold(estimator) else ():
        if steps and any(column.is_scaled for column in through(steps, plain_columns(steps[0].n_features_in_))):
            return True
        if not (ensemble := read_ensemble(final)).rounds_inputs:
            thresholds = np.concatenate([tree.threshold[tree.left >= 0] for tree in ensemble.trees])
            with np.errstate(all="ignore"):
                decimals = as_written(rounded := thresholds.astype(np.float32))
                if np.any((decimals != rounded) & np.isclose(thresholds, decimals, SAME_DOUBLE, atol=0)):
                    return True
    return False


def through(steps: Sequence[Any], columns: list[Column]) -> list[Column]:
    for step in steps:
        if type(step) in SCALERS:
            columns = [column.then(_scaling(step, index), scales=True) for index, column in enumerate(columns)]
        elif type(step) is SimpleImputer:
            fill, kept = imputation(step)
            filled = [column.then(_filling(value)) for column, value in zip(columns, fill, strict=True)]
            both = filled + [column.then(lambda values: np.isnan(values) * 1.0) for column in columns]
            columns = [both[index] for index in kept]
        elif type(step) is ColumnTransformer:
            columns = [each for chosen, own in parts(step) for each in through(own, [columns[i] for i in chosen])]
    return columns


def _is_foldable(step: Any) -> bool:
    if type(step) is ColumnTransformer:
        return all(_is_foldable(inner) for _, own in parts(step) for inner in own)
    return type(step) in (*SCALERS, SimpleImputer, FunctionTransformer)


def _filling(value: float) -> Callable[[Array], Array]:
    return lambda values: np.where(np.isnan(values), value, values)


def _scaling(scaler: Any, index: int) -> Callable[[Array], Array]:
    """The scaler's own operations in its own order, so that they round alike."""

    def scaled(values: Array) -> Array:
        if type(scaler) is MinMaxScaler:
            values = values * scaler.scale_[index] + scaler.min_[index]
            return np.clip(values, *scaler.feature_range) if scaler.clip else values
        if getattr(scaler, "with_mean", False):
            values = values - scaler.mean_[index]
        if getattr(scaler, "with_centering", False):
            values = values - scaler.center_[index]
        values = values if scaler.scale_ is None else values / scaler.scale_[index]
        return np.clip(values, -1, 1) if getattr(scaler, "clip", False) else values

    return scaled
