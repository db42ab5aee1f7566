"""The capacitor's controller, on cells so small that a window takes a minute or two.

There is one configuration for each strategy, and between them they have every kind of hardware.
"""

import numpy as np
import pytest
import unicorn

import hil
from bms_core.balancing.pairing import Mode
from bms_core.protocol.messages import CAPACITOR_LEDGER
from hil.core.target import from_array
from tests.plant.bare import SIMPLE, write_cell

CAPACITY_AH, FACTORS = 0.05, [1.1, 1.0, 0.7, 1.0]
HARDWARE = {
    "voltage": {"sensor": "current"},
    "filtered_voltage": {"taps": {"noise_v": 0.2}},
    "dsm": {"taps": {"noise_v": 0.02}, "boost": {"current_a": 1.0}},
    "dsm_blind": {},
}
CYCLING = [{"current_a": 1, "until_below_cell_v": 3.05}, {"current_a": -1, "until_above_cell_v": 4.15}]


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    ratings = {"discharge_a": 20, "charge_a": 20}
    small = SIMPLE | {"capacity_ah": CAPACITY_AH, "voltage_max_v": 4.5, "ratings": ratings}
    cell = write_cell(tmp_path_factory.mktemp("small"), small)

    def build(strategy, duration_s, *faults, pack=None, **more):
        shuttling = {"strategy": strategy, "delta": 0.01, "turn": 0.02, "save_s": 20}
        return {
            "format": 1,
            "step_s": 1,
            "record_s": 1,
            "duration_s": duration_s,
            "pack": {"cell": cell, "series": 4, "soc": 0.9, "capacity_factor": FACTORS} | (pack or {}),
            "capacitor": {"capacitance_f": 4, "voltage_v": 4.0} | HARDWARE[strategy],
            "load": {"repeat": True, "steps": CYCLING},
            "controller": {
                "estimation": {"method": "coulomb"},
                "capacitor": shuttling | ({"filter_s": 8} if "filtered" in strategy else {}),
            },
            "fault": list(faults),
        } | more

    return build


@pytest.mark.parametrize(
    "strategy", [pytest.param(name, marks=[] if name == "dsm" else pytest.mark.long) for name in HARDWARE]
)
def test_every_target_sends_the_same_frames(scenario, strategy):
    faults = [
        {"kind": "controller_reset", "at_s": 370},
        {"kind": "capacitor_sensor_offset", "value": 3, "at_s": 440},
        {"kind": "capacitor_switch_stuck_closed", "cell": 2, "at_s": 470},
    ]
    results = [hil.run(scenario(strategy, 480, *faults), target) for target in ("python", "host", "cortex-m4")]
    assert len({result.frames_sha256 for result in results}) == 1
    assert results[0].metrics["ledger"]["windows"] >= 2
    assert (Mode.LEDGER in results[0].trace["capacitor_mode"]) == ("dsm" in strategy)


@pytest.mark.parametrize("strategy", HARDWARE)
def test_the_ledger_holds_what_each_cell_truly_gave(scenario, strategy):
    result = hil.run(scenario(strategy, 1500, record=[f"cell{n}_current_a" for n in range(1, 5)]))
    trace, report = result.trace, result.metrics["ledger"]
    first, middle, end = np.flatnonzero(np.diff(trace["ledger_windows"]))[-3:] + 1
    sign = 1 - 2 * trace["ledger_window"][first]
    for entry in report["rows"]:
        given_ah = (trace[f"cell{entry['row']}_current_a"] - trace["current_a"]) / 3600
        true_ah = sign * (given_ah[first:middle].sum() - given_ah[middle:end].sum()) / 2
        assert entry["given_ah"] == pytest.approx(true_ah, abs=1e-5)
    assert report["weak_rows"] == [3]


@pytest.mark.parametrize("strategy", HARDWARE)
def test_each_strategy_gets_more_out_than_the_smallest_cell_holds(scenario, strategy):
    result = hil.run(scenario(strategy, 6000))
    assert not result.metrics["trips_s"]
    discharged_ah = np.ptp(result.trace["charge_out_ah"][-500:])
    between_cut_offs_ah = CAPACITY_AH * (4.15 - 3.05 - 2 * 0.015) / 1.2
    assert 1.1 * min(FACTORS) * between_cut_offs_ah < discharged_ah < np.mean(FACTORS) * CAPACITY_AH


def test_the_highest_row_gives_to_the_lowest_for_a_second_each_and_then_it_rests(scenario):
    pack = {"soc": [0.5, 0.8, 0.5, 0.3], "capacity_factor": 1.0}
    trace = hil.run(scenario("voltage", 600, pack=pack, load={}, step_s=0.1, record_s=0.1)).trace
    rows = trace["capacitor_row"][np.argmax(trace["capacitor_row"] > 0) :]
    assert list(rows[:40]) == [2] * 10 + [4] * 10 + [2] * 10 + [4] * 10
    assert np.mean(rows[-2000:] > 0) < 0.2  # noise still opens the deadband now and then
    assert trace["soc_spread"][-1] < 0.006 / 1.2  # the deadband and some noise, over the OCV's slope


@pytest.mark.parametrize("strategy", ["voltage", "dsm"])
def test_the_estimates_count_what_the_capacitor_carries(scenario, strategy):
    pack = {"soc": [0.5, 0.8, 0.5, 0.3], "capacity_factor": 1.0}
    trace = hil.run(scenario(strategy, 60, pack=pack, load={})).trace
    assert trace["cell2_soc"][-1] < 0.72
    assert trace["soc_error"][-1] < 0.01


def test_braking_does_not_turn_a_window_and_a_top_up_does_not_replace_the_ledger(scenario):
    braking = {"pattern_a": [1, 1, 1, 1, -1], "each_s": 2, "until_below_cell_v": 3.2}
    steps = [braking, {"current_a": -1, "duration_s": 20}, {"current_a": 1, "duration_s": 10}]
    trace = hil.run(scenario("dsm", 400, load={"steps": steps})).trace
    assert not trace["ledger_window"][trace["load_step"] == 1].any()
    assert np.count_nonzero(np.diff(trace["ledger_window"])) == 2
    assert trace["ledger_windows"][-1] == 1


def test_a_ledger_is_not_replayed_at_rest(scenario):
    steps = [CYCLING[0], {"current_a": -1, "duration_s": 12}, {"duration_s": 50}, {"current_a": -1}]
    trace = hil.run(scenario("dsm", 240, load={"steps": steps})).trace
    assert not trace["capacitor_row"][trace["load_step"] == 3][5:].any()
    assert trace["capacitor_mode"][trace["load_step"] == 4][5] == Mode.LEDGER


@pytest.mark.parametrize(
    ("strategy", "fault", "health"),
    [
        ("dsm", {"kind": "capacitor_switch_stuck_open", "cell": 3}, "switch_open"),
        ("dsm", {"kind": "capacitor_boost_failed"}, "no_boost"),
        ("dsm", {"kind": "capacitor_sensor_stuck"}, "no_boost"),
        ("dsm_blind", {"kind": "capacitor_sensor_gain", "value": 0.5}, "sensor"),
        ("voltage", {"kind": "capacitor_sensor_offset", "value": 1}, "sensor"),
    ],
)
def test_a_failed_part_stops_the_balancing_until_it_is_cleared(scenario, strategy, fault, health):
    checks = [
        {"signal": "capacitor_health", "equals": "ok", "until_s": 20},
        {"signal": "capacitor_health", "equals": health, "from_s": 65, "until_s": 89},
        {"signal": "capacitor_row", "equals": 0, "from_s": 67, "until_s": 89},
        {"signal": "capacitor_row", "min": 1, "from_s": 95},
        {"signal": "tripped", "equals": 0},
    ]
    more = {"check": checks, "request": [{"clear": True, "at_s": 90}]}
    for target in ("python", "host"):
        result = hil.run(scenario(strategy, 110, fault | {"at_s": 20, "until_s": 70}, **more), target)
        assert [check.detail for check in result.checks if not check.passed] == []


@pytest.mark.parametrize(
    ("fault", "trip"),
    [
        ({"kind": "capacitor_switch_stuck_closed", "cell": 3}, "switch_stuck"),
        ({"kind": "silence", "message": "CapacitorState"}, "stale_frames"),
        ({"kind": "silence", "message": "CapacitorTaps"}, "stale_frames"),
    ],
)
def test_a_welded_switch_or_a_silent_sensor_trips(scenario, fault, trip):
    result = hil.run(scenario("dsm", 30, fault | {"at_s": 20}, step_s=0.01, record=["capacitor_command"]))
    assert list(result.metrics["trips_s"]) == [trip]
    assert 20 < result.metrics["trips_s"][trip] < 21.3
    assert result.trace["capacitor_command"][-1] == 0


@pytest.mark.parametrize("pack", [{"ambient_c": -5}, {"ambient_c": 49}])
def test_no_row_is_charged_where_the_pack_may_not_be(scenario, pack):
    trace = hil.run(scenario("dsm", 20, pack=pack | {"soc": [0.5, 0.8, 0.5, 0.3]}, load={})).trace
    assert not trace["capacitor_row"].any()
    assert not trace["tripped"].any()


def test_the_converter_stops_at_a_warning_whatever_the_taps_say(scenario):
    misread = [{"kind": f"{name}_voltage_offset", "value": 1.1} for name in ("pack", "link")]
    misread.append({"kind": "voltage_offset", "cell": 4, "value": 1.1})
    trace = hil.run(scenario("dsm", 60, *misread, pack={"soc": [0.9, 0.9, 0.9, 0.2]}, load={})).trace
    assert trace["cell4_soc"][-1] > 0.25
    assert not trace["capacitor_row"][-10:].any()
    assert not trace["tripped"].any()


def test_a_reset_in_mid_window_resumes_the_replay(scenario):
    trace = hil.run(scenario("dsm", 400, {"kind": "controller_reset", "at_s": 360})).trace
    assert trace["row3_ledger_ah"][370] == trace["row3_ledger_ah"][359] < -0.005
    assert trace["capacitor_mode"][370] == trace["capacitor_mode"][359] == Mode.LEDGER


def ledger_after_power_on(target, memory, image, steps):
    """The four entries that a controller publishes when it starts from `image`."""
    memory[:] = image
    target.reset()
    replies = [reply for frames in steps for reply in from_array(target.exchange(frames))]
    return [reply.data[2:] for reply in replies if reply.id == CAPACITOR_LEDGER.id]


def test_the_c_survives_a_power_cut_at_any_byte_of_a_save(scenario):
    """The emulator notes each byte that the compiled firmware stores, in order. Every prefix is a power cut."""
    steps, writes = [], []
    with hil.Session(scenario("dsm", 500), "cortex-m4", listener=lambda _, sent, __: steps.append(sent.copy())) as run:
        target, nvm = run.target, run.target._nvm
        run.run_until(300)
        image = nvm.content.copy()

        def note(_engine, _access, address, size, value, _data):
            writes.extend((address - nvm.address + k, value >> 8 * k & 0xFF) for k in range(size))

        engine = target.emulator.machine.engine
        hook = engine.hook_add(unicorn.UC_HOOK_MEM_WRITE, note, begin=nvm.address, end=nvm.address + 1023)
        engine.ctl_flush_tb()  # code that was translated before the hook would not call it
        windows = run["ledger_windows"]
        while run["ledger_windows"] == windows:
            image, writes[:] = nvm.content.copy(), []
            run.step()
        engine.hook_del(hook)
        saved, seen = nvm.content.copy(), []
        for place, byte in [(0, image[0]), *writes]:
            image[place] = byte
            seen.append(ledger_after_power_on(target, nvm.content, image, steps[1:5]))
    assert list(image) == list(saved)
    assert len(writes) == 4 * (4 + 3 * 5) + 5
    assert seen[:-1] == [seen[0]] * len(writes)
    assert seen[-1] != seen[0]
    assert all(any(entry[1:]) for entry in seen[0])  # the old ledger, and not an empty one


@pytest.mark.parametrize(("ambient_c", "is_carried"), [(41, True), (43, False)])
def test_a_converter_stops_where_the_charge_limit_is_derated(scenario, ambient_c, is_carried):
    pack = {"ambient_c": ambient_c, "soc": [0.5, 0.8, 0.5, 0.3]}
    hot = hil.load_scenario(scenario("dsm", 10, pack=pack, load={}), {"capacitor.boost": {}})
    python, host = hil.run(hot, "python"), hil.run(hot, "host")
    assert python.frames_sha256 == host.frames_sha256
    assert host.trace["capacitor_row"].any() == is_carried
