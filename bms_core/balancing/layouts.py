"""Layouts of the switch matrix, and the cost of each.

A layout is a bit mask. Bit k puts cell k + 2 in series with cell k + 1. If it is clear, the two are in parallel. Every
mask is a valid layout, so no policy can command a short circuit.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from numpy import float32

from bms_core.arithmetic import ZERO
from bms_core.config import Config, Policy, SwitchMatrix
from bms_core.estimation import cell_model, schedule
from bms_core.estimation.schedule import Estimation
from bms_core.measurements import Measurements
from bms_core.protocol.messages import Fault

# Costs of the safety guards. A policy's cost is below 1, so it only chooses among equally safe layouts.
STRAINED = 1.0
HIGH_INRUSH = 2.0
OUT_OF_RANGE = 1000.0
FORBIDDEN = float32(1e30)
RANGE_MARGIN = 50  # a divisor: stay 1/50 (2 %) inside each voltage limit
INRUSH_FRACTION = 0.9  # the cells' resistances are estimates
NO_LIMIT_UV = 2**31 - 1


class CellSnapshot(NamedTuple):
    soc: float32
    temp_c: float32
    capacity_ah: float32
    steady_ohm: float32
    source_v: float32  # the voltage just after its current stops
    instant_siemens: float32


class Snapshot(NamedTuple):
    """The state of the pack from which a layout is chosen."""

    cells: list[CellSnapshot]
    joined: int  # the neighbours that are in parallel now
    max_inrush_a: float32  # a new row with more inrush is forbidden
    peak_a: float32 = ZERO  # of the sum of the cells' currents
    bearable_a: Sequence[float32] = ()  # by each cell, in a narrow row


class Choice(NamedTuple):
    layout: int = 0
    cost: float32 = FORBIDDEN


def links(first: int, end: int) -> int:
    """The mask of the links between cells `first` to `end - 1`."""
    return (1 << (end - 1)) - (1 << first)


def row_end(layout: int, first: int, cell_count: int) -> int:
    end = first + 1
    while end < cell_count and not layout >> (end - 1) & 1:
        end += 1
    return end


def rows_of(layout: int, cell_count: int) -> Iterator[tuple[int, int]]:
    """The first cell of each row, and the one after its last."""
    first = 0
    while first < cell_count:
        end = row_end(layout, first, cell_count)
        yield first, end
        first = end


def row_count(layout: int) -> int:
    return layout.bit_count() + 1


def narrowest(layout: int, cell_count: int) -> int:
    """The fewest cells in any row."""
    return min(end - first for first, end in rows_of(layout, cell_count))


def forbids_charging(config: Config, measured: Measurements) -> bool:
    """Whether a cell is too cold or too hot to be charged, even by its neighbour."""
    cold, hot = config.protection.limits[Fault.CHARGE_UNDER_TEMP], config.protection.limits[Fault.CHARGE_OVER_TEMP]
    return (cold.enabled and -measured.coldest_mdegc > cold.trip) or (hot.enabled and measured.hottest_mdegc > hot.trip)


def take_snapshot(
    config: Config, settings: SwitchMatrix, measured: Measurements, estimation: Estimation, is_on: bool
) -> Snapshot:
    """A running pack can keep its layout. A pack that is off needs one, so it allows inrush up to the cell rating."""
    cells = []
    for k, soc in enumerate(estimation.soc):
        temp_c, traits = float32(measured.temp_mdegc[k]) * 0.001, schedule.traits(estimation, config, k)
        at = cell_model.point(config.cell, soc, temp_c)
        r0_ohm = at[cell_model.R0]
        rc_ohm = (cell_model.resistance_ohm(at) - r0_ohm) * traits.rc
        r0_ohm *= traits.r0
        source_v = float32(measured.voltage_uv[k]) * 1e-6 + r0_ohm * float32(measured.cell_ma[k]) * 0.001
        instant_ohm, capacity_ah = r0_ohm + settings.switch_ohm, config.cell.capacity_ah / traits.drain
        cells.append(CellSnapshot(soc, temp_c, capacity_ah, instant_ohm + rc_ohm, source_v, 1.0 / instant_ohm))
    rated_a = float32(config.protection.limits[Fault.CHARGE_OVER_CURRENT].warn) * 0.001
    max_inrush_a = INRUSH_FRACTION * settings.inrush_a if is_on and settings.inrush_a < rated_a else rated_a
    if forbids_charging(config, measured):
        # Half of what counts as charging, since the model is not exact, plus a cell's least share of the load
        harmless_a = float32(config.protection.charging_ma // 2 + max(measured.current_ma, 0) // config.rows) * 0.001
        max_inrush_a = min(max_inrush_a, harmless_a)
    return Snapshot(cells, measured.top & measured.bottom, max_inrush_a)


def _inrush_a(snapshot: Snapshot, first: int, end: int) -> float32:
    """The largest current that would flow in any of these cells if they were connected in parallel."""
    siemens = fed_a = max_a = ZERO
    for cell in snapshot.cells[first:end]:
        siemens += cell.instant_siemens
        fed_a += cell.instant_siemens * cell.source_v
    common_v = fed_a / siemens
    for cell in snapshot.cells[first:end]:
        max_a = max(max_a, abs(cell.source_v - common_v) * cell.instant_siemens)
    return max_a


def joining_cost(settings: SwitchMatrix, snapshot: Snapshot, first: int, end: int) -> float32:
    """Cells that are already in parallel may stay so, whatever current flows between them."""
    if not links(first, end) & ~snapshot.joined:
        return ZERO
    expected_a = _inrush_a(snapshot, first, end)
    if not expected_a <= snapshot.max_inrush_a:
        return FORBIDDEN
    return HIGH_INRUSH + expected_a if expected_a > settings.inrush_a else ZERO


def strain_cost(settings: SwitchMatrix, snapshot: Snapshot, first: int, end: int, rows: int) -> float32:
    """The cost of a row of a layout with `rows` rows, if it is narrow and one of its cells cannot bear that."""
    width, home_width = end - first, narrowest(settings.home, len(snapshot.cells))
    # A charger keeps its current, and a load its power
    if width >= home_width and rows * width >= row_count(settings.home) * home_width:
        return ZERO
    sharing = float32(rows * width)
    if all(snapshot.peak_a / sharing <= bearable_a for bearable_a in snapshot.bearable_a[first:end]):
        return ZERO
    return STRAINED + float32(len(snapshot.cells)) / sharing


def is_strained(settings: SwitchMatrix, snapshot: Snapshot, layout: int) -> bool:
    rows = rows_of(layout, len(snapshot.cells))
    return any(strain_cost(settings, snapshot, first, end, row_count(layout)) > 0.0 for first, end in rows)


def parted(settings: SwitchMatrix, snapshot: Snapshot, layout: int) -> int:
    """The layout with the cells of each forbidden row in series."""
    for first, end in rows_of(layout, len(snapshot.cells)):
        if joining_cost(settings, snapshot, first, end) == FORBIDDEN:
            layout |= links(first, end)
    return layout


def exceeds_range(settings: SwitchMatrix, measured: Measurements, layout: int) -> bool:
    """Whether the layout could give the load more than its highest voltage."""
    return row_count(layout) * measured.voltage_uv[measured.highest_row] > settings.pack_max_uv


def range_cost(settings: SwitchMatrix, measured: Measurements, rows: int) -> float32:
    """The cost of leaving the pack voltage range. Assumes that all rows equal the lowest cell, or the highest."""
    floor_uv = settings.pack_min_uv + settings.pack_min_uv // RANGE_MARGIN
    ceiling_uv = settings.pack_max_uv - settings.pack_max_uv // RANGE_MARGIN
    below_uv = floor_uv - rows * measured.voltage_uv[measured.lowest_row]
    beyond_uv = max(below_uv, rows * measured.voltage_uv[measured.highest_row] - ceiling_uv)
    return OUT_OF_RANGE * (1.0 + float32(beyond_uv) * 1e-6) if beyond_uv > 0 else ZERO


def range_margins_uv(settings: SwitchMatrix, measured: Measurements) -> tuple[int, int]:
    """How far each row may rise and fall before the pack leaves its range, for the current limits.

    While the policy can answer a sag with another row, the load is not held back until the pack nears the floor.
    """
    rows = row_count(measured.series)
    row_uv = max(measured.pack_uv, 0) // rows
    can_add_row = settings.policy is not Policy.FIXED and rows < settings.most_rows
    is_free = not settings.pack_min_uv or (can_add_row and range_cost(settings, measured, rows) == 0.0)
    return settings.pack_max_uv // rows - row_uv, NO_LIMIT_UV if is_free else row_uv - settings.pack_min_uv // rows


def cost(settings: SwitchMatrix, measured: Measurements, snapshot: Snapshot, layout: int) -> float32:
    rows = row_count(layout)
    total = range_cost(settings, measured, rows)
    for first, end in rows_of(layout, len(snapshot.cells)):
        total += joining_cost(settings, snapshot, first, end) + strain_cost(settings, snapshot, first, end, rows)
    return total
