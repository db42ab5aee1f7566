"""Real time: absolute deadlines, and metrics of how well they were met."""

import gc
import math
import time
from collections import Counter, deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.core.target import MAX_BUFFERED_STEPS, Frames, StepTimes, Target, WallClock

MIN_MS = 0.001
BIN_RATIO = 1.01
MIN_STALL_S, MIN_STALL_STEPS = 0.05, 2  # a step that is later than both has met a stall
NOTED_LAG_MS = 200


class Distribution:
    """Times in ms, in bins 1 % wide, so that memory does not grow with a run's length."""

    def __init__(self) -> None:
        self._bins: Counter[int] = Counter()
        self._max_ms = 0.0

    def add(self, time_ms: float) -> None:
        self._bins[math.ceil(math.log(max(time_ms, MIN_MS), BIN_RATIO))] += 1
        self._max_ms = max(self._max_ms, time_ms)

    def quantile_ms(self, fraction: float) -> float:
        left = fraction * self._bins.total()
        for index, count in sorted(self._bins.items()):
            left -= count
            if left <= 0:
                return min(BIN_RATIO**index, self._max_ms)
        return self._max_ms

    def summary(self, name: str) -> dict[str, float]:
        fractions = {"median": 0.5, "p99": 0.99, "max": 1.0}
        return {f"{name}_{label}_ms": round(self.quantile_ms(fraction), 3) for label, fraction in fractions.items()}


class Schedule:
    """Step k is due k periods after step 0, and must be over when the next is due. A late step moves no other.

    With `moves_after_stall`, a stall moves all later steps. To race through them would give a board that runs in real
    time no time to react, and its messages would seem to have stopped.
    """

    def __init__(self, step_ms: int, *, moves_after_stall: bool = False) -> None:
        self.period_s = step_ms / 1e3
        self.steps = self.stalls = 0
        self.step_times: deque[StepTimes] = deque(maxlen=MAX_BUFFERED_STEPS)
        self._stall_s = max(MIN_STALL_S, MIN_STALL_STEPS * self.period_s) if moves_after_stall else math.inf
        self._moved_s = 0.0
        self._epoch_s = time.time() - time.perf_counter()
        self.signals = {"link_jitter_ms": np.zeros(1), "link_overruns": np.zeros(1)}
        self._overruns = 0
        self._jitter = Distribution()
        self._start_s: float | None = None

    def due_s(self) -> float:
        """When the coming step is to start. The first call starts the clock."""
        if self._start_s is None:
            gc.freeze()  # a full garbage collection of the objects from start-up would take several steps
            self._start_s = time.perf_counter()
        return self._start_s + self._moved_s + self.steps * self.period_s

    def lag_s(self, now_s: float) -> float:
        """The real time since step 0, less the simulated time of the coming step."""
        return now_s - self.due_s() + self._moved_s

    @contextmanager
    def paused(self) -> Iterator[None]:
        """The time in this block does not count."""
        began_s = time.perf_counter()
        yield
        if self._start_s is not None:
            self._start_s += time.perf_counter() - began_s

    def wait(self) -> float:
        """Sleep until the coming step is due, and return the time then."""
        if (early_s := self.due_s() - time.perf_counter()) > 0:
            time.sleep(early_s)
        return time.perf_counter()

    def finish_step(self, started_s: float, received_s: Sequence[float]) -> None:
        """The times are by time.perf_counter, and `received_s` has one for each reply."""
        due_s = self.due_s()
        self.steps += 1
        self._overruns += time.perf_counter() > due_s + self.period_s
        if started_s - due_s > self._stall_s:
            self._moved_s += started_s - due_s
            self.stalls += 1
        self.step_times.append(StepTimes(self._epoch_s + started_s, [self._epoch_s + each for each in received_s]))
        self.signals["link_overruns"][0] = self._overruns
        self.signals["link_jitter_ms"][0] = late_ms = (started_s - due_s) * 1e3
        self._jitter.add(late_ms)

    def metrics(self) -> dict[str, float]:
        if not self.steps:
            return {}
        return {
            **self._jitter.summary("link_jitter"),
            "link_overruns": self._overruns,
            "link_deadlines_met": 1 - self._overruns / self.steps,
        }

    def close(self) -> None:
        gc.unfreeze()


class Paced(Target):
    """Wraps a target that answers each step, and paces it to real time."""

    def __init__(self, target: Target, step_ms: int, *, shakes_hands: bool, max_lag_s: float | None = None) -> None:
        """With `max_lag_s`, checks are judged in real time too. An emulator's speed says nothing, so it has none."""
        self._target = target
        self.wall_clock = None if max_lag_s is None else WallClock(np.zeros(1), max_lag_s * 1e3, is_lock_step=True)
        self._schedule = Schedule(step_ms)
        self._awaits_handshake = shakes_hands
        self.step_times, self.fd_frames = self._schedule.step_times, target.fd_frames
        self.max_frame_bytes = target.max_frame_bytes

    def begin(self) -> None:
        self._target.begin()

    def reset(self) -> None:
        self._target.reset()

    def exchange(self, frames: Frames) -> Frames:
        if self._awaits_handshake:
            self._awaits_handshake = False
            return self._target.exchange(frames)
        started_s = self._schedule.wait()
        replies = self._target.exchange(frames)
        self._schedule.finish_step(started_s, [time.perf_counter()] * len(replies))
        if self.wall_clock:
            self.wall_clock.lag_ms[0] = max(self._schedule.lag_s(time.perf_counter()), 0.0) * 1e3
        return replies

    def signals(self) -> Mapping[str, NDArray[np.float64]]:
        return {**self._target.signals(), **self._schedule.signals}

    def metrics(self) -> Mapping[str, Any]:
        return {**self._target.metrics(), **self._schedule.metrics()}

    def notes(self) -> Iterator[str]:
        yield from self._target.notes()
        lag_ms = self._schedule.metrics().get("link_jitter_max_ms", 0.0)
        if lag_ms > NOTED_LAG_MS and not self.wall_clock:
            yield (
                f"The run fell up to {lag_ms:,.0f} ms behind real time. The controller's clock waited for each step, "
                "so the checks hold in simulated time only. A check on link_overruns makes such a run fail."
            )

    def diagnosis(self) -> str:
        return self._target.diagnosis()

    def board_log(self) -> str | None:
        return self._target.board_log()

    def close(self) -> None:
        self._schedule.close()
        self._target.close()
