"""Finds the pulses in a cycler's log of one cell."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from bms_core.diagnostics.likeness import HALF_S
from plant.compiled.jit import Floats
from plant.fitting.record import Record

REST_FRACTION = 0.02  # of the largest current in the log
CURRENT_TOLERANCE = 0.02
MAX_ROW_S = 1.5
RISE_S = 0.5  # what a cycler may take to reach a new current


@dataclass(frozen=True)
class LoggedPulse:
    time_s: float
    current_a: float
    temp_c: float
    discharged_ah: float  # since the log began
    voltage_v: Floats  # a response


class Half(NamedTuple):
    time_s: Floats
    current_a: Floats
    voltage_v: Floats


def find_pulses(record: Record, rest_s: float) -> Iterator[LoggedPulse | str]:
    """Yields each pulse, or the reason why a candidate was rejected. A log may start at the end of its first rest."""
    is_flowing = np.abs(record.current_a) > REST_FRACTION * np.abs(record.current_a).max()
    direction = np.sign(record.current_a) * is_flowing
    runs = list(pairwise([0, *(np.flatnonzero(np.diff(direction)) + 1), len(direction)]))
    for rest, charge, discharge in zip(runs, runs[1:], runs[2:], strict=False):
        if [direction[first] for first, _ in (rest, charge, discharge)] != [0, -1, 1]:
            continue
        at_rest, turn_s = rest[1] - 1, record.time_s[charge[1] - 1]
        halves = [_half(record, charge, turn_s - HALF_S), _half(record, discharge, turn_s)]
        rested_s = turn_s - HALF_S - record.time_s[rest[0] - 1] if rest[0] else np.inf
        if problem := _problem(halves, rested_s, rest_s):
            yield f"{record.name}: the pulse at {record.time_s[at_rest]:.0f} s is left out: {problem}."
            continue
        samples = [make_interp_spline(half.time_s, half.voltage_v, k=1)(np.arange(HALF_S)) for half in halves]
        yield LoggedPulse(
            time_s=float(turn_s - HALF_S),
            current_a=_amplitude_a(halves),
            temp_c=float(record.temp_c[at_rest]),
            discharged_ah=float(record.discharged_ah[at_rest] - record.discharged_ah[0]),
            voltage_v=np.concatenate([[record.voltage_v[at_rest]], *samples]),
        )


def _half(record: Record, run: tuple[int, int], start_s: float) -> Half:
    """One half of a pulse, timed from `start_s`, without duplicate times."""
    time_s, rows = np.unique(record.time_s[slice(*run)], return_index=True)
    return Half(time_s - start_s, record.current_a[run[0] + rows], record.voltage_v[run[0] + rows])


def _amplitude_a(halves: list[Half]) -> float:
    return float(np.median(np.abs(np.concatenate([half.current_a for half in halves]))))


def _problem(halves: list[Half], rested_s: float, rest_s: float) -> str | None:
    for name, half in zip(("charge", "discharge"), halves, strict=True):
        if np.diff(half.time_s).max(initial=0) > MAX_ROW_S:
            return "it needs a row every second"
        if not -RISE_S < half.time_s[0] < MAX_ROW_S or abs(half.time_s[-1] - HALF_S) > MAX_ROW_S:
            return f"its {name} lasts {np.ptp(half.time_s):.0f} s, not {HALF_S} s"
        if np.abs(np.abs(half.current_a[half.time_s > RISE_S]) / _amplitude_a(halves) - 1).max() > CURRENT_TOLERANCE:
            return f"its current is not constant to within {CURRENT_TOLERANCE:.0%}"
    if rested_s < rest_s - MAX_ROW_S:
        return f"it follows only {rested_s:.0f} s of rest, and --rest-s is {rest_s:g}"
    return None
