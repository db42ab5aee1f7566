"""Layouts of the switch matrix, and what speaks against each.

A layout is a mask. Bit k puts cell k + 2 in series with cell k + 1; without it the two are in parallel. So every
number is a legal layout, and no policy has a way to ask for a short.
"""

from typing import NamedTuple

from numpy import float32

from bms_core.arithmetic import ZERO
from bms_core.config import Config, Topology
from bms_core.estimation import cell_model, schedule
from bms_core.estimation.schedule import Estimation
from bms_core.measurements import Measurements
from bms_core.protocol.messages import Fault

# Costs. A policy's own lie below 1, so they only choose among layouts that are equally safe.
OVER_THE_GUARD = 2.0
OUT_OF_RANGE = 1000.0
FORBIDDEN = float32(1e30)
RANGE_MARGIN = 50  # a fiftieth of each limit is kept clear


class Cell(NamedTuple):
    soc: float32
    temp_c: float32
    capacity_ah: float32
    steady_ohm: float32
    source_v: float32  # what it would show the instant that its current stopped
    instant_siemens: float32


class Survey(NamedTuple):
    """What a choice is made from."""

    cells: list[Cell]
    joined: int  # the neighbours that are in parallel now
    tolerated_a: float32  # a new row with more inrush is forbidden


class Choice(NamedTuple):
    layout: int = 0
    cost: float32 = FORBIDDEN


def links(first: int, end: int) -> int:
    """The bits between the cells from `first` to before `end`."""
    return (1 << (end - 1)) - (1 << first)


def row_end(layout: int, first: int, cell_count: int) -> int:
    end = first + 1
    while end < cell_count and not layout >> (end - 1) & 1:
        end += 1
    return end


def row_count(layout: int) -> int:
    return layout.bit_count() + 1


def survey(config: Config, settings: Topology, measured: Measurements, estimation: Estimation, is_on: bool) -> Survey:
    """A running pack can stay as it is. One that is off must join something, so it may go up to the cells' rating."""
    cells = []
    for k, soc in enumerate(estimation.soc):
        temp_c, traits = float32(measured.temp_mdegc[k]) * 0.001, schedule.traits(estimation, config, k)
        at = cell_model.point(config.cell, soc, temp_c)
        r0_ohm = at[cell_model.R0]
        rc_ohm = (cell_model.resistance_ohm(at) - r0_ohm) * traits.rc
        r0_ohm *= traits.r0
        source_v = float32(measured.voltage_uv[k]) * 1e-6 + r0_ohm * float32(measured.cell_ma[k]) * 0.001
        instant_ohm, capacity_ah = r0_ohm + settings.switch_ohm, config.cell.capacity_ah / traits.drain
        cells.append(Cell(soc, temp_c, capacity_ah, instant_ohm + rc_ohm, source_v, 1.0 / instant_ohm))
    rated_a = float32(config.protection.limits[Fault.CHARGE_OVER_CURRENT].warn) * 0.001
    tolerated_a = settings.inrush_a if is_on and settings.inrush_a < rated_a else rated_a
    return Survey(cells, measured.top & measured.bottom, tolerated_a)


def _inrush_a(seen: Survey, first: int, end: int) -> float32:
    """The most that any of these cells would give to the others, or take from them."""
    siemens = fed_a = most_a = ZERO
    for cell in seen.cells[first:end]:
        siemens += cell.instant_siemens
        fed_a += cell.instant_siemens * cell.source_v
    common_v = fed_a / siemens
    for cell in seen.cells[first:end]:
        most_a = max(most_a, abs(cell.source_v - common_v) * cell.instant_siemens)
    return most_a


def joining_cost(settings: Topology, seen: Survey, first: int, end: int) -> float32:
    """Cells that are joined already may stay so, whatever flows between them."""
    if not links(first, end) & ~seen.joined:
        return ZERO
    expected_a = _inrush_a(seen, first, end)
    if not expected_a <= seen.tolerated_a:
        return FORBIDDEN
    return OVER_THE_GUARD + expected_a if expected_a > settings.inrush_a else ZERO


def range_cost(settings: Topology, measured: Measurements, rows: int) -> float32:
    """As if every row were like the lowest cell, or the highest."""
    floor_uv = settings.pack_min_uv + settings.pack_min_uv // RANGE_MARGIN
    ceiling_uv = settings.pack_max_uv - settings.pack_max_uv // RANGE_MARGIN
    below_uv = floor_uv - rows * measured.voltage_uv[measured.lowest_row]
    beyond_uv = max(below_uv, rows * measured.voltage_uv[measured.highest_row] - ceiling_uv)
    return OUT_OF_RANGE * (1.0 + float32(beyond_uv) * 1e-6) if beyond_uv > 0 else ZERO


def cost(settings: Topology, measured: Measurements, seen: Survey, layout: int) -> float32:
    total, first = range_cost(settings, measured, row_count(layout)), 0
    while first < len(seen.cells):
        end = row_end(layout, first, len(seen.cells))
        total += joining_cost(settings, seen, first, end)
        first = end
    return total
