"""Firmware that keeps its own time, with no link layer, handshake or Tick."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bms_core.protocol.frame import Frame
from hil.core.target import Frames, TargetError, WallClock, from_array, to_array
from hil.targets.link.backlog import Backlog
from hil.targets.link.counts import DROPPED, LOSSES, Cause, total
from hil.targets.link.follow_up import FollowUp
from hil.targets.link.power import PowerCycle
from hil.targets.link.wire import Wire
from hil.targets.link.wired import WiredTarget
from hil.targets.pacing import Schedule

MAX_CLEARING_S = 1.0
STATUS_PERIOD_S = 0.1

log = logging.getLogger("bmsloop")


class FreeRunningTarget(WiredTarget):
    """Each exchange, from the first on, sends its frames when the step is due and returns what has arrived by then."""

    paces_itself = True
    max_frame_bytes = 64
    wall_clock: WallClock

    def __init__(
        self,
        wire: Wire,
        step_ms: int,
        safe_frames: Callable[[], Sequence[Frame]],
        *,
        timeout_s: float,
        max_lag_s: float,
        power_cycle: PowerCycle | None = None,
        follow_up: FollowUp | None = None,
    ) -> None:
        """`safe_frames` gives the frames that ask the firmware for its safe state."""
        super().__init__(wire, ("link_dropped_frames",), timeout_s, power_cycle)
        wire.drops_copies = True
        self._schedule = Schedule(step_ms, moves_after_stall=True)
        self._signals |= self._schedule.signals
        self.wall_clock = WallClock(np.zeros(1), max_lag_s * 1e3, np.zeros(1))
        self.step_times = self._schedule.step_times
        self._safe_frames, self._max_lag_s = safe_frames, max_lag_s
        self._follow_up = follow_up
        self._backlog = Backlog(wire.counts, max_lag_s)
        self._largest_lag_s = self._status_due_s = 0.0
        self._behind_since_s: float | None = None  # since then, frames have come faster than they could be read

    def _connect(self) -> None:
        self._wire.wait_until_ready(self._timeout_s)

    def reset(self) -> None:
        """Simulated time stands still during the power cycle. From its end on the board runs, so time counts again."""
        if not self._power_cycle:
            raise TargetError(
                f"The firmware on {self._wire.name} runs free, so the simulator has no way to reset it. "
                "Give --power-cycle a command that does."
            )
        self._poll_status(is_last=True)
        self._close_wire()
        self._wire.counts[Cause.OVERFLOW] += self._backlog.drop()
        with self._schedule.paused():
            self._power_cycle()
        self._open_wire(is_patient=True)
        self._wire.wake()

    def exchange(self, frames: Frames) -> Frames:
        if not self._schedule.steps:
            self._discard_the_past()
        self._gather(self._schedule.due_s(), self._schedule.period_s)
        arrived = self._backlog.take()
        started_s = time.perf_counter()
        lag_s = self._schedule.lag_s(started_s)
        self.wall_clock.lag_ms[0], self._largest_lag_s = lag_s * 1e3, max(self._largest_lag_s, lag_s)
        self._wire.send(from_array(frames))
        if started_s >= self._status_due_s:
            self._status_due_s = started_s + STATUS_PERIOD_S
            self._wire.poll_status()
        self._schedule.finish_step(started_s, [time_s for time_s, _ in arrived])
        self._count()
        if self._wire.counts[Cause.BUS_OFF]:
            raise TargetError(self._wire.diagnosis())
        return to_array(frame for _, frame in arrived)

    def confirm_alive(self, time_ms: float, is_stopped: Callable[[], bool]) -> None:
        if self._follow_up:
            self._follow_up.run(lambda: self.exchange(to_array([])), self._wire.send, time_ms, is_stopped)

    def _discard_the_past(self) -> None:
        """Frames and errors from before the first step are not part of the run."""
        self._gather(0.0, MAX_CLEARING_S)
        self._poll_status(is_last=True)
        self._backlog.drop()
        self._behind_since_s = None
        self._start_counting()

    def _gather(self, until_s: float, overtime_s: float) -> None:
        """Receive until `until_s`. What is waiting then is read too, for at most `overtime_s`."""
        deadline_s = max(until_s, time.perf_counter()) + overtime_s
        while True:
            left_s = max(until_s - time.perf_counter(), 0.0)
            self._backlog.add(frames := self._wire.receive(left_s))
            if not (frames or left_s):
                self._behind_since_s = None
                return
            if (now_s := time.perf_counter()) >= deadline_s:
                self._behind_since_s = self._behind_since_s or now_s
                self._wire.counts[Cause.LATE_FRAMES] += len(frames) * (now_s > self._behind_since_s + self._max_lag_s)
                return

    def _poll_status(self, *, is_last: bool) -> None:
        with contextlib.suppress(TargetError):  # the next step meets the same failure, and reports it
            self._wire.poll_status(is_last=is_last)

    def _count(self) -> None:
        super()._count()
        self._signals["link_dropped_frames"][0] = total(self._wire.counts, DROPPED)
        self.wall_clock.losses[0] = total(self._wire.counts, LOSSES)

    def metrics(self) -> Mapping[str, Any]:
        lag = {"link_lag_max_ms": round(self._largest_lag_s * 1e3, 3), "link_stalls": self._schedule.stalls}
        return {**self._schedule.metrics(), **lag, **super().metrics()}

    def notes(self) -> Iterator[str]:
        yield from super().notes()
        if stalls := self._schedule.stalls:
            yield (
                f"The simulator stalled {'once' if stalls == 1 else f'{stalls:,} times'}, and fell up to "
                f"{self._largest_lag_s * 1e3:,.0f} ms behind real time (--max-lag is {self._max_lag_s:g} s). "
                "The board ran on meanwhile, and got no frames."
            )

    def _ask_for_safe_state(self) -> None:
        self._schedule.close()
        frames = self._safe_frames()
        try:
            self._wire.send(frames)
        except TargetError:
            if frames:
                log.warning("The request for the safe state could not be sent to %s.", self._wire.name)
        self._poll_status(is_last=True)
        self._wire.counts[Cause.OVERFLOW] += self._backlog.drop()  # no check has seen them
        self._count()
