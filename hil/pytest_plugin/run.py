"""A session with assertions over time."""

import math
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np

from hil.core.checks import Verdict
from hil.core.condition import parse_condition
from hil.core.events import Check
from hil.core.loop.checks import CHECK, NEVER, evaluate_past
from hil.core.settings import to_ms
from hil.core.target import LAG_SIGNAL, TargetError
from hil.report.printable import printable
from hil.report.result_file import replacing_reports
from hil.scenario.loading import Scenario
from hil.targets import TargetLike
from hil.workflows.session import Session
from plant.compiled.jit import Floats, Record, new_records
from plant.files.errors import InputError
from plant.files.toml import checked

MAX_EVENTS_SHOWN = 8
STRIDE_STEPS = 100
PLACE = "expect:"


class Run(Session):
    """A Session with assertions over time, as `bms.start` and `bms.run` return it. The fixture closes it."""

    def __init__(self, scenario: Scenario, target: TargetLike, options: Mapping[str, Any], out: Path | None) -> None:
        evaluate_past(new_records(CHECK, [{}]), np.zeros((0, 5)))  # compiled now, and not in the middle of a paced run
        self._out, self._has_passed = out, False
        with replacing_reports(out):
            super().__init__(scenario, target, options=options, trace_path=out and out / "trace.csv")

    def __exit__(self, *_: object) -> None:
        """Assertions on the plant can pass before slow firmware has spoken. Then it must still speak."""
        try:
            if self._has_passed and not self.is_over:
                self._run_until_heard()
                self.confirm_alive()
        finally:
            self.close()
            if self._out:
                from hil.workflows.run.files import write_run_files

                write_run_files(self.result(), self.scenario, self._out)

    def step(self, count: int = 1) -> None:
        """Run `count` steps, or to the end. Raises TargetError if the target fails."""
        __tracebackhide__ = True
        try:
            super().step(count)
        except TargetError as error:
            raise TargetError(printable(str(error))) from None

    def run_for(self, duration_s: float) -> None:
        """Run for this much simulated time, or to the end of the scenario."""
        self.run_until(self.time_s + duration_s)

    def finish(self, check: bool = True) -> None:
        """Run to the end and release the target.

        Raises:
            AssertionError: One of the scenario's own checks failed, unless `check` is False.
            TargetError: The target failed, unless `check` is False.
        """
        __tracebackhide__ = True
        with nullcontext() if check else suppress(TargetError):
            self.run_until()
        self.close()
        result = self.result()
        if check and result.error:
            raise TargetError(printable(result.error))
        if check and (failed := [each for each in result.checks if not each.passed]):
            raise self._failure(*map(_describe, failed))

    def wait_for(self, condition: str, within_ms: float | None = None) -> float:
        """Step until a condition such as "state == closed" is true.

        Returns:
            The time that this took, in ms: simulated, or for a board in real time, real if that was longer.

        Raises:
            AssertionError: It did not become true within `within_ms`, or before the scenario ended.
            InputError: The condition is malformed, or names no signal.
        """
        __tracebackhide__ = True
        try:
            name = parse_condition(condition).signal
        except ValueError as error:
            raise InputError(f'wait_for: "{condition}" {error}') from None
        bounds, began_ms = self.signals.condition(condition, "wait_for:"), to_ms(self.time_s)
        began_lag_ms, self.has_other_checks = self._lag_ms(), True
        last_ms = began_ms + (math.inf if within_ms is None else within_ms) - self.scenario.settings.step_ms

        def is_true() -> bool:
            is_inside = bounds["when_low"] <= self[name] <= bounds["when_high"]
            return bool(is_inside != bounds["when_outside"]) and not math.isnan(self[name])

        while not (self.steps and is_true()):  # before the first step, no signal has a value
            if self.is_over or (self.steps and to_ms(self.time_s) > last_ms):
                value = self.signals.label(name, self[name])
                raise self._failure(f"{condition} did not become true after {began_ms / 1000:g} s: {name} is {value}")
            self.step()
        took_ms = to_ms(self.time_s) - began_ms + round(max(self._lag_ms() - began_lag_ms, 0.0), 1)
        self._require_firmware()
        if (stopped_ms := self._observed_until_ms(name)) < to_ms(self.time_s):
            raise self._failure(f"{condition} is unknown: the firmware stopped publishing at {stopped_ms / 1000:g} s")
        if within_ms is not None and took_ms > within_ms:
            raise self._failure(f"{condition} took up to {took_ms:g} ms of real time, since the run fell behind")
        self._has_passed = True
        return took_ms

    def expect(self, signal: str, *, for_s: float | None = None, **keys: Any) -> Verdict:
        """Assert what a [[check]] with these keys would, and run on as far as that takes.

        Args:
            signal: The name of the signal.
            for_s: The length of the window, in place of `until_s`.
            keys: The keys of a [[check]], such as `equals`, `min`, `max`, `when` and `within_ms`. The window begins
                with the next step unless `from_s` is given. Once the run is over, it begins at 0.

        Returns:
            The check's result, with `margin` and `reaction_ms`.

        Raises:
            AssertionError: The check failed.
            InputError: A key is wrong, or the window needs steps that were not recorded.
        """
        __tracebackhide__ = True
        check = self._check(signal, for_s, keys)
        self.checks.add([(check, PLACE)])
        if self.steps:
            self._evaluate_past(check)
        self._run_out(check, self.checks.records[-1])
        outcome = self.checks.verdict(-1, self.time_s)
        self._require_firmware()
        if not outcome.passed:
            raise self._failure(_describe(outcome))
        self._has_passed = True
        return outcome

    def _lag_ms(self) -> float:
        return float(self.target.wall_clock.lag_ms[0]) if self.target.wall_clock else 0.0

    def _require_firmware(self) -> None:
        """No assertion passes before a real board has been heard, or on a finished run of mute firmware."""
        if self.target.wall_clock or (self.is_over and not self.error):
            self._run_until_heard()

    def _run_until_heard(self) -> None:
        """Or until the firmware's time-out."""
        while problem := self.error or self.unobserved():
            if self.is_over:
                raise TargetError(printable(problem))
            self.step(1 if self.target.wall_clock else STRIDE_STEPS)

    def _check(self, signal: str, for_s: float | None, keys: dict[str, Any]) -> Check:
        settings = self.scenario.settings
        keys.setdefault("from_s", 0 if self.is_over else self.steps * settings.step_ms / 1000)
        if for_s is not None:
            if "until_s" in keys:
                raise InputError(f"{PLACE} for_s cannot be used with until_s. Give one of them.")
            keys["until_s"] = round(keys["from_s"] + for_s, 7)
        check = checked(Check, {"signal": signal} | keys, PLACE)
        if to_ms(check.until_s or 0) > settings.steps * settings.step_ms:
            raise InputError(
                f"{PLACE} the window ends at {check.until_s:g} s, after the scenario. Raise its duration_s, "
                f"which is {settings.duration_s:g}."
            )
        return check

    def _evaluate_past(self, check: Check) -> None:
        """The latest step is evaluated even before the window, because a reaction must not be true already."""
        condition = parse_condition(check.when).signal if check.when else check.signal
        names = ["time_s", check.signal, condition, check.matches or check.signal]
        names += [LAG_SIGNAL] if self.target.wall_clock else []
        is_ahead = check.from_s > self.time_s + (check.delay_ms or 0) / 1000
        columns = [np.array([self[name]]) if is_ahead else self._recorded(name) for name in names]
        columns += [] if self.target.wall_clock else [np.zeros(len(columns[0]))]
        evaluate_past(self.checks.records, np.stack(columns, axis=1))

    def _recorded(self, name: str) -> Floats:
        trace, settings = self.result().trace, self.scenario.settings
        if name not in trace:
            raise InputError(f'{PLACE} {name} was not recorded. Add record = ["{name}"] to the scenario.')
        if len(trace[name]) <= round(to_ms(self.time_s) / settings.step_ms):
            raise InputError(
                f"{PLACE} this run is too long to be recorded at every step, so its past cannot be checked. "
                f"Expect it beforehand, make it a [[check]], or set record_s = {settings.step_s:g}."
            )
        return trace[name]

    def _run_out(self, check: Check, seen: Record) -> None:
        """To the end of the window, or to the step of a reaction or of its deadline."""
        until_s = math.inf if check.until_s is None else check.until_s
        if check.within_ms is None:
            self.run_until(until_s)
            return
        while not self.is_over and seen.met_ms == NEVER:
            last_ms = to_ms(until_s) if seen.arose_ms == NEVER else seen.arose_ms + check.within_ms
            if self.steps and to_ms(self.time_s) >= last_ms:
                return
            self.step()

    def _failure(self, *problems: str) -> AssertionError:
        events = [f"  {event.time_s:.10g} s  {event.text}" for event in self.result().events[-MAX_EVENTS_SHOWN:]]
        lines = [*problems, f"The latest events on {self.target_name}:", *(events or ["  none"])]
        if self._out:
            lines.append(f"Report: {self._out / 'report.html'}")
        return AssertionError(printable("\n".join(lines)))


def _describe(outcome: Verdict) -> str:
    return ": ".join(dict.fromkeys([outcome.name, outcome.demand, outcome.detail]))
