"""The controller's equivalent-circuit model of one cell, from the nominal tables that it was built with."""

from typing import NamedTuple

import numpy as np
from numpy import float32

from bms_core.arithmetic import ONE, ZERO, interpolate, lerp, locate
from bms_core.config import CellModel

R0, EFFICIENCY, DYNAMIC_V, INSTANT_V, HYSTERESIS_RATE, FIRST_PAIR = range(6)  # then R and tau of each pair
REFERENCE_TEMP_C = 25.0
FLOWING_C_RATE = 0.01  # a smaller current leaves the instantaneous hysteresis as it was

Point = list[float32]  # every parameter, at one SoC and temperature


class Sample(NamedTuple):
    """The measurements of one cell of a row since the row's last estimate."""

    seconds: float32
    mean_a: float32
    current_a: float32
    voltage_v: float32
    temp_c: float32
    power_on_a: float32  # the largest current, of either sign, until estimation began
    trusted: bool  # the voltage is fresh and plausible
    is_open: bool = False  # the contactors were open throughout, so the currents above leave the sensor's reading out
    zero_a: float32 = ZERO  # the mean of that reading


class Traits(NamedTuple):
    """How one cell differs from the nominal one, as factors."""

    drain: float32 = ONE  # nominal capacity / actual capacity
    r0: float32 = ONE
    rc: float32 = ONE


class Ocv(NamedTuple):
    voltage_v: float32
    slope_v: float32


def point(cell: CellModel, soc: float32, temp_c: float32) -> Point:
    along, up = locate(cell.grid_soc, soc), locate(cell.grid_temp_c, temp_c)
    cooler, warmer = (cell.parameters[up.segment + k][along.segment : along.segment + 2] for k in (0, 1))
    corners = np.array([cooler, warmer], float32)
    at_soc = lerp(corners[:, 0], corners[:, 1], along.fraction)
    return list(lerp(at_soc[0], at_soc[1], up.fraction))


def resistance_ohm(at: Point) -> float32:
    """The DC resistance: R0 plus all RC pairs."""
    total_ohm = at[R0]
    for pair_ohm in at[FIRST_PAIR::2]:
        total_ohm += pair_ohm
    return total_ohm


def ocv(cell: CellModel, soc: float32, temp_c: float32) -> Ocv:
    """Extrapolates the first and last segments beyond the table."""
    place = locate(cell.ocv_soc, soc)
    k = place.segment
    slope_v = (cell.ocv_v[k + 1] - cell.ocv_v[k]) / (cell.ocv_soc[k + 1] - cell.ocv_soc[k])
    warming_v = interpolate(cell.ocv_v_per_k, place) * (temp_c - REFERENCE_TEMP_C)
    return Ocv(cell.ocv_v[k] + slope_v * (soc - cell.ocv_soc[k]) + warming_v, slope_v)


def entropic_v_per_k(cell: CellModel, soc: float32) -> float32:
    return interpolate(cell.ocv_v_per_k, locate(cell.ocv_soc, soc))


def soc_at_rest(cell: CellModel, voltage_v: float32, temp_c: float32) -> float32:
    warming_v = interpolate(cell.ocv_v_per_k, locate(cell.ocv_v, voltage_v)) * (temp_c - REFERENCE_TEMP_C)
    return interpolate(cell.ocv_soc, locate(cell.ocv_v, voltage_v - warming_v))


def stored_a(at: Point, current_a: float32) -> float32:
    return current_a * at[EFFICIENCY] if current_a < 0.0 else current_a
