"""Fitted scikit-learn estimators as portable models."""

import contextlib
import dataclasses
import io
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn import linear_model, naive_bayes, neighbors, neural_network, svm
from sklearn.base import is_classifier, is_outlier_detector
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from bms_core import inference
from bms_core.inference import Backend, Dense, Layer, Model, ModelError, Precision
from bms_core.inference.branches import every_layer
from codegen.exporter import folding
from codegen.exporter.convert_composites import COMPOSITES
from codegen.exporter.convert_transformers import TRANSFORMERS, check_settings, transformer_layers
from codegen.exporter.convert_trees import Folded, convert_trees, table_sizes
from codegen.exporter.ensembles import as_estimator, has_trees, read_ensemble
from codegen.exporter.ensembles.ensemble import both_classes
from codegen.exporter.older_versions import is_one_vs_rest, upgraded
from codegen.exporter.other_frameworks import refusal_of_object
from codegen.exporter.size import check_tables
from codegen.exporter.steps import as_input, members, parts, paths, steps_of, transformed, unsupported, without_names
from plant.files.errors import InputError

Converter = Callable[[Any], list[Layer]]
SUPPORTED = (
    "decision trees, forests, IsolationForest, boosted trees (also of XGBoost and LightGBM), MLPs, linear and logistic "
    "models, GaussianNB, KNN, SVC and SVR; also inside CalibratedClassifierCV, MultiOutputRegressor or "
    "TransformedTargetRegressor; and in a Pipeline behind StandardScaler, MinMaxScaler, RobustScaler, MaxAbsScaler, "
    "SimpleImputer, PolynomialFeatures, PCA, TruncatedSVD or a ColumnTransformer of these"
)
LOG_OF_ZERO = -1e30  # replaces log(0) for a prior of zero
METRICS = {
    **dict.fromkeys(("euclidean", "l2"), "euclidean"),
    **dict.fromkeys(("manhattan", "l1", "cityblock"), "manhattan"),
}


def to_portable(
    estimator: Any, precision: Precision = "single", backend: Backend = "compact", budget_bytes: int | None = None
) -> Model:
    """The estimator's parameters, unrounded. Nothing is verified here.

    Trees are slow to convert, so those that are too large for `backend` or for the flash budget are refused first.
    """
    name = type(steps_of(estimator)[-1]).__name__
    try:
        _check_all(estimator := as_estimator(estimator))
        estimator = upgraded(estimator)
        sizes = [table_sizes(read_ensemble(final)) for *_, final in paths(estimator) if has_trees(final)]
        check_tables(sum(splits for splits, _ in sizes), sum(values for _, values in sizes), backend, budget_bytes)
        first = next(paths(estimator))[0]
        inputs, folded = int(first.n_features_in_), None
        if folding.can_fold(estimator):
            folded = Folded(folding.plain_columns(inputs), folding.reads_decimals(estimator))
        layers = _layers(estimator, folded, ends_model=True)
        model = Model(inputs, layers, _classes(steps_of(estimator)[-1]), precision, _feature_names(first))
        return dataclasses.replace(model, nan_inputs=_nan_inputs(estimator, model))
    except ModelError as error:
        raise InputError(f"{name} cannot be exported. {error}") from None
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        problem = f"is damaged, or was saved by another version of its library ({error})"
        raise InputError(f"{name} {problem}. Fit it again with the installed one.") from None


def _check_all(estimator: Any) -> None:
    *transformers, final = steps_of(estimator)
    _check_transformers(transformers)
    _check(final, type(final) in (*ESTIMATORS, *COMPOSITES) or has_trees(final))
    for member in members(final):
        _check_all(member)


def _check_transformers(steps: list[Any]) -> None:
    for step in steps:
        _check(step, type(step) in TRANSFORMERS)  # a subclass might predict differently
        check_settings(step)
        for _, own in parts(step) if type(step) is ColumnTransformer else ():
            _check_transformers(own)


def _check(step: Any, supported: bool) -> None:
    name = type(step).__name__
    if not supported and (refusal := refusal_of_object(step)):
        raise InputError(f"{name} {refusal}")
    if not hasattr(step, "fit") or isinstance(step, type):
        raise InputError(f"A {name} is not a fitted scikit-learn estimator. Give the estimator or the Pipeline itself.")
    if not supported:
        raise InputError(f"{name} cannot be exported. bmsloop exports {SUPPORTED}.")
    try:
        check_is_fitted(step)
    except NotFittedError:
        raise InputError(f"{name} is not fitted. Call its fit method first.") from None


def _layers(estimator: Any, folded: Folded | None, decisions: bool = False, ends_model: bool = False) -> list[Layer]:
    """With `decisions`, they give the decision_function: one value for two classes."""
    *transformers, final = steps_of(estimator)
    front = [] if folded else transformer_layers(transformers)
    if folded:
        folded = folded._replace(columns=folding.through(transformers, folded.columns))
    if type(final) in COMPOSITES:
        return front + COMPOSITES[type(final)](final, lambda member, decides: _layers(member, folded, decides))
    if has_trees(final):
        ensemble = read_ensemble(final)
        if decisions:
            ensemble = dataclasses.replace(ensemble, divisor=1, activation="identity", tail=(), tie_shift=0)
        return front + convert_trees(ensemble, folded, ends_model=ends_model)
    return front + (_decision_function if decisions else ESTIMATORS[type(final)])(final)


def _feature_names(first: Any) -> list[str]:
    names = [str(name) for name in getattr(first, "feature_names_in_", ())]
    return [] if all(re.fullmatch(r"Column_\d+", name) for name in names) else names  # LightGBM's stand-ins


def _nan_inputs(estimator: Any, model: Model) -> list[int] | None:
    """The inputs in which the estimator itself takes NaN, unless that is what the model does by default."""
    *transformers, final = steps_of(estimator)

    def takes_nan(where: Any) -> bool:
        x = np.zeros((1, model.inputs))
        x[0, where] = np.nan
        try:
            with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
                final.predict(as_input(final, transformed(transformers, x)))
        except InputError:
            raise
        except ValueError:
            return False
        return True

    handlers = inference.Trees | inference.Impute | inference.Select
    if not any(isinstance(layer, handlers) for _, layer in every_layer(model.layers)):
        return None
    every = list(range(model.inputs))
    found = every if takes_nan(every) else list(filter(takes_nan, every))
    return None if found == np.flatnonzero(model.nan_mask).tolist() else found


def _classes(estimator: Any) -> list[list[Any]]:
    if is_outlier_detector(estimator):
        return [[-1, 1]]
    if not is_classifier(estimator) or is_multilabel(estimator):
        return []
    each = estimator.classes_ if isinstance(estimator.classes_, list) else [estimator.classes_]
    return [labels.tolist() for labels in each]


def is_multilabel(estimator: Any) -> bool:
    """Whether each score stands for a label of its own, so that there is no single class to predict."""
    return getattr(getattr(estimator, "_label_binarizer", None), "y_type_", "").startswith("multilabel")


def _exact(values: Any) -> np.ndarray:
    return np.asarray(values.toarray() if hasattr(values, "toarray") else values, np.float64)


def _linear(estimator: Any, activation: str = "identity") -> Dense:
    weights = np.atleast_2d(_exact(estimator.coef_)).T
    return Dense(weights, np.broadcast_to(np.ravel(estimator.intercept_), weights.shape[1]), activation)


def _linear_regressor(estimator: Any) -> list[Layer]:
    link = type(getattr(getattr(estimator, "_base_loss", None), "link", None)).__name__
    return [_linear(estimator, "exp" if link == "LogLink" else "identity")]


def _linear_classifier(estimator: Any) -> list[Layer]:
    binary = len(estimator.classes_) == 2 and not is_multilabel(estimator)
    if not hasattr(estimator, "predict_proba"):
        return [_linear(estimator), Dense(np.array([[-1, 1]]), np.zeros(2))] if binary else [_linear(estimator)]
    if getattr(estimator, "loss", "log_loss") != "log_loss":
        raise unsupported(estimator, "loss", "log_loss or hinge")
    if binary:
        return [_linear(estimator, "logistic"), both_classes()]
    separate = hasattr(estimator, "loss") or is_one_vs_rest(estimator)
    return [_linear(estimator, "one_vs_rest" if separate else "softmax")]


def _mlp(mlp: Any) -> list[Layer]:
    activations = [mlp.activation] * (len(mlp.coefs_) - 1) + [mlp.out_activation_]
    layers: list[Layer] = [Dense(*layer) for layer in zip(mlp.coefs_, mlp.intercepts_, activations, strict=True)]
    return [*layers, both_classes()] if is_classifier(mlp) and mlp.n_outputs_ == 1 else layers


def _naive_bayes(bayes: Any) -> list[Layer]:
    with np.errstate(all="ignore"):
        at_own_mean = without_names(bayes).predict_joint_log_proba(_exact(bayes.theta_)).diagonal()
        return [inference.GaussianClasses(bayes.theta_, 0.5 / _exact(bayes.var_), np.maximum(at_own_mean, LOG_OF_ZERO))]


def _neighbours(knn: Any) -> list[Layer]:
    if knn.effective_metric_ not in METRICS or knn.effective_metric_params_.get("w") is not None:
        raise unsupported(
            knn, "p" if knn.metric == "minkowski" else "metric", "the unweighted Euclidean or Manhattan metric"
        )
    if knn.weights not in (None, "uniform", "distance"):
        raise unsupported(knn, "weights", "uniform or distance")
    values = knn._y.reshape(len(knn._y), -1)
    if is_classifier(knn):
        columns = zip(_classes(knn), values.T, strict=True)
        values = np.hstack([column[:, None] == np.arange(len(labels)) for labels, column in columns])
    metric = METRICS[knn.effective_metric_]
    return [inference.Neighbours(_exact(knn._fit_X), values, int(knn.n_neighbors), metric, knn.weights or "uniform")]


def _pairwise_decisions(svc: Any) -> Layer:
    sign = -1 if len(svc.classes_) == 2 else 1  # scikit-learn turns LIBSVM's decision round for two classes
    if svc.kernel == "linear":
        return Dense(sign * _exact(svc.coef_).T, sign * svc.intercept_)
    if svc.kernel != "rbf":
        raise unsupported(svc, "kernel", "rbf or linear")
    weights, bias = sign * _exact(svc.dual_coef_).T, sign * svc.intercept_
    return inference.SupportVectors(_exact(svc.support_vectors_), svc.n_support_, weights, bias, float(svc._gamma))


def _support_vector_regressor(svr: Any) -> list[Layer]:
    """The same sum as a decision between two classes, so the vectors are put in two groups. Neither may be empty."""
    if svr.kernel == "linear":
        return [_linear(svr)]
    if svr.kernel != "rbf":
        raise unsupported(svr, "kernel", "rbf or linear")
    vectors, weights = _exact(svr.support_vectors_), _exact(svr.dual_coef_).T
    padding = ((0, max(2 - len(weights), 0)), (0, 0))
    vectors, weights = np.pad(vectors.reshape(-1, svr.n_features_in_), padding), np.pad(weights, padding)
    counts = np.array([1, len(weights) - 1])
    return [inference.SupportVectors(vectors, counts, weights, svr.intercept_, float(svr._gamma))]


def _decision_function(classifier: Any) -> list[Layer]:
    if not isinstance(classifier, svm.SVC | svm.NuSVC):
        return [_linear(classifier)]
    classes, decisions = len(classifier.classes_), _pairwise_decisions(classifier)
    if classes == 2:
        return [decisions, inference.Scale(np.zeros(1), -np.ones(1))]
    if classifier.decision_function_shape != "ovr":
        raise unsupported(classifier, "decision_function_shape", "ovr for calibration")
    return [decisions, inference.Votes(classes), inference.Select(np.arange(classes))]


def _support_vector_classifier(svc: Any) -> list[Layer]:
    classes, decisions = len(svc.classes_), _pairwise_decisions(svc)
    if hasattr(svc, "predict_proba"):
        if svc.break_ties and classes > 2:
            raise unsupported(svc, "break_ties", "either that or probability=True")
        return [decisions, inference.Coupling(classes, -svc._probA, -svc._probB)]
    if classes == 2:
        return [decisions, Dense(np.array([[1, -1]]), np.zeros(2))]
    return [decisions, inference.Votes(classes, bool(svc.break_ties))]


def _each(module: Any, names: str, converter: Converter) -> dict[type, Converter]:
    return {getattr(module, name): converter for name in names.split() if hasattr(module, name)}


LINEAR_REGRESSORS = """
    ARDRegression BayesianRidge ElasticNet ElasticNetCV GammaRegressor HuberRegressor Lars LarsCV Lasso LassoCV
    LassoLars LassoLarsCV LassoLarsIC LinearRegression MultiTaskElasticNet MultiTaskElasticNetCV MultiTaskLasso
    MultiTaskLassoCV OrthogonalMatchingPursuit OrthogonalMatchingPursuitCV PassiveAggressiveRegressor PoissonRegressor
    QuantileRegressor Ridge RidgeCV SGDRegressor TheilSenRegressor TweedieRegressor
"""
LINEAR_CLASSIFIERS = """
    LogisticRegression LogisticRegressionCV PassiveAggressiveClassifier Perceptron RidgeClassifier RidgeClassifierCV
    SGDClassifier
"""
ESTIMATORS: dict[type, Converter] = {
    **_each(linear_model, LINEAR_REGRESSORS, _linear_regressor),
    **_each(linear_model, LINEAR_CLASSIFIERS, _linear_classifier),
    **_each(neural_network, "MLPClassifier MLPRegressor", _mlp),
    **_each(neighbors, "KNeighborsClassifier KNeighborsRegressor", _neighbours),
    **_each(svm, "SVC NuSVC", _support_vector_classifier),
    **_each(svm, "SVR NuSVR", _support_vector_regressor),
    svm.LinearSVC: _linear_classifier,
    svm.LinearSVR: _linear_regressor,
    naive_bayes.GaussianNB: _naive_bayes,
}
