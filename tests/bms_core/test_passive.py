import pytest


@pytest.fixture
def bleeding(make_bench):
    bench = make_bench(balancing={"strategy": "passive"})
    bench.volts = [3.8, 3.82, 3.81, 3.83]
    assert bench.run(1100, 100).said["mask"] == 0b1010
    return bench


def test_a_row_is_bled_until_it_is_within_the_stop_level(bleeding):
    bleeding.volts = [3.8, 3.81, 3.81, 3.804]
    assert bleeding.run(1000, 100).said["mask"] == 0b0010


@pytest.mark.parametrize(
    "change", [{"load_a": 3}, {"temps_c": [48] * 4}, {"volts": [3.5, 3.6, 3.6, 3.6]}, {"pack_error_v": 1}]
)
def test_bleeding_stops_under_load_when_hot_when_low_and_on_any_trip(bleeding, change):
    vars(bleeding).update(change)
    assert bleeding.run(500, 100).said["mask"] == 0


def test_the_row_that_ended_the_discharge_is_not_bled(bleeding):
    bleeding.load_a, bleeding.volts = 3, [3.3, 3.3, 3.3, 3.1]
    bleeding.run(500, 100)
    bleeding.volts = [3.6, 3.5, 3.6, 3.6]  # a shallower sag of another row does not count
    bleeding.run(500, 100)
    bleeding.load_a, bleeding.volts = 0, [4.1, 4.13, 4.1, 4.15]
    assert bleeding.run(1100, 100).said["mask"] == 0b0010
