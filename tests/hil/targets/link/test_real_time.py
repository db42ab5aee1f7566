from contextlib import closing

import can
import numpy as np
import pytest

import bmsloop
from bms_core.protocol.frame import EXTENDED, Frame
from hil.core.target import MAX_FRAMES_PER_STEP, Target, TargetError, to_array
from hil.targets import pacing
from hil.targets.link import backlog, free_running
from hil.targets.link.can_wire import CanWire
from hil.targets.link.wire import Wire, WireSettings
from hil.targets.pacing import Distribution, Paced
from tests.hil.targets.link.mock_board import scenario
from tests.hil.targets.link.rigging import Tally, connect, exchange, tick


class Clock:
    """Stands in for the module `time`."""

    now_s = 100.0

    def perf_counter(self):
        return self.now_s

    time = perf_counter

    def sleep(self, duration_s):
        self.now_s += duration_s


class Slow(Target):
    def __init__(self, clock, durations_ms):
        self._clock, self._durations_ms = clock, iter(durations_ms)
        self.started_s = []

    def reset(self):
        pass

    def exchange(self, frames):
        self.started_s.append(self._clock.now_s)
        self._clock.sleep(next(self._durations_ms) / 1e3)
        return frames


def test_a_late_step_moves_no_later_deadline(monkeypatch):
    monkeypatch.setattr(pacing, "time", clock := Clock())
    slow = Slow(clock, [5000, 2, 2, 23, 2, 2, 2])  # the handshake, which is not timed, and six steps
    target = Paced(slow, step_ms=10, shakes_hands=True)
    for _ in range(7):
        target.exchange(to_array([]))
    target.close()

    assert np.array(slow.started_s[1:]) - 105 == pytest.approx(np.array([0, 10, 20, 43, 45, 50]) / 1e3)
    figures = target.metrics()
    assert figures["link_overruns"] == target.signals()["link_overruns"][0] == 2  # they end at 43 and 45 ms
    assert figures["link_deadlines_met"] == pytest.approx(4 / 6)
    assert figures["link_jitter_max_ms"] == pytest.approx(13)


def test_with_a_mapping_there_is_no_handshake_and_the_first_exchange_starts_the_clock(monkeypatch):
    monkeypatch.setattr(pacing, "time", clock := Clock())
    slow = Slow(clock, [2, 2, 2])
    monkeypatch.setattr("hil.targets.host.opening.open_host", lambda _: slow)
    with connect("host", real_time=True, mapping="theirs.toml") as target:
        for _ in range(3):
            exchange(target, [])
    assert slow.started_s == pytest.approx([100, 100.01, 100.02], abs=1e-6)


@pytest.mark.parametrize("share", [0.5, 0.99, 1.0])
def test_quantiles_are_right_to_one_per_cent(share):
    times_ms = np.random.default_rng(1).lognormal(size=5000)
    distribution = Distribution()
    for time_ms in times_ms:
        distribution.add(time_ms)
    assert distribution.quantile_ms(share) == pytest.approx(np.quantile(times_ms, share), rel=0.012)


def test_a_board_in_real_time_gives_the_same_replies_and_its_timing(board):
    model = Tally()
    with connect(f"serial:{board.port}", real_time=True) as target:
        for _ in range(5):
            assert exchange(target, [tick()]) == model.exchange([tick()])
        assert {"link_latency_ms", "link_jitter_ms", "link_overruns"} <= set(target.signals())
        assert 0 < target.signals()["link_latency_ms"][0] <= target.metrics()["link_latency_max_ms"] + 0.001


MEASUREMENT, ANSWER, STANDBY = Frame(EXTENDED | 0x18FF50E5, b"\1\2"), Frame(0x321, b"\3"), Frame(0x100, b"\0")


def running_free(wire, step_ms, safe_frames=(), **keys):
    target = free_running.FreeRunningTarget(wire, step_ms, lambda: safe_frames, timeout_s=1, max_lag_s=0.2, **keys)
    target.begin()
    return closing(target)


def test_free_running_firmware_on_a_bus_gets_only_the_steps_frames_and_at_last_the_safe_ones():
    def say(data):
        firmware.send(can.Message(arbitration_id=ANSWER.id, is_extended_id=False, data=data))

    with can.Bus("free", "virtual") as firmware:
        with running_free(CanWire("virtual", "free", WireSettings()), 10, [STANDBY]) as target:
            say(b"stale")
            assert exchange(target, [MEASUREMENT]) == []
            say(ANSWER.data)
            say(ANSWER.data)
            assert exchange(target, []) == [ANSWER, ANSWER]
            assert exchange(target, [MEASUREMENT]) == []
            with pytest.raises(TargetError, match="runs free"):
                target.reset()
        heard = [(m.arbitration_id, m.is_extended_id, m.data) for m in iter(lambda: firmware.recv(0), None)]
    assert heard == [(0x18FF50E5, True, b"\1\2"), (0x18FF50E5, True, b"\1\2"), (0x100, False, b"\0")]


def test_free_running_steps_are_never_early():
    with (
        can.Bus("paced", "virtual") as firmware,
        running_free(CanWire("virtual", "paced", WireSettings()), 20) as target,
    ):
        exchange(target, [])
        for _ in range(5):
            exchange(target, [MEASUREMENT])
            assert target.signals()["link_jitter_ms"][0] >= 0
        assert len(list(iter(lambda: firmware.recv(0), None))) == 5


class ScriptedWire(Wire):
    """Waiting on it moves the test's clock."""

    def __init__(self, clock):
        super().__init__("scripted", WireSettings())
        self.clock, self.waiting, self.sent_s, self.is_open = clock, [], [], False

    def open(self, timeout_s):
        self.is_open = True

    def send(self, frames):
        self.sent_s.append(self.clock.now_s)

    def receive(self, timeout_s):
        frames, self.waiting = self.waiting, []
        self.clock.sleep(0 if frames else timeout_s)
        return frames

    def close(self):
        self.is_open = False


@pytest.fixture
def wire(monkeypatch):
    clock = Clock()
    for module in (pacing, free_running, backlog):
        monkeypatch.setattr(module, "time", clock)
    return ScriptedWire(clock)


def test_a_stall_moves_the_schedule_and_stays_in_the_lag_and_a_small_delay_is_made_up(wire):
    lags_ms = []
    with running_free(wire, 10) as target:
        for pause_ms in (0, 0, 25, 0, 0, 710, 0, 0):
            wire.clock.sleep(pause_ms / 1e3)
            exchange(target, [])
            lags_ms.append(target.wall_clock.lag_ms[0])
    assert (np.array(wire.sent_s[:8]) - 100) * 1e3 == pytest.approx([0, 10, 35, 35, 40, 750, 760, 770])
    assert lags_ms == pytest.approx([0, 0, 15, 5, 0, 700, 700, 700], abs=1e-6)
    assert target.metrics()["link_stalls"] == 1
    assert "stalled once, and fell up to 700 ms behind" in "".join(target.notes())


def test_the_time_of_a_power_cycle_is_no_lag_and_the_port_is_closed_meanwhile(wire):
    def power_cycle():
        assert not wire.is_open
        wire.clock.sleep(5)

    with running_free(wire, 10, power_cycle=power_cycle) as target:
        exchange(target, [])
        target.reset()
        exchange(target, [])
        assert wire.is_open
        assert target.wall_clock.lag_ms[0] == pytest.approx(0, abs=1e-6)
    assert wire.sent_s[:2] == pytest.approx([105, 110.01])


def burst(count, length=4):
    return [Frame(0x321, i.to_bytes(length)) for i in range(count)]


@pytest.mark.parametrize("length", [4, 48])
def test_a_backlog_is_carried_over_to_the_next_steps_and_nothing_is_lost(wire, length):
    with running_free(wire, 10) as target:
        exchange(target, [])
        wire.waiting = burst(1200, length)
        steps = [exchange(target, []) for _ in range(16)]
    assert [frame for frames in steps for frame in frames] == burst(1200, length)
    assert max(len(to_array(frames)) for frames in steps) <= MAX_FRAMES_PER_STEP
    assert not target.wall_clock.losses[0]


@pytest.mark.parametrize(
    ("room", "steps", "expected"),
    [
        (20_000, 2, {"overflow": 12_000 - 2 * MAX_FRAMES_PER_STEP}),  # the run ends first
        (1000, 30, {"overflow": 11_000}),
        (20_000, 30, {"late_frames": 12_000 - 18 * MAX_FRAMES_PER_STEP}),  # 18 steps of 11 ms fit in 0.2 s
    ],
)
def test_frames_that_no_check_sees_in_time_are_losses(wire, monkeypatch, room, steps, expected):
    monkeypatch.setattr(backlog, "MAX_FRAMES", room)
    with running_free(wire, 11) as target:
        exchange(target, [])
        wire.waiting = burst(12_000)
        for _ in range(steps):
            exchange(target, [])
    assert target.metrics()["link_discarded"] == expected
    assert target.wall_clock.losses[0] == sum(expected.values())


class SlowBoard(Target):
    """Trips in the step `trips_at`. The step `slow_at` takes `delay_ms`, and every other 2 ms."""

    def __init__(self, clock, trips_at, slow_at, delay_ms):
        self._clock, self._trips_at, self._slow_at, self._delay_ms = clock, trips_at, slow_at, delay_ms
        self._bus, self._step = bmsloop.Messages(), -2

    def reset(self):
        pass

    def exchange(self, frames):
        self._step += 1
        self._clock.sleep((self._delay_ms if self._step == self._slow_at else 2) / 1e3)
        if self._step < 0:
            return to_array([self._bus.write("Identity", version=1)])
        return to_array([self._bus.write("Status", tripped=int(self._step >= self._trips_at))])


@pytest.mark.parametrize(
    ("trips_at", "slow_at", "delay_ms", "reaction_ms", "marks"),
    [
        pytest.param(13, 11, 9, 30, ("PASS", "PASS"), id="in time, to the step"),
        pytest.param(13, 2, 40, 30, ("PASS", "PASS"), id="slow long before"),
        pytest.param(10, 10, 100, 90, ("UNKNOWN", "PASS"), id="slow in the only step"),
        pytest.param(13, 11, 100, 104, ("UNKNOWN", "PASS"), id="slow in between"),
        pytest.param(13, 13, 100, 120, ("UNKNOWN", "PASS"), id="slow in the last step"),
        pytest.param(14, 8, 100, 40, ("FAIL", "PASS"), id="late by its own clock, while catching up"),
        pytest.param(13, 20, 300, 30, ("PASS", "UNKNOWN"), id="beyond max_lag_s"),
    ],
)
def test_a_board_in_lock_step_is_judged_in_real_time_too(monkeypatch, trips_at, slow_at, delay_ms, reaction_ms, marks):
    monkeypatch.setattr(pacing, "time", clock := Clock())
    monkeypatch.setattr("hil.targets.link.opening.open_serial", lambda _: SlowBoard(clock, trips_at, slow_at, delay_ms))
    trips = {"signal": "tripped", "equals": 1}
    plan = scenario(trips | {"from_s": 0.1, "within_ms": 30}, trips | {"from_s": 0.15}, duration_s=0.3)
    checks = bmsloop.run(plan, "serial:mock", options={"real_time": True}).checks
    assert tuple("PASS" if each.passed else "UNKNOWN" if each.unknown else "FAIL" for each in checks) == marks
    assert checks[0].reaction_ms == reaction_ms
