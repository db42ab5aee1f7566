"""The state of one row's Kalman filter, and the estimates that are read from it."""

from dataclasses import dataclass

import numpy as np
from numpy import float32

from bms_core.arithmetic import ONE, ZERO, clamp
from bms_core.config import Config
from bms_core.estimation import cell_model, coulomb, covariance
from bms_core.estimation.covariance import Vector, place

# The order of the states. The last ones count from the end, because the RC pairs come before them.
HYSTERESIS, MODEL_OFFSET, FIRST_RC = 0, 1, 2
RC_EXCESS = -5  # of the RC pairs' factor over R0's. Only with a switch matrix, whose inrush depends on R0 alone
RESISTANCE = -4  # actual / nominal resistance - 1
SENSOR_OFFSET = -3  # of the current, as a C-rate
DRAIN = -2  # nominal / actual capacity - 1
SOC = -1

MAX_STATE = 5.0  # a sanity limit only: a saturated state would reverse the gains
MIN_RESISTANCE, MAX_RESISTANCE = -0.8, 4.0
MIN_DRAIN, MAX_DRAIN = -0.5, 1.5
MAX_OFFSET_C_RATE = 0.05
OFFSET_VARIANCE = float32(1.6e-3)  # of SENSOR_OFFSET, before it is measured
MODEL_OFFSET_VARIANCE = 1.4e-5  # at first; it includes the voltage sensor's offset
AGEING_CORRELATION = 0.45  # cells that lose capacity tend to gain resistance
# Half of a learned deviation is believed when its chi-square, times the slope of the OCV in mid-range, is this.
HALF_EVIDENCE_V = 0.4
MIN_MID_SLOPE_V = 0.05
COLD_C, WARM_C, COLD_WEIGHT = 10.0, 25.0, 0.12  # cell models are poor in the cold, so evidence counts for less there


@dataclass
class Ekf:
    count: coulomb.Count
    states: Vector  # SoC is in `count`; its place here stays zero
    covariance: Vector
    past_ohm: list[float32]  # voltage left on each RC pair per ampere before power-on
    past_a: float32 = ZERO
    age_s: float32 = ZERO  # at least PAST_LEARNING_S once the past load needs no more estimation
    direction: float32 = ZERO
    zero_c_rate: float32 = ZERO  # SENSOR_OFFSET as it was last measured, with the contactors open
    quiet_s: float32 = ZERO  # for how long the current has been small
    evidence_scale: float32 = ONE
    soc: float32 = ZERO  # the estimates, as `conclude` leaves them
    drain: float32 = ONE  # nominal / actual capacity


def at(row: Ekf, i: int, j: int) -> int:
    """The place in the covariance of two states."""
    return place(i % len(row.states), j % len(row.states))


def evidence_scale(config: Config) -> float32:
    """The flatter the OCV, the more SoC an error of the model's voltage is worth, so the more evidence is needed."""
    low, high = (cell_model.ocv(config.cell, float32(soc), float32(25)).voltage_v for soc in (0.3, 0.7))
    return max((high - low) / 0.4, float32(MIN_MID_SLOPE_V)) / HALF_EVIDENCE_V


def start(config: Config, soc: float32, scale: float32) -> Ekf:
    """`scale` comes from `evidence_scale`."""
    size, priors = (
        FIRST_RC + config.cell.pairs - (RC_EXCESS if config.topology else RESISTANCE),
        config.estimation.priors,
    )
    row = Ekf(coulomb.Count(soc), np.zeros(size, float32), covariance.zeros(size), [ZERO] * config.cell.pairs)
    row.covariance[at(row, HYSTERESIS, HYSTERESIS)] = ONE
    row.covariance[at(row, MODEL_OFFSET, MODEL_OFFSET)] = MODEL_OFFSET_VARIANCE
    row.covariance[at(row, RESISTANCE, RESISTANCE)] = priors.resistance_error * priors.resistance_error
    if config.topology:
        row.covariance[at(row, RC_EXCESS, RC_EXCESS)] = priors.resistance_error * priors.resistance_error
    row.covariance[at(row, SENSOR_OFFSET, SENSOR_OFFSET)] = OFFSET_VARIANCE
    row.covariance[at(row, DRAIN, RESISTANCE)] = AGEING_CORRELATION * priors.capacity_error * priors.resistance_error
    row.covariance[at(row, DRAIN, DRAIN)] = priors.capacity_error * priors.capacity_error
    row.covariance[at(row, SOC, SOC)] = config.estimation.initial_soc_variance
    row.soc, row.evidence_scale = soc, scale
    return row


def shift(row: Ekf, along: Vector, amount: float32) -> None:
    """Moves every state but SoC."""
    states = row.states
    states[:SOC] = np.fmin(np.fmax(states[:SOC] + along[:SOC] * amount, -MAX_STATE), MAX_STATE)
    states[RESISTANCE] = clamp(states[RESISTANCE], MIN_RESISTANCE, MAX_RESISTANCE)
    states[SENSOR_OFFSET] = clamp(states[SENSOR_OFFSET], -MAX_OFFSET_C_RATE, MAX_OFFSET_C_RATE)
    states[DRAIN] = clamp(states[DRAIN], MIN_DRAIN, MAX_DRAIN)


def measure(row: Ekf, state: int, innovation: float32, noise: float32) -> None:
    """The update for a direct measurement of one state. `noise` is its variance."""
    cross = covariance.column(row.covariance, len(row.states), state)
    weight = 1.0 / (cross[state] + noise)
    coulomb.add(row.count, clamp(cross[SOC] * (innovation * weight), -1.0, 1.0))
    shift(row, cross, innovation * weight)
    covariance.reduce(row.covariance, cross, weight)


def conclude(row: Ekf, temp_c: float32) -> None:
    """Believes a learned capacity or offset only as far as the evidence for it goes.

    A small error of the cell model looks like a small error of capacity or offset. Following it would make a new cell's
    SoC worse than a plain count. So the result is a blend of the filter's SoC, and the SoC that it would have with the
    nominal capacity and the measured offset.
    """
    drain, offset = row.states[DRAIN], row.states[SENSOR_OFFSET] - row.zero_c_rate
    of_drain = row.covariance[at(row, DRAIN, DRAIN)]
    of_offset = row.covariance[at(row, SENSOR_OFFSET, SENSOR_OFFSET)]
    of_both = row.covariance[at(row, DRAIN, SENSOR_OFFSET)]
    determinant = of_drain * of_offset - of_both * of_both
    if not determinant > 0.0:
        row.soc, row.drain = row.count.soc, 1.0 + drain
        return
    inverse = 1.0 / determinant
    scaled_drain = (of_offset * drain - of_both * offset) * inverse
    scaled_offset = (of_drain * offset - of_both * drain) * inverse
    weight = row.evidence_scale * clamp((temp_c - COLD_C) / (WARM_C - COLD_C), COLD_WEIGHT, 1.0)
    evidence = clamp((drain * scaled_drain + offset * scaled_offset) * weight, 0.0, 1000.0)
    disbelief = 1.0 / (1.0 + evidence * evidence)
    learned_soc = row.covariance[at(row, SOC, DRAIN)] * scaled_drain
    learned_soc += row.covariance[at(row, SOC, SENSOR_OFFSET)] * scaled_offset
    row.soc, row.drain = row.count.soc - disbelief * learned_soc, 1.0 + (drain - disbelief * drain)


def resistance_factor(row: Ekf) -> float32:
    return 1.0 + row.states[RESISTANCE]


def rc_excess(row: Ekf, config: Config) -> float32:
    return (
        clamp(row.states[RC_EXCESS], float(MIN_RESISTANCE - row.states[RESISTANCE]), MAX_STATE)
        if config.topology
        else ZERO
    )
