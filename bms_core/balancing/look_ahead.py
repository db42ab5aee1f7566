"""A policy without training: the layout that would leave the cells' SoC closest together after one period.

At a given power the mean SoC falls equally in every layout, so the squared distances from it add up row by row. Dynamic
programming then finds the best of the 32,768 layouts of 16 cells from at most 136 possible rows.
"""

from typing import NamedTuple

from numpy import float32

from bms_core.arithmetic import ZERO, clamp, one_minus_exp
from bms_core.balancing import layouts
from bms_core.balancing.layouts import FORBIDDEN, Choice, Snapshot
from bms_core.config import Config, SwitchMatrix
from bms_core.estimation import cell_model

MIN_OCV_SLOPE_V, MAX_OCV_SLOPE_V = 0.01, 100.0  # V per unit of SoC
MAX_MATRIX_ROWS = 16.0  # divides each row's cost, so that the total stays below 1


class Forecast(NamedTuple):
    """The forecast for one cell over the next period."""

    above: float32  # its SoC now, minus the mean SoC at the end of the period
    ocv_v: float32
    siemens: float32  # effective conductance, for the mean current over the period
    soc_per_a: float32


def _forecast_cells(config: Config, settings: SwitchMatrix, snapshot: Snapshot, cells_a: float32) -> list[Forecast]:
    """`cells_a` is the sum of all cells' currents."""
    hours = float32(settings.period_ms) / 3.6e6
    stored_ah = capacity_ah = ZERO
    for cell in snapshot.cells:
        stored_ah += cell.soc * cell.capacity_ah
        capacity_ah += cell.capacity_ah
    target = (stored_ah - cells_a * hours) / capacity_ah
    forecasts = []
    for cell in snapshot.cells:
        ocv = cell_model.ocv(config.cell, cell.soc, cell.temp_c)
        soc_per_a = hours / cell.capacity_ah
        emptying_ohm = clamp(ocv.slope_v, MIN_OCV_SLOPE_V, MAX_OCV_SLOPE_V) * soc_per_a
        siemens = one_minus_exp(emptying_ohm / cell.steady_ohm) / emptying_ohm
        forecasts.append(Forecast(cell.soc - target, ocv.voltage_v, siemens, soc_per_a))
    return forecasts


def _imbalance_cost(row: list[Forecast], pack_a: float32) -> float32:
    siemens = fed_a = squares = ZERO
    for cell in row:
        siemens += cell.siemens
        fed_a += cell.siemens * cell.ocv_v
    common_v = (fed_a - pack_a) / siemens
    for cell in row:
        soc_error = cell.above - (cell.ocv_v - common_v) * cell.siemens * cell.soc_per_a
        squares += soc_error * soc_error
    return clamp(squares, 0.0, 1.0) / MAX_MATRIX_ROWS


def choose(config: Config, settings: SwitchMatrix, snapshot: Snapshot, rows: int, cells_a: float32) -> Choice:
    """The best layout with `rows` rows."""
    count, pack_a = config.rows, cells_a / float32(rows)
    forecasts = _forecast_cells(config, settings, snapshot, cells_a)
    spare = count - rows  # each row needs one cell; the rest can widen rows
    # best[made][spent]: the best layout of the first `made` rows that uses `spent` spare cells
    best = [[Choice()] * (spare + 1) for _ in range(rows + 1)]
    best[0][0] = Choice(0, ZERO)
    for first in range(count):
        series_before = 1 << first >> 1  # the bit that begins a row at this cell; the first row needs none
        for end in range(first + 1, min(first + 1 + spare, count) + 1):
            cost = layouts.joining_cost(settings, snapshot, first, end)
            if cost == FORBIDDEN:
                continue
            cost += _imbalance_cost(forecasts[first:end], pack_a)
            cost += layouts.strain_cost(settings, snapshot, first, end, rows)
            for made in range(max(end - 1 - spare, 0), min(first, rows - 1) + 1):
                before = best[made][first - made]
                if before.cost + cost < best[made + 1][end - 1 - made].cost:
                    best[made + 1][end - 1 - made] = Choice(before.layout | series_before, before.cost + cost)
    return best[rows][spare]
