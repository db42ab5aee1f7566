"""Errors of the cell model and of the voltage sensor, as training draws them."""

from dataclasses import dataclass

import numpy as np

from codegen.training.pulse.strings import Flags, Strings
from plant.compiled.jit import Floats

# In units of the tolerance. Errors go past 1, so that the corners are well inside the training.
INSIDE, OUTSIDE, FAR_OUTSIDE = 1.35, 1.7, 4.0
SENSOR_OUTLIERS, EXACT_SENSORS = 0.04, 0.5  # fractions of the strings
OFFSET_V = 0.002  # for each cell. A larger one looks like an error of the gain
NOISE_FACTORS = (0.15, 1.5)  # of the stated noise, which the controller measures and gives to the network
MIN_NOISE_V = 5e-5  # a smaller stated noise would have the network trust the last digits of the simulation


@dataclass(frozen=True)
class Tolerances:
    cell: float = 0.15  # of R0, and of each RC pair's resistance and time constant. Capacity has a third of it
    gain: float = 0.005  # of the string's voltage


def draw_errors(rng: np.random.Generator, count: int, kinds: int, outlier_fraction: float) -> Floats:
    """[string, kind], in units of the tolerance. An outlier has one error that may be far larger."""
    errors = rng.uniform(-INSIDE, INSIDE, (count, kinds))
    outliers = np.flatnonzero(rng.random(count) < outlier_fraction)
    sizes = rng.uniform(INSIDE, FAR_OUTSIDE, len(outliers)) * rng.choice([-1, 1], len(outliers))
    errors[outliers, rng.integers(kinds, size=len(outliers))] = sizes
    return errors


def is_outlier(errors: Floats) -> Flags:
    return np.abs(errors) > INSIDE


def is_outside(errors: Floats) -> Flags:
    """For each string. The network learns to refuse these."""
    return np.asarray(np.abs(errors).max(axis=1) > OUTSIDE)


def with_sensor_errors(rng: np.random.Generator, strings: Strings, tolerances: Tolerances) -> Strings:
    count = len(strings.spread)
    errors = draw_errors(rng, count, 1, SENSOR_OUTLIERS)
    has_errors = is_outlier(errors) | (rng.random((count, 1)) > EXACT_SENSORS)
    error_v = strings.voltage_v * tolerances.gain * errors + rng.uniform(-OFFSET_V, OFFSET_V, (count, 1))
    outside = strings.outside | is_outside(errors)
    return strings._replace(voltage_v=strings.voltage_v + has_errors * error_v, outside=outside)


def noise_range_v(noise_v: float) -> Floats:
    return max(noise_v, MIN_NOISE_V) * np.array(NOISE_FACTORS)


def with_any_noise(rng: np.random.Generator, strings: Strings, noise_v: float) -> Strings:
    low, high = np.log(noise_range_v(noise_v))
    return strings.with_noise(rng, np.exp(rng.uniform(low, high, (len(strings.spread), 1))))
