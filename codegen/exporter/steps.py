"""The parts of a fitted estimator: the steps of pipelines, and the estimators inside others."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import Pipeline

from bms_core.inference.arithmetic import Array
from plant.files.errors import InputError


def steps_of(estimator: Any) -> list[Any]:
    """The transformers and the final estimator, out of nested pipelines and finished parameter searches."""
    if type(estimator) is Pipeline:
        steps = [step for _, step in estimator.steps if step not in (None, "passthrough")]
        return [inner for step in steps for inner in steps_of(step)] or [estimator]
    if type(estimator) is FrozenEstimator:
        return steps_of(estimator.estimator)
    if type(estimator).__name__.endswith("SearchCV") and hasattr(estimator, "best_estimator_"):
        return steps_of(estimator.best_estimator_)
    return [estimator]


def members(final: Any) -> list[Any]:
    """The fitted estimators to which `final` passes its input. Most have none."""
    if type(final) is MultiOutputRegressor:
        return list(final.estimators_)
    if type(final) is TransformedTargetRegressor:
        return [final.regressor_]
    if type(final) is CalibratedClassifierCV:
        return [calibrated.estimator for calibrated in final.calibrated_classifiers_]
    return []


def paths(estimator: Any) -> Iterator[list[Any]]:
    """For each innermost estimator, the transformers that the input passes on its way there, and then itself."""
    *transformers, final = steps_of(estimator)
    for inner in [path for member in members(final) for path in paths(member)] or [[final]]:
        yield [*transformers, *inner]


def parts(transformer: Any) -> list[tuple[list[int], list[Any]]]:
    """For each part of a ColumnTransformer that gives something, its columns and its steps."""
    columns = transformer._transformer_to_input_indices
    return [
        (columns[name], [] if part == "passthrough" else steps_of(part))
        for name, part, _ in transformer.transformers_
        if part != "drop" and len(columns[name])
    ]


def without_names(step: Any) -> Any:
    """A shallow copy that takes and gives plain arrays, even if the step was fitted on a data frame."""
    if type(step) is ColumnTransformer:
        return step  # it may choose its columns by name
    bare = copy.copy(step)
    vars(bare).pop("feature_names_in_", None)
    vars(bare)["_sklearn_output_config"] = {"transform": "default"}
    return bare


def as_input(step: Any, x: Array) -> Any:
    """`x` itself, or a data frame if the step needs the names of its columns."""
    first = next(paths(step))[0]
    if type(first) is not ColumnTransformer or not hasattr(first, "feature_names_in_"):
        return x
    try:
        from pandas import DataFrame
    except ImportError:
        raise InputError("A ColumnTransformer fitted on a data frame needs pandas: pip install pandas") from None
    return DataFrame(x, columns=first.feature_names_in_)


def transformed(transformers: list[Any], x: Array) -> Array:
    z = np.array(x)  # a step with copy=False works in place
    for step in transformers:
        z = np.asarray(without_names(step).transform(as_input(step, z)))
    return z


def unsupported(step: Any, setting: str, choices: str) -> InputError:
    value = getattr(step, setting)
    shown = getattr(value, "__name__", None) or (type(value).__name__ if hasattr(value, "fit") else repr(value))
    return InputError(f"{type(step).__name__} with {setting}={shown} cannot be exported. Use {choices}.")
