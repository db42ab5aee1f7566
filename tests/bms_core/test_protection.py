import e2e
import pytest

from bms_core.protocol.messages import CELL_TEMPS, CELL_VOLTAGES

# The fault, what is short of its trip level, what is beyond, and its debounce as docs/reference/controller.md gives it.
CASES = [
    ("over_voltage", {"volts": [3.8, 3.8, 3.8, 4.25]}, {"volts": [3.8, 3.8, 3.8, 4.2502]}, 200),
    ("under_voltage", {"volts": [2.7, 3.8, 3.8, 3.8]}, {"volts": [2.6998, 3.8, 3.8, 3.8]}, 200),
    ("over_temp", {"temps_c": [25, 60, 25, 25]}, {"temps_c": [25, 60.1, 25, 25]}, 1000),
    ("under_temp", {"temps_c": [25, 25, -25, 25]}, {"temps_c": [25, 25, -25.1, 25]}, 1000),
    ("charge_over_temp", {"temps_c": [55] * 4, "load_a": 1}, {"load_a": -1}, 1000),
    ("charge_under_temp", {"temps_c": [-5] * 4, "load_a": -0.01}, {"load_a": -1}, 1000),
    ("discharge_over_current", {"load_a": 30}, {"load_a": 30.001}, 300),
    ("charge_over_current", {"load_a": -15}, {"load_a": -15.001}, 300),
    ("short_circuit", {"load_a": 30}, {"load_a": 90.001}, 10),
    ("voltage_sensor", {}, {"volts": [3.8, 0.0, 3.8, 3.8]}, 100),
    ("voltage_sensor", {}, {"volts": [3.8, 3.8, 6.5, 3.8]}, 100),
    ("temp_sensor", {}, {"temps_c": [25, 25, 25, -55]}, 500),
    ("temp_sensor", {}, {"temps_c": [149, 25, 25, 25]}, 500),
    ("pack_voltage_mismatch", {"pack_error_v": 0.28}, {"pack_error_v": -0.3}, 500),
    ("contactor_welded", {}, {"stuck": {"precharge": 1}}, 200),
    ("contactor_stuck_open", {}, {"stuck": {"positive": 0}}, 200),
]


@pytest.mark.parametrize(("fault", "short_of", "beyond", "debounce_ms"), CASES, ids=[case[0] for case in CASES])
def test_a_fault_trips_beyond_its_level_after_its_debounce(closed, fault, short_of, beyond, debounce_ms):
    vars(closed).update(short_of)
    assert closed.run(1200, 100).said["state"] == "closed"
    vars(closed).update(beyond)
    assert closed.ms_until(fault, "tripped") == debounce_ms
    assert (closed.commands, closed.said["charge_limit"], closed.said["discharge_limit"]) == (set(), 0, 0)


def test_short_violations_do_not_add_up(closed):
    for _ in range(3):
        closed.volts[0] = 4.3
        closed.run(190)
        closed.volts[0] = 4.0
        closed.run(10)
    assert (closed.said["state"], closed.said["over_voltage"]) == ("closed", "ok")


def test_a_warning_leaves_the_pack_connected_and_clears_past_its_hysteresis(closed):
    for volts, level in ((4.23, "warning"), (4.205, "warning"), (4.195, "ok"), (4.215, "ok")):
        closed.volts[0] = volts
        assert (closed.run(300).said["over_voltage"], closed.said["state"]) == (level, "closed")


def test_a_trip_stays_latched_through_relaxation_and_reset_until_it_is_cleared(closed):
    closed.volts[0] = 4.3
    closed.run(300)
    closed.volts[0] = 4.24  # below the trip level, but within the hysteresis
    assert closed.run(100).release_latches().run(100).said["state"] == "fault"
    closed.volts[0] = 4.1
    closed.target.reset()
    assert (closed.run(500).said["over_voltage"], closed.commands) == ("tripped", set())
    assert closed.release_latches().run(100).said["state"] == "closed"
    closed.target.reset()
    assert closed.run(100).said["state"] == "closed"


def test_a_clear_just_after_a_reset_is_refused_while_the_cause_lasts(closed):
    closed.volts[0] = 4.3
    closed.run(300).target.reset()
    assert closed.run(20).release_latches().said["over_voltage"] == "tripped"


def test_a_clear_that_is_held_does_not_defeat_the_latch(closed):
    closed.clear, closed.volts[0] = 1, 4.3
    closed.run(300)
    closed.volts[0] = 4.0
    assert closed.run(300).said["state"] == "fault"


def test_limits_can_be_changed_for_parallel_cells_and_made_not_to_latch(make_bench):
    limits = {
        "discharge_over_current": {"trip_a": 10},
        "over_voltage": {"latches": False},
        "over_temp": {"enabled": False},
    }
    bench = make_bench({"parallel": [3, 2, 3, 3]}, limits=limits)
    bench.load_a, bench.temps_c[0] = 15, 70
    assert bench.run(1500, 50).said["state"] == "closed"
    for volts, state in ((4.3, "fault"), (4.24, "fault"), (4.22, "closed")):
        bench.volts[0] = volts
        assert bench.run(300).said["state"] == state
    bench.load_a = 21
    assert bench.ms_until("discharge_over_current", "tripped") == 300


def test_a_current_that_cannot_flow_is_a_sensor_fault_and_nothing_closes(make_bench):
    bench = make_bench()
    bench.leak_a = 2
    assert (bench.run(90).commands, bench.run(20).said["current_sensor"]) == (set(), "tripped")


def test_without_measurements_nothing_closes_and_it_times_out(make_bench):
    bench = make_bench()
    bench.tamper = lambda frames: frames[:1]
    assert (bench.run(200).commands, bench.said["tripped"]) == (set(), 0)
    assert (bench.run(100).commands, bench.said["stale_frames"]) == (set(), "tripped")


@pytest.mark.parametrize("lost", range(6))
def test_any_one_source_that_falls_silent_trips(closed, lost):
    closed.tamper = lambda frames: frames[:lost] + frames[lost + 1 :]
    assert closed.ms_until("stale_frames", "tripped") == 260


def test_a_repeated_frame_is_not_believed(closed):
    frozen = next(frame for frame in closed.measurements() if frame.id == CELL_TEMPS.id)
    closed.tamper = lambda frames: [frozen if frame.id == frozen.id else frame for frame in frames]
    assert closed.ms_until("stale_frames", "tripped") == 270
    assert closed.said["corrupt_frames"] == "ok"


@pytest.mark.parametrize("damage", [lambda data: data[:7] + bytes([data[7] ^ 0x80]), lambda data: data[:7]])
def test_a_damaged_frame_is_not_believed_and_many_of_them_trip(closed, damage):
    def tamper(frames):
        return [frame._replace(data=damage(frame.data)) if frame.id == CELL_VOLTAGES.id else frame for frame in frames]

    closed.tamper = tamper
    assert closed.ms_until("corrupt_frames", "tripped") == 110
    assert closed.said["voltage_sensor"] == "ok"


def test_the_counter_15_is_corrupt_even_under_a_right_crc(closed):
    def with_15(frame):
        data = bytearray(frame.data)
        data[1] |= 15
        data[0] = e2e.crc.calculate_crc8(frame.id.to_bytes(2, "little") + data[1:], 0xFF, False) ^ 0xFF
        return frame._replace(data=bytes(data))

    closed.tamper = lambda frames: [with_15(frame) if frame.id == CELL_VOLTAGES.id else frame for frame in frames]
    assert closed.ms_until("corrupt_frames", "tripped") == 110


@pytest.mark.parametrize(("name", "first_beyond", "lost"), [("CellVoltages", 2, 5), ("CellTemps", 1, 0)])
def test_a_frame_for_rows_beyond_the_pack_stands_in_for_no_other(closed, name, first_beyond, lost):
    closed.tamper = lambda frames: [*frames[:lost], *frames[lost + 1 :], closed.frame(name, group=first_beyond)]
    assert closed.ms_until("stale_frames", "tripped") == 260
    assert closed.said["under_voltage"] == "ok"


def test_timers_carry_on_when_the_clock_wraps(make_bench):
    bench = make_bench(start_ms=2**32 - 200).run(100)
    bench.volts[0] = 4.3
    assert bench.ms_until("over_voltage", "tripped") == 200
    assert (bench.said["stale_frames"], bench.said["tick_echo"]) == ("ok", 100)


@pytest.mark.parametrize("wrong", [{"version": 2}, {"rows": 5}, {"configuration": 7}])
def test_a_simulator_with_another_configuration_is_told_so_and_gets_no_power(make_bench, wrong):
    bench = make_bench()
    bench.send([bench.frame("Hello", **{"version": 1, "rows": 4} | wrong)])
    assert (bench.said["version"], bench.said["rows"]) == (1, 4)
    assert (bench.run(100).commands, bench.said["wrong_configuration"]) == (set(), "tripped")


@pytest.mark.parametrize("key", ["enabled", "latches"])
def test_a_fault_that_is_off_or_does_not_latch_does_not_outlast_a_boards_silence(make_bench, key):
    bench = make_bench(limits={"stale_frames": {key: False}}).run(100)
    assert bench.fall_silent().said["stale_frames"] == "tripped"
    assert (bench.run(100).said["state"], bench.said["stale_frames"]) == ("closed", "ok")


def test_a_violation_after_a_cleared_trip_takes_its_whole_debounce(closed):
    closed.volts[0] = 4.3
    closed.run(300)
    closed.volts[0] = 3.8
    closed.run(10).volts[0] = 4.21  # within the warning's hysteresis, which the latch keeps in force
    closed.run(100).release_latches().run(100)
    closed.volts[0] = 4.23
    assert closed.ms_until("over_voltage", "warning") == 200
