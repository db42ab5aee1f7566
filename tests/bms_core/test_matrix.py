import random

import numpy as np
import pytest
from numpy import float32

import hil
from bms_core.balancing import layout_forest, layouts, look_ahead
from bms_core.inference import Dense, Model, save_model
from hil.scenario import load_scenario
from plant.matrix import layout_name
from tests.bms_core.bench import ControllerBench

UNEQUAL = {
    "soc": [0.88, 0.84, 0.62, 0.66, 0.9, 0.73, 0.64, 0.79],
    "capacity_factor": [1.08, 0.97, 0.91, 1.0, 1.05, 0.95, 1.02, 0.99],
    "resistance_factor": [0.5, 1.3, 1.0, 0.6, 1.6, 1.1, 0.8, 1.2],
    "rc_factor": [2.5, 0.5, 1.4, 1.0, 0.6, 1.2, 0.7, 1.0],
    "tau_factor": [1.8, 0.5, 1.0, 0.7, 1.3, 1.0, 0.4, 1.5],
}
QUICK = {"period_s": 1}


def scenario(topology=None, pack=None, controller=None, **more):
    return {
        "format": 1,
        "step_s": 0.1,
        "record_s": 0.1,
        "duration_s": 6,
        "pack": {"cell": "topology-paper", "series": 8} | (UNEQUAL if pack is None else pack),
        "matrix": {},
        "load": {"power_w": 60},
        "controller": {"topology": topology or {}} | (controller or {}),
    } | more


def to_empty(topology=None, **more):
    """The trace of a whole discharge, and the step at which a cell reached 10 %."""
    trace = hil.run(scenario(topology, step_s=1, record_s=1, duration_s=6400, **more)).trace
    return trace, np.flatnonzero(trace["soc_min"] <= 0.1)[0]


def stuck(how, cell, switch, at_s):
    return {"kind": f"switch_stuck_{how}", "cell": cell, "switch": switch, "at_s": at_s}


def saved_model(path, weights, names, *before):
    layers = [*before, Dense(weights, np.zeros(len(names)), "identity")]
    save_model(Model(12 if before else len(weights), layers, classes=[names]), path)
    return str(path)


@pytest.mark.parametrize(
    ("strategy", "backend", "cells"),
    [
        ("fixed", "compact", 8),
        ("forest", "compact", 8),
        ("look_ahead", "compact", 16),
        pytest.param("forest", "m2cgen", 8, marks=pytest.mark.long),
    ],
)
def test_every_target_answers_with_the_same_frames(strategy, backend, cells):
    pack = {key: values * (cells // 8) for key, values in UNEQUAL.items()} | {"series": cells}
    pack["soc"] = [0.7, 0.7, 0.71, 0.7, 0.69, 0.7, 0.8, 0.81] * (cells // 8) if strategy == "forest" else pack["soc"]
    faults = [stuck("closed", 1, "top", 4.5), stuck("closed", 1, "series", 4.5)]
    loaded = load_scenario(
        scenario(QUICK | {"strategy": strategy}, pack, {"model_backend": backend}, duration_s=5, fault=faults)
    )
    results = [hil.run(loaded, target) for target in ("python", "host", "cortex-m4")]
    assert len({result.frames_sha256 for result in results}) == 1
    assert len(set(results[0].trace["matrix_layout"][5:44])) > (strategy != "fixed")
    assert "short_circuit" in results[0].metrics["trips_s"]


@pytest.mark.parametrize(("strategy", "min_fraction"), [("look_ahead", 0.8), ("forest", 0.4)])
def test_switching_recovers_energy_that_the_fixed_pack_leaves_in_its_fuller_cells(strategy, min_fraction):
    def left_ah(trace, end):
        return 5 * np.dot(UNEQUAL["capacity_factor"], [trace[f"cell{k}_soc"][end] - 0.1 for k in range(1, 9)])

    (fixed, fixed_end), (ours, end) = to_empty({"strategy": "fixed"}), to_empty({"strategy": strategy})
    assert left_ah(ours, end) < (1 - min_fraction) * left_ah(fixed, fixed_end)
    assert ours["energy_out_wh"][end] > 1.05 * fixed["energy_out_wh"][fixed_end]
    assert not ours["matrix_hazard"].any()
    assert not ours["warning"][:end].any()
    assert set(ours["matrix_rows"][5:end]) <= {4, 5, 6}


def test_the_estimates_of_very_unequal_cells_converge():
    trace, end = to_empty()
    assert trace["soc_error"][:end].max() < 0.04
    assert trace["soc_error"][1800:end].max() < 0.01
    assert trace["soc_error"][end] < 0.003


def test_new_rows_keep_to_the_inrush_guard():
    def worst_a(**topology):
        trace, end = to_empty(topology, pack=UNEQUAL | {"soc": [0.9, 0.85, 0.5, 0.55, 0.9, 0.8, 0.5, 0.6]})
        series = trace["matrix_layout"][:end].astype(int)
        joins = np.flatnonzero(series[:-1] & ~series[1:]) + 1
        return trace["matrix_exchange_a"][joins].max()

    assert worst_a(inrush_a=50) > 8
    assert worst_a() < 5.25


def test_the_pack_voltage_is_kept_in_range():
    trace, end = to_empty({"pack_min_v": 14.5, "pack_max_v": 20.5})
    fed = trace["contactors_closed"][:end] == 1
    assert 14.5 <= trace["pack_voltage_v"][:end][fed].min() <= trace["pack_voltage_v"][:end][fed].max() <= 20.5
    assert {4, 5} == set(trace["matrix_rows"][5:end])  # four rows would sag below the range near empty


def test_limits_and_trips_follow_the_layout(tmp_path):
    """The model asks for pairs, and once the range of voltage demands it, for a string."""
    model = saved_model(tmp_path / "pairs.npz", np.zeros((4, 2)), ["2-2", "1-1-1-1"])
    topology = QUICK | {"strategy": "forest", "model": model, "most_rows": 4, "pack_min_v": 6.7}
    limits = {"limits": {"discharge_over_current": {"trip_a": 10}}}

    def run(current_a, soc):
        return hil.run(scenario(topology, {"series": 4, "soc": soc}, limits, load={"current_a": current_a}))

    pairs = run(15, 0.8)
    assert not pairs.metrics["trips_s"]
    assert pairs.trace["discharge_limit_a"][-1] == pytest.approx(2 * 9 * 0.98, abs=0.02)
    assert list(run(21, 0.8).metrics["trips_s"]) == ["discharge_over_current"]
    string = run(15, 0.1)
    assert list(dict.fromkeys(string.trace["matrix_rows"][2:])) == [2, 4]
    assert string.trace["discharge_limit_a"][string.trace["matrix_rows"] == 4].max() == pytest.approx(
        9 * 0.98, abs=0.01
    )
    assert list(string.metrics["trips_s"]) == ["discharge_over_current"]


def test_no_output_of_a_model_commands_a_short(tmp_path):
    """Scores that jump about, overflow and are not numbers, over every layout, on the paper's features."""
    ramps = Dense(np.eye(12, 1) * np.ones(128), 1.0 - np.arange(128), "relu")  # of the present layout's number
    leaps = np.eye(128)[(np.arange(128) * 37 + 11) % 128]  # from each layout to the next
    weights = np.diff(leaps, 2, axis=0, prepend=np.zeros((2, 128)))
    weights[0, 5::16], weights[1, 5::32] = -3e38, 3e38
    model = saved_model(tmp_path / "wild.npz", weights, [layout_name(layout, 8) for layout in range(128)], ramps)
    topology = {"strategy": "forest", "model": model, "period_s": 0.05, "fewest_rows": 1, "most_rows": 8}
    topology["start_spread"] = 0
    wild = scenario(
        topology, {"soc": 0.7}, step_s=0.01, record_s=0.01, duration_s=1.5, matrix={"open_ms": 35, "close_ms": 0}
    )
    python, host = hil.run(wild, "python"), hil.run(wild, "host")
    assert python.frames_sha256 == host.frames_sha256
    assert np.count_nonzero(np.diff(host.trace["matrix_layout"])) > 3
    assert not host.trace["matrix_hazard"].any()


@pytest.mark.parametrize("target", ["python", "host"])
def test_a_switch_closes_only_once_its_opposite_is_freshly_reported_open(target):
    """Whatever the feedback says, and whether or not it arrives."""
    off = {"enabled": False}
    limits = {"limits": dict.fromkeys(("switch_stuck", "pack_voltage_mismatch", "stale_frames"), off)}
    config = load_scenario(scenario({"period_s": 0.02, "start_spread": 0}, {"series": 4}, limits)).config
    bench, dice = ControllerBench(target, config), random.Random(1)
    before, closings = {"top": 0, "series": 0, "bottom": 0}, 0
    for _ in range(400):
        bench.volts = [3.8 + dice.uniform(-0.02, 0.02) for _ in range(4)]
        report = {name: mask ^ dice.randrange(8) * (dice.random() < 0.15) for name, mask in before.items()}
        arrives = dice.random() < 0.8
        extra = [bench.frame("CellCurrents", group=group) for group in (0, 1)]
        extra += [bench.frame("SwitchStates", **report)] if arrives else []
        bench.tamper = lambda frames, extra=extra: frames + extra
        now = {name: bench.run(10).said[name] if name == "top" else bench.said[name] for name in before}
        assert now["top"] == now["bottom"]
        for name, opposites in (("series", ("top", "bottom")), ("top", ("series",))):
            closing = now[name] & ~before[name]
            closings += closing != 0
            assert arrives or not closing
            for opposite in opposites:
                assert not now[name] & (now[opposite] | before[opposite] | report[opposite] * arrives)
        before = now
    assert closings > 30


@pytest.mark.parametrize("switch", ["top", "series", "bottom"])
@pytest.mark.parametrize("how", ["closed", "open"])
def test_a_stuck_switch_trips_and_is_never_shorted_by_its_opposite(how, switch):
    """Cells 1 and 2 begin in parallel and are then parted; cells 2 and 3 are parted, and then joined."""
    begins_closed = {"top": 1, "series": 2, "bottom": 1}[switch]
    cell = begins_closed if how == "closed" else 3 - begins_closed
    pack = {"soc": [0.8, 0.7, 0.7, 0.7, 0.7, 0.7, 0.7, 0.7]}
    result = hil.run(scenario({}, pack, fault=[stuck(how, cell, switch, 1)], duration_s=8))
    assert list(result.metrics["trips_s"]) == ["switch_stuck"]
    assert result.trace["matrix_hazard"].max() < 2
    assert (result.trace["contactors_closed"][-1], result.trace["matrix_is_open"][-1]) == (0, 1)


def test_a_switch_that_fails_closed_has_its_short_cleared_in_one_step():
    result = hil.run(scenario(fault=[stuck("closed", 1, "series", 2)], step_s=0.01, record_s=0.01, duration_s=3))
    assert result.trace["time_s"][result.trace["matrix_hazard"] == 3] == pytest.approx([2.0])
    assert result.trace["cell1_current_a"].max() > 200
    assert "hazard in the switch matrix: short" in [event.text for event in result.events]


@pytest.mark.parametrize(
    ("fault", "trip"),
    [
        ({"kind": "voltage_offset", "cell": 1, "value": -0.5}, "pack_voltage_mismatch"),
        ({"kind": "voltage_offset", "cell": 4, "value": -0.5}, "pack_voltage_mismatch"),
        ({"kind": "cell_current_offset", "cell": 3, "value": 4}, "cell_current_mismatch"),
        ({"kind": "cell_current_gain", "cell": 2, "value": -1}, "cell_current_mismatch"),
    ],
)
def test_a_wrong_sensor_is_found_in_any_place_of_a_row(fault, trip):
    result = hil.run(scenario({}, {"soc": 0.7}, fault=[fault | {"at_s": 2}]))
    assert result.metrics["trips_s"] == {trip: pytest.approx(2.4, abs=0.11)}


def test_cells_too_unequal_to_be_joined_are_left_apart():
    limits = {"limits": {"charge_over_current": {"trip_a": 5}}}
    trace = hil.run(scenario({}, {"soc": [0.9, 0.2] * 4}, limits, duration_s=2)).trace
    assert trace["topology_blocked"][-1] == 1
    assert trace["matrix_is_open"].all()
    assert not trace["negative_closed"].any()


@pytest.mark.parametrize("rows", [5, 6, 7])
def test_the_look_ahead_finds_what_trying_every_layout_finds(rows):
    """With the circuit of each row solved by NumPy."""
    config = load_scenario(scenario({"period_s": 10, "inrush_a": 50}, {"series": 10})).config
    dice = np.random.default_rng(rows)
    soc, capacity_ah, ohm = dice.uniform(0.55, 0.6, 10), dice.uniform(4.5, 5.5, 10), dice.uniform(0.01, 0.04, 10)
    ocv_v, pack_a = 3.71 + 0.9 * (soc - 0.5), 200 / rows
    target = (soc @ capacity_ah - 200 / 360) / capacity_ah.sum()

    def unevenness(layout):
        row_of = np.r_[0, np.cumsum([layout >> k & 1 for k in range(9)])]
        row_v = (np.bincount(row_of, ocv_v / ohm) - pack_a) / np.bincount(row_of, 1 / ohm)
        return np.sum((soc - (ocv_v - row_v[row_of]) / ohm / 360 / capacity_ah - target) ** 2)

    cells = [
        layouts.CellSnapshot(*map(float32, (z, 25, q, r, 3.7, 50)))
        for z, q, r in zip(soc, capacity_ah, ohm, strict=True)
    ]
    found = look_ahead.choose(config, config.topology, layouts.Snapshot(cells, 0, float32(50)), rows, float32(200))
    assert found.layout == min((layout for layout in range(512) if layout.bit_count() == rows - 1), key=unevenness)


def test_the_papers_features_are_layout_soc_max_mean_and_deviation():
    soc = np.array(UNEQUAL["soc"], float32)
    features = layout_forest.layout_features(list(soc), 3, True)
    assert features == pytest.approx([3, *soc, soc.max(), soc.mean(), soc.std()])
