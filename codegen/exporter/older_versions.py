"""Estimators that an older scikit-learn fitted.

The installed scikit-learn loads some of them and then predicts something else, so it would confirm a wrong export.
Each case is recognised by the estimator's state, because the version is lost once the file is loaded.
"""

import contextlib
import copy
import sys
import types
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, RidgeClassifier, RidgeClassifierCV
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MaxAbsScaler
from sklearn.tree import DecisionTreeClassifier

from codegen.exporter.steps import steps_of
from plant.files.errors import InputError


def upgraded(estimator: Any, *, calibrated: bool = False) -> Any:
    """An estimator that predicts here what `estimator` predicted where it was fitted. That itself is not changed."""
    *transformers, final = steps_of(estimator)
    steps = [*map(_upgraded_transformer, transformers), _upgraded_final(final, calibrated)]
    return Pipeline([(str(place), step) for place, step in enumerate(steps)]) if transformers else steps[0]


@contextlib.contextmanager
def older_losses() -> Iterator[None]:
    """Lets a pickle load that names a compiled loss function as `_loss.NAME`, as boosted trees did up to 1.7."""
    module = types.ModuleType("_loss")
    vars(module)["__getattr__"] = _stand_in
    sys.modules.setdefault("_loss", module)
    try:
        yield
    finally:
        if sys.modules["_loss"] is module:
            del sys.modules["_loss"]


def _stand_in(name: str) -> type:
    if "Cy" not in name:
        raise AttributeError(name)
    return _UnusedLoss


class _UnusedLoss:
    """Only fitting calls a compiled loss."""

    def __init__(self, *_: Any) -> None:
        pass

    def __setstate__(self, _: Any) -> None:
        pass


def _upgraded_transformer(step: Any) -> Any:
    """Gives it the settings that came later, with the values that mean "as before"."""
    if type(step) is SimpleImputer and "statistics_" in vars(step) and "_fill_dtype" not in vars(step):
        return _changed(step, _fill_dtype=np.dtype(float))
    if type(step) is MaxAbsScaler and "clip" not in vars(step):
        return _changed(step, clip=False)
    if type(step) is ColumnTransformer and "transformers_" in vars(step):
        parts = [(name, _upgraded_transformer(part), columns) for name, part, columns in step.transformers_]
        return _changed(step, transformers_=parts)
    if type(step) is Pipeline:
        return _changed(step, steps=[(name, _upgraded_transformer(inner)) for name, inner in step.steps])
    return step


def _upgraded_final(step: Any, calibrated: bool) -> Any:
    state = getattr(step, "__dict__", {})
    if calibrated and type(step).__name__ == "LGBMClassifier":
        _check_calibrated_lightgbm(step)
    if type(step) is MultiOutputRegressor:
        return _changed(step, estimators_=[upgraded(member) for member in step.estimators_])
    if type(step) is TransformedTargetRegressor:
        return _changed(step, regressor_=upgraded(step.regressor_))
    if type(step) is CalibratedClassifierCV:
        folds = step.calibrated_classifiers_
        folds = [_changed(fold, estimator=upgraded(fold.estimator, calibrated=True)) for fold in folds]
        return _changed(step, calibrated_classifiers_=folds)
    if isinstance(step, DecisionTreeClassifier) and "tree_" in state:
        return _with_fractions(step)
    if isinstance(step, RandomForestClassifier | ExtraTreesClassifier) and "estimators_" in state:
        return _changed(step, estimators_=[upgraded(member) for member in step.estimators_])
    if isinstance(step, RidgeClassifier | RidgeClassifierCV) and "coef_" in state and not hasattr(step, "classes_"):
        return _changed(step, classes_=step._label_binarizer.classes_)
    if state.get("multi_class") == "multinomial" and "coef_" in state and len(step.classes_) == 2 and not calibrated:
        # Up to 1.7 this was softmax(-d, d), which is the logistic function of 2 d. A calibration took d itself.
        return _changed(step, coef_=2 * step.coef_, intercept_=2 * step.intercept_, multi_class="ovr")
    return step


def is_one_vs_rest(step: Any) -> bool:
    """Whether a logistic regression was fitted class by class. From 1.8, scikit-learn assumes that none was."""
    if not isinstance(step, LogisticRegression) or len(step.classes_) <= 2:
        return False
    if step.solver == "liblinear" or vars(step).get("multi_class") in ("ovr", "warn"):
        return True
    # Up to 1.5, newton-cholesky chose it silently. Only the number of fits tells.
    return "multi_class" in vars(step) and len(getattr(step, "n_iter_", ())) == len(step.classes_)


def _check_calibrated_lightgbm(classifier: Any) -> None:
    """LightGBM 4.7 brought a decision_function, which a calibration then takes in place of probabilities."""
    if ("_fitted_with_feature_names" in vars(classifier)) != hasattr(classifier, "decision_function"):
        raise InputError(
            "CalibratedClassifierCV was fitted with another version of LightGBM, and calibrates other scores from 4.7 "
            "on than before. Install the version that fitted it, or fit it again."
        )


def _with_fractions(classifier: Any) -> Any:
    """Up to 1.3, a node held the weighted count of each class, and predict_proba divided by their sum."""
    sums = classifier.tree_.value.sum(axis=2, keepdims=True)
    if np.allclose(sums, 1, rtol=0, atol=1e-9):
        return classifier
    tree = copy.deepcopy(classifier.tree_)
    tree.value[:] /= np.where(sums == 0, 1, sums)
    return _changed(classifier, tree_=tree)


def _changed(step: Any, **state: Any) -> Any:
    other = copy.copy(step)
    vars(other).update(state)
    return other
