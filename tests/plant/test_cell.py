import numpy as np
import pytest
import thevenin

from plant.cell.definition import load_cell, preset_names
from plant.files.errors import InputError
from tests.plant.bare import FLAT, SIMPLE, drive, plett_cell, plett_test, write_cell, write_profile

THERMAL = {"heat_capacity_j_per_k": 50.0, "conductance_w_per_k": 0.1}


@pytest.mark.parametrize("name", preset_names())
def test_a_resting_cell_stands_at_its_ocv(name):
    cell = load_cell(name)
    trace = drive(name, {}, 60, pack={"soc": 0.63}).trace
    assert trace["cell1_voltage_v"] == pytest.approx(np.interp(0.63, cell.ocv.soc, cell.ocv.voltage_v), abs=1e-5)
    assert all(np.isfinite(trace[column]).all() for column in trace)


@pytest.mark.parametrize("step_s", [0.001, 0.01, 1.0])
@pytest.mark.parametrize("pairs", range(4))
def test_rc_voltages_follow_their_closed_form_at_any_step(tmp_path, step_s, pairs):
    rc = [{"r_ohm": 0.01, "tau_s": 0.3}, {"r_ohm": 0.02, "tau_s": 4.0}, {"r_ohm": 0.005, "tau_s": 90.0}][:pairs]
    trace = drive(write_cell(tmp_path, FLAT | {"rc": rc}), {"current_a": 4}, 10, step_s).trace
    drop_ohm = 0.015 + sum(pair["r_ohm"] * -np.expm1(-trace["time_s"] / pair["tau_s"]) for pair in rc)
    assert trace["cell1_voltage_v"] == pytest.approx(3.7 - 4 * drop_ohm, abs=1e-11)


def test_hysteresis_follows_its_closed_form_and_keeps_its_sign_at_rest(tmp_path):
    cell = FLAT | {"hysteresis": {"dynamic_v": 0.03, "instant_v": 0.004, "rate": 60}}
    trace = drive(write_cell(tmp_path, cell), {"steps": [{"current_a": 5, "duration_s": 100}, {}]}, 150).trace
    passed = np.minimum(trace["time_s"], 100) / 3600
    expected_v = 3.7 + 0.03 * np.expm1(-60 * passed) - 0.004 - 0.015 * trace["current_a"]
    assert trace["cell1_voltage_v"] == pytest.approx(expected_v, abs=1e-9)


def test_only_charge_is_subject_to_coulombic_efficiency(tmp_path):
    steps = [{"current_a": 5, "duration_s": 360}, {"current_a": -5, "duration_s": 360}]
    soc = drive(write_cell(tmp_path, SIMPLE | {"coulombic_efficiency": 0.9}), {"steps": steps}, 720).trace["cell1_soc"]
    assert soc[[360, 720]] == pytest.approx([0.7, 0.79])


def test_self_discharge_removes_its_fraction_in_a_month(tmp_path):
    soc = drive(write_cell(tmp_path, SIMPLE | {"self_discharge_per_month": 0.3}), {}, 3600).trace["cell1_soc"]
    assert 0.8 - soc[-1] == pytest.approx(0.3 / (365.25 / 12 * 24))


def test_ohmic_heat_warms_the_thermal_node_as_a_first_order_lag(tmp_path):
    trace = drive(write_cell(tmp_path, FLAT | {"thermal": THERMAL}), {"current_a": 10}, 1000).trace
    rise_k = 10**2 * 0.015 / 0.1 * -np.expm1(-trace["time_s"] * 0.1 / 50)
    assert trace["cell1_temp_c"] == pytest.approx(25 + rise_k, abs=1e-8)


@pytest.mark.parametrize("current_a", [2, -2])
def test_entropic_heat_changes_sign_with_the_current(tmp_path, current_a):
    cell = FLAT | {"ocv": FLAT["ocv"] | {"entropic_v_per_k": [3e-4, 3e-4]}}
    result = drive(write_cell(tmp_path, cell), {"current_a": current_a}, 360)
    assert result.metrics["cell_heat_wh"] == pytest.approx((current_a**2 * 0.015 - current_a * 298.15 * 3e-4) / 10)
    assert set(result.trace["cell1_temp_c"]) == {25}  # it has no thermal data


def test_a_table_is_read_between_its_socs_and_temperatures(tmp_path):
    cell = FLAT | {"r0_ohm": {"soc": [0.0, 1.0], "temp_c": [0, 40], "values": [[0.08, 0.04], [0.02, 0.01]]}}
    trace = drive(write_cell(tmp_path, cell), {"current_a": 5}, 1800, 0.1, {"ambient_c": 10}).trace
    soc = trace["cell1_soc"]
    ohm = 0.75 * (0.08 - 0.04 * soc) + 0.25 * (0.02 - 0.01 * soc)
    assert trace["cell1_voltage_v"] == pytest.approx(3.7 - 5 * ohm, abs=5e-5)


def test_it_agrees_with_thevenin_within_a_millivolt_under_measured_us06(tmp_path, data):
    log = np.genfromtxt(data / "panasonic_18650pf/drive/25degC_US06_1Hz.csv.gz", delimiter=",", names=True)
    current_a, ocv = -log["current_A"], load_cell("nmc").ocv
    cell = SIMPLE | {
        "capacity_ah": 2.9,
        "coulombic_efficiency": 0.99,
        "r0_ohm": {"soc": [0.0, 1.0], "values": [0.035, 0.025]},
        "ocv": {"soc": ocv.soc, "voltage_v": ocv.voltage_v},
        "rc": [{"r_ohm": 0.012, "tau_s": 9.0}, {"r_ohm": 0.02, "tau_s": 140.0}],
        "hysteresis": {"dynamic_v": 0.015, "rate": 40},
    }
    load = write_profile(tmp_path, np.arange(len(current_a)), current_a)
    ours_v = drive(write_cell(tmp_path, cell), load, len(current_a) - 1, 0.1, {"soc": 0.99}).trace["cell1_voltage_v"]

    peer = thevenin.Prediction(
        {"num_RC_pairs": 2, "soc0": 0.99, "capacity": 2.9, "ce": 0.99, "gamma": 40.0, "isothermal": True}
        | {"mass": 1.0, "Cp": 1.0, "T_inf": 298.15, "h_therm": 1.0, "A_therm": 1.0, "M_hyst": lambda soc: 0.015}
        | {"ocv": lambda soc: np.interp(soc, ocv.soc, ocv.voltage_v), "R0": lambda soc, _: 0.035 - 0.01 * soc}
        | {"R1": lambda *_: 0.012, "C1": lambda *_: 9 / 0.012, "R2": lambda *_: 0.02, "C2": lambda *_: 140 / 0.02}
    )
    state, theirs_v = thevenin.TransientState(soc=0.99, T_cell=298.15, hyst=0.0, eta_j=np.zeros(2)), []
    for amperes in current_a[:-1]:  # compared 0.9 s into each second, where the current does not step
        state = peer.take_step(state, amperes, 0.9)
        theirs_v.append(state.voltage)
        state = peer.take_step(state, amperes, 0.1)
    error_v = np.abs(ours_v[9::10] - theirs_v).max()
    print(f"largest difference from thevenin: {error_v * 1000:.3f} mV")
    assert error_v < 0.001


def test_it_gives_the_published_voltages_of_pletts_e2_cell(tmp_path, data):
    cell, (time_s, current_a, measured_v) = plett_cell(data, "E2model"), plett_test(data, "E2_25degC")
    load = write_profile(tmp_path, time_s, current_a)
    trace = drive(write_cell(tmp_path, cell), load, time_s[-1], pack={"soc": 1.0}).trace
    assert trace["cell1_voltage_v"][28800] == pytest.approx(3.7905, abs=5e-5)
    ocv_v = np.interp(trace["cell1_soc"][36000], cell["ocv"]["soc"], cell["ocv"]["voltage_v"])
    assert ocv_v == pytest.approx(3.5566, abs=5e-5)
    assert np.sqrt(np.mean((trace["cell1_voltage_v"] - measured_v) ** 2)) == pytest.approx(0.01368, abs=1e-5)


def test_tables_may_not_add_up_to_more_points_than_one_may_have(tmp_path):
    table = {"soc": np.linspace(0, 1, 101).round(2).tolist(), "values": [0.01] * 101}
    assert load_cell(write_cell(tmp_path, SIMPLE | {"r0_ohm": table, "rc": [{"r_ohm": table, "tau_s": 1}]}))
    other = {"soc": [0.005, 1.0], "values": [0.01, 0.01]}
    with pytest.raises(InputError, match=r"cell\.toml: soc has 102 different points .* limit is 101"):
        load_cell(write_cell(tmp_path, SIMPLE | {"r0_ohm": table, "rc": [{"r_ohm": other, "tau_s": 1}]}))


def test_text_in_a_table_is_refused(tmp_path):
    with pytest.raises(InputError, match=r'\[r0_ohm\] values \(item 1\) = "low" must be a plain number'):
        load_cell(write_cell(tmp_path, SIMPLE | {"r0_ohm": {"soc": [0.0, 1.0], "values": ["low", 0.01]}}))
