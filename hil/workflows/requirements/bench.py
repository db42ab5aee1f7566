"""The test bench: one firmware, on which trial after trial is made. It logs all, so that it can be repeated."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from hil.core.target import LAG_SIGNAL
from hil.scenario.loading import Scenario
from hil.targets import TargetLike, kind_of, name_of
from hil.workflows.session import Session

CONNECTED, CAN_CHARGE, CAN_DISCHARGE = "contactors_closed", "can_charge", "can_discharge"
MAX_ACTIONS = 400  # in one run, so that its log still fits a scenario
MAX_RUN_MS = 10**8
MAX_SOC_MOVED = 0.02  # beyond it, the cells no longer rest where the trials assume
SETTLE_MS = 100  # in service, before a trial begins
CLEAR_PULSE_MS = 150  # long enough for firmware that polls a button
PHASES = 11  # each trial begins a step later than the last, so that they meet every phase of a 100 ms cycle
RESETS = ("controller_reset", "power_cycle")
STAYS_OFF = "The board stays off after a trial. If it latches, it needs a clear that reaches it, or --power-cycle."


class Action(NamedTuple):
    """A fault as a scenario has it, or one of the two requests below."""

    kind: str
    keys: tuple[tuple[str, Any], ...] = ()


def action(kind: str, **keys: Any) -> Action:
    return Action(kind, tuple(keys.items()))


CLEAR, STANDBY = Action("clear"), Action("standby")


class Logged(NamedTuple):
    action: Action
    from_ms: int
    until_ms: int | None  # None while it lasts


@dataclass(frozen=True)
class Setup:
    """All that a run is opened with."""

    scenario: Scenario
    target: TargetLike
    options: Mapping[str, Any] = field(default_factory=dict)
    words: str = ""  # how it differs from what the user gave, such as "With steps of 2 ms"


class Expectation(NamedTuple):
    """A signal has a value from `from_ms` to `until_ms`. With `is_reaction`, it only has to get it in that time."""

    signal: str
    value: int
    from_ms: int
    until_ms: int
    is_reaction: bool = False


@dataclass(frozen=True)
class Evidence:
    """A run up to a failure."""

    setup: Setup
    log: tuple[Logged, ...]
    expected: Expectation
    first_trial_ms: int  # when the first trial of the run began,
    trial_ms: int  # and this one
    end_ms: int

    def alone(self) -> "Evidence":
        """Without the trials that came before."""
        shift_ms = self.trial_ms - self.first_trial_ms
        log = tuple(
            Logged(each.action, each.from_ms - shift_ms, each.until_ms and each.until_ms - shift_ms)
            for each in self.log
            if each.from_ms >= self.trial_ms
        )
        expected = self.expected._replace(
            from_ms=self.expected.from_ms - shift_ms, until_ms=self.expected.until_ms - shift_ms
        )
        return replace(self, log=log, expected=expected, trial_ms=self.first_trial_ms, end_ms=self.end_ms - shift_ms)


class BlockedError(Exception):
    """No trial can be made, so there is no verdict."""

    def __init__(self, reason: str, evidence: Evidence | None = None) -> None:
        super().__init__(reason)
        self.evidence = evidence


class OutOfServiceError(BlockedError):
    """The pack stays off."""


class Bench:
    """Times are in milliseconds since power-on. `now_ms` is that of the next step, at which an action would begin."""

    def __init__(self, setup: Setup, start_within_ms: float) -> None:
        self.setup, self.start_within_ms = setup, start_within_ms
        self.step_ms = setup.scenario.settings.step_ms
        self.is_hardware = kind_of(name_of(setup.target)).is_hardware  # whose memory may outlive a run
        self.settle_ms: float = SETTLE_MS
        self.has_clear = self.is_given_up = self._has_settled = False
        self.trials = self.now_ms = self._earlier_ms = 0
        self._session: Session | None = None
        self._log: list[Logged] = []
        self._active: dict[Action, int] = {}  # where each is in the log
        self._first_trial_ms = self._trial_ms = 0

    @property
    def session(self) -> Session:
        assert self._session is not None
        return self._session

    @property
    def simulated_s(self) -> float:
        return (self._earlier_ms + self.now_ms) / 1000

    @property
    def is_in_service(self) -> bool:
        return bool(self._session and self._session[CAN_DISCHARGE] and self._session[CAN_CHARGE])

    @property
    def lag_ms(self) -> float:
        """How far the simulator is behind a board that runs in real time."""
        return self.session[LAG_SIGNAL] if self.session.target.wall_clock else 0.0

    def close(self) -> None:
        session, self._session = self._session, None
        if session:
            session.close()

    def confirm_alive(self) -> None:
        """A board that died in the last trial of a run must not pass it. Only the end of the run may follow."""
        if self._session:
            self._session.confirm_alive()

    def power_on(self) -> None:
        """A new controller, whose memory is empty. A trial may begin at once."""
        self.confirm_alive()
        self.close()
        self._earlier_ms += self.now_ms
        self.now_ms = self._first_trial_ms = self._trial_ms = 0
        self._log, self._active, self._has_settled = [], {}, False
        self._session = Session(self.setup.scenario, self.setup.target, options=self.setup.options)

    def start(self) -> None:
        """Power on, and wait until a trial can begin."""
        self.power_on()
        if not self._comes_into_service(self.start_within_ms, clears=self.is_hardware and self.has_clear):
            words = f"The pack did not come into service within {self.start_within_ms / 1000:g} s of power-on"
            may_be_latched = self.is_hardware and self.trials and not self.setup.options.get("power_cycle")
            reason = STAYS_OFF if may_be_latched else f"{words}, with nothing wrong."
            raise OutOfServiceError(reason, self.out_of_service())
        self._first_trial_ms = self._trial_ms = self.now_ms

    def resume(self, within_ms: float) -> bool:
        """Get ready for the next trial, without a restart. Returns whether the pack came back into service."""
        if not self._can_go_on:
            self.start()
            return True
        self.apply(())
        if not self._comes_into_service(within_ms, clears=self.has_clear):
            return False
        self._trial_ms = self.now_ms
        return True

    @property
    def _can_go_on(self) -> bool:
        if self._session is None or self._session.is_over or self.now_ms > MAX_RUN_MS:
            return False
        cells = self._session.plant.cells
        soc_moved = abs(self._session["charge_out_ah"]) / cells.capacity_ah[0]
        return len(self._log) <= MAX_ACTIONS and bool(soc_moved < MAX_SOC_MOVED)

    def _comes_into_service(self, within_ms: float, clears: bool = False) -> bool:
        end_ms = self.now_ms + within_ms
        while self.now_ms <= end_ms:
            settle_ms = SETTLE_MS if self.is_in_service and self._has_settled else self.settle_ms
            if clears and not self.clear_until(self._missing_path(), end_ms - self.now_ms):
                return False
            if any(self.wait(signal, 1, end_ms - self.now_ms) is None for signal in (CAN_DISCHARGE, CAN_CHARGE)):
                return False
            self.wait(CAN_DISCHARGE, 0, settle_ms + self.trials % PHASES * self.step_ms)
            if self.is_in_service:
                self._has_settled = True
                return True
        return False

    def _missing_path(self) -> str:
        return CAN_CHARGE if self.session[CAN_DISCHARGE] else CAN_DISCHARGE

    def clear_until(self, signal: str, within_ms: float) -> bool:
        """Press clear again and again, until `signal` is 1. Returns whether that happened in time."""
        end_ms, held, gap_ms = self.now_ms + within_ms, tuple(self._active), CLEAR_PULSE_MS
        while self.wait(signal, 1, min(gap_ms, end_ms - self.now_ms)) is None:
            if self.now_ms > end_ms:
                return False
            self.apply((*held, CLEAR))
            self.wait(signal, 1, CLEAR_PULSE_MS)
            self.apply(held)
            gap_ms = min(2 * gap_ms, max(round(within_ms / 8), CLEAR_PULSE_MS))
        return True

    def apply(self, actions: Iterable[Action]) -> None:
        """From the next step on, these are in force and no others. Of two that set one value, the later counts."""
        wanted = dict.fromkeys(actions)
        if wanted.keys() == self._active.keys():
            return
        session = self.session
        session.end_faults()
        for ended in [each for each in self._active if each not in wanted]:
            index = self._active.pop(ended)
            self._log[index] = self._log[index]._replace(until_ms=self.now_ms)
            if ended == STANDBY:
                session.request("closed")
        for begun in [each for each in wanted if each not in self._active]:
            self._active[begun] = len(self._log)
            self._log.append(Logged(begun, self.now_ms, None))
        for each in self._active:
            if each == CLEAR:
                session.request(clear=True, duration_s=1e9)
            elif each == STANDBY:
                session.request("standby")
            else:
                session.inject(each.kind, **dict(each.keys))

    def reset(self) -> None:
        """Cut the controller's power, and that of its chips. Nothing else may be in force."""
        self.apply([action(RESETS[self.session.board is not None])])
        self.run(self.step_ms)
        self.apply(())

    def run(self, duration_ms: float) -> None:
        steps = math.ceil(duration_ms / self.step_ms)
        self.session.step(steps)
        self.now_ms += steps * self.step_ms

    def wait(self, signal: str, value: int, within_ms: float) -> int | None:
        """Run until a signal has a value, and return how long that took. None if it took longer than `within_ms`."""
        session, began_ms = self.session, self.now_ms
        has_arrived = session.step_until(signal, value, int(max(within_ms, 0) // self.step_ms) + 1)
        self.now_ms = session.steps * self.step_ms
        self._has_settled &= self.is_in_service
        return self.now_ms - self.step_ms - began_ms if has_arrived else None

    def evidence(self, expected: Expectation) -> Evidence:
        end_ms = max(self.now_ms, expected.until_ms if expected.is_reaction else 0)
        return Evidence(self.setup, tuple(self._log), expected, self._first_trial_ms, self._trial_ms, end_ms)

    def crash(self) -> Evidence | None:
        """The run up to a failure of the target. None if it failed before its first step."""
        if self._session is None:
            return None
        self.now_ms = self._session.steps * self.step_ms + self.step_ms
        return self.evidence(Expectation(CONNECTED, int(self._session[CONNECTED]), self.now_ms, self.now_ms))

    def out_of_service(self) -> Evidence:
        signal = self._missing_path() if self.session[CONNECTED] else CONNECTED
        return self.evidence(Expectation(signal, 1, self._trial_ms, self.now_ms - self.step_ms))
