import json
import tomllib
from dataclasses import replace

import e2e
import numpy as np
import pytest

from bms_core.inference import load_model
from bms_core.learned import SHIPPED
from bms_core.protocol.messages import DATABASE
from codegen.training.datasets import PANASONIC, chamber_c
from codegen.training.soc.inputs import inputs
from codegen.training.soc.networks import DESIGNS
from codegen.training.soc.series import Series
from hil.core.target import TargetError, from_array
from hil.scenario import load_scenario
from hil.targets.python.reference import Reference
from hil.workflows.replay import player
from hil.workflows.replay.feed import frames_of, plan_steps
from hil.workflows.replay.networks import choose_network
from hil.workflows.replay.player import one_cell_scenario, play
from hil.workflows.replay.scoring import compare
from plant.cell.definition import Cell, load_cell
from plant.files.errors import InputError
from plant.fitting.placement import estimate_start_soc
from plant.fitting.record import Record, check_belongs
from tests.hil.in_process import exit_status_of
from tests.hil.workflows.timing.lone_model import time_model
from tests.plant.bare import SIMPLE, plett_cell, plett_test, write_cell

CELL = PANASONIC.name


def config(method, backend="compact", cell=CELL, **settings):
    return load_scenario(one_cell_scenario(cell, backend, method=method, **settings)).config


def record_of(time_s, current_a, voltage_v):
    time_s, current_a, voltage_v, ones = np.broadcast_arrays(time_s, current_a, voltage_v, 1.0)
    discharged_ah = np.cumsum(current_a * np.diff(time_s, prepend=0)) / 3600
    return Record("made", time_s * ones, current_a * ones, voltage_v * ones, 25 * ones, discharged_ah, ones)


def made_drive(time_s):
    """On the steps of the wire's signals, so that nothing is lost in the frames."""
    current_a = np.repeat(np.random.default_rng(0).integers(-20, 60, len(time_s)) / 10, 7)[: len(time_s)]
    return record_of(time_s, current_a, np.round(3.9 - 0.03 * current_a - 1e-4 * time_s, 3))


def rmse_pct(estimate, record, first_row=0):
    errors = estimate - (1 - record.discharged_ah / 2.9)
    return 100 * np.sqrt(np.mean(errors[first_row:] ** 2))


@pytest.fixture(scope="module")
def held_out(data):
    records = [PANASONIC.read(file) for file in PANASONIC.held_out if chamber_c(file) >= 0]
    return {temp_c: [each for each in records if chamber_c(each.name) == temp_c] for temp_c in (25, 10, 0)}


def test_cantools_and_autosar_e2e_read_the_frames():
    record = replace(record_of([0, 1], [1.5, -20.25], [3.7, 4.1234]), temp_c=np.array([25, -7.3]))
    said = {}
    for frame in from_array(list(frames_of(record, plan_steps(record, np.zeros(2, bool))))[-1]):
        assert e2e.p11.e2e_p11_check(bytearray(frame.data), frame.id)
        said |= DATABASE.decode_message(frame.id, frame.data)
    assert [said[name] for name in ("current", "voltage_1", "temp_1", "time")] == pytest.approx(
        [-20.25, 4.1234, -7.3, 1100]
    )


def test_charge_is_counted_across_sparse_rows_and_repeated_times():
    record = record_of([0, 60, 60, 360, 1800, 3600], [0, 2.9, 1, -1.45, 0.725, 1.45], 3.7)
    soc = play(record, config("coulomb", initial_soc=0.9)).soc
    assert soc == pytest.approx(0.9 - record.discharged_ah / 2.9, abs=1e-4)


@pytest.mark.parametrize(("method", "backend"), [*((method, "compact") for method in DESIGNS), ("mlp", "m2cgen")])
def test_the_firmware_gives_a_network_the_inputs_that_it_was_trained_on_in_python_and_in_c(method, backend):
    built, record = config(method, backend), made_drive(np.arange(1201.0))
    x, _ = inputs(DESIGNS[method].inputs, Series("", record.voltage_v, record.current_a, record.temp_c, record.time_s))
    expected = load_model(SHIPPED / f"soc-{method}-{CELL}.npz").scores(x)[:, 0]
    if method == "fading":  # until its memory is full, the k-th answer has the weight k, carried on by counting
        counted, weights = np.append(0, np.cumsum(record.current_a))[:-1:10] / 3600 / 2.9, np.arange(1, 121)
        expected = np.append(
            expected[0], np.cumsum(weights * (expected + counted)[1:]) / np.cumsum(weights) - counted[1:]
        )
    assert play(record, built).soc[::10] == pytest.approx(expected, abs=1e-4)

    uneven = made_drive(np.cumsum(np.random.default_rng(1).choice([0, 0.03, 0.7, 9, 31, 70], 120)))
    uneven.voltage_v[[0, 50]] = 0  # an open wire
    assert play(uneven, built, "python").frames_sha256 == play(uneven, built).frames_sha256


def test_the_ekf_stays_full_while_it_cools_above_the_top_of_the_ocv():
    record = replace(record_of(np.arange(3600), 0, 4.19), temp_c=np.linspace(22, -10, 3600))
    assert play(record, config("ekf", initial_soc=0.7)).soc[10:].min() > 0.99


def test_the_ekf_does_not_drift_with_a_current_offset_in_a_long_rest():
    cell = load_cell(CELL)
    record = record_of(np.arange(0, 36_000, 2), 0.02, np.interp(0.7, cell.ocv.soc, cell.ocv.voltage_v))
    assert play(record, config("ekf", initial_soc=0.7)).soc[-1] == pytest.approx(0.7, abs=0.02)  # counting loses 0.07


def test_a_network_ignores_an_open_wire():
    record = record_of(np.arange(200), 0, 3.8)
    sound = play(record, config("mlp")).soc[-1]
    record.voltage_v[150:180] = 0
    assert play(record, config("mlp")).soc[150:] == pytest.approx(sound, abs=1e-4)


def test_a_cortex_m4_gives_the_same_frames_and_the_best_network_fits_in_16_kb():
    record = made_drive(np.arange(40.0))
    on_m4 = play(record, config("fading"), "cortex-m4")
    assert on_m4.frames_sha256 == play(record, config("fading")).frames_sha256
    network = config("fading").estimation.network
    assert time_model(network.model, np.zeros((1, network.model.inputs)))["flash_bytes"] <= 16_000


@pytest.mark.parametrize(("temp_c", "most_pct"), [(25, 0.6), (10, 1.5), (0, 1.5)])
def test_the_ekf_started_30_points_low_on_held_out_cycles(held_out, temp_c, most_pct):
    for record in held_out[temp_c]:
        assert rmse_pct(play(record, config("ekf", initial_soc=0.7)).soc, record, record.first_active_row) <= most_pct


def test_the_ekf_started_30_points_high_in_mid_cycle(held_out):
    for whole in held_out[25]:
        record = whole.rows(slice(np.argmax(whole.discharged_ah > 0.45 * 2.9), None))
        assert rmse_pct(play(record, config("ekf", initial_soc=0.85)).soc, record) <= 1.0


@pytest.mark.parametrize(("method", "most_pct"), [("linear", 3.8), ("mlp", 1.83), ("cnn", 1.78), ("fading", 1.0)])
def test_the_shipped_networks_on_held_out_cycles(held_out, method, most_pct):
    for record in held_out[25]:
        assert rmse_pct(play(record, config(method)).soc, record) <= most_pct


def test_the_ekf_on_pletts_pan_cell(tmp_path, data):
    time_s, current_a, voltage_v, soc = plett_test(data, "PAN_25degC")
    built = config("ekf", cell=write_cell(tmp_path, plett_cell(data, "PANmodel")))
    assert np.sqrt(np.mean((play(record_of(time_s, current_a, voltage_v), built).soc - soc) ** 2)) < 0.006


def test_the_counter_reaches_neither_the_estimator_nor_the_model():
    record = made_drive(np.arange(100.0))
    other = replace(record, discharged_ah=2 * record.discharged_ah)
    assert play(record, config("mlp")).frames_sha256 == play(other, config("mlp")).frames_sha256
    assert (
        compare(load_cell(CELL), record, 0.7, None).model_v == compare(load_cell(CELL), other, 0.7, None).model_v
    ).all()


@pytest.mark.parametrize(("true_soc", "taken"), [(0.62, 0.62), (0.99, 1.0)])
def test_the_start_of_a_log_is_found_from_its_voltage(true_soc, taken):
    time_s = np.arange(600.0)
    record = record_of(time_s, 5, 3.0 + 1.2 * (true_soc - time_s / 3600) - 5 * 0.015)
    assert estimate_start_soc(Cell.model_validate(SIMPLE), record) == pytest.approx(taken, abs=1e-3)


def test_rows_before_a_target_fails_are_kept(monkeypatch):
    class Unplugged(Reference):
        def exchange(self, frames):
            if (self.controller.time_ms or 0) > 5000:
                raise TargetError("The port is gone.")
            return super().exchange(frames)

    monkeypatch.setattr(player, "open_target", lambda _, built, *__: Unplugged(built))
    played = play(made_drive(np.arange(20.0)), config("ekf"))
    assert (len(played.soc), str(played.stopped_by)) == (6, "The port is gone.")


def test_a_network_is_lent_only_to_a_similar_cell():
    name, (note,) = choose_network("mlp", load_cell(CELL).model_copy(update={"name": "mine"}), None)
    assert (name, "similar cell" in note) == (f"soc-mlp-{CELL}", True)
    with pytest.raises(InputError, match="train soc"):
        choose_network("mlp", load_cell("lfp"), None)


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"method": "mlp", "cell": "lfp"}, "none ships"),
        ({"method": "fading", "network": f"soc-mlp-{CELL}"}, "80 inputs"),
        ({"method": "ekf", "network": f"soc-mlp-{CELL}"}, "no use"),
    ],
)
def test_a_scenario_needs_a_network_that_suits_its_method(settings, problem):
    with pytest.raises(InputError, match=problem):
        config(**settings)


@pytest.mark.parametrize(
    ("current_a", "voltage_v", "problem"), [(1, 48, "48 V"), (1000, 3.7, "has a capacity of 2.9 Ah")]
)
def test_the_log_of_something_else_is_refused(current_a, voltage_v, problem):
    with pytest.raises(InputError, match=problem):
        check_belongs(record_of(np.arange(100), current_a, voltage_v), load_cell(CELL))


@pytest.mark.long
def test_a_user_fits_a_cell_and_replays_another_cycle_with_only_three_columns(bmsloop, tmp_path, data):
    logs = [PANASONIC.path(file) for file in PANASONIC.training[:2]]
    fitted = json.loads(bmsloop("fit", *logs, "--capacity-ah", 2.9, "--out", "cells/mine.toml", "--json").stdout)
    assert (tmp_path / fitted["report"]).is_file()
    record = PANASONIC.read(PANASONIC.held_out[0])
    table = np.c_[record.time_s, -1000 * record.current_a, record.voltage_v]
    np.savetxt(tmp_path / "log.csv", table, "%.5f", ";", header="t (s);I (mA);U (V)", comments="")

    done = bmsloop("replay", "log.csv", "--cell", "cells/mine.toml", "--out", "replayed", "--json")
    assert json.loads(done.stdout)["soc_rmse_pct"] is None
    trace = np.genfromtxt(tmp_path / "replayed" / "trace.csv", delimiter=",", names=True)
    assert (trace["time_s"] == record.time_s).all()
    assert rmse_pct(trace["soc_estimate"], record) < 0.6
    assert np.sqrt(np.mean((trace["model_voltage_v"] - record.voltage_v) ** 2)) < 0.02
    assert load_scenario(tomllib.loads((tmp_path / "replayed" / "scenario.toml").read_text())).cell.name == "mine"


def test_the_command_stores_what_it_prints(tmp_path, capsys):
    (tmp_path / "log.csv").write_text("time_s,current_a,voltage_v\n0,0,3.9\n1,1,3.87\n2,1,3.86\n3,0,3.89\n")
    assert exit_status_of("replay", tmp_path / "log.csv", "--cell", CELL, "--out", tmp_path, "--json") == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["rows"] == 4
    assert printed == json.loads((tmp_path / "result.json").read_text())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["replay", "log.csv", "--cell", CELL, "--start-soc", 80], "write 0.8"),
        (["replay", "trace.csv", "--cell", CELL, "--out", "."], "overwrite"),
        (["fit", "log.csv", "--out", "log.csv"], "my-cell.toml"),
        (["fit", "log.csv", "--out", "c.toml", "--start-soc", "1,0.5"], "one for each log: 1"),
    ],
)
def test_bad_options_exit_with_2(in_process, arguments, words):
    done = in_process(*arguments)
    assert (done.returncode, words in done.stderr) == (2, True)
