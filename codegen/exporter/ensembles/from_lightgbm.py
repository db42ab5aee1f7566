"""LightGBM's trees, read from the text that the installed LightGBM writes."""

import dataclasses
import re
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from codegen.exporter.ensembles.ensemble import BoosterClassifier, BoosterModel, Ensemble, Tree, both_classes
from plant.files.errors import InputError

ESTIMATORS = ("LGBMClassifier", "LGBMRegressor", "LGBMRanker")
PLAIN = "regression regression_l1 huber fair quantile mape lambdarank rank_xendcg custom"
ACTIVATIONS = {
    **dict.fromkeys(PLAIN.split(), "identity"),
    **dict.fromkeys(("binary", "multiclassova", "cross_entropy"), "logistic"),
    **dict.fromkeys(("poisson", "gamma", "tweedie"), "exp"),
    "multiclass": "softmax",
}
CATEGORICAL, DEFAULT_LEFT, ZERO_IS_MISSING, NAN_IS_MISSING = 1, 2, 4, 8  # the bits of a split's decision_type
NEAR_ZERO = float(np.float32(1e-35))  # LightGBM reads any input up to this size as 0


def read_estimator(model: Any) -> Ensemble:
    ensemble, objective = _read(model.booster_)
    if not is_classifier(model):
        return ensemble
    binary = len(ensemble.start) == 1
    if ensemble.activation not in ("logistic", "softmax") or len(model.classes_) != len(ensemble.start) + binary:
        raise _refusal(
            f"the objective {objective} for {len(model.classes_)} classes", "Use binary, multiclass or multiclassova"
        )
    return dataclasses.replace(ensemble, tail=[both_classes()] * binary)


def as_estimator(booster: Any) -> BoosterModel:
    ensemble, objective = _read(booster)
    kind = BoosterClassifier if objective in ("binary", "multiclass", "multiclassova") else BoosterModel
    ensemble = dataclasses.replace(ensemble, tail=[both_classes()] * (objective == "binary"))
    return kind("LightGBM", ensemble, booster.predict, booster.feature_name())


def _read(booster: Any) -> tuple[Ensemble, str]:
    """Like predict, model_to_string stops at the best round."""
    head, *blocks = map(_fields, re.split(r"\nTree=\d+\n", booster.model_to_string().partition("\nend of trees\n")[0]))
    objective, *options = head.get("objective", "custom").split()
    if objective not in ACTIVATIONS:
        raise _refusal(f"the objective {objective}", f"Use one of {', '.join(ACTIVATIONS)}")
    if "sqrt" in options:
        raise _refusal("reg_sqrt", "Fit it inside a TransformedTargetRegressor with numpy.sqrt and numpy.square")
    outputs = int(head["num_tree_per_iteration"])
    trees = [_tree(block, index % outputs) for index, block in enumerate(blocks)]
    steepness = next((float(option[8:]) for option in options if option.startswith("sigmoid:")), 1)
    divisor = (len(trees) // outputs if "average_output" in head else 1) / steepness
    inputs = int(head["max_feature_idx"]) + 1
    return Ensemble(trees, inputs, np.zeros(outputs), divisor, ACTIVATIONS[objective], rounds_inputs=False), objective


def _fields(block: str) -> dict[str, str]:
    return {key: value for key, _, value in (line.partition("=") for line in block.split("\n"))}


def _tree(fields: dict[str, str], output: int) -> Tree:
    """The splits come first, and then the leaves, which LightGBM numbers -1, -2 ..."""
    values = np.array(fields["leaf_value"].split(), float)

    def of_nodes(key: str, kind: type) -> Any:
        return np.r_[np.array(fields[key].split(), kind), np.zeros(len(values), kind)]

    def children(key: str) -> Any:
        child = of_nodes(key, int)
        return np.where(is_leaf, -1, np.where(child < 0, len(values) - 2 - child, child))

    is_leaf = np.arange(2 * len(values) - 1) >= len(values) - 1
    decision, threshold = of_nodes("decision_type", int), of_nodes("threshold", float)
    if fields.get("is_linear", "0") != "0":
        raise _refusal("linear_tree", "Fit it without")
    if np.any(decision & CATEGORICAL):
        raise _refusal("categorical splits", "Fit it on numbers, with a column of 0 and 1 for each category")
    if np.any(decision & ZERO_IS_MISSING):
        raise _refusal("zero_as_missing", "Use NaN for missing values")
    nan_left = np.where(decision & NAN_IS_MISSING, decision & DEFAULT_LEFT != 0, threshold >= 0)  # else NaN is 0
    at_zero = np.where(threshold < 0, np.nextafter(-NEAR_ZERO, -1), NEAR_ZERO)
    threshold = np.where(np.abs(threshold) <= NEAR_ZERO, at_zero, threshold)
    left, right, feature = children("left_child"), children("right_child"), of_nodes("split_feature", int)
    return Tree(left, right, feature, threshold, nan_left, np.r_[np.zeros(len(values) - 1), values][:, None], output)


def _refusal(what: str, remedy: str) -> InputError:
    return InputError(f"A LightGBM model with {what} cannot be exported. {remedy}.")
