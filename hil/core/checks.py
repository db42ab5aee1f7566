"""A scenario's checks: into the loop's table, and out of it as verdicts."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.core.events import Check
from hil.core.loop.checks import CHECK, NEVER
from hil.core.loop.memory import ZERO, address_of
from hil.core.quantities import limit_text, quantity_text
from hil.core.settings import Settings, to_ms
from hil.core.signals import TOLERANCE, Signals
from hil.core.target import WallClock
from plant.compiled.jit import Floats, Record, joined, new_records

Fields = dict[str, Any]


@dataclass(frozen=True)
class Verdict:
    """The result of one check."""

    name: str
    demand: str
    signal: str
    passed: bool
    detail: str
    time_s: float | None = None  # of the first violation, or of the reaction
    margin: float | None = None  # to the nearer of min and max; for a reaction, in ms to the deadline
    reaction_ms: float | None = None
    unknown: bool = False  # it did not pass because too little was observed, and not because of a violation


class CheckTable:
    """The checks of a run. The loop keeps `records` up to date."""

    def __init__(
        self,
        signals: Signals,
        settings: Settings,
        wall_clock: WallClock | None,
        observed_until_ms: Callable[[str], float],
    ) -> None:
        """`observed_until_ms` gives, for a signal, when the firmware stopped publishing; infinity if it has not."""
        self._signals, self._step_ms, self._wall_clock = signals, settings.step_ms, wall_clock
        self._duration_ms, self._observed_until_ms = settings.steps * settings.step_ms, observed_until_ms
        self._checks: list[Check] = []
        self._histories: list[Floats] = []  # the loop has only their addresses
        self.records = new_records(CHECK, [])

    def add(self, checks: list[tuple[Check, str]]) -> None:
        """Each comes with its place, for errors."""
        rows = new_records(CHECK, [self._row(check, place) for check, place in checks])
        self._checks += [check for check, _ in checks]
        self.records = joined(self.records, rows)

    def verdicts(self, end_s: float) -> list[Verdict]:
        return [self.verdict(number, end_s) for number in range(len(self._checks))]

    def failures(self, end_s: float) -> Iterator[tuple[str, float]]:
        """The name of each check that fails at a known time, and that time. For a reaction, it is the deadline."""
        for check, verdict in zip(self._checks, self.verdicts(end_s), strict=True):
            if not verdict.passed and verdict.time_s is not None:
                yield verdict.name, verdict.time_s + ((check.within_ms or 0) - (verdict.reaction_ms or 0)) / 1000

    def verdict(self, number: int, end_s: float) -> Verdict:
        check, record = self._checks[number], self.records[number]
        if record.is_reaction and record.arose_ms != NEVER:
            fields = _reaction(check, record, end_s)
        elif record.samples:
            fields = self._throughout(check, record)
        elif record.last_unknown_ms != NEVER:
            fields = _unknown(f"{_inputs(check)} had no value in the time window: not received, or not available")
        elif to_ms(end_s) < min(self._duration_ms, record.until_ms):
            fields = _unknown(f"the run stopped at {end_s:.10g} s, before anything was tested")
        elif check.when and check.from_s <= end_s:
            fields = {"passed": False, "detail": f"{check.when} was never true, so nothing was tested"}
        else:
            fields = {"passed": False, "detail": f"no step was inside its time window; the run ended at {end_s:g} s"}
        if fields["passed"] and (gap := self._unobserved_part(check, record, end_s)):
            fields = _unknown(gap)
        return Verdict(name=check.name or check.demand, demand=check.demand, signal=check.signal, **fields)

    def _unobserved_part(self, check: Check, record: Record, end_s: float) -> str | None:
        """What is missing, if a check with no violation has not been observed to its end."""
        window_end_ms = self._duration_ms if check.until_s is None else record.until_ms
        last_step_ms = record.met_ms if record.is_reaction else window_end_ms // self._step_ms * self._step_ms
        stopped_ms = min(map(self._observed_until_ms, check.signals))
        if stopped_ms < 0:
            return "the firmware was never seen to work"
        if stopped_ms < last_step_ms:
            return f"no violation was seen, but the firmware stopped publishing at {stopped_ms / 1000:.10g} s"
        if to_ms(end_s) < last_step_ms:
            ends = f"at {end_s:.10g} s, and the window ends at {window_end_ms / 1000:.10g} s"
            advice = "; lower until_s or raise duration_s" if window_end_ms > self._duration_ms else ""
            return f"no violation was seen, but the run stopped {ends}{advice}"
        return None

    def _row(self, check: Check, place: str) -> Fields:
        signals = self._signals
        address = signals.address(check.signal, f"{place} signal")
        signals.trace([check.signal])
        low = -math.inf if check.min is None else signals.number(check.signal, check.min, f"{place} min")
        high = math.inf if check.max is None else signals.number(check.signal, check.max, f"{place} max")
        if check.equals is not None:
            low = high = signals.number(check.signal, check.equals, f"{place} equals")
        row = self._comparison(check, place) if check.matches else {"low": low - TOLERANCE, "high": high + TOLERANCE}
        row |= dict.fromkeys(("sampled_ms", "last_failed_ms", "last_unknown_ms", "arose_ms", "met_ms"), NEVER)
        row |= signals.condition(check.when, f"{place} when")
        return row | {
            "address": address,
            "from_ms": to_ms(check.from_s),
            "until_ms": math.inf if check.until_s is None else to_ms(check.until_s),
            "known_by_ms": max(map(signals.expected_by_ms, check.signals)),
            "is_reaction": check.within_ms is not None,
            "lowest": math.inf,
            "highest": -math.inf,
            "lag_address": address_of(self._wall_clock.lag_ms if self._wall_clock else ZERO),
            "is_lock_step": bool(self._wall_clock and self._wall_clock.is_lock_step),
        }

    def _comparison(self, check: Check, place: str) -> Fields:
        reference = str(check.matches)
        address = self._signals.address(reference, f"{place} matches")
        self._signals.trace([reference])
        self._histories.append(history := np.full(int((check.delay_ms or 0) // self._step_ms) + 1, np.nan))
        tolerance = self._signals.number(reference, check.tolerance or 0.0, f"{place} tolerance") + TOLERANCE
        return {
            "low": -tolerance,
            "high": tolerance,
            "reference_address": address,
            "history_address": address_of(history),
            "history_steps": len(history),
            "step_ms": self._step_ms,
        }

    def _throughout(self, check: Check, record: Record) -> Fields:
        margin = float(min(record.lowest - record.low, record.high - record.highest) - TOLERANCE)
        fields = {"margin": margin if check.equals is None and math.isfinite(margin) else None}
        observed, violation = self._deviation_texts(check, record) if check.matches else self._texts(check, record)
        if record.failures:
            count = f"wrong in {record.failures:,} of {record.samples:,} steps"
            detail = f"{violation} at {record.failed_ms / 1000:.10g} s, and {count}"
            detail += f" ({observed})" if check.equals is None else ""
            return fields | {"passed": False, "detail": detail, "time_s": float(record.failed_ms / 1000)}
        if record.unknowns:
            span = f"{record.unknowns:,} step{'s' * int(record.unknowns > 1)} from {record.unknown_ms / 1000:.10g} s"
            detail = f"{_inputs(check)} had no value in {span}: not received, or not available"
            if record.known_by_ms <= record.unknown_ms < record.known_by_ms + self._step_ms:
                detail += ". If the firmware is slow to start, begin the check later with from_s"
            return _unknown(detail) | {"time_s": float(record.unknown_ms / 1000)}
        if self._wall_clock and record.max_lag_ms > self._wall_clock.max_lag_ms:
            lag = f"{record.max_lag_ms:,.0f} ms behind real time, limit {self._wall_clock.max_lag_ms:g} ms"
            return _unknown(f"no violation was seen, but {_late_party(record)} fell {lag}")
        if self._wall_clock and self._wall_clock.losses[0]:
            return _unknown("no violation was seen, but frames were lost on the link")
        detail = observed if check.equals is None else f"was {observed} for all {record.samples:,} steps"
        return fields | {"passed": True, "detail": detail}

    def _texts(self, check: Check, record: Record) -> tuple[str, str]:
        """What was observed with the limits, and the first violation."""
        name, label = check.signal, self._signals.label
        limits = [limit for limit in (check.min, check.max) if limit is not None]
        observed = " to ".join(dict.fromkeys(label(name, end, limits) for end in (record.lowest, record.highest)))
        if limits:
            observed += f", limit{'s' * (len(limits) > 1)} {' to '.join(limit_text(name, each) for each in limits)}"
        return observed, f"was {label(name, record.failed_value, limits or [record.low + TOLERANCE])}"

    def _deviation_texts(self, check: Check, record: Record) -> tuple[str, str]:
        name, limit = str(check.matches), check.tolerance or 0.0
        largest = quantity_text(name, max(-record.lowest, record.highest), [limit])
        side = "above" if record.failed_value > 0 else "below"
        violation = f"was {quantity_text(name, abs(record.failed_value), [limit])} {side} {name}"
        return f"off by at most {largest}, limit {limit_text(name, limit)}", violation


def _inputs(check: Check) -> str:
    return " or ".join(check.signals)


def _late_party(record: Record) -> str:
    return "the board or the simulator" if record.is_lock_step else "the simulator"


def _unknown(detail: str) -> Fields:
    return {"passed": False, "unknown": True, "detail": detail}


def _reaction(check: Check, record: Record, end_s: float) -> Fields:
    arose, within_ms = f"{record.arose_ms / 1000:.10g} s", check.within_ms or 0.0
    if record.met_before:
        return {
            "passed": False,
            "detail": f"the signal was already as expected before {arose}, so no reaction was tested",
        }
    if not record.samples:
        return _unknown(f"{check.signal} had no value from {arose} on: not received, or not available")
    if record.met_ms == NEVER:
        detail = f"no reaction from {arose} to the end at {end_s:.10g} s"
        if to_ms(end_s) < record.arose_ms + within_ms:
            return _unknown(f"{detail}, which came before the deadline")
        return {"passed": False, "detail": detail, "time_s": float(record.arose_ms / 1000)}
    # A board in real time had as much longer as the simulator fell behind. Without one, the two times are the same.
    simulated_ms = float(record.met_ms - record.arose_ms)
    real_ms = round(simulated_ms + float(record.met_lag_ms - record.arose_lag_ms), 1)
    earliest_ms, reaction_ms = sorted((simulated_ms, real_ms))
    if record.is_lock_step:  # by the Tick, which is its own clock, the board took that long in any case
        earliest_ms = simulated_ms
    limit = f"ms after {arose}, limit {within_ms:.10g} ms"
    fields = {"time_s": float(record.met_ms / 1000), "margin": within_ms - reaction_ms, "reaction_ms": reaction_ms}
    if earliest_ms <= within_ms < reaction_ms:
        span, party = f"{earliest_ms:.10g} to {reaction_ms:.10g}", _late_party(record)
        return fields | _unknown(f"reacted {span} {limit}; {party} did not keep to real time well enough to tell")
    return fields | {"passed": reaction_ms <= within_ms, "detail": f"reacted {reaction_ms:.10g} {limit}"}
