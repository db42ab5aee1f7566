"""Estimators that hold others: calibrated classifiers, a regressor for each output, and transformed targets."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor
from sklearn.multioutput import MultiOutputRegressor
from sklearn.preprocessing import FunctionTransformer

from bms_core.inference import Branches, Dense, Interpolation, Layer, Normalise, Products, Scale, Select
from codegen.exporter.convert_transformers import SCALERS
from codegen.exporter.ensembles.ensemble import both_classes
from codegen.exporter.steps import steps_of, unsupported
from plant.files.errors import InputError

#: The layers of a member. If the second argument is true, they give its decision_function.
Convert = Callable[[Any, bool], list[Layer]]


def _multi_output(model: Any, convert: Convert) -> list[Layer]:
    return [Branches([convert(member, False) for member in model.estimators_])]


def _transformed_target(model: Any, convert: Convert) -> list[Layer]:
    return convert(model.regressor_, False) + [
        layer for step in reversed(steps_of(model.transformer_)) for layer in _inverse(step)
    ]


def _inverse(step: Any) -> list[Layer]:
    if type(step) in SCALERS:
        scale: Any = SCALERS[type(step)](step)[0]  # the inverse does not clip
        return [Scale(-scale.offset * scale.factor, 1 / scale.factor)]
    if type(step) is not FunctionTransformer:
        raise InputError(
            f"TransformedTargetRegressor with a {type(step).__name__} cannot be exported. "
            "Use a scaler, or func and inverse_func."
        )
    if step.inv_kw_args:
        raise unsupported(step, "inv_kw_args", "none")
    same, zeros = np.eye(step.n_features_in_), np.zeros(step.n_features_in_)
    inverses: dict[Any, list[Layer]] = {
        None: [],
        np.exp: [Dense(same, zeros, "exp")],
        np.expm1: [Dense(same, zeros, "exp"), Scale(zeros + 1, zeros + 1)],
        np.square: [Products(np.repeat(np.arange(len(zeros))[:, None] + 1, 2, axis=1))],
        expit: [Dense(same, zeros, "logistic")],
    }
    if step.inverse_func not in inverses:
        raise unsupported(step, "inverse_func", "numpy.exp, numpy.expm1, numpy.square or scipy.special.expit")
    return inverses[step.inverse_func]


def _calibrated(model: Any, convert: Convert) -> list[Layer]:
    """The mean over the folds."""
    folds = [_calibrated_fold(model, fold, convert) for fold in model.calibrated_classifiers_]
    classes = len(model.classes_)
    mean = Dense(np.tile(np.eye(classes), (len(folds), 1)), np.zeros(classes))
    if len(folds) == 1:
        return folds[0]
    return [Branches(folds), mean, Scale(np.zeros(classes), np.full(classes, 1 / len(folds)))]


def _calibrated_fold(model: Any, fold: Any, convert: Convert) -> list[Layer]:
    curves, binary = fold.calibrators, len(model.classes_) == 2
    if len(fold.estimator.classes_) != len(model.classes_):
        raise InputError("CalibratedClassifierCV cannot be exported if a fold lacks a class. Use stratified folds.")
    decides = hasattr(fold.estimator, "decision_function")
    scores = convert(fold.estimator, decides) + [Select(np.array([1]))] * (binary and not decides)
    ending: list[Layer] = [both_classes()] if binary else []
    if fold.method == "sigmoid":
        slopes, offsets = np.array([[-curve.a_, -curve.b_] for curve in curves]).T
        return [*scores, Dense(np.diag(slopes), offsets, "logistic" if binary else "one_vs_rest"), *ending]
    if fold.method == "isotonic":
        knots, values = np.hstack([[curve.X_thresholds_, curve.y_thresholds_] for curve in curves])
        counts = np.array([len(curve.X_thresholds_) for curve in curves])
        return [*scores, Interpolation(counts, knots, values), *(ending or [Normalise()])]
    if fold.method == "temperature" and decides:
        weights = float(curves[0].beta_) * (np.array([[-1, 1]]) if binary else np.eye(len(model.classes_)))
        return [*scores, Dense(weights, np.zeros(len(model.classes_)), "softmax")]
    raise unsupported(model, "method", "sigmoid or isotonic, or an estimator that has a decision_function")


COMPOSITES: dict[type, Callable[[Any, Convert], list[Layer]]] = {
    MultiOutputRegressor: _multi_output,
    TransformedTargetRegressor: _transformed_target,
    CalibratedClassifierCV: _calibrated,
}
