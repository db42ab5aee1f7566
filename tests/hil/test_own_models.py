"""A user's portable model in a scenario: its inputs and its unit are checked as the scenario is read."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.naive_bayes import GaussianNB
from sklearn.tree import DecisionTreeClassifier

from bms_core.inference import Dense, Scale, load_model, save_model
from bms_core.learned import SHIPPED
from bms_core.thermal.surrogate import FEATURES
from codegen.exporter.convert import to_portable
from hil.features.coolant.model import chiller_model
from hil.features.models import Models
from hil.scenario.controller import EstimationSettings
from hil.scenario.soc_network import soc_network
from plant.cell.definition import load_cell
from plant.files.messages import FieldError

READINGS = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 6)) + np.arange(6), columns=FEATURES)
LEVELS = np.where(READINGS["mean_k"] - READINGS["room_k"] > 3, "cool_3", "rest")
ROTATED = [*FEATURES[2:], *FEATURES[:2]]
SOC_NETWORKS = sorted(path.stem for path in SHIPPED.glob("soc-*.npz"))


def chiller(folder, model):
    save_model(model, folder / "own.npz")
    return chiller_model("own.npz", Models(folder, "compact"), 25, 100)[0]


@pytest.mark.parametrize("estimator", [DecisionTreeClassifier(random_state=0), GaussianNB()])
def test_a_chiller_model_gets_its_inputs_and_their_ranges_by_name(tmp_path, estimator):
    own = READINGS[ROTATED]
    notes = {"lowest": own.min().tolist(), "highest": own.max().tolist()}
    surrogate = chiller(tmp_path, replace(to_portable(estimator.fit(own, LEVELS)), notes=notes))
    np.testing.assert_allclose(surrogate.model.scores(READINGS), estimator.predict_proba(own), atol=1e-5)
    np.testing.assert_allclose([surrogate.lowest, surrogate.highest], [READINGS.min(), READINGS.max()], rtol=1e-6)


def test_a_chiller_model_with_other_names_keeps_its_order_unless_a_known_name_is_misplaced(tmp_path):
    tree = DecisionTreeClassifier().fit(READINGS.to_numpy(), LEVELS)
    surrogate = chiller(tmp_path, replace(to_portable(tree), feature_names=["room_k", *"bcdef"]))
    assert surrogate.model.scores(READINGS).tolist() == tree.predict_proba(READINGS.to_numpy()).tolist()
    with pytest.raises(FieldError, match=r"room_k is not in its place\. Name them room_k, coolant_k"):
        chiller(tmp_path, replace(to_portable(tree), feature_names=[*"bcdef", "room_k"]))


def as_own_network(folder, name, before=(), after=()):
    _, method, cell = name.split("-", 2)
    model = load_model(SHIPPED / f"{name}.npz")
    save_model(replace(model, layers=[*before, *model.layers, *after]), folder / "own.npz")
    return soc_network(EstimationSettings(method=method, network="own.npz"), load_cell(cell), Models(folder, "compact"))


@pytest.mark.parametrize("name", SOC_NETWORKS)
def test_a_soc_network_is_accepted_as_a_fraction_and_refused_in_per_cent(tmp_path, name):
    assert as_own_network(tmp_path, name)[0].model.outputs == 1
    with pytest.raises(FieldError, match=r"looks like per cent\. A network must give SoC from 0 to 1"):
        as_own_network(tmp_path, name, after=[Scale([0], [100])])


@pytest.mark.parametrize("name", SOC_NETWORKS)
@pytest.mark.parametrize("mistake", ["current first", "voltages together", "millivolts"])
def test_a_soc_network_with_other_inputs_is_refused_with_those_expected(tmp_path, name, mistake):
    same = np.eye(load_model(SHIPPED / f"{name}.npz").inputs)
    places = np.arange(len(same))
    weights = {
        "current first": same[:, places ^ 1],
        "voltages together": same[:, np.r_[places[::2], places[1::2]]],
        "millivolts": same / 1000,
    }[mistake]
    with pytest.raises(FieldError, match="Its inputs are pairs of one cell's voltage in V and current in A"):
        as_own_network(tmp_path, name, before=[Dense(weights, np.zeros(len(same)))])


@pytest.mark.parametrize("seed", range(8))
def test_a_soc_network_trained_on_shuffled_inputs_is_refused(tmp_path, seed):
    model = load_model(SHIPPED / "soc-fading-panasonic-18650pf.npz")
    scale, dense, *rest = model.layers
    order = np.random.default_rng(seed).permutation(model.inputs)
    front = [Scale(scale.offset[order], scale.factor[order]), replace(dense, weights=dense.weights[order])]
    save_model(replace(model, layers=[*front, *rest]), tmp_path / "own.npz")
    settings = EstimationSettings(method="fading", network="own.npz")
    with pytest.raises(FieldError, match="Its inputs are pairs"):
        soc_network(settings, load_cell("panasonic-18650pf"), Models(tmp_path, "compact"))
