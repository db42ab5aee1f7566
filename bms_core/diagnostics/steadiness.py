"""Checks that the current follows the pulse, with a sensor whose offset and gain are not known.

The offset is read at rest. A gain error is harmless, but a small change within the pulse spoils the result. So the
deviations are summed over windows, and each window is compared with the first of its half.
"""

from dataclasses import dataclass

from numpy import float32

from bms_core.arithmetic import ZERO
from bms_core.diagnostics.likeness import HALF_S

WINDOW_S = 10
MAX_REST_READINGS = 64  # older ones fade
MAX_CHANGE, MAX_ASYMMETRY = float32(0.15), float32(0.25)  # of a window's mean, in units of the tolerance


@dataclass
class Steadiness:
    rest_readings: int = 0
    offset_ma: float32 = ZERO
    sum_ma: float32 = ZERO  # of the deviations in this window
    reference_ma: float32 = ZERO  # the mean deviation in the first window of this half


def learn_offset(steadiness: Steadiness, current_ma: int, is_unloaded: bool) -> None:
    steadiness.rest_readings = min(steadiness.rest_readings + 1, MAX_REST_READINGS) if is_unloaded else 0
    if is_unloaded:
        steadiness.offset_ma += (float32(current_ma) - steadiness.offset_ma) / float32(steadiness.rest_readings)


def is_within(steadiness: Steadiness, tolerance_ma: int, deviation_ma: int) -> bool:
    """For every reading of the pulse."""
    return bool(abs(float32(deviation_ma) - steadiness.offset_ma) <= float32(tolerance_ma))


def stays_steady(steadiness: Steadiness, tolerance_ma: int, deviation_ma: int, second: int) -> bool:
    """For the first reading in each second of the pulse."""
    earlier_ma = steadiness.sum_ma if second % WINDOW_S else ZERO
    steadiness.sum_ma = earlier_ma + (float32(deviation_ma) - steadiness.offset_ma)
    if second % WINDOW_S != WINDOW_S - 1:
        return True
    mean_ma, reference_ma = steadiness.sum_ma / float32(WINDOW_S), steadiness.reference_ma
    if second % HALF_S >= WINDOW_S:
        return bool(abs(mean_ma - reference_ma) <= MAX_CHANGE * float32(tolerance_ma))
    steadiness.reference_ma = mean_ma
    # A gain error cancels between charge and discharge. What is left flows beside the pulse.
    return second < HALF_S or bool(abs(0.5 * (mean_ma + reference_ma)) <= MAX_ASYMMETRY * float32(tolerance_ma))
