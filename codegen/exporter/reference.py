"""The library's own predictions, in the same form as an export's."""

import contextlib
import io
import warnings
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.impute import SimpleImputer

from bms_core.inference import Dense, GaussianClasses, Model, Neighbours
from bms_core.inference.arithmetic import Array
from codegen.exporter import folding
from codegen.exporter.convert import to_portable
from codegen.exporter.decimals import as_written
from codegen.exporter.ensembles import as_estimator, has_trees, library_of, read_ensemble
from codegen.exporter.executor import Answers
from codegen.exporter.older_versions import is_one_vs_rest, upgraded
from codegen.exporter.steps import as_input, members, paths, steps_of, transformed, without_names

ON_A_POINT = 1e-6  # of the input's length; closer than this, a distance from expanded squares is mostly rounding
MAX_LOG_LIKELIHOOD = 3e9  # beyond it, doubles no longer hold a probability to 1e-6
MIN_LOGIT = -700  # below it, a logistic value underflows in doubles
ON_A_THRESHOLD = 1e-9  # closer than this, the rounding of the transformers before a tree decides its branch
SUM_RESOLUTION, XGBOOST_RESOLUTION = 1e-8, 2e-6  # of a score that is calibrated; XGBoost adds in float32


class Reference:
    """Inputs are float32 values, passed as doubles so that scikit-learn uses its full precision.

    Trees that would tell the two apart get the decimal that a float32 stands for, as a user would pass it.
    """

    def __init__(self, estimator: Any, model: Model) -> None:
        estimator = upgraded(as_estimator(estimator))
        *self.transformers, final = steps_of(estimator)
        self.final, self.model = without_names(final), model
        path = next(paths(estimator))
        #: The first step that can tell where the training data lay.
        self.first = next(step for step in path if not _keeps_columns(step))
        self.library = library_of(final)
        self.is_folded, self.reads_decimals = folding.can_fold(estimator), folding.reads_decimals(estimator)
        self.gives_probabilities = hasattr(self.final, "predict_proba")
        vars(self.final)["verbose"] = 0

    def answers(self, x: Array) -> Answers:
        return self.answers_as_given(self._doubles(x))

    def answers_as_given(self, x: Array) -> Answers:
        """What the user gets from the estimator for this very array."""
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):  # LightGBM prints
            z = as_input(self.final, transformed(self.transformers, x))
            labels = self.final.predict(z).reshape(len(z), -1)
            scores = self._class_scores(z) if is_classifier(self.final) or self.model.classes else labels
        classes = np.zeros((len(z), len(self.model.classes)), int)
        for output, known in enumerate(self.model.classes):
            classes[:, output] = np.argmax(labels[:, output, None] == np.array(known, labels.dtype), axis=1)
        return Answers(np.asarray(scores, np.float64), classes)

    def undecided(self, x: Array, resolution: float) -> Array:
        """Rows whose result depends on a tie or on scikit-learn's own rounding, so no other code can reproduce it."""
        return np.zeros(len(x), bool) if self.is_folded else self._undecided(self._doubles(x), resolution)

    def slack(self, x: Array) -> Array:
        """For each row, how much of the scale XGBoost's sum can lose, or an isotonic step can make of a rounding."""
        slack = np.full(len(x), max(_xgboost_rounding(final) for *_, final in paths(self.final)))
        if type(self.final) is not CalibratedClassifierCV or self.final.method != "isotonic":
            return slack
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            z = as_input(self.final, transformed(self.transformers, self._doubles(x)))
            for fold in self.final.calibrated_classifiers_:
                response = getattr(fold.estimator, "decision_function", None) or fold.estimator.predict_proba
                scores = response(z).reshape(len(x), -1)[:, -len(fold.calibrators) :].astype(float)
                is_xgboost = library_of(steps_of(fold.estimator)[-1]) == "XGBoost"
                doubt = XGBOOST_RESOLUTION * scores if is_xgboost else SUM_RESOLUTION * np.maximum(np.abs(scores), 1)
                low, high = (_isotonic_total(fold.calibrators, moved) for moved in (scores - doubt, scores + doubt))
                total = np.maximum(high, 1e-300) if len(fold.calibrators) > 1 else 1
                slack += (high - low) / total / len(self.final.calibrated_classifiers_)
        return slack

    def _undecided(self, x: Array, resolution: float) -> Array:
        last = self.model.layers[-1]
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            z = transformed(self.transformers, x)
            if inner := members(self.final):
                return np.any([Reference(each, to_portable(each))._undecided(z, resolution) for each in inner], axis=0)
            if has_trees(self.final):
                scores = self._class_scores if self.model.classes else self.final.predict
                doubt = ON_A_THRESHOLD * np.maximum(np.abs(z), 1)
                return (scores(z - doubt) != scores(z + doubt)).reshape(len(z), -1).any(axis=1)
            if isinstance(last, Neighbours):
                return self._neighbours_undecided(z, last, resolution)
            if isinstance(last, GaussianClasses):
                return self.final.predict_joint_log_proba(z).max(axis=1) < -MAX_LOG_LIKELIHOOD
            if isinstance(last, Dense) and last.activation == "one_vs_rest":
                return self.final.decision_function(z).max(axis=1) < MIN_LOGIT
            if last.RANKS_APART:
                decisions = np.abs(self._decisions(z, "ovo"))
                return decisions.min(axis=1) <= 10 * resolution * np.maximum(decisions.max(axis=1), 1)
        return np.zeros(len(x), bool)

    def _neighbours_undecided(self, z: Array, layer: Neighbours, resolution: float) -> Array:
        distances, _ = self.final.kneighbors(z, min(layer.k + 1, len(layer.points)))
        length = np.linalg.norm(z, axis=1)
        undecided = np.zeros(len(z), bool)
        if layer.k < len(layer.points):
            undecided |= distances[:, -1] - distances[:, -2] <= resolution * (distances[:, -1] + length)
        if layer.weighting == "distance" and (self.final._fit_method == "brute" or resolution >= ON_A_POINT):
            undecided |= distances[:, 0] < ON_A_POINT * length
        return undecided

    def _doubles(self, x: Array) -> Array:
        return as_written(np.asarray(x, np.float32)) if self.reads_decimals else np.asarray(x, np.float64)

    def _class_scores(self, z: Array) -> Array:
        if is_one_vs_rest(self.final):
            return self.final._predict_proba_lr(z)  # what predict_proba called, up to 1.7
        if self.gives_probabilities:
            probabilities = self.final.predict_proba(z)
            return np.hstack(probabilities) if isinstance(probabilities, list) else probabilities
        decisions = self._decisions(z, "ovr")
        return np.hstack([-decisions, decisions]) if decisions.shape[1] == 1 else decisions

    def _decisions(self, z: Array, shape: str) -> Array:
        final = without_names(self.final)
        vars(final)["decision_function_shape"] = shape
        return final.decision_function(z).reshape(len(z), -1)


def _xgboost_rounding(final: Any) -> float:
    """It rounds to float32 after each tree. Behind an exponential, the size of the sum scales that error."""
    if library_of(final) != "XGBoost":
        return 0.0
    ensemble = read_ensemble(final)
    size = max(np.abs(ensemble.start).max(), 1) if ensemble.activation == "exp" else 1
    return float(2**-23 * size * np.sqrt(len(ensemble.trees) / len(ensemble.start)))


def _isotonic_total(curves: list[Any], scores: Array) -> Array:
    each = zip(curves, scores.T, strict=True)
    return np.sum([np.interp(own, curve.X_thresholds_, curve.y_thresholds_) for curve, own in each], axis=0)


def _keeps_columns(step: Any) -> bool:
    return type(step) is SimpleImputer and not step.add_indicator and not np.isnan(step.statistics_.astype(float)).any()
