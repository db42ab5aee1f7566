"""What a switch matrix and a chiller do for a pulse diagnosis. The plant's own values are the witness."""

import numpy as np
import pytest

import hil
from plant.files.errors import InputError
from tests.hil.combining import with_parts

FIXED_PAIRS = {"controller.topology.strategy": "fixed", "matrix.switch_ohm": 0.01}
COUNTED = {"controller.estimation.method": "coulomb"}  # the quickest in Python


def states(result, signal):
    return [event.text.split(": ")[1] for event in result.events if event.text.startswith(f"{signal}: ")]


@pytest.fixture(params=["python", pytest.param("host", marks=pytest.mark.long)])
def run(request):
    return lambda *parts, **changes: hil.run(with_parts("pulse", *parts, **COUNTED | changes), request.param)


def test_the_verdict_behind_a_matrix_is_that_of_a_plain_string(run):
    at_rest = {"load": {}, "pack.soc": [0.34, 0.34, 0.42, 0.42]}  # so that the pairs trade nothing beforehand
    plain, switched = run(**at_rest), run("matrix", **FIXED_PAIRS | at_rest)
    assert states(switched, "pulse_verdict") == ["imbalanced"]
    assert switched.trace["pulse_spread"][-1] == pytest.approx(plain.trace["pulse_spread"][-1], abs=0.01)
    assert states(switched, "matrix_layout") == ["2-2", "1-1-2", "1-1-1-1", "2-2"]


def test_the_string_waits_for_the_load_to_stop_and_the_rest_for_the_string(run):
    trace = run("matrix", **FIXED_PAIRS, duration_s=70, request=[{"at_s": 5, "pulse": "start"}]).trace
    string_s, pulse_s = (trace["time_s"][np.argmax(on)] for on in (trace["matrix_rows"] == 4, trace["current_a"] < -1))
    assert trace["matrix_rows"][trace["current_a"] > 1].max() == 2
    assert pulse_s - string_s == pytest.approx(30, abs=1)
    assert not trace["matrix_hazard"].any()


def test_after_a_string_the_inrush_guard_still_holds(run):
    cancelled = [{"at_s": 25, "pulse": "start"}, {"at_s": 40, "pulse": "cancel"}]
    result = run("matrix", **FIXED_PAIRS | {"controller.topology.inrush_a": 0.05}, duration_s=60, request=cancelled)
    assert states(result, "pulse_reason") == ["cancelled"]
    assert states(result, "matrix_layout")[-1] == "1-1-1-1"


def test_a_voltage_limit_that_forbids_the_string_is_refused():
    with pytest.raises(InputError, match=r"pack_max_v = 17 forbids the string of 4 that \[controller.pulse\].*17\.4 V"):
        with_parts("matrix", "pulse", **{"controller.topology.pack_max_v": 17})
    with_parts("matrix", "pulse", **{"controller.topology.pack_max_v": 17.4})


def test_the_chiller_rests_first_and_its_guard_aborts_the_pulse(run):
    hot = [{"kind": "temp_offset", "cell": 1, "value": 6, "at_s": 90}]
    result = run("coolant", duration_s=100, fault=hot)
    time_s, level = result.trace["time_s"], result.trace["chiller_level"]
    assert level[time_s == 49].all()
    assert not level[(time_s >= 50) & (time_s < 90)].any()
    assert time_s[np.argmax(result.trace["current_a"] < -1)] == pytest.approx(50 + 30, abs=1)
    assert states(result, "chiller_decider") == ["strategy", "diagnosis", "guard"]
    assert states(result, "pulse_reason") == ["disturbed"]
