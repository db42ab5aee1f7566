"""Checks, evaluated at every step. hil.core.checks fills the table and writes the verdicts.

A signal that is NaN is unknown: it has not been received, is too old, or was sent as "not available".
"""

import math

import numpy as np

from hil.core.loop import conditions
from hil.core.loop.memory import peek, poke
from plant.compiled.jit import Floats, Record, Records, entry_point, kernel, layout

NEVER = -1.0

CHECK = layout(
    f"low high from_ms until_ms {conditions.FLOATS}"
    " known_by_ms"  # until then, the first value of a signal may still be on its way
    " lowest highest sampled_ms failed_ms failed_value last_failed_ms"  # of a check that must pass at every step
    " unknown_ms last_unknown_ms max_lag_ms"
    " arose_ms met_ms arose_lag_ms met_lag_ms",  # of a reaction
    integers=f"address is_reaction samples failures unknowns met_before {conditions.INTEGERS}"
    " lag_address"  # of how far the simulation is behind the wall clock
    " is_lock_step"  # the lag is taken after a step's replies, so a reaction begins with that of the step before
    " reference_address history_address history_steps step_ms",  # of a check that compares two signals
)


@kernel
def evaluate(checks: Records, now_ms: int) -> None:
    """It may be called more than once in a step, when a signal takes several values in it."""
    for check in checks:
        value = peek(check.address)
        if check.reference_address:
            value = _deviation(check, value, now_ms)
        is_met, is_in_window = check.low <= value <= check.high, check.from_ms <= now_ms <= check.until_ms
        applies = is_in_window and conditions.is_true(check)
        if check.is_reaction:
            _evaluate_reaction(check, now_ms, applies, is_met, np.isnan(value))
        elif applies and not np.isnan(value):
            _sample(check, now_ms, value, is_met)
        elif applies or (is_in_window and not is_met and conditions.is_unknown(check)):
            _note_unknown(check, now_ms)


@kernel
def _sample(check: Record, now_ms: int, value: float, is_met: bool) -> None:
    check.samples += check.sampled_ms != now_ms
    check.sampled_ms, check.max_lag_ms = now_ms, max(check.max_lag_ms, peek(check.lag_address))
    check.lowest, check.highest = min(check.lowest, value), max(check.highest, value)
    if not is_met:
        if not check.failures:
            check.failed_ms, check.failed_value = now_ms, value
        check.failures += check.last_failed_ms != now_ms
        check.last_failed_ms = now_ms


@kernel
def _note_unknown(check: Record, now_ms: int) -> None:
    if check.samples or now_ms >= check.known_by_ms:
        if not check.unknowns:
            check.unknown_ms = now_ms
        check.unknowns += check.last_unknown_ms != now_ms
    check.last_unknown_ms = now_ms


@kernel
def _deviation(check: Record, value: float, now_ms: int) -> float:
    """How far `value` is outside the range that the reference has covered within the allowed delay."""
    poke(check.history_address + 8 * (now_ms // check.step_ms % check.history_steps), peek(check.reference_address))
    lowest, highest = math.inf, -math.inf
    for k in range(check.history_steps):
        past = peek(check.history_address + 8 * k)
        if not np.isnan(past):
            lowest, highest = min(lowest, past), max(highest, past)
    if np.isnan(value) or lowest > highest:
        return math.nan
    return value - min(max(value, lowest), highest)


@kernel
def _evaluate_reaction(check: Record, now_ms: int, applies: bool, is_met: bool, is_unknown: bool) -> None:
    if check.met_ms != NEVER:
        return
    if check.arose_ms == NEVER:
        if not (applies and check.is_lock_step):
            check.arose_lag_ms = peek(check.lag_address)
        if not applies:
            check.met_before = is_met or (is_unknown and check.met_before != 0)
            return
        check.arose_ms = now_ms
        check.met_before = (is_met or is_unknown) and (check.met_before != 0 or (now_ms == 0 and is_met))
    check.samples += not is_unknown
    if is_met:
        check.met_ms, check.met_lag_ms = now_ms, peek(check.lag_address)


@entry_point
def evaluate_past(checks: Records, rows: Floats) -> None:
    """Evaluate the last check on recorded steps. The columns are time, signal, condition, reference and lag."""
    check = checks[-1]
    live = check.address, check.when_address, check.reference_address, check.lag_address
    for k in range(len(rows)):
        row = np.int64(rows.ctypes.data) + k * rows.strides[0]
        check.address, check.lag_address = row + rows.strides[1], row + 4 * rows.strides[1]
        check.when_address = row + 2 * rows.strides[1] if live[1] else 0
        check.reference_address = row + 3 * rows.strides[1] if live[2] else 0
        evaluate(checks[-1:], int(rows[k, 0] * 1000 + 0.5))  # type: ignore[arg-type]
    check.address, check.when_address, check.reference_address, check.lag_address = live
