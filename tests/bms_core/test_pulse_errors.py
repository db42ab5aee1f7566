"""The diagnostic on packs that differ from its model: the verdict is right or unknown. The pack's SoC is the truth."""

import dataclasses
import itertools
import json

import numpy as np
import pytest

import hil
from bms_core.diagnostics.likeness import SAMPLES, USED, compare
from bms_core.inference import Dense, Model, load_model, save_model
from bms_core.learned import SHIPPED
from plant.files.errors import InputError
from tests.compat.release import PULSE_MODEL
from tests.hil.in_process import exit_status_of

CELL = "panasonic-18650pf"
QUICK = {"step_s": 1, "controller.cell": CELL, "controller.estimation.method": "coulomb", "check": []}
BALANCED = {"pack.soc": np.linspace(0.376, 0.384, 12).tolist()}
OLD = {"controller.pulse.model": str(PULSE_MODEL)}


def run(changes, targets=("python", "host")):
    """The built-in scenario, whose 12 cells have a spread of 10 points."""
    scenario = hil.load_scenario("pulse", QUICK | changes)
    results = [hil.run(scenario, target) for target in targets]
    assert len({result.frames_sha256 for result in results}) == 1
    return results[-1]


def answer(changes, **keys):
    found = run(changes, **keys).metrics["pulse"]
    return found["verdict"], found["reason"]


@pytest.mark.parametrize(
    "changes",
    [
        {"pack.rc_factor": 1.1},
        {"pack.rc_factor": 0.85},
        {"pack.tau_factor": 1.15},
        {"sensors.pack_voltage.gain": 1.005},
        {"sensors.pack_voltage.offset_v": -0.02},
        {"sensors.current.offset_a": 0.005},
        {"sensors.current.offset_a": -0.015, "sensors.current.gain": 0.995},
    ],
    ids=str,
)
def test_an_ordinary_error_leaves_both_verdicts_right(changes):
    assert answer(changes) == ("imbalanced", "none")
    assert answer(changes | BALANCED, targets=["host"]) in (("balanced", "none"), ("unknown", "inconclusive"))


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"pack.rc_factor": 1.5}, "model_mismatch"),
        ({"pack.tau_factor": 0.7}, "model_mismatch"),
        ({"pack.resistance_factor": 0.5}, "model_mismatch"),
        ({"pack.capacity_factor": 1.6}, "model_mismatch"),
        ({"pack.cell": "lg-18650hg2"}, "model_mismatch"),
        ({"pack.ambient_c": 20, "sensors.temp.offset_c": -11}, "model_mismatch"),
        ({"pack.soc": 0.55, "sensors.pack_voltage.gain": 0.98, "sensors.voltage.gain": 0.98}, "model_mismatch"),
        ({"sensors.pack_voltage.noise_v": 0.004}, "noisy"),
        ({"fault": [{"kind": "pack_voltage_offset", "value": 0.01, "at_s": 100, "duration_s": 1}]}, "odd_shape"),
        ({"fault": [{"kind": "pack_voltage_offset", "value": 0.01, "at_s": 150}]}, "odd_shape"),
    ],
    ids=str,
)
def test_a_response_unlike_the_training_gives_no_verdict_and_no_estimate(changes, reason):
    nothing = {"state": "done", "verdict": "unknown", "probability": 0.5, "spread": 0, "spread_error": 1}
    assert run(changes).metrics["pulse"] == nothing | {"reason": reason}


def test_a_small_spread_under_noise_is_inconclusive_and_keeps_its_estimate():
    noisy = {"sensors.pack_voltage.noise_v": 0.0014, "pack.rc_factor": 1.1}
    found = run({"pack.soc": [0.40] * 6 + [0.45] * 6} | noisy).metrics["pulse"]
    assert (found["verdict"], found["reason"]) == ("unknown", "inconclusive")
    assert 0.1 < found["probability"] < 0.7
    assert 0 < found["spread_error"] < 0.15


@pytest.mark.parametrize(
    "changes",
    [
        {"sensors.current.gain": 1.02},
        {"load": {"steps": [{"duration_s": 121}, {"current_a": 0.02}]}},  # from the turn of the current
        {"load": {"steps": [{"duration_s": 160}, {"current_a": 0.01}]}, "sensors.current.offset_a": -0.01},
    ],
    ids=str,
)
def test_a_current_that_is_wrong_beyond_the_sensors_errors_still_aborts(changes):
    assert answer(changes) == ("unknown", "current")


@pytest.mark.long
def test_the_result_and_the_report_say_why(tmp_path):
    assert exit_status_of("run", "pulse", "--set", "pack.rc_factor=1.5", "--out", str(tmp_path)) == 1
    result = json.loads((tmp_path / "result.json").read_text(encoding="utf-8"))
    assert result["metrics"]["pulse"]["reason"] == "model_mismatch"
    assert "verdict is unknown (model_mismatch)" in result["notes"][0]
    assert "Pulse diagnostic, at the end of the run" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "waits for rest" in run({"sensors.current.offset_a": 0.05}, ["host"]).notes[0]


def test_noise_and_distance_are_what_was_put_in():
    envelope = hil.load_scenario("pulse").config.pulse.envelope
    voltage_v = np.zeros((200, SAMPLES))
    voltage_v[:, USED] = np.array(envelope.mean_v) + 3 * envelope.deviations_v[1] * np.array(envelope.directions[1])
    assert compare(envelope, voltage_v[0]).distance_squared == pytest.approx(9, rel=1e-3)
    found = compare(envelope, voltage_v + np.random.default_rng(0).normal(0, 1e-4, voltage_v.shape))
    assert found.noise_v.mean() == pytest.approx(1e-4, rel=0.05)
    assert found.mean_square_v2.mean() == pytest.approx(1e-8 * (1 - len(envelope.directions) / len(USED)), rel=0.05)


@pytest.mark.long
def test_a_model_of_the_release_refuses_another_rc_value():
    assert "Train it again" in run(OLD, ["host"]).notes[0]
    assert answer(OLD) == ("imbalanced", "none")
    assert answer(OLD | {"sensors.current.offset_a": 0.005}) == ("imbalanced", "none")
    assert answer(OLD | {"pack.rc_factor": 1.1}) in (("unknown", "model_mismatch"), ("unknown", "odd_shape"))


@pytest.mark.long
def test_a_model_without_principal_components_runs_unguarded_if_it_is_of_the_old_shape(tmp_path):
    changes = {"controller.pulse.model": str(tmp_path / "own.npz")}
    notes = load_model(PULSE_MODEL).notes
    save_model(Model(121, [Dense(np.zeros((121, 3)), [0.6, 0.05, 0.01])], notes=notes), tmp_path / "own.npz")
    assert answer(changes) == ("imbalanced", "none")
    for inputs, outputs, words in ((122, 4, "principal components"), (122, 3, "122 inputs and 3 outputs")):
        save_model(Model(inputs, [Dense(np.ones((inputs, outputs)), [0] * outputs)], notes=notes), tmp_path / "own.npz")
        with pytest.raises(InputError, match=words):
            hil.load_scenario("pulse", changes)


def test_limits_that_make_no_sense_are_refused(tmp_path):
    model = load_model(SHIPPED / "pulse.npz")
    scope = model.notes["pulse"] | {"limits": model.notes["pulse"]["limits"] | {"max_distance": -1}}
    save_model(dataclasses.replace(model, notes={"pulse": scope}), tmp_path / "own.npz")
    with pytest.raises(InputError, match="max_distance"):
        hil.load_scenario("pulse", {"controller.pulse.model": str(tmp_path / "own.npz")})


def verdicts_on_new_packs(cells, errors, seed):
    """For each set of errors, a balanced pack and one with 8 points of spread."""
    rng, verdicts = np.random.default_rng(seed), []
    for changes, spread in itertools.product(errors, (0.008, 0.08)):
        soc = rng.uniform(0.33, 0.43) + spread * rng.permutation(np.linspace(-0.5, 0.5, cells))
        pack = {"pack.series": cells, "pack.soc": soc.tolist(), "pack.ambient_c": rng.uniform(7, 11)}
        verdicts.append(answer(pack | changes | {"seed": int(rng.integers(2**31))}, targets=["host"])[0])
    return np.array(verdicts).reshape(-1, 2)


@pytest.mark.long
@pytest.mark.parametrize("cells", [6, 12])
def test_the_trained_cell_is_diagnosed_and_the_corners_are_rarely_wrong(cells):
    """benchmarks/bench_pulse.py has many more packs."""
    assert (verdicts_on_new_packs(cells, [{}] * 20, seed=11) == ["balanced", "imbalanced"]).mean(axis=0).min() >= 0.9
    keys = ("pack.rc_factor", "pack.tau_factor", "sensors.pack_voltage.gain", "sensors.current.offset_a")
    corners = itertools.product((0.85, 1.15), (0.85, 1.15), (0.995, 1.005), (-0.005, 0.005))
    verdicts = verdicts_on_new_packs(cells, [dict(zip(keys, each, strict=True)) for each in corners] * 2, seed=12)
    assert (verdicts == ["imbalanced", "balanced"]).mean() <= 0.05
    assert (verdicts == ["balanced", "imbalanced"]).mean() >= 0.35
