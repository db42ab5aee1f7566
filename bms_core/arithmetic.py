"""Float32 helpers that round exactly as the C versions do."""

from typing import Any, NamedTuple

from numpy import float32

from bms_core.config import Floats

ZERO, ONE = float32(0), float32(1)


class AxisPoint(NamedTuple):
    """A position on a table's axis: `fraction` of the way from point `segment` to the next point."""

    segment: int
    fraction: float32


def clamp(value: float32, low: float, high: float) -> float32:
    """NaN becomes `low`."""
    if not value > float32(low):
        return float32(low)
    return value if value < float32(high) else float32(high)


def one_minus_exp(x: float32) -> float32:
    """1 - exp(-x) for x >= 0, to a few parts in 10^7."""
    if not x < 20.0:
        return ONE
    halvings = 0
    while x > 0.125:
        x *= 0.5
        halvings += 1
    fraction = x * (1.0 - x * (0.5 - x * (0.16666667 - x * (0.041666668 - x * 0.008333334))))
    for _ in range(halvings):
        fraction *= 2.0 - fraction
    return fraction


def square_root(x: float32) -> float32:
    """For 1e-12 <= x <= 1; other values are clamped."""
    x, scale = clamp(x, 1e-12, 1.0), ONE
    while x < 0.25:
        x *= 4.0
        scale *= 0.5
    root = 0.35 + 0.68 * x
    for _ in range(2):  # Newton's method
        root = 0.5 * (root + x / root)
    return root * scale


def locate(axis: Floats, value: float32) -> AxisPoint:
    low, high = 0, len(axis) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if value < axis[middle]:
            high = middle
        else:
            low = middle
    span = axis[high] - axis[low]
    return AxisPoint(low, clamp((value - axis[low]) / span, 0.0, 1.0) if span > 0.0 else float32(0.5))


def lerp(low: Any, high: Any, fraction: float32) -> Any:
    """Linear interpolation between two numbers, or two arrays."""
    return low + fraction * (high - low)


def interpolate(values: Floats, place: AxisPoint) -> float32:
    return lerp(values[place.segment], values[place.segment + 1], place.fraction)
