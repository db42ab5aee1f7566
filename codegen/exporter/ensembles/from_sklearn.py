"""scikit-learn's trees, forests and boosted trees."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn import ensemble, tree
from sklearn.base import is_classifier

from bms_core.inference import Dense
from bms_core.inference.arithmetic import Array
from codegen.exporter.ensembles.ensemble import Ensemble, Tree, both_classes
from codegen.exporter.steps import unsupported
from plant.files.errors import InputError

# The activation and the divisor for each link function.
LINKS = {
    "IdentityLink": ("identity", 1),
    "LogLink": ("exp", 1),
    "LogitLink": ("logistic", 1),
    "HalfLogitLink": ("logistic", 0.5),
    "MultinomialLogit": ("softmax", 1),
}
TIE_SHIFT = 1.2e-7  # the least that survives exp in float32


def _tree(nodes: Any, values: Array, first_output: int = 0) -> Tree:
    left, right = nodes.children_left, nodes.children_right
    return Tree(left, right, nodes.feature, nodes.threshold, nodes.missing_go_to_left != 0, values, first_output)


def _forest(forest: Any) -> Ensemble:
    trees = []
    for nodes in (member.tree_ for member in getattr(forest, "estimators_", [forest])):
        if is_classifier(forest):  # an output with fewer classes than another is padded
            values = np.hstack([nodes.value[:, output, :count] for output, count in enumerate(nodes.n_classes)])
        else:
            values = nodes.value[:, :, 0]
        trees.append(_tree(nodes, values))
    start = np.zeros(trees[0].values.shape[1])
    return Ensemble(trees, forest.n_features_in_, start, len(trees), averages_classes=is_classifier(forest))


def _boosted(model: Any, trees: list[Tree], start: Array, *, rounds_inputs: bool) -> Ensemble:
    if (link := type(model._loss.link).__name__) not in LINKS:
        raise unsupported(model, "loss", "one of scikit-learn's own")
    activation, divisor = LINKS[link]
    tail = [both_classes()] * (is_classifier(model) and len(start) == 1)
    return Ensemble(trees, model.n_features_in_, start, divisor, activation, tail, rounds_inputs)


def _gradient_boosting(model: Any) -> Ensemble:
    constant = type(model.init_).__name__.startswith("Dummy") and model.init_.strategy not in ("stratified", "uniform")
    if not constant and model.init_ != "zero":
        raise unsupported(model, "init", 'the default or "zero"')
    trees = [
        _tree(member.tree_, model.learning_rate * member.tree_.value[:, :, 0], output)
        for stage in model.estimators_
        for output, member in enumerate(stage)
    ]
    start = model._raw_predict_init(np.zeros((1, model.n_features_in_), np.float32))[0]
    boosted = _boosted(model, trees, start, rounds_inputs=True)
    return dataclasses.replace(boosted, tie_shift=2 * TIE_SHIFT) if boosted.tail else boosted


def _histogram_boosting(model: Any) -> Ensemble:
    by_category = any(predictor.nodes["is_categorical"].any() for stage in model._predictors for predictor in stage)
    if by_category or np.any(model.is_categorical_):
        raise InputError(
            f"{type(model).__name__} with categorical features cannot be exported. "
            "Fit it on numbers, with a column of 0 and 1 for each category."
        )
    trees = [
        Tree(
            np.where(nodes["is_leaf"], -1, nodes["left"].astype(int)),
            nodes["right"].astype(int),
            nodes["feature_idx"],
            nodes["num_threshold"],
            nodes["missing_go_to_left"] != 0,
            nodes["value"][:, None],
            output,
        )
        for stage in model._predictors
        for output, nodes in enumerate(predictor.nodes for predictor in stage)
    ]
    return _boosted(model, trees, np.ravel(model._baseline_prediction), rounds_inputs=False)


def _isolation_forest(forest: Any) -> Ensemble:
    """The decision is limit - 2^(-mean depth / usual depth), here limit * (1 - exp(u)) so that u is 0 at the limit."""
    from sklearn.ensemble._iforest import _average_path_length

    trees = []
    for index, member in enumerate(forest.estimators_):
        depths = forest._decision_path_lengths[index] + forest._average_path_length_per_tree[index] - 1
        trees.append(own := _tree(member.tree_, depths[:, None]))
        if forest._max_features != forest.n_features_in_:
            chosen = np.r_[forest.estimators_features_[index], -1]  # a negative index stays so
            trees[-1] = own._replace(feature=chosen[np.maximum(own.feature, -1)])
    limit, divisor = -forest.offset_, -len(trees) * _average_path_length([forest._max_samples])[0] / math.log(2)
    start = np.array([-divisor * math.log(limit)])
    decisions = Dense(np.array([[limit, -limit]]), np.array([-limit, limit]))
    # With `contamination`, training samples lie exactly on the limit. They count as normal.
    return Ensemble(trees, forest.n_features_in_, start, divisor, "exp", [decisions], tie_shift=-divisor * TIE_SHIFT)


READERS: dict[type, Callable[[Any], Ensemble]] = {
    tree.DecisionTreeClassifier: _forest,
    tree.DecisionTreeRegressor: _forest,
    tree.ExtraTreeClassifier: _forest,
    tree.ExtraTreeRegressor: _forest,
    ensemble.RandomForestClassifier: _forest,
    ensemble.RandomForestRegressor: _forest,
    ensemble.ExtraTreesClassifier: _forest,
    ensemble.ExtraTreesRegressor: _forest,
    ensemble.GradientBoostingClassifier: _gradient_boosting,
    ensemble.GradientBoostingRegressor: _gradient_boosting,
    ensemble.HistGradientBoostingClassifier: _histogram_boosting,
    ensemble.HistGradientBoostingRegressor: _histogram_boosting,
    ensemble.IsolationForest: _isolation_forest,
}
