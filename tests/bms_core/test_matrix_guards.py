"""The switch matrix on ordinary packs. The plant's own values are the witness."""

import numpy as np
import pytest

import hil
from bms_core.identity import configuration_id

CHARGING_A = hil.load_scenario("demo", {"pack.cell": "nmc"}).cell.capacity_ah / 50


def healthy(topology=None, pack=None, **more):
    spread = {"soc": 0.01, "capacity": 0.02, "resistance": 0.05}
    return {
        "format": 1,
        "step_s": 0.1,
        "record_s": 0.1,
        "duration_s": 20,
        "pack": {"cell": "nmc", "series": 8, "soc": 0.9, "spread": spread} | (pack or {}),
        "matrix": {},
        "load": {"power_w": 60},
        "controller": {"topology": topology or {}},
    } | more


def on_both(scenario):
    python, host = hil.run(scenario, "python"), hil.run(scenario, "host")
    assert python.frames_sha256 == host.frames_sha256
    return host


def charged_steps(trace):
    """The steps in which any cell takes more than C/50."""
    return np.count_nonzero(np.min([trace[f"cell{k}_current_a"] for k in range(1, 9)], axis=0) < -CHARGING_A)


LINK = {"link_capacitance_f": 0.0005}
COLD = {"ambient_c": -2}
STAIRS = {"soc": [0.9, 0.86] * 4, "spread": {}}  # no two neighbours may be joined at rest in the cold


@pytest.mark.parametrize("strategy", ["look_ahead", "forest", "fixed"])
def test_a_healthy_pack_starts_in_the_cold_and_charges_no_cell(strategy):
    for seed in range(6):
        result = (hil.run if seed else on_both)(healthy({"strategy": strategy}, COLD, seed=seed, duration_s=8))
        assert not result.metrics["trips_s"]
        assert result.trace["contactors_closed"][20:].all()
        assert charged_steps(result.trace) == 0


def after_a_cold_load(resistance_factors, **more):
    """Unequal cells in parallel charge each other when the load stops. Returns the largest such current too."""
    pack = COLD | {"spread": {}, "resistance_factor": resistance_factors * 4, "capacity_factor": [0.1] * 8}
    load = {"steps": [{"power_w": 150, "duration_s": 25}, {"duration_s": 5}]}
    result = on_both(healthy({"strategy": "fixed"}, pack, load=load, duration_s=30, **more))
    assert not result.metrics["trips_s"]
    return result.trace, -min(result.trace[f"cell{k}_current_a"].min() for k in range(1, 9))


def test_cold_cells_may_settle_after_a_load_as_in_fixed_wiring():
    trace, charge_a = after_a_cold_load([0.8, 1.2])
    assert CHARGING_A < charge_a < 10 * CHARGING_A
    assert set(trace["matrix_rows"][trace["time_s"] > 1]) == {4}


@pytest.mark.parametrize("step_s", [0.1, 1])
def test_cold_cells_are_parted_if_they_charge_each_other_by_more(step_s):
    trace, charge_a = after_a_cold_load([0.1, 0.9], step_s=step_s, record_s=step_s)
    assert charge_a > 10 * CHARGING_A
    assert (trace["matrix_rows"][round(20 / step_s)], trace["matrix_rows"][-1]) == (4, 8)
    assert 1 <= charged_steps(trace) <= 2


def test_a_charger_still_trips_a_cold_pack_within_the_debounce():
    load = {"steps": [{"duration_s": 3}, {"current_a": -1}]}
    result = on_both(healthy({}, COLD | {"spread": {}}, load=load, duration_s=6))
    first_s = result.trace["time_s"][np.argmax(result.trace["current_a"] < -0.5)]
    assert result.metrics["trips_s"] == {"charge_under_temp": pytest.approx(first_s + 1, abs=0.11)}


def test_a_cold_pack_stays_off_if_the_load_cannot_take_more_rows():
    result = on_both(healthy({"pack_max_v": 26}, COLD | STAIRS, duration_s=2))
    assert (result.trace["topology_blocked"][-1], result.metrics["trips_s"]) == (1, {})
    assert result.trace["matrix_is_open"].all()


def test_a_healthy_pack_is_left_alone():
    def layouts_used(**topology):
        return set(on_both(healthy({"period_s": 2} | topology, duration_s=8)).trace["matrix_layout"][10:])

    assert layouts_used() == {0b0101010}
    assert len(layouts_used(start_spread=0)) > 1


def test_a_healthy_pack_delivers_what_fixed_wiring_does_on_us06_to_a_cutoff():
    def delivered_wh(**topology):
        load = {"steps": [{"drive": "us06", "until_below_cell_v": 3.0}] * 12}
        stop = [{"state": "standby", "when": "cell_voltage_min_v <= 3.0"}]
        scenario = healthy(topology, load=load, request=stop, step_s=1, record_s=100, duration_s=7000)
        return hil.run(scenario).trace["energy_out_wh"][-1]

    fixed_wh = delivered_wh(strategy="fixed")
    assert delivered_wh() == pytest.approx(fixed_wh, rel=0.002)
    assert delivered_wh(start_spread=0) == pytest.approx(fixed_wh, rel=0.01)


def test_the_inrush_into_the_link_is_limited_when_rows_are_added_and_taken_away():
    """The voltage range forces a fifth row under the load, and back to four at rest."""

    def run(on, contactors=None, **topology):
        load = {"steps": [{"duration_s": 1}, {"current_a": 20, "duration_s": 2.5}, {"duration_s": 9}]}
        topology |= {"period_s": 3, "pack_min_v": 15.8, "most_rows": 5}
        more = {"load": load, "step_s": 0.01, "record_s": 0.01, "duration_s": 7, "record": ["inrush_a"]}
        result = on(healthy(topology, {"spread": {}}, contactors=contactors or {}, **more))
        assert not result.metrics["trips_s"]
        assert (result.trace["matrix_rows"].max(), result.trace["matrix_rows"][-1]) == (5, 4)
        assert result.trace["contactors_closed"][-1] == 1
        return result.trace

    free, limited = run(hil.run), run(on_both, link_inrush_a=5)
    assert free["inrush_a"].max() > 50
    assert free["inrush_a"].min() < -50
    assert np.abs(limited["inrush_a"]).max() <= 5
    assert np.count_nonzero(limited["contactors_closed"][50:] == 0) < 2 * 40
    assert np.abs(run(hil.run, LINK)["inrush_a"]).max() <= 2 * 15  # the rated charge current of a pair


def test_a_stated_link_turns_the_limit_on_and_keeps_the_released_handshake():
    def config(topology=None, **more):
        return hil.load_scenario(healthy(topology, **more)).config

    assert (
        config().topology.link_step_uv
        == config({"limit_link_inrush": False}, contactors=LINK).topology.link_step_uv
        == 0
    )
    assert (
        config(contactors=LINK).topology.link_step_uv == config({"limit_link_inrush": True}).topology.link_step_uv > 0
    )
    assert configuration_id(config(contactors=LINK)) == configuration_id(config())
    assert configuration_id(config({"limit_link_inrush": True})) != configuration_id(config())
    with pytest.raises(hil.InputError, match="link_inrush_a has no meaning"):
        config({"limit_link_inrush": False, "link_inrush_a": 5})


@pytest.mark.parametrize("strategy", ["look_ahead", "forest", "fixed"])
def test_a_pack_above_the_range_is_not_connected(strategy):
    trace = on_both(healthy({"strategy": strategy, "pack_max_v": 15}, duration_s=1)).trace
    assert (trace["topology_blocked"][-1], trace["link_voltage_v"].max()) == (1, 0)


@pytest.mark.parametrize("current_a", [30, -15])
def test_a_load_that_obeys_the_limits_stays_in_the_range(current_a):
    def extremes_v(**topology):
        load = {"current_a": current_a, "obey_limits": True}
        trace = on_both(healthy({"strategy": "fixed"} | topology, {"soc": 0.6}, load=load, duration_s=5)).trace
        fed_v = trace["pack_voltage_v"][trace["contactors_closed"] == 1]
        return fed_v.min(), fed_v.max()

    low_v, high_v = extremes_v()
    assert low_v < 14.7 or high_v > 15.6
    low_v, high_v = extremes_v(pack_min_v=14.8, pack_max_v=15.5)
    assert 14.8 <= low_v <= high_v <= 15.5
    assert low_v < 14.95 or high_v > 15.35  # and the range is used


UNEVEN = {"soc": [0.8, 0.8, 0.6, 0.6, 0.8, 0.8, 0.8, 0.8], "spread": {}}
PAIRS = 0b0101010


def uneven_layouts(pack=None, **more):
    """The layout in each second, of a pack that is uneven enough for the look-ahead to act."""
    timing = {"step_s": 1, "record_s": 1, "duration_s": 20}
    return on_both(healthy({}, UNEVEN | (pack or {}), **timing | more)).trace["matrix_layout"][2:]


@pytest.mark.parametrize(
    "change",
    [
        {"load": {}},
        {"load": {"power_w": 400}},
        {"pack": {"soc": [0.015, 0.015, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1], "ambient_c": 5}, "load": {"power_w": 180}},
        {"pack": {"ambient_c": 44}},
        {"pack": {"ambient_c": 2}},
    ],
    ids=["unknown load", "heavy load", "sag", "hot", "cold"],
)
def test_no_cell_is_put_in_a_row_that_it_cannot_bear(change):
    assert uneven_layouts()[-1] != PAIRS
    assert set(uneven_layouts(**change)) == {PAIRS}


def test_a_sudden_load_ends_the_period_of_a_narrow_row():
    found = uneven_layouts(load={"steps": [{"power_w": 60, "duration_s": 16}, {"power_w": 400}]}, duration_s=60)
    assert found[13] != PAIRS
    assert found[-1] == PAIRS


def test_a_cell_that_is_warmer_than_the_others_is_not_left_alone():
    def is_alone(layout, cell):
        return (layout << 1 | 1 | 1 << 8) >> cell & 3 == 3

    usual = int(uneven_layouts()[-1])
    cell = next(k for k in range(8) if is_alone(usual, k))
    warm = {"temp_c": [28 if k == cell else 25 for k in range(8)]}
    assert not is_alone(int(uneven_layouts(warm)[-1]), cell)


def test_a_pack_that_must_stay_in_a_straining_layout_warns():
    trace = on_both(healthy({}, COLD | STAIRS, load={}, duration_s=1)).trace
    assert (trace["matrix_rows"][-1], trace["topology_strained"][-1], trace["warning"][-1]) == (8, 1, 1)


def test_a_doubted_voltage_reading_sends_the_pack_home():
    fault = [{"kind": "voltage_offset", "cell": 3, "value": -0.06}]
    trace = on_both(healthy({}, UNEVEN, fault=fault, step_s=1, record_s=1, duration_s=200)).trace
    assert trace["matrix_layout"][20] != PAIRS
    assert (trace["matrix_layout"][-1], trace["voltage_suspect"][-1], trace["warning"][-1]) == (PAIRS, 1, 1)
