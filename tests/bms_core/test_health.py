"""The EKF on packs that are aged, parked, reset or badly measured. The plant's true values are the expectation."""

import numpy as np
import pytest

import hil
from bms_core import storage
from bms_core.arithmetic import square_root
from bms_core.balancing import ledger
from bms_core.estimation import covariance, persistence
from bms_core.protocol.frame import NVM_BYTES
from tests.bms_core.bench import ControllerBench

REST = {"duration_s": 600}


def scenario(cell, steps, duration_s, pack=None, **tables):
    pack = {"cell": cell, "series": 4, "soc": 1.0} | (pack or {})
    head = {"format": 1, "step_s": 1, "record_s": 10, "duration_s": duration_s}
    return head | {"pack": pack, "load": {"steps": steps, "repeat": True}} | tables


def run(*arguments, **tables):
    return hil.run(scenario(*arguments, **tables)).trace


def worst_error(trace, from_s=10):
    return trace["soc_error"][trace["time_s"] >= from_s].max()


def test_the_controllers_own_square_root():
    x = np.geomspace(1e-12, 1, 500, dtype=np.float32)
    assert [float(square_root(each)) for each in x] == pytest.approx(np.sqrt(x.astype(float)), rel=1e-6)


def test_the_packed_covariance_follows_the_kalman_equations():
    random = np.random.default_rng(0)
    root, slopes, factors = random.normal(size=(7, 7)), random.normal(size=7), random.uniform(0.5, 1, 7)
    whole = root @ root.T
    packed = whole[np.tril_indices(7)].astype(np.float32)
    covariance.decay(packed, factors.astype(np.float32))
    cross = covariance.times(packed, slopes.astype(np.float32))
    covariance.reduce(packed, cross, np.float32(1 / (slopes @ cross + 0.3)))
    decayed = np.diag(factors) @ whole @ np.diag(factors)
    expected = np.linalg.inv(np.linalg.inv(decayed) + np.outer(slopes, slopes) / 0.3)  # the information form
    assert packed == pytest.approx(expected[np.tril_indices(7)], abs=1e-4)


def test_an_aged_lfp_pack_is_not_shown_as_fuller_than_it_is():
    drive = {"drive": "udds", "duration_s": 30_000, "scale": 1.5, "until_below_cell_v": 2.9}
    trace = run("lfp", [drive, {"duration_s": 30_000}], 30_000, {"capacity_factor": 0.8, "resistance_factor": 1.5})
    assert worst_error(trace) < 0.06
    assert trace["soh_estimate"][-1] == pytest.approx(0.8, abs=0.02)
    assert trace["resistance_factor_estimate"][-1] == pytest.approx(1.5, abs=0.05)


def test_each_row_learns_its_own_capacity_and_resistance_and_keeps_them_through_a_reset():
    capacities, resistances = [1.0, 0.9, 0.75, 0.85], [1.0, 1.6, 1.3, 0.8]
    pack = {"soc": 0.9, "capacity_factor": capacities, "resistance_factor": resistances}
    steps = [{"current_a": 2.5, "duration_s": 4000}, REST, {"current_a": -2.5, "duration_s": 4000}, REST]
    with hil.Session(scenario("nmc", steps, 20_000, pack, fault=[{"kind": "controller_reset", "at_s": 18_300}])) as s:
        for time_s in (18_290, 18_305):
            s.run_until(time_s)
            assert [s[f"row{k}_soh_estimate"] for k in (1, 2, 3, 4)] == pytest.approx(capacities, abs=0.015)
            assert [s[f"row{k}_resistance_factor_estimate"] for k in (1, 2, 3, 4)] == pytest.approx(
                resistances, abs=0.05
            )
            assert s["soh_estimate"] == s["row3_soh_estimate"]


def test_learning_can_be_turned_off():
    steps, controller = [{"current_a": 2.5, "duration_s": 4000}], {"estimation": {"learn_cells": False}}
    trace = run("nmc", steps, 4000, {"soc": 0.9, "capacity_factor": 0.8}, controller=controller)
    assert (trace["soh_estimate"][-1], trace["resistance_factor_estimate"][-1]) == pytest.approx((1, 1), abs=0.001)


@pytest.mark.parametrize("method", ["ekf", "coulomb"])
def test_a_day_parked_with_a_current_offset(method):
    tables = {"sensors": {"current": {"offset_a": 0.02}}, "request": [{"state": "standby", "at_s": 0}]}
    trace = run("lfp", [REST], 86_400, {"soc": 0.8}, controller={"estimation": {"method": method}}, **tables)
    assert worst_error(trace) < 0.015  # counting the offset would lose 0.12
    if method == "ekf":
        assert trace["current_offset_estimate_a"][-1] == pytest.approx(0.02, abs=0.002)


def test_the_offset_is_measured_at_power_on_and_then_subtracted():
    trace = run("lfp", [{"current_a": 0.4}], 15_000, step_s=0.1, sensors={"current": {"offset_a": 0.08}})
    assert worst_error(trace) < 0.02  # counting the offset would lose 0.083


def test_a_large_current_is_counted_although_the_contactors_are_reported_open(make_bench):
    bench = make_bench(estimation={"method": "coulomb", "initial_soc": 0.5})
    bench.request, bench.leak_a = "standby", 5.0
    assert bench.run(37_000, step_ms=1000).soc[0] == pytest.approx(0.49, abs=2e-4)


def test_a_reset_on_the_flat_of_lfp_keeps_the_soc():
    steps = [{"current_a": 2, "duration_s": 2200}, {"duration_s": 3600}, {"current_a": 2, "duration_s": 3200}]
    assert worst_error(run("lfp", steps, 9000, fault=[{"kind": "controller_reset", "at_s": 5700}])) < 0.015


def test_many_short_trips_with_a_power_cut_after_each_lose_no_charge():
    """Each trip is 0.7 points, less than the step at which SoC is written in service."""
    trips = range(2000, 8000, 200)
    requests = [
        {"state": state, "at_s": at_s + late_s} for at_s in trips for state, late_s in [("standby", 0), ("closed", 150)]
    ]
    resets = [{"kind": "controller_reset", "at_s": at_s + 20} for at_s in trips]
    trace = run("lfp", [{"current_a": 2}], 8000, request=requests, fault=resets)
    assert trace["cell1_soc"][-1] < 0.55
    assert worst_error(trace) < 0.02


def test_a_stored_soc_is_dropped_if_the_pack_was_charged_while_the_controller_was_off(make_bench):
    bench = make_bench()
    bench.volts = [3.45] * 4  # SoC 0.1
    bench.run(12_000, step_ms=1000).target.reset()
    bench.volts = [3.47, 3.47, 3.98, 3.98]  # the first two are within what hysteresis could explain
    assert bench.run(10).soc[:4] == pytest.approx([0.1, 0.1, 0.8, 0.8], abs=0.002)


def test_the_end_of_a_charge_shows_that_the_cell_is_full(make_bench):
    """The filter is sure of an SoC on the flat of the OCV, where the voltage would not move it."""
    sure = {"initial_soc": 0.55, "initial_soc_error": 0.001, "learn_cells": False}
    bench = make_bench({"cell": "lfp"}, estimation=sure)
    bench.volts, bench.load_a = [3.6] * 4, -0.2
    assert bench.run(50_000, step_ms=2000).soc[0] < 0.6
    assert bench.run(250_000, step_ms=2000).soc[0] > 0.985


def test_the_uncertainty_is_large_on_the_flat_of_lfp_and_falls_at_its_knee():
    steps = [{"current_a": 2, "duration_s": 9000, "until_below_cell_v": 2.9}, {"duration_s": 9000}]
    trace = run("lfp", steps, 6000, {"soc": 0.6})
    assert trace["soc_uncertainty"][3] > 0.05 > 0.01 > trace["soc_uncertainty"][-1]
    assert np.mean(trace["soc_error"][1:] <= 2 * trace["soc_uncertainty"][1:]) > 0.9


def test_a_power_cut_at_any_byte_of_a_write_leaves_the_old_or_the_new_estimates():
    config = hil.load_scenario(scenario("lfp", [REST], 1)).config
    bench = ControllerBench("python", config)
    bench.volts, bench.load_a = [3.3] * 4, 8.0
    old = bytearray(bench.run(12_000, step_ms=1000).target.nvm)
    writes = []

    class Recorded(bytearray):
        def __setitem__(self, index, value):
            writes.append((index, value))
            super().__setitem__(index, value)

    new = Recorded(old)
    persistence._save(config, bench.run(5000, step_ms=1000).target.controller.estimation.rows, False, new)
    before, after = persistence.load(config, old), persistence.load(config, new)
    assert None not in (before, after)
    assert before != after
    for index, value in writes[:-1]:
        old[index] = value
        assert persistence.load(config, old) == before


def test_the_record_of_another_cell_is_not_used():
    lfp, nmc = (hil.load_scenario(scenario(cell, [REST], 1)).config for cell in ("lfp", "nmc"))
    bench = ControllerBench("python", lfp)
    bench.volts = [3.3] * 4
    nvm = bench.run(12_000, step_ms=1000).target.nvm
    assert (bool(persistence.load(lfp, nvm)), persistence.load(nmc, nvm)) == (True, None)


@pytest.mark.parametrize(
    ("series", "tables", "shared"), [(122, {}, 1), (256, {}, 3), (ledger.MAX_ROWS, {"capacitor": {}}, 2)]
)
def test_the_record_fits_the_memory_of_the_largest_packs(series, tables, shared):
    config = hil.load_scenario(scenario("nmc", [REST], 1, {"series": series}, step_s=0.01, **tables)).config
    record = persistence.record(config)
    assert storage.end(ledger.record(series) if tables else storage.LATCHES) <= record.offset
    assert storage.end(record) <= NVM_BYTES
    assert persistence.rows_per_entry(config) == shared


@pytest.mark.parametrize("series", [3, pytest.param(125, marks=pytest.mark.long)])
def test_both_languages_agree_through_a_full_charge_a_pause_and_a_reset(series):
    pack = {"series": series, "soc": 0.995, "capacity_factor": 0.8}
    steps = [{"current_a": -0.3, "duration_s": 170}, {"current_a": 4, "duration_s": 600}]
    tables = {
        "sensors": {"current": {"offset_a": 0.03}},
        "request": [{"state": "standby", "at_s": 200}, {"state": "closed", "at_s": 215}],
        "fault": [{"kind": "controller_reset", "at_s": 210}],
    }
    assert hil.compare(scenario("lfp", steps, 230, pack, **tables), ["python", "host"]).difference is None
