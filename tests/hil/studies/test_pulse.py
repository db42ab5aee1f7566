import numpy as np
import pytest

import hil
from bms_core.inference import load_model
from codegen.training.pulse.responses import draw_cells, responses
from codegen.training.pulse.scope import read_scope
from hil.studies.pulse import report
from hil.studies.pulse import study as module
from hil.studies.pulse.chance import is_chance
from hil.studies.pulse.measured import beside_measured
from hil.studies.pulse.training import train
from hil.studies.pulse.trials import study_cell
from plant.files.errors import InputError


@pytest.mark.long
def test_a_small_study_meets_its_targets_owns_up_to_chance_and_draws_its_plots(monkeypatch, far_workers, tmp_path):
    monkeypatch.delenv("BMSLOOP_DATA", raising=False)
    monkeypatch.setattr(module, "PAPERS_DESIGNS", (module.BEST, module.CLOSE_UPS[0]))
    monkeypatch.setattr(report, "CLOSE_UPS", module.CLOSE_UPS[:1])
    monkeypatch.setattr(module, "SHIPPED_NOISES_MV", {"pulse": 0.1})
    study_report = module.study(seed=5, full=True, trials=1, packs=6)
    metrics = study_report.metrics
    assert metrics["paper_protocol_pct"] >= 95
    assert metrics["fresh_pct"] >= 98
    assert 73 <= metrics["fresh_1mv_pct"] < metrics["fresh_pct"]
    assert metrics["fresh_rest_voltage_pct"] < 56 < metrics["paper_protocol_rest_voltage_pct"]
    assert metrics["chance"] == []
    assert "fresh_1mv" in metrics["scenarios"][1]["chance"]
    in_the_loop = metrics["through_frames"]["pulse"]
    assert in_the_loop["frames_pct"] == in_the_loop["offline_pct"] > 80
    assert in_the_loop["virtual_string_miss_mv"] < 0.3
    page = study_report.write(tmp_path).read_text(encoding="utf-8")
    assert page.count("Accuracy against") >= 5
    assert "(chance)" in page


def test_chance_ends_where_the_binomial_distribution_says():
    assert is_chance(100 * 223 / 400, 400)  # a coin gets 224 or more of 400 with probability 0.0093
    assert not is_chance(100 * 224 / 400, 400)


def test_a_folder_of_other_data_costs_only_the_comparison_with_measured_pulses(monkeypatch, tmp_path):
    monkeypatch.setenv("BMSLOOP_DATA", str(tmp_path))
    metrics, words = beside_measured(study_cell())
    assert not metrics
    assert "not compared" in words


def write_log(path, soc, current_a=2.9):
    """Pulses of one new cell each, far apart, and a counter that says where each began."""
    cells = draw_cells(np.random.default_rng(0), soc, 0.0, 0.0)
    rows = []
    for k, (response_v, counter_ah) in enumerate(
        zip(responses(study_cell(), cells, 8), 2.9 * (soc - 0.5), strict=True)
    ):
        halves = [np.r_[half[1:], 2 * half[-1] - half[-2]] for half in response_v[1:].reshape(2, 60)]
        amperes = np.r_[0, 0, [current_a] * 60, [-current_a] * 60, 0]
        voltage_v = np.r_[response_v[0], response_v[0], *halves, response_v[0]]
        rows.append(np.c_[5000 * k + np.arange(123), amperes, voltage_v, counter_ah + np.cumsum(amperes) / 3600])
    np.savetxt(path, np.vstack(rows), "%.6f", ",", header="Time (s),Current (A),Voltage (V),Ah counter", comments="")
    return path


@pytest.mark.long
def test_a_model_from_logs_runs_in_the_controller(tmp_path):
    log = write_log(tmp_path / "pulses.csv", np.linspace(0.4, 0.24, 150))
    keys = {"start_soc": "0.4", "capacity_ah": 2.9, "ambient_c": "8", "noise_mv": 0.1}
    metrics = train(tmp_path, [log], cells=12, strings=2000, **keys).metrics
    assert metrics["pulses"] == 150
    assert metrics["pulse"]["one_pool_pct"] > 60
    scope = read_scope(load_model(tmp_path / "pulse.npz"))
    assert (scope.cell, scope.current_a, scope.temp_min_c, scope.temp_max_c) == (None, 2.9, 7.5, 8.5)
    changes = {"controller.pulse.model": str(tmp_path / "pulse.npz"), "controller.estimation.method": "coulomb"}
    as_logged = {"step_s": 1, "pack.capacity_factor": 1, "pack.resistance_factor": 1}
    result = hil.run(hil.load_scenario("pulse", changes | as_logged), "python")
    assert result.trace["pulse_probability"][-1] > 0.5


@pytest.mark.long
def test_training_on_the_plant_gives_errors_that_hold(tmp_path, monkeypatch):
    monkeypatch.delenv("BMSLOOP_DATA", raising=False)
    found = train(tmp_path, cells=6, soc=(0.3, 0.35), strings=5000, noise_mv=0.05).metrics["pulse"]
    assert found["accuracy_pct"] > 70
    assert found["within_error_pct"] == pytest.approx(95, abs=3)
    assert found["spread_rmse"] < 0.04  # always guessing the mean gives 0.06
    assert found["wrong_pct"] < 8 < 40 < found["right_pct"]


@pytest.mark.parametrize(
    ("count", "keys", "words"),
    [
        (3, {"cell": "panasonic-18650pf"}, "hold 3 pulses, and at least 50"),
        (3, {}, "Give --start-soc, or --cell"),
        (3, {"start_soc": "0.4"}, "needs --capacity-ah"),
        (3, {"start_soc": "0.4", "capacity_ah": 0.1}, "SoC comes to -1.92"),
        (3, {"soc": (0.2, 0.3)}, "cannot be used with logs"),
        (0, {"soc": (20, 50)}, "--soc 20 50: LOW must be below HIGH, and both within 0 to 1"),
    ],
)
def test_bad_input_is_refused_with_the_way_out(tmp_path, count, keys, words):
    logs = [write_log(tmp_path / "pulses.csv", np.linspace(0.4, 0.24, count))] if count else None
    with pytest.raises(InputError, match=words):
        train(tmp_path, logs, **keys)
