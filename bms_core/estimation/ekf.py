"""An iterated extended Kalman filter for one row's SoC, capacity and resistance, and for the current sensor's offset.

The model error grows with the overpotential. So the filter trusts the voltage most at rest, and relies on coulomb
counting under load, in the cold and near empty. The model's offset drifts as charge flows. It keeps an OCV error that
lasts for hours from counting as thousands of independent measurements.
"""

import numpy as np
from numpy import float32

from bms_core.arithmetic import ONE, ZERO, clamp, one_minus_exp
from bms_core.config import Config
from bms_core.estimation import anchors, cell_model, coulomb, covariance, ekf_state
from bms_core.estimation.cell_model import DYNAMIC_V, FIRST_PAIR, HYSTERESIS_RATE, INSTANT_V, R0, Point, Sample
from bms_core.estimation.covariance import MIN_VARIANCE
from bms_core.estimation.ekf_state import (
    DRAIN,
    FIRST_RC,
    HYSTERESIS,
    MODEL_OFFSET,
    RC_EXCESS,
    RESISTANCE,
    SENSOR_OFFSET,
    SOC,
    Ekf,
    at,
)

PAST_C_RATE = 0.22  # uncertainty of the current before power-on
PAST_PRIOR_S = 30.0  # weight of the initial guess that this current was zero
PAST_LEARNING_S = 300.0
MAX_ITERATIONS = 6
SMALL_CORRECTION = 0.01  # of SoC; the OCV is nearly linear over this range

# The model's error changes little within MODEL_ERROR_S. These are its standard deviations, scaled to one second.
MODEL_ERROR_S = 30.0
MODEL_ERROR_V = 0.1
MODEL_ERROR_SOC = 0.02  # where the OCV is steep, a small shift of the curve is a large error
CHARGE_ERROR = 25.0  # times the overpotential; so large because cells are mostly characterised on discharge
FULL_VARIANCE_S = 2.5e-5  # of SoC while it is held at 1
FULL_ERROR_PER_V = 0.03  # of the overpotential
# Drifts, as standard deviations over one whole discharge
MODEL_OFFSET_DRIFT = 0.05  # as a fraction of the overpotential at 1 C, so it is larger in the cold
CAPACITY_DRIFT, RESISTANCE_DRIFT = 0.025, 0.05  # as fractions of their priors
MODEL_OFFSET_DECAY = 0.25  # for each whole discharge
OFFSET_VARIANCE_PER_S = 1e-11


def _init_past_load(row: Ekf, config: Config, sample: Sample) -> None:
    """Runs at the first sample, when the temperature is known."""
    cell = config.cell
    typical = cell_model.point(cell, float32(0.5), sample.temp_c)
    for pair in range(cell.pairs):
        row.past_ohm[pair] = typical[FIRST_PAIR + 2 * pair]
        uncertainty_v = PAST_C_RATE * cell.capacity_ah * row.past_ohm[pair]
        row.covariance[at(row, FIRST_RC + pair, FIRST_RC + pair)] = uncertainty_v * uncertainty_v + MIN_VARIANCE
    if sample.power_on_a < cell_model.FLOWING_C_RATE * cell.capacity_ah:
        row.age_s = float32(PAST_LEARNING_S)


def _count_charge(row: Ekf, sample: Sample, nominal_fall: float32) -> float32:
    """Counts the charge, and returns the fall of SoC. Its uncertainty grows with that of capacity and offset."""
    drain = 1.0 + row.states[DRAIN]
    coulomb.add(row.count, -nominal_fall * drain)
    per_offset = ZERO if sample.is_open else drain * sample.seconds / 3600.0
    size = len(row.states)
    change = per_offset * covariance.column(row.covariance, size, SENSOR_OFFSET)
    change -= nominal_fall * covariance.column(row.covariance, size, DRAIN)
    with_soc = row.covariance[at(row, SOC, 0) :]
    with_soc += change
    with_soc[SOC] += per_offset * with_soc[SENSOR_OFFSET] - nominal_fall * with_soc[DRAIN]
    return nominal_fall * drain


def _predict(row: Ekf, config: Config, sample: Sample, point: Point) -> None:
    cell, tuning, states = config.cell, config.estimation, row.states
    stored_a = cell_model.stored_a(point, sample.mean_a)
    fall = _count_charge(row, sample, coulomb.soc_fall(config, stored_a, sample.seconds))
    decay, noise = np.ones_like(states), np.zeros_like(states)

    fraction = one_minus_exp(abs(fall) * point[HYSTERESIS_RATE])
    states[HYSTERESIS] += fraction * ((ONE if fall < 0.0 else -ONE) - states[HYSTERESIS])
    decay[HYSTERESIS], noise[HYSTERESIS] = 1.0 - fraction, 2.0 * fraction * tuning.hysteresis_variance

    drift_v = MODEL_OFFSET_DRIFT * cell.capacity_ah * cell_model.resistance_ohm(point)
    decay[MODEL_OFFSET] = clamp(1.0 - MODEL_OFFSET_DECAY * abs(fall), 0.0, 1.0)
    noise[MODEL_OFFSET] = abs(fall) * (tuning.offset_variance_per_soc + drift_v * drift_v)
    states[MODEL_OFFSET] *= decay[MODEL_OFFSET]

    for pair in range(cell.pairs):
        i = FIRST_RC + pair
        fraction = one_minus_exp(sample.seconds / point[FIRST_PAIR + 2 * pair + 1])
        states[i] += fraction * (stored_a * point[FIRST_PAIR + 2 * pair] - states[i])
        decay[i] = 1.0 - fraction
        row.past_ohm[pair] = row.past_ohm[pair] * decay[i] if row.past_ohm[pair] > float32(1e-9) else ZERO
        uncertainty_v = tuning.rc_error * states[i]
        noise[i] = tuning.rc_variance_per_s * sample.seconds + 2.0 * fraction * uncertainty_v * uncertainty_v

    resistance_drift = RESISTANCE_DRIFT * tuning.priors.resistance_error
    capacity_drift = CAPACITY_DRIFT * tuning.priors.capacity_error
    noise[RESISTANCE] = resistance_drift * resistance_drift * abs(fall)
    if config.topology:
        noise[RC_EXCESS] = noise[RESISTANCE]
    noise[SENSOR_OFFSET] = OFFSET_VARIANCE_PER_S * sample.seconds
    noise[DRAIN] = capacity_drift * capacity_drift * abs(fall)
    noise[SOC] = tuning.soc_variance_per_s * sample.seconds
    covariance.decay(row.covariance, decay)
    for i, variance in enumerate(noise):
        row.covariance[at(row, i, i)] += variance


def _estimate_past_load(row: Ekf, config: Config, sample: Sample) -> None:
    """After a start under load, the mean current since power-on is the best estimate of the current before it."""
    row.age_s += sample.seconds
    change_a = (sample.mean_a - row.past_a) * sample.seconds / (row.age_s + PAST_PRIOR_S)
    row.past_a += change_a
    for pair, past_ohm in enumerate(row.past_ohm):
        cross = covariance.column(row.covariance, len(row.states), FIRST_RC + pair)
        uncertainty_v = PAST_C_RATE * config.cell.capacity_ah * past_ohm
        amount = past_ohm * change_a / max(cross[FIRST_RC + pair], uncertainty_v * uncertainty_v + MIN_VARIANCE)
        ekf_state.shift(row, cross, amount)
        coulomb.add(row.count, clamp(cross[SOC] * amount, -1.0, 1.0))


def _correct(row: Ekf, config: Config, sample: Sample, point: Point, counted_soc: float32, is_first: bool) -> None:
    """The update from the voltage. It never moves SoC further outside 0 to 1 than coulomb counting did."""
    cell, states, factor = config.cell, row.states, ekf_state.resistance_factor(row)
    slopes, excess, rc_v = np.zeros_like(states), ekf_state.rc_excess(row, config), ZERO
    loss_v = point[R0] * sample.current_a
    overpotential_v = abs(loss_v)
    for i in range(FIRST_RC, FIRST_RC + cell.pairs):
        slopes[i] = -(factor + excess)
        rc_v += states[i]
        loss_v += states[i]
        overpotential_v += abs(states[i])
    overpotential_v *= factor
    slopes[HYSTERESIS], slopes[MODEL_OFFSET], slopes[RESISTANCE] = point[DYNAMIC_V], ONE, -loss_v
    slopes[SENSOR_OFFSET] = ZERO if sample.is_open else factor * point[R0] * cell.capacity_ah
    measured_ocv_v = sample.voltage_v + factor * loss_v + point[INSTANT_V] * row.direction
    measured_ocv_v -= point[DYNAMIC_V] * states[HYSTERESIS] + states[MODEL_OFFSET]
    if config.topology:
        slopes[RC_EXCESS] = -rc_v
        measured_ocv_v += excess * rc_v

    seconds = float32(MODEL_ERROR_S) if is_first else sample.seconds  # no earlier sample shares the first one's error
    fast_v = config.estimation.loss_error * overpotential_v
    slow_v = CHARGE_ERROR * overpotential_v if sample.current_a < 0.0 else ZERO
    per_slow_s = 1.0 / min(seconds, float32(MODEL_ERROR_S))
    noise = (config.estimation.voltage_variance_s + fast_v * fast_v) / min(seconds, ONE)
    noise += (float32(MODEL_ERROR_V) * MODEL_ERROR_V + slow_v * slow_v) * per_slow_s

    # With a wrong initial SoC the OCV slope is wrong too, so linearise again at the corrected SoC.
    soc, change = row.count.soc, ZERO
    to_empty, to_full = float(min(counted_soc, ZERO) - soc), float(max(counted_soc, ONE) - soc)
    for _ in range(MAX_ITERATIONS):
        ocv = cell_model.ocv(cell, soc + change, sample.temp_c)
        slopes[SOC], shift_v = ocv.slope_v, MODEL_ERROR_SOC * ocv.slope_v
        cross = covariance.times(row.covariance, slopes)
        spread = np.cumsum(slopes * cross)[-1]
        weight = 1.0 / (noise + shift_v * shift_v * per_slow_s + (spread if spread > 0.0 else ZERO))
        scaled_innovation = (measured_ocv_v - ocv.voltage_v + ocv.slope_v * change) * weight
        before, change = change, clamp(cross[SOC] * scaled_innovation, to_empty, to_full)
        if abs(change - before) < float32(SMALL_CORRECTION):
            break

    coulomb.add(row.count, change)
    ekf_state.shift(row, cross, scaled_innovation)
    covariance.reduce(row.covariance, cross, weight)
    if clipped := change - cross[SOC] * scaled_innovation:  # SoC was clamped, so the voltages absorb the rest
        cross = covariance.column(row.covariance, len(states), SOC)
        cross[RESISTANCE:SOC] = ZERO
        ekf_state.shift(row, cross, clipped / cross[SOC])
        if clipped < 0.0 and sample.current_a > -anchors.CHARGING_C_RATE * cell.capacity_ah:
            error = FULL_ERROR_PER_V * overpotential_v  # the voltage is above that of a full cell, so it is full
            ekf_state.measure(row, SOC, ZERO, (FULL_VARIANCE_S + error * error) / (ONE if is_first else sample.seconds))


def update(row: Ekf, config: Config, measured: Sample) -> None:
    is_first = row.age_s == 0.0
    if is_first:
        _init_past_load(row, config, measured)
    sample = anchors.without_offset(row, config, measured)
    point = cell_model.point(config.cell, row.count.soc, sample.temp_c)
    _predict(row, config, sample, point)
    counted_soc = row.count.soc
    if row.age_s < PAST_LEARNING_S:
        _estimate_past_load(row, config, sample)
    if abs(sample.current_a) >= cell_model.FLOWING_C_RATE * config.cell.capacity_ah:
        row.direction = ONE if sample.current_a > 0.0 else -ONE
    if sample.trusted:
        _correct(row, config, sample, point, counted_soc, bool(is_first))
    anchors.bound_soc(row, config, sample, point)
    ekf_state.conclude(row, sample.temp_c)
