"""The diagnostic in the loop. Every run is made in both languages, and their frames must be the same."""

import dataclasses

import numpy as np
import pytest

import hil
from bms_core.diagnostics.pulse import Reason, State, Verdict
from bms_core.inference import load_model, save_model
from bms_core.learned import SHIPPED
from codegen.firmware import firmware_sources
from plant.files.errors import InputError
from tests.bms_core.bench import ControllerBench

BALANCED, IMBALANCED = [0.35, 0.352, 0.348, 0.351], [0.31, 0.39, 0.32, 0.38]
SCENARIO = {
    "format": 1,
    "step_s": 1,
    "record_s": 1,
    "duration_s": 150,
    "pack": {"cell": "panasonic-18650pf", "smooth": True, "series": 4, "soc": IMBALANCED, "ambient_c": 8}
    | {"parallel": 2, "busbar_ohm": 0.002},
    "controller": {
        "pulse": {"rest_s": 10},
        "estimation": {"method": "coulomb"},
        "balancing": {"strategy": "passive", "floor_v": 3.0},
    },
    "request": [{"pulse": "start", "at_s": 1}],
}
PULSE_A = 2 * 2.9


def run(changes=None, **tables):
    scenario = hil.load_scenario(SCENARIO | tables, changes)
    reference, firmware = (hil.run(scenario, target) for target in ("python", "host"))
    assert reference.frames_sha256 == firmware.frames_sha256
    return firmware.trace


def outcome(trace):
    return State(trace["pulse_state"][-1]).name.lower(), Reason(trace["pulse_reason"][-1]).name.lower()


def seconds_of_pulse(trace):
    return trace["time_s"][np.abs(trace["current_a"]) > 0.9 * PULSE_A]


@pytest.mark.parametrize(("soc", "verdict"), [(BALANCED, Verdict.BALANCED), (IMBALANCED, Verdict.IMBALANCED)])
def test_a_minute_of_charge_and_one_of_discharge_at_1_c_give_the_class_and_the_size(soc, verdict):
    trace = run({"pack.soc": soc})
    assert trace["current_a"][np.abs(trace["current_a"]) > 1].tolist() == [-PULSE_A] * 60 + [PULSE_A] * 60
    assert outcome(trace) == ("done", "none")
    assert trace["pulse_verdict"][-1] == verdict
    assert (trace["pulse_probability"][-1] > 0.5) == (verdict == Verdict.IMBALANCED)
    assert abs(trace["pulse_spread"][-1] - np.ptp(soc)) <= trace["pulse_spread_error"][-1] < 0.06


def test_the_cells_own_voltages_play_no_part():
    misread = run({"pack.soc": BALANCED}, sensors={"voltage": {"offset_v": [0.0, 0.0, 0.004, -0.004]}})
    assert misread["pulse_probability"][-1] == run({"pack.soc": BALANCED})["pulse_probability"][-1]


def test_the_rest_begins_when_the_load_ends():
    trace = run(load={"steps": [{"current_a": 0.5, "duration_s": 25}]}, duration_s=40)
    assert seconds_of_pulse(trace)[0] == 25 + 10


def test_balancing_gives_way_until_the_diagnosis_is_over():
    trace = run({"request.1.at_s": 8})
    bleeding_s, pulse_s = trace["time_s"][trace["row2_bleeding"] == 1], seconds_of_pulse(trace)
    assert pulse_s[0] - bleeding_s[bleeding_s < pulse_s[-1]].max() > 10
    assert bleeding_s[-1] == 150


def test_a_rest_with_open_contactors_counts_but_for_its_last_minute():
    requests = [{"state": "standby", "pulse": "start"}, {"state": "closed", "at_s": 100}]
    trace = run({"controller.pulse.rest_s": 90}, request=requests, duration_s=170)
    closed_s = trace["time_s"][trace["contactors_closed"] == 1][0]
    assert seconds_of_pulse(trace)[0] == pytest.approx(closed_s + 60, abs=1)


@pytest.mark.parametrize(
    ("above_room_k", "soc", "verdict"), [(2, IMBALANCED, "IMBALANCED"), (-1, BALANCED, "BALANCED")]
)
def test_it_waits_while_the_cells_cool_or_warm(above_room_k, soc, verdict):
    """They near the room with a time constant of 447 s, so 0.04 K in two minutes leaves them 0.13 K from it."""
    drifting = {"pack.soc": soc, "pack.temp_c": 8 + above_room_k, "controller.pulse.rest_s": 60}
    trace = run(drifting, duration_s=1650)
    start = int(seconds_of_pulse(trace)[0])
    assert (trace["pulse_reason"][70 : start - 1] == Reason.UNSETTLED).all()
    assert 0.07 < abs(trace["cell1_temp_c"][start - 1] - 8) < 0.2
    assert outcome(trace) == ("done", "none")
    assert trace["pulse_verdict"][-1] == Verdict[verdict]
    hasty = run(drifting | {"controller.pulse.drift_c": 100}, duration_s=200)
    assert hasty["pulse_verdict"][-1] in (Verdict[verdict], Verdict.UNKNOWN)


def test_the_sensors_usual_noise_is_not_taken_for_a_drift():
    assert seconds_of_pulse(run({"controller.pulse.rest_s": 200}, duration_s=210))[0] == pytest.approx(200, abs=3)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"pack.soc": 0.24}, "soc_range"),
        ({"pack.soc": 0.53}, "soc_range"),
        ({"pack.ambient_c": 5}, "temp_range"),
        ({"pack.temp_c": [8, 8, 14, 8]}, "temp_range"),
        ({"fault": [{"kind": "voltage_offset", "cell": 1, "value": 0.9}]}, "limit"),
    ],
)
def test_it_declines_without_drawing_current(changes, reason):
    trace = run(changes, duration_s=20)
    assert outcome(trace) == ("declined", reason)
    assert not trace["pulse_current_a"].any()


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ({"load": {"steps": [{"duration_s": 20}, {"current_a": 0.1}]}}, "current"),
        ({"request": [*SCENARIO["request"], {"pulse": "cancel", "at_s": 20}]}, "cancelled"),
        ({"request": [*SCENARIO["request"], {"state": "standby", "at_s": 20}]}, "contactors"),
        ({"fault": [{"kind": "frame_drop", "message": "PackVoltage", "at_s": 20, "duration_s": 1}]}, "limit"),
    ],
)
def test_it_aborts_in_the_step_in_which_something_goes_wrong(tables, reason):
    trace = run(duration_s=25, **tables)
    assert outcome(trace) == ("aborted", reason)
    assert trace["time_s"][trace["pulse_current_a"] != 0][-1] == 19
    assert not trace["pulse_verdict"].any()


@pytest.mark.parametrize(("share", "state"), [(0.002, "aborted"), (0.0004, "done")])
def test_a_lasting_departure_of_more_than_a_thousandth_aborts(share, state):
    trace = run(load={"steps": [{"duration_s": 20}, {"current_a": share * PULSE_A}]})
    assert outcome(trace)[0] == state


def test_it_aborts_at_the_warning_level_so_that_nothing_trips():
    trace = run({"pack.resistance_factor": [2.7, 2.7, 1, 1], "pack.ambient_c": 6.5})
    assert outcome(trace) == ("aborted", "limit")
    assert 4.22 < trace["cell_voltage_max_v"].max() < 4.25
    assert not trace["tripped"].any()


def test_a_reset_ends_the_pulse_and_a_new_request_starts_afresh():
    requests = [*SCENARIO["request"], {"pulse": "start", "at_s": 30}]
    trace = run(
        {"pack.soc": BALANCED}, fault=[{"kind": "controller_reset", "at_s": 20}], request=requests, duration_s=45
    )
    assert (trace["pulse_state"][20:30] == State.IDLE).all()
    assert not trace["pulse_current_a"][20:30].any()
    assert trace["pulse_state"][-1] == State.PULSING


@pytest.mark.parametrize("target", ["python", "host"])
@pytest.mark.parametrize("lost", ["sample", "tick", "nothing that is needed"])
def test_a_lost_sample_or_tick_aborts_and_a_held_request_does_not_start_again(target, lost):
    bench = ControllerBench(target, hil.load_scenario(SCENARIO).config)
    bench.volts, bench.temps_c = [3.58] * 4, [8.0] * 4

    def run_steps(count, without=None):
        bench.tamper = lambda frames: [*(f for f in frames if f.id != without), bench.frame("PulseCommand", **start)]
        for _ in range(count):
            bench.load_a = bench.said.get("current", 0.0)
            bench.run(100, 100)
        return bench.said["pulse_state"], bench.said["pulse_reason"]

    start = {"pulse_action": "start"}
    assert any(run_steps(1)[0] == "pulsing" for _ in range(120))
    run_steps(10 if lost == "sample" else 5)
    bench.time_ms += 100 * (lost == "tick")
    run_steps(1, without=None if lost == "tick" else 0x102)
    assert run_steps(10) == (("aborted", "lost_frames") if lost in ("sample", "tick") else ("pulsing", "none"))


@pytest.mark.parametrize(
    ("backend", "targets"),
    [("compact", ["host", "cortex-m4"]), pytest.param("m2cgen", ["host", "cortex-m4"], marks=pytest.mark.long)],
)
def test_the_microcontroller_gives_the_same_frames_with_either_back_end(backend, targets):
    scenario = hil.load_scenario(SCENARIO, {"controller.model_backend": backend})
    results = [hil.run(scenario, target) for target in ("python", *targets)]
    assert len({result.frames_sha256 for result in results}) == 1
    assert results[-1].trace["pulse_verdict"][-1] == Verdict.IMBALANCED


def test_firmware_without_it_has_neither_its_messages_nor_its_network():
    config = hil.load_scenario(SCENARIO).config
    for pulse in (config.pulse, None):
        sources = firmware_sources(dataclasses.replace(config, pulse=pulse))
        assert ("PULSE" in sources["generated/bms_messages.h"]) == (pulse is not None)
        assert ("pulse" in sources["generated/bms_models.h"]) == (pulse is not None)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"step_s": 0.3}, "step_s must divide a second"),
        ({"pack.parallel": [1, 2, 2, 2]}, r"\[pack\] parallel must be the same"),
        ({"pack.cell": "nmc"}, 'trained for the cell "panasonic-18650pf", and this one is'),
        ({"pack.series": 2, "pack.soc": 0.4}, "at least 3 in series, not 2"),
        ({"pack": {"cell": "panasonic-18650pf", "series": 4}}, "Write smooth = true"),
        ({"controller.pulse.tolerance_a": 3}, "tolerance_a must be below"),
        ({"controller": {}}, r"\[\[request\]\] 1: pulse is for a feature that is off"),
    ],
)
def test_what_cannot_work_is_refused_by_name(changes, words):
    with pytest.raises(InputError, match=words):
        hil.run(hil.load_scenario(SCENARIO, changes), "python")


@pytest.mark.parametrize(
    ("note", "words"), [(None, "does not say what it was trained for"), ({"format": 2}, "Upgrade bmsloop")]
)
def test_a_model_without_a_known_scope_is_refused(tmp_path, note, words):
    save_model(dataclasses.replace(load_model(SHIPPED / "pulse.npz"), notes={"pulse": note}), tmp_path / "own.npz")
    with pytest.raises(InputError, match=words):
        hil.load_scenario(SCENARIO, {"controller.pulse.model": str(tmp_path / "own.npz")})
