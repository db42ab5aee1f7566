"""Compares a pulse response with those that the network was trained on.

Those lie close to a few principal components. A response is unlike them if it is far out along the components
(Hotelling's T^2), or if the components leave more of it than noise explains (the Q statistic).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32
from numpy.typing import ArrayLike

from bms_core.config import PulseEnvelope

HALF_S = 60
SAMPLES = 1 + 2 * HALF_S  # the voltage at rest, and at the start of each second, divided by the number of rows
# The two samples at which the current turns are left out: a real source is still moving, and a log has no row there.
USED = np.delete(np.arange(SAMPLES), [1, 1 + HALF_S])
NOISE_PER_STEP = float32(0.8862269)  # sqrt(pi) / 2: the standard deviation of white noise over its mean step
MAX_RMS_SQUARED, MAX_PEAK = float32(2), float32(5)  # of the residual, in units of noise and misfit


class Likeness(NamedTuple):
    """Float32 values of one response. Training passes many responses, and gets arrays."""

    distance_squared: Any  # along the components, in standard deviations
    noise_v: Any  # this and the next two are of the residual
    mean_square_v2: Any
    peak_v: Any


def _sum_in_order(values: Any) -> Any:
    """As a loop in C rounds it."""
    return np.cumsum(values, axis=-1)[..., -1]


def compare(envelope: PulseEnvelope, voltage_v: ArrayLike) -> Likeness:
    residual_v = np.asarray(voltage_v, float32)[..., USED] - np.array(envelope.mean_v)
    distance_squared = float32(0)
    for direction, deviation_v in zip(np.array(envelope.directions), envelope.deviations_v, strict=True):
        along_v = _sum_in_order(residual_v * direction)
        residual_v -= along_v[..., None] * direction
        distance_squared += (along_v / deviation_v) * (along_v / deviation_v)
    # Steps from sample to sample show the noise, and hardly any of a smooth misfit.
    mean_step_v = _sum_in_order(np.abs(np.diff(residual_v))) / float32(len(USED) - 1)
    return Likeness(
        distance_squared,
        np.maximum(NOISE_PER_STEP * mean_step_v, envelope.min_noise_v),
        _sum_in_order(residual_v * residual_v) / float32(len(USED)),
        np.abs(residual_v).max(axis=-1),
    )


def has_odd_shape(envelope: PulseEnvelope, likeness: Likeness) -> bool:
    expected_v = likeness.noise_v + envelope.misfit_v
    is_small = likeness.mean_square_v2 <= MAX_RMS_SQUARED * expected_v * expected_v
    return not (is_small and likeness.peak_v <= MAX_PEAK * expected_v)
