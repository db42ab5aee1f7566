"""What a fit says about its logs, R0 on charge, and the factors of a pack."""

import json
from dataclasses import replace

import numpy as np
import pytest

import hil
from plant.cell.definition import Cell
from plant.files.errors import InputError
from plant.fitting.fit import fit_cell
from plant.fitting.pack import fit_pack
from plant.fitting.record import Record
from plant.fitting.screening import without_impossible_rows
from tests.plant.bare import SIMPLE, write_cell
from tests.plant.log_samples import CURRENT_A, TIME_S, VOLTAGE_V, table
from tests.plant.test_fitting import R0_OHM, made_record, middle

CELL = SIMPLE | {"ocv": {"soc": [0.0, 0.2, 1.0], "voltage_v": [3.0, 3.5, 4.2]}, "rc": [{"r_ohm": 0.01, "tau_s": 50.0}]}
CAPACITIES, RESISTANCES, SOCS = np.array([1.0, 0.85, 1.05]), np.array([1.0, 1.6, 0.8]), np.array([0.9, 0.95, 0.85])


def noted(fit, text):
    return any(text in note for note in fit.notes)


@pytest.mark.long
def test_charge_gets_its_own_r0_only_if_it_differs():
    record = made_record()
    same = fit_cell([record], "same", rc_pairs=1, splits_r0=True)
    assert same.cell.r0_charge_ohm is None
    assert noted(same, "fits no better")
    assert noted(same, "one temperature")
    assert noted(same, "No log has a long charge")
    higher = replace(record, voltage_v=record.voltage_v - 0.5 * R0_OHM * np.minimum(record.current_a, 0))
    cell = fit_cell([higher], "apart", rc_pairs=1, splits_r0=True).cell
    assert (middle(cell.r0_ohm), middle(cell.r0_charge_ohm)) == pytest.approx((R0_OHM, 1.5 * R0_OHM), rel=0.03)


def test_one_plain_discharge_says_all_that_it_lacks():
    current_a = np.r_[np.zeros(5), np.ones(360), np.zeros(30)]
    discharged_ah, ones = np.cumsum(current_a) / 360, np.ones(len(current_a))
    record = Record(
        "1C", np.cumsum(ones) * 10, current_a, 4.2 - discharged_ah - 0.05 * current_a, 25 * ones, discharged_ah, ones
    )
    fit = fit_cell([record], "plain", rc_pairs=1, splits_r0=True)
    for lack in ("no pulses", "No log charges", "one temperature", "the same in both directions"):
        assert noted(fit, lack)


def test_impossible_rows_are_named_and_left_out(read):
    current_a, voltage_v = CURRENT_A.copy(), VOLTAGE_V.copy()
    voltage_v[[3, 6]], voltage_v[14], current_a[25] = (0, 65.535), 3.2, -327.68
    log = read(table("time_s,current_a,voltage_v", TIME_S, current_a, voltage_v), sign="discharge-positive")
    screened = without_impossible_rows(log)
    np.testing.assert_array_equal(screened.time_s, np.delete(TIME_S, [3, 6, 14, 25]))
    places = [note.partition(" as impossible")[0] for note in screened.notes[-3:]]
    assert places == ["Left out 2 lines (5, 8)", "Left out line 16", "Left out line 27"]


def test_a_short_pulse_is_not_impossible(read):
    current_a = np.where(np.arange(30) == 5, 20, CURRENT_A)
    log = read(table("time_s,current_a,voltage_v", TIME_S, current_a, 3.9 - 0.04 * current_a))
    assert without_impossible_rows(log) is log


def pack_log(current_a, step_s=10.0):
    """The voltages of three unequal cells, worked out step by step. `current_a` is that of one cell."""
    soc, rc_v, rows = SOCS.copy(), np.zeros(3), []
    for amps in current_a:
        soc -= amps * step_s / 3600 / (5 * CAPACITIES)
        rc_v += (amps * 0.01 * RESISTANCES - rc_v) * -np.expm1(-step_s / 50)
        rows.append(np.interp(soc, *CELL["ocv"].values()) - amps * 0.015 * RESISTANCES - rc_v)
    return np.arange(len(rows)) * step_s, np.array(rows).T


def test_a_pack_s_log_gives_a_scenario_with_each_cell_s_factors(in_process, tmp_path):
    current_a = np.tile(np.repeat([0.0, 5.0], [10, 40]), 6)
    time_s, volts = pack_log(current_a)
    (tmp_path / "pack.csv").write_text(table("time_s,current_a,V1,V2,V3", time_s, 2 * current_a, *volts.round(3)))
    write_cell(tmp_path, CELL)
    done = in_process("fit", "pack.csv", "--cell", "cell.toml", "--parallel", 2, "--out", "out/pack.toml", "--json")
    assert max(json.loads(done.stdout)["pack"]["rmse_mv"]) < 0.5
    pack = hil.load_scenario(tmp_path / "out/pack.toml").settings.pack
    assert (pack.series, pack.parallel) == (3, 2)
    np.testing.assert_allclose(
        [pack.capacity_factor, pack.resistance_factor, pack.soc], [CAPACITIES, RESISTANCES, SOCS], rtol=0.005
    )


def fit_made_pack(current_a, parallel=1):
    time_s, volts = pack_log(current_a)
    ones, pack_a = np.ones(len(time_s)), parallel * current_a
    records = [Record("pack", time_s, pack_a, each, 25 * ones, np.cumsum(pack_a) / 360, ones) for each in volts]
    return fit_pack(Cell.model_validate(CELL), [records], 1)


def test_a_factor_that_the_pack_s_log_cannot_show_is_left_at_1():
    pulse = fit_made_pack(np.repeat([0.0, 5.0, 0.0], [10, 2, 10]))
    assert [row.capacity for row in pulse.rows] == [1, 1, 1]
    assert [row.resistance for row in pulse.rows] == pytest.approx(RESISTANCES, rel=0.02)
    assert noted(pulse, "capacity factors are left at 1")
    steady = fit_made_pack(np.full(200, 5.0))
    assert [row.resistance for row in steady.rows] == [1, 1, 1]
    assert noted(steady, "resistance factors are left at 1")
    with pytest.raises(InputError, match="--parallel"):
        fit_made_pack(np.full(200, 5.0), parallel=3)
