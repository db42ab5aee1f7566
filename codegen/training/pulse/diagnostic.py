"""The network that the controller runs, and the limits of the responses that it may judge.

It is larger than the paper's, because it must tell an imbalance from the errors of the cell model and the sensor.
"""

from dataclasses import dataclass, replace

import numpy as np

from bms_core.config import PulseEnvelope
from bms_core.diagnostics.likeness import SAMPLES, USED, Likeness, compare
from bms_core.diagnostics.pulse import INPUTS, OUTPUTS
from bms_core.inference import Dense, Model, Scale
from bms_core.inference.arithmetic import Array
from codegen.training.backprop import EarlyStopping, Trained, cross_entropy, new_dense, train
from codegen.training.pulse.errors import Tolerances, noise_range_v, with_any_noise, with_sensor_errors
from codegen.training.pulse.network import Split
from codegen.training.pulse.scope import Limits, build_envelope
from codegen.training.pulse.strings import Range, Strings

COMPONENTS, HIDDEN_LAYERS, WIDTH = 14, 5, 48
READINGS = 4  # each string is read by this many sensors
EPOCHS, RATE, BATCH, MIN_BATCHES = 40, 0.01, 512, 50
REST_MARGIN_V = 0.01  # strings further outside the range are left out, since the controller declines them
KEPT_FRACTION = 0.998  # of the training strings pass each limit
MAX_SPREAD, MAX_ERROR = 0.3, 0.1  # the values at an output of 1
SIZE_WEIGHT = 0.2  # of the spread in the loss, since the verdict matters more
COVERAGE = 0.95
STRINGS_AT_ONCE = 2000


@dataclass(frozen=True)
class Sensor:
    """How the strings are read."""

    tolerances: Tolerances
    noise_v: float
    rest_v: Range

    def read_without_noise(self, rng: np.random.Generator, strings: Strings) -> Strings:
        read = with_sensor_errors(rng, strings, self.tolerances)
        rest_v = read.voltage_v[:, 0]
        return read.rows((rest_v > self.rest_v[0] - REST_MARGIN_V) & (rest_v < self.rest_v[1] + REST_MARGIN_V))

    def read(self, rng: np.random.Generator, strings: Strings) -> Strings:
        return with_any_noise(rng, self.read_without_noise(rng, strings), self.noise_v)


@dataclass(frozen=True)
class Diagnostic:
    model: Model
    limits: Limits
    history: Trained


def compare_all(envelope: PulseEnvelope, voltage_v: Array) -> Likeness:
    parts = np.array_split(voltage_v, 1 + len(voltage_v) // STRINGS_AT_ONCE)
    return Likeness._make(map(np.concatenate, zip(*(compare(envelope, part) for part in parts), strict=True)))


def fit_diagnostic(rng: np.random.Generator, data: Split, sensor: Sensor) -> Diagnostic:
    """The error of the spread is scaled so that the truth lies within it for COVERAGE of the validation strings."""
    clean = sensor.read_without_noise(rng, data.training)
    clean = clean.rows(~clean.outside)
    scale, projection = _front(clean.voltage_v, noise_range_v(sensor.noise_v))
    limits = _limits(rng, [scale, projection], clean, sensor.noise_v)
    envelope = build_envelope([scale, projection], limits)
    assert envelope

    def examples(strings: Strings) -> tuple[Array, Array]:
        read = sensor.read(rng, strings)
        inputs = np.column_stack([read.voltage_v, compare_all(envelope, read.voltage_v).noise_v])
        targets = np.column_stack([read.imbalanced, read.spread, read.outside])
        return (inputs - scale.offset) @ projection.weights, targets

    x, y = map(np.concatenate, zip(*(examples(data.training) for _ in range(READINGS)), strict=True))
    checked_x, checked_y = examples(data.validation)
    hidden = [new_dense(rng, WIDTH if k else COMPONENTS + 1, WIDTH, "swish") for k in range(HIDDEN_LAYERS)]
    batch, stopping = min(BATCH, 1 + len(x) // MIN_BATCHES), EarlyStopping(checked_x, checked_y, EPOCHS)
    layers = [*hidden, new_dense(rng, WIDTH, OUTPUTS)]
    trained = train(layers, x, y, rng, EPOCHS, RATE, batch, loss=diagnostic_loss, stopping=stopping)
    *body, head = trained.layers
    assert isinstance(head, Dense)
    body.append(replace(head, activation="logistic"))

    inside = checked_y[:, 2] == 0
    _, spread, error, _ = Model(COMPONENTS + 1, body).scores(checked_x[inside]).T
    error_factor = np.quantile(np.abs(spread * MAX_SPREAD - checked_y[inside, 1]) / error.clip(1e-6), COVERAGE)
    units = Scale(np.zeros(OUTPUTS), np.array([1, MAX_SPREAD, error_factor, 1]))
    return Diagnostic(Model(INPUTS, [scale, projection, *body, units]), limits, trained)


def _front(voltage_v: Array, noises_v: Array) -> tuple[Scale, Dense]:
    """Whitens the principal components, and passes the noise on at a like size."""
    variances, directions = np.linalg.eigh(np.cov(voltage_v[:, USED], rowvar=False))
    weights = np.zeros((INPUTS, COMPONENTS + 1))
    weights[USED, :-1] = (directions / np.sqrt(variances.clip(0) + noises_v.prod()))[:, ::-1][:, :COMPONENTS]
    weights[SAMPLES, -1] = 4 / noises_v[1]
    offset = np.r_[voltage_v.mean(axis=0), noises_v[1] / 3]
    return Scale(offset, np.ones(INPUTS)), Dense(weights, np.zeros(COMPONENTS + 1))


def _limits(rng: np.random.Generator, front: list[Scale | Dense], clean: Strings, noise_v: float) -> Limits:
    min_noise_v, max_noise_v = noise_range_v(noise_v)
    envelope = build_envelope(front, Limits(max_distance=0, misfit_v=0, min_noise_v=0, max_noise_v=0))
    assert envelope
    quiet, noisy = (compare_all(envelope, each.voltage_v) for each in (clean, clean.with_noise(rng, max_noise_v)))
    # Logged pulses have noise of their own, which is no misfit.
    misfit_v = np.sqrt(quiet.mean_square_v2) - quiet.noise_v
    return Limits(
        max_distance=float(np.sqrt(np.quantile(noisy.distance_squared, KEPT_FRACTION))),
        misfit_v=max(float(np.quantile(misfit_v, KEPT_FRACTION)), 0),
        min_noise_v=float(min_noise_v),
        max_noise_v=float(np.hypot(max_noise_v, np.quantile(quiet.noise_v, KEPT_FRACTION))),
    )


def diagnostic_loss(logits: Array, y: Array) -> tuple[float, Array]:
    """Cross-entropy of both probabilities, and the negative log-likelihood of the spread under a Laplace distribution.

    `y` has the class, the spread, and whether the string is outside. The spread of those strings does not count.
    """
    class_loss, class_slope = cross_entropy(logits[:, 0], y[:, 0])
    outside_loss, outside_slope = cross_entropy(logits[:, 3], y[:, 2])
    spread, error = 1 / (1 + np.exp(-logits[:, 1:3].T.clip(-30, 30)))
    scale, weight = MAX_ERROR * error, SIZE_WEIGHT * (1 - y[:, 2]) / len(y)
    miss = (MAX_SPREAD * spread - y[:, 1]) / scale
    spread_slope = np.sign(miss) / scale * MAX_SPREAD * spread * (1 - spread)
    error_slope = (1 - np.abs(miss)) * (1 - error)
    slopes = np.column_stack([class_slope, weight * spread_slope, weight * error_slope, outside_slope])
    return class_loss + outside_loss + float(np.sum(weight * (np.abs(miss) + np.log(scale)))), slopes
