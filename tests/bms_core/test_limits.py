import pytest

import hil


def test_limits_are_the_ratings_derated_by_temperature(closed):
    assert (closed.said["charge_limit"], closed.said["discharge_limit"]) == pytest.approx((13.23, 26.46), abs=0.01)
    closed.temps_c[1] = 44.5  # half way down the five degrees before the warning at 47
    closed.run(10)
    assert (closed.said["charge_limit"], closed.said["discharge_limit"]) == pytest.approx((6.615, 26.46), abs=0.01)
    closed.temps_c[1] = 2
    assert closed.run(10).said["charge_limit"] == 0


@pytest.mark.parametrize(("current_a", "soc", "end_v"), [(-100, 0.9, 4.21), (100, 0.05, 2.81)])
def test_a_load_that_obeys_is_held_just_short_of_the_warning_level(current_a, soc, end_v):
    load = {"current_a": current_a, "obey_limits": True}
    result = hil.run({"format": 1, "duration_s": 120, "pack": {"cell": "nmc", "series": 4, "soc": soc}, "load": load})
    assert not result.trace["warning"].any()
    assert result.trace["cell1_voltage_v"][-1] == pytest.approx(end_v, abs=0.003)


def test_the_limit_by_voltage_follows_the_resistance_into_the_cold_at_once(make_bench):
    bench = make_bench(estimation={"method": "coulomb", "initial_soc": 0.3})
    bench.volts = [3.0] * 4
    room_v = 3.0 - 2.81
    assert bench.run(100).said["discharge_limit"] == pytest.approx(room_v / (0.015 + 0.006 + 0.008), abs=0.01)
    bench.temps_c = [0.0] * 4
    assert bench.run(10).said["discharge_limit"] == pytest.approx(room_v / (0.032 + 0.015 + 0.015), abs=0.01)


def test_a_brief_false_temperature_does_not_raise_the_limit_once_it_has_passed():
    pack = {"cell": "nmc", "series": 3, "soc": [0.06, 0.1, 0.1], "ambient_c": -15}
    load = {"steps": [{"duration_s": 5.3}, {"current_a": 100}], "obey_limits": True}
    spike = {"kind": "temp_offset", "cell": 1, "value": 40, "at_s": 4.95, "until_s": 5.05}
    result = hil.run({"format": 1, "duration_s": 8, "pack": pack, "load": load, "fault": [spike]})
    assert result.metrics["cell_voltage_min_v"] == pytest.approx(2.81, abs=0.003)
