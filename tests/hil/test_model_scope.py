"""Outside what it was trained on, a learned model says so, and the controller falls back."""

import json
from dataclasses import replace

import numpy as np
import pytest

import hil
from bms_core.identity import configuration_id
from bms_core.inference import load_model, save_model
from bms_core.learned import SHIPPED
from codegen.training.datasets import LG, PANASONIC
from hil.core.scope_log import ScopeLog, ScopeText
from hil.workflows.replay.player import one_cell_scenario, play
from plant.files.errors import InputError
from tests.hil.in_process import exit_status_of

pytestmark = pytest.mark.usefixtures("quick_builds")

PACK = {"format": 1, "step_s": 1, "duration_s": 60, "pack": {"cell": "panasonic-18650pf", "series": 2, "soc": 0.7}}
MATRIX = {"format": 1, "step_s": 1, "pack": {"cell": "topology-paper", "series": 8}, "matrix": {}}
LG_ON_LFP = {"pack.cell": "lfp", "controller.estimation.network": "soc-mlp-lg-18650hg2"}


def scenario(method="mlp", **changes):
    return hil.load_scenario(PACK, {"controller.estimation.method": method, "load.current_a": 2} | changes)


def scope_events(result):
    return [(event.time_s, event.text.partition(": ")[2]) for event in result.events if "_scope" in event.text]


def run_both(loaded):
    result = hil.run(loaded, "host")
    assert hil.run(loaded, "python").frames_sha256 == result.frames_sha256
    return result


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"pack.ambient_c": 0}, "temp_range"),
        (LG_ON_LFP, "other_cell"),
        ({"controller.estimation.max_disagreement": 0.01, "pack.resistance_factor": 3}, "disagreement"),
    ],
)
def test_out_of_scope_the_ekfs_soc_is_published_and_the_result_says_why(changes, reason):
    result = hil.run(scenario(**changes), "python")
    alone = {key: value for key, value in changes.items() if not key.startswith("controller")}
    ekf = hil.run(scenario("ekf", **alone), "python")
    assert np.array_equal(result.trace["soc_estimate"][20:], ekf.trace["soc_estimate"][20:])
    assert abs(result.trace["model_soc"][-1] - ekf.trace["soc_estimate"][-1]) > 0.005
    assert (scope_events(result)[0][1], result.trace["soc_scope_rows"][-1]) == (reason, 2)
    assert 40 < result.metrics["out_of_scope_s"]["soc_scope"][reason] <= 60
    assert f"The SoC network was out of its scope: {reason} for" in result.notes[-1]


def test_in_scope_the_networks_soc_is_published_and_nothing_is_said():
    result = hil.run(scenario(), "python")
    assert np.array_equal(result.trace["soc_estimate"], result.trace["model_soc"])
    assert (scope_events(result), result.notes, "out_of_scope_s" in result.metrics) == ([], [], False)


def test_every_command_names_a_network_of_another_cell(tmp_path, capsys):
    assert 'trained on another cell than "lfp": their OCVs are' in scenario(**LG_ON_LFP).notes[0]
    changes = [f"--set={key}={value}" for key, value in {"controller.estimation.method": "mlp", **LG_ON_LFP}.items()]
    assert exit_status_of("firmware", "demo", *changes, "--out", tmp_path, "--json") == 0
    assert "another cell" in json.loads(capsys.readouterr().out)["notes"][0]
    assert 'but the pack has "lfp"' in scenario(**{"pack.cell": "lfp", "controller.cell": "lg-18650hg2"}).notes[0]


def stored_as_in_the_release(folder, name, **notes):
    model = load_model(SHIPPED / f"{name}.npz")
    save_model(replace(model, notes={"cell": model.notes["cell"], **notes}), folder / "old.npz")
    return {"controller.estimation.network": str(folder / "old.npz")}


def test_a_network_without_ranges_loads_and_is_known_by_the_name_of_its_cell(tmp_path):
    old = stored_as_in_the_release(tmp_path, "soc-mlp-panasonic-18650pf")
    assert "does not store its training ranges" in scenario(**old).notes[0]
    assert scenario(**old, **{"pack.cell": "lfp"}).config.estimation.feed.is_for_other_cell


@pytest.mark.parametrize(
    "notes", [{"ranges": 3}, {"ranges": {"temp_c": [30, 20]}}, {"ranges": {"voltage_v": "x"}}, {"ocv_v": [3.7]}]
)
def test_damaged_notes_are_refused(tmp_path, notes):
    with pytest.raises(InputError, match="In its notes"):
        scenario(**stored_as_in_the_release(tmp_path, "soc-mlp-panasonic-18650pf", **notes))


def test_the_limit_of_disagreement_counts_in_the_handshake():
    other = scenario(**{"controller.estimation.max_disagreement": 0.2})
    assert configuration_id(other.config) != configuration_id(scenario().config)


def test_the_log_adds_up_each_reason():
    log = ScopeLog(ScopeText("It", "Then not.", {"hot": "too hot"}))
    for time_s, reason in ((2, "hot"), (5, "new"), (6, "ok"), (10, "hot")):
        log.change(time_s, reason)
    assert log.seconds(14) == {"hot": 7, "new": 1}
    assert log.notes(14)[0].startswith("It was out of its scope: hot for 7 s, first at 2 s (too hot); new for 1 s")


@pytest.mark.long
def test_the_fading_network_follows_a_charger_by_itself():
    charger = {"load": {"charge_a": 2.9, "charge_cell_v": 4.17}, "pack.soc": 0.25, "duration_s": 7000}
    result = hil.run(scenario("fading", **charger))
    assert (scope_events(result), result.metrics["soc_max"] > 0.95) == ([], True)
    assert result.metrics["soc_error_max"] < 0.06


@pytest.mark.long
@pytest.mark.parametrize(
    ("source", "file"), [(PANASONIC, "characterisation/25degC_1C_CCCV_charge.csv"), (LG, "raw/25degC_551_Charge3.csv")]
)
def test_the_fading_network_follows_a_measured_charge_that_it_has_not_seen(data, source, file):
    record = source.read(file)
    soc = 1 - (record.discharged_ah - record.discharged_ah[-1]) / source.capacity_ah
    played = play(record, hil.load_scenario(one_cell_scenario(source.name, method="fading")).config)
    assert np.sqrt(np.mean((played.model.soc - soc) ** 2)) < 0.04


@pytest.mark.long
def test_a_network_returns_once_a_current_beyond_its_range_has_left_its_window():
    steps = [{"current_a": 2, "duration_s": 100}, {"current_a": 16, "duration_s": 20}, {"current_a": 1}]
    changes = {"load": {"steps": steps}, "duration_s": 700, "pack.soc": 0.9}
    limits = {"controller.limits.discharge_over_current.enabled": False, "controller.estimation.max_disagreement": 1}
    (left_s, reason), (back_s, ok) = scope_events(run_both(scenario(**changes, **limits)))
    assert (reason, ok) == ("current_range", "ok")
    assert 100 < left_s <= 121
    assert 510 <= back_s <= 531


@pytest.mark.long
def test_a_cell_that_is_not_the_one_in_its_file_is_noticed_by_its_charge():
    lfp_taken_for_lg = {"pack.cell": "lfp", "controller.cell": "lg-18650hg2", "pack.series": 1, "duration_s": 1200}
    result = run_both(scenario("mlp", **lfp_taken_for_lg, **{"pack.soc": 0.8, "load.current_a": 4}))
    assert scope_events(result)[-1][1] == "other_cell"
    assert result.metrics["soc_min"] > 0.4


@pytest.mark.long
def test_a_forest_hands_a_charging_pack_to_the_look_ahead():
    soc = [0.3, 0.15, 0.25, 0.1, 0.2, 0.28, 0.12, 0.22]
    changes = {"pack.soc": soc, "load.current_a": -3, "controller.topology.strategy": "forest"}
    result = hil.run(hil.load_scenario(MATRIX, changes | {"duration_s": 5000}))
    assert [reason for _, reason in scope_events(result)] == ["charging"]
    assert (result.trace["soc_spread"][-1] < 0.05, result.metrics["trips_s"]) == (True, {})
    run_both(hil.load_scenario(MATRIX, changes | {"duration_s": 40}))


@pytest.mark.long
def test_a_forest_is_not_asked_about_a_spread_that_it_has_not_seen():
    soc = [0.97, 0.3, 0.9, 0.95, 0.8, 0.25, 0.85, 0.7]
    changes = {"pack.soc": soc, "load.current_a": 2, "controller.topology.strategy": "forest", "duration_s": 1500}
    assert [reason for _, reason in scope_events(hil.run(hil.load_scenario(MATRIX, changes)))] == ["spread_range", "ok"]


@pytest.mark.parametrize(("ambient_c", "reason"), [(25, None), (40, "room_range")])
def test_a_chillers_model_names_the_input_that_is_out_of_range(ambient_c, reason):
    changes = {"coolant": {}, "controller.thermal.strategy": "surrogate", "pack.ambient_c": ambient_c, "duration_s": 5}
    result = hil.run(hil.load_scenario(PACK, changes), "python")
    assert [text for _, text in scope_events(result)] == [reason][: bool(reason)]
    assert any("the thermostat took its place" in note for note in result.notes) == bool(reason)
