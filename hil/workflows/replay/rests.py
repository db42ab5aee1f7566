"""Finds the rests of a log, since a log does not say when the circuit was open."""

import numpy as np
from numpy.typing import NDArray

from bms_core.estimation.ekf_state import MAX_OFFSET_C_RATE
from plant.fitting.record import Record

MIN_REST_S = 120.0  # longer than a stop in a drive cycle
NOISE_C_RATE = 0.004
MAX_DRIFT_C_RATE = 0.001  # the tail of a charge is small too, but it falls
MIN_LOAD_RATIO = 5.0  # without a far larger current, a small one may be a slow test


def find_rests(record: Record, capacity_ah: float) -> NDArray[np.bool_]:
    """Which lines belong to a rest: a long, small and steady current, at the level that is nearest to zero."""
    c_rate = record.current_a / capacity_ah
    is_small = np.abs(c_rate) <= MAX_OFFSET_C_RATE
    breaks = np.flatnonzero((np.abs(np.diff(c_rate)) > NOISE_C_RATE) | np.diff(is_small)) + 1
    starts, ends = np.append(0, breaks), np.append(breaks, len(c_rate))
    is_long = is_small[starts] & (record.time_s[ends - 1] - record.time_s[starts] >= MIN_REST_S)
    levels = {}
    for start, end in zip(starts[is_long], ends[is_long], strict=True):
        earlier, later = np.array_split(c_rate[start:end], 2)
        if abs(earlier.mean() - later.mean()) <= MAX_DRIFT_C_RATE:
            levels[start, end] = float(c_rate[start:end].mean())
    # A cycler writes exactly zero in a rest, however short.
    has_zeros = ((c_rate[1:] == 0) & (c_rate[:-1] == 0)).any()
    zero = 0.0 if has_zeros else min(levels.values(), key=abs, default=0.0)
    rests = np.zeros(len(c_rate), bool)
    if np.abs(c_rate).max() >= MIN_LOAD_RATIO * abs(zero):
        for (start, end), level in levels.items():
            rests[start:end] = abs(level - zero) <= MAX_DRIFT_C_RATE
    return rests


def rest_notes(record: Record, rests: NDArray[np.bool_]) -> list[str]:
    level_a = float(record.current_a[rests].mean()) if rests.any() else 0.0
    if abs(level_a) < 0.001:
        return []
    return [
        f"A steady current of {level_a:.3f} A is taken for a rest with open contactors, and so for the "
        "sensor's offset. If that current really flowed, add --always-closed."
    ]
