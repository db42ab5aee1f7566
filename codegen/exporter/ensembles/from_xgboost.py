"""XGBoost's trees, read from the JSON that the installed XGBoost writes."""

import dataclasses
import json
from typing import Any

import numpy as np
from scipy.special import logit
from sklearn.base import is_classifier

from bms_core.inference.arithmetic import Array
from codegen.exporter.ensembles.ensemble import BoosterClassifier, BoosterModel, Ensemble, Tree, both_classes
from codegen.exporter.steps import unsupported
from plant.files.errors import InputError

ESTIMATORS = ("XGBClassifier", "XGBRegressor", "XGBRFClassifier", "XGBRFRegressor", "XGBRanker")
PLAIN = "squarederror squaredlogerror pseudohubererror absoluteerror quantileerror"
ACTIVATIONS = {
    **{f"reg:{loss}": "identity" for loss in PLAIN.split()},
    **dict.fromkeys(("rank:pairwise", "rank:ndcg", "rank:map"), "identity"),
    **dict.fromkeys(("reg:logistic", "binary:logistic"), "logistic"),
    **dict.fromkeys(("multi:softprob", "multi:softmax"), "softmax"),
    **dict.fromkeys(("count:poisson", "reg:gamma", "reg:tweedie", "survival:cox", "survival:aft"), "exp"),
}
INVERSES: dict[str, Any] = {"logistic": logit, "exp": np.log}  # base_score is stored after these activations


def read_estimator(model: Any) -> Ensemble:
    if model.missing is not None and not np.isnan(model.missing):
        raise unsupported(model, "missing", "NaN for missing values")
    ensemble, objective = _read(_up_to_best(model.get_booster()))
    if not is_classifier(model):
        return ensemble
    binary = ensemble.activation == "logistic" and len(ensemble.start) == 1
    if not binary and (ensemble.activation != "softmax" or len(ensemble.start) == 2):
        raise _refusal(
            f"the objective {objective} and {len(ensemble.start)} outputs as a classifier",
            "Use binary:logistic for two classes, and multi:softprob for more",
        )
    return dataclasses.replace(ensemble, tail=[both_classes()] * binary)


def as_estimator(booster: Any) -> BoosterModel:
    """Booster.predict takes all trees. But an estimator, and so the file that it saved, stops at its best round."""
    booster = _up_to_best(booster) if booster.attr("scikit_learn") else booster
    ensemble, objective = _read(booster)
    binary = objective == "binary:logistic" and len(ensemble.start) == 1

    def scores(x: Array) -> Array:
        if objective != "multi:softmax":
            return booster.inplace_predict(x)
        margins = booster.inplace_predict(x, predict_type="margin").astype(float)
        shares = np.exp(margins - margins.max(axis=1, keepdims=True))
        return shares / shares.sum(axis=1, keepdims=True)

    kind = BoosterClassifier if binary or ensemble.activation == "softmax" else BoosterModel
    ensemble = dataclasses.replace(ensemble, tail=[both_classes()] * binary)
    return kind("XGBoost", ensemble, scores, booster.feature_names or [])


def _up_to_best(booster: Any) -> Any:
    best = booster.attr("best_iteration")
    is_linear = json.loads(booster.save_config())["learner"]["gradient_booster"]["name"] == "gblinear"
    return booster if best is None or is_linear else booster[: int(best) + 1]


def _read(booster: Any) -> tuple[Ensemble, str]:
    learner = json.loads(booster.save_raw("json"))["learner"]
    objective, settings = learner["objective"]["name"], learner["learner_model_param"]
    boosted = learner["gradient_booster"]
    if boosted["name"] not in ("gbtree", "dart"):
        raise _refusal(f"the booster {boosted['name']}", "Use gbtree or dart")
    if objective not in ACTIVATIONS:
        raise _refusal(f"the objective {objective}", f"Use one of {', '.join(ACTIVATIONS)}")
    model, activation = boosted.get("gbtree", boosted)["model"], ACTIVATIONS[objective]
    weights = boosted.get("weight_drop") or [1] * len(model["trees"])
    trees = [_tree(*each) for each in zip(model["trees"], weights, model["tree_info"], strict=True)]
    outputs = max(int(settings["num_class"]), int(settings.get("num_target", 1)))
    base = np.array(json.loads(settings["base_score"]), np.float32).astype(float)  # a list from XGBoost 3.1
    start = np.broadcast_to(INVERSES.get(activation, np.asarray)(base), outputs)
    return Ensemble(trees, int(settings["num_feature"]), start, activation=activation), objective


def _tree(nodes: dict[str, Any], weight: float, output: int) -> Tree:
    if int(nodes["tree_param"]["size_leaf_vector"]) > 1:
        raise _refusal("multi_strategy=multi_output_tree", "Use one_output_per_tree")
    if any(nodes["split_type"]):
        raise _refusal("categorical splits", "Fit it on numbers, with a column of 0 and 1 for each category")
    numbers = np.array(nodes["split_conditions"], np.float32)  # a split's threshold, or a leaf's value
    return Tree(
        np.array(nodes["left_children"]),
        np.array(nodes["right_children"]),
        np.array(nodes["split_indices"]),
        np.nextafter(numbers, np.float32(-np.inf)).astype(float),  # XGBoost goes left only below its threshold
        np.array(nodes["default_left"], bool),
        weight * numbers.astype(float)[:, None],
        output,
    )


def _refusal(what: str, remedy: str) -> InputError:
    return InputError(f"An XGBoost model with {what} cannot be exported. {remedy}.")
