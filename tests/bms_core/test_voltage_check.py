"""A balancer does not act on a cell voltage reading that the pack's own sensor contradicts."""

import pytest

import hil

BALANCERS = {
    "passive": ({"controller.balancing.strategy": "passive"}, "bleed_heat_wh"),
    "capacitor": ({"capacitor": {}}, "capacitor_heat_wh"),
}
UNEVEN = {
    "format": 1,
    "step_s": 1,
    "duration_s": 120,
    "record_s": 1,
    "pack": {"cell": "nmc", "series": 4, "soc": [0.8, 0.83, 0.8, 0.8]},
}


def outcome(balancer, **changes):
    """Whether the controller warns in the end, and whether it still balances."""
    own, heat = BALANCERS[balancer]
    scenario = hil.load_scenario(UNEVEN, own | changes)
    python, host = hil.run(scenario, "python"), hil.run(scenario, "host")
    assert python.frames_sha256 == host.frames_sha256
    trace = host.trace
    assert trace["voltage_suspect"][-1] == trace["warning"][-1]
    return bool(trace["voltage_suspect"][-1]), bool(trace[heat][-1] > trace[heat][-10])


def offset(value, **when):
    return [{"kind": "voltage_offset", "cell": 3, "value": value, **when}]


@pytest.mark.parametrize("balancer", BALANCERS)
@pytest.mark.parametrize("fault", [offset(-0.03, at_s=20), offset(0.1)], ids=["later", "from power-on"])
def test_a_wrong_reading_stops_balancing_with_a_warning(balancer, fault):
    assert outcome(balancer, fault=fault) == (True, False)


@pytest.mark.parametrize(
    "changes",
    [
        {"sensors.pack_voltage.gain": 1.01},
        {"sensors.pack_voltage.gain": 0.99, "pack.soc": [0.8, 0.8, 0.6, 0.8]},
        {"fault": offset(-0.1, at_s=20, until_s=60)},
    ],
    ids=["gain of the pack's sensor", "and a row that is really low", "an error that has gone"],
)
def test_a_sound_reading_is_not_doubted(changes):
    assert outcome("passive", **changes) == (False, True)
