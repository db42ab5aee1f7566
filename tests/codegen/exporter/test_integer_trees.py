"""Trees that compare and add in integers."""

import re

import numpy as np
import pytest
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.tree import DecisionTreeRegressor
from xgboost import XGBRegressor

from bms_core.inference import Model, ModelError, TreeSum
from bms_core.inference.arithmetic import FLOAT_MAX
from codegen.exporter.convert import to_portable
from codegen.exporter.executor import load_on_host
from codegen.exporter.sources import model_sources
from hil.workflows.timing.model import EmulatedModel
from tests.codegen.exporter.fitted import blobs, compiled

ODD_VALUES = [0.0, -0.0, 1e-45, -1e-45, 0.25, 2**23, -(2**24), FLOAT_MAX, -FLOAT_MAX, np.inf, -np.inf, np.nan, -np.nan]


def stumps(thresholds, leaves=None):
    """With the default leaves, output i is 1 if the input goes right at threshold i. NaN goes left at every other."""
    count = len(thresholds)
    roots, zeros = 3 * np.arange(count), np.zeros(count)
    right, threshold, nan_left = (np.c_[own, zeros, zeros].ravel() for own in (roots + 2, thresholds, roots % 2))
    outputs = np.arange(count) if leaves is None else zeros
    leaves, start = np.tile([0, 1], count) if leaves is None else leaves, np.zeros(int(outputs[-1]) + 1)
    return TreeSum(roots, right, 0 * right, threshold, nan_left, np.c_[leaves], outputs, start, start + 1)


def table_type(model, table):
    return re.search(rf"(\w+) m_{table}\[", model_sources(model, "m")["m.c"])[1]


@pytest.mark.parametrize(
    ("thresholds", "c_type"),
    [
        (np.r_[np.arange(-600, 600, 7) / 2, 32_000, FLOAT_MAX], "uint16_t"),  # halves, as scikit-learn gives
        (np.nextafter(np.arange(-30_000, 35_001, 500, np.float32), -np.inf), "uint16_t"),  # below, as XGBoost's
        (np.tile([-FLOAT_MAX, -0.3, -1e-45, -0.0, 1e-35, 3.7, FLOAT_MAX], 21), "uint8_t"),  # few, and so looked up
        (np.r_[np.arange(-99, 99) / 7, -0.0, -1e-45, FLOAT_MAX, -FLOAT_MAX], "uint32_t"),
    ],
)
def test_every_float_takes_the_same_branch_in_each_form_of_threshold(thresholds, c_type):
    thresholds = thresholds.astype(np.float32)
    model = Model(1, [stumps(thresholds)])
    with np.errstate(over="ignore"):
        near = [np.nextafter(thresholds, -np.inf), thresholds, np.nextafter(thresholds, np.inf)]
    any_bits = np.random.default_rng(0).integers(0, 2**32, 2000, np.uint32).view(np.float32)
    x = np.concatenate([*near, any_bits, np.float32(ODD_VALUES)])[:, None]
    goes_left = (x <= thresholds) | (np.isnan(x) & (np.arange(len(thresholds)) % 2 == 1))
    assert table_type(model, "threshold") == c_type
    assert np.array_equal(load_on_host(model_sources(model, "m"), "m", model)(x).scores, ~goes_left)


@pytest.mark.parametrize("estimator", [DecisionTreeRegressor(), XGBRegressor(n_estimators=8, n_jobs=1)])
def test_millivolts_get_thresholds_of_16_bits(estimator):
    x = np.random.default_rng(0).integers([2500, -9000], [4200, 9000], (300, 2))
    assert table_type(to_portable(estimator.fit(x, np.sin(x).sum(axis=1))), "threshold") == "uint16_t"


def test_a_sum_is_exact_and_rounded_once():
    leaves = np.array([2**50, 2**26 + 1, -(2**50), 2**50, 3, 2**26, 2**27, -(2**26) - 1])
    model = Model(1, [stumps([0, 1, 2, 3], leaves)])
    x = np.arange(5)[:, None]
    sums = [sum(int(leaves[2 * tree + (value > tree)]) for tree in range(4)) for value in range(5)]
    assert sums[0] == 2**27 + 3
    assert load_on_host(model_sources(model, "m"), "m", model)(x).scores[:, 0].tolist() == np.float32(sums).tolist()
    with pytest.raises(ModelError, match="more than 2\\^52"):
        Model(1, [stumps([0, 1, 2, 3], 4 * leaves)])


@pytest.mark.parametrize("weighted", [False, True])
def test_probabilities_are_exact_to_float32_with_few_many_or_weighted_samples(weighted):
    x, y = blobs(rows=4000, classes=9)
    weights = {"class_weight": {0: 1.2345678}} if weighted else {}
    forest = RandomForestClassifier(3, max_depth=5, random_state=0, **weights).fit(x, y)
    found, expected = compiled(forest)(x), forest.predict_proba(x)
    assert np.all(np.abs(found.scores - expected) <= 2**-23 * expected + 2**-32)
    assert found.scores.tobytes() == to_portable(forest).scores(x).tobytes()


def test_equal_votes_are_equal_scores_so_that_the_first_class_wins():
    x, y = blobs()
    forest = RandomForestClassifier(6, random_state=0).fit(x, y)
    asked = np.random.default_rng(0).normal(size=(500, 3)).astype(np.float32)
    found = compiled(forest)(asked)
    assert {0.5, 1} <= set(found.scores.max(axis=1).tolist())
    assert found.classes[:, 0].tolist() == forest.predict(asked).tolist()


def test_small_targets_keep_their_digits_beside_large_ones():
    x = np.arange(60.0)[:, None]
    forest = RandomForestRegressor(3, random_state=0).fit(x, np.geomspace(1e-3, 1e6, 60))
    np.testing.assert_allclose(compiled(forest)(x).scores[:, 0], forest.predict(x), rtol=1e-6)


def test_without_an_fpu_no_float_is_added_or_compared_for_a_tree():
    x, y = blobs()
    model = to_portable(RandomForestClassifier(30, max_depth=4, random_state=0).fit(x, y))
    emulated = EmulatedModel(model_sources(model, "m"), "m", model, "cortex-m0plus", {})
    assert emulated.answer(x[0].astype(np.float32))[0].tobytes() == model.scores(x[0]).tobytes()
    meter = emulated._emulator.meter
    calls = dict(zip(meter.names, meter.profile["calls"], strict=True))
    assert 0 < max(count for name, count in calls.items() if name.startswith("__aeabi")) <= model.outputs
