"""Drives the switch matrix: asks a policy for a layout once a period, and switches break-before-make."""

import copy
from dataclasses import dataclass, field

from numpy import float32

from bms_core.arithmetic import ZERO
from bms_core.balancing import layout_forest, layouts, look_ahead, strain
from bms_core.balancing.layouts import FORBIDDEN, OUT_OF_RANGE, Choice, Snapshot
from bms_core.config import Config, Policy, SwitchMatrix
from bms_core.estimation.schedule import Estimation
from bms_core.measurements import PACK_VOLTAGE_SOURCE, POSITIVE, Measurements
from bms_core.protection import Protection
from bms_core.protocol.messages import SWITCHES, ForestScope, Request, State
from bms_core.protocol.outbox import Outbox, send

FIRST_PERIOD_DIVISOR = 10  # the first layout is chosen before the load is known, so its period is short
MIN_PERIOD_MS = 1000  # for a pack whose voltage is out of range, or whose layout strains a cell
PEAK_FADING_MS = 1e7
MEAN_LOAD_MS = 120_000
SETTLING_FACTOR = 10  # cells in parallel even out after a load, as in fixed wiring. Up to C/5, that is not charging
NOT_PRECHARGED_UV = -2_000_000_000


@dataclass
class MatrixState:
    layout: int = 0
    is_on: bool = False  # `layout` is wanted; otherwise every switch is to be open
    is_made: bool = False  # the switch feedback matches `layout`
    is_blocked: bool = False  # there is no safe initial layout
    is_needed: bool = False  # the cells have been far enough apart since the pack was asked to close
    is_strained: bool = False  # the last choice found no layout that the cells can bear
    is_suspect: bool = False  # a cell's voltage reading is in doubt, and so is its SoC
    charges_cell: bool = False  # a cell is charged while it must not be, and was not taken out of its row
    awaits_contactor: bool = False  # the number of rows changes, so the main contactor must open first
    series: int = 0  # what is commanded; top and bottom switches have one command, so they cannot differ
    parallel: int = 0
    left_ms: int = 0
    # The load since the last choice, as the sum of the cells' currents
    waited_ms: int = 0
    passed_ma_ms: int = 0
    # The same load while current flows: its peak, which fades, and its moving average
    peak_a: float32 = ZERO
    mean_a: float32 = ZERO
    loaded_ms: int = 0
    checked_ms: int = 0  # since the layout was last checked for strain
    # The look-ahead tries one number of rows in each step
    next_rows: int = 0
    best: Choice = field(default_factory=Choice)
    forest_scope: int = ForestScope.OK


def _out_of_range(settings: SwitchMatrix, measured: Measurements, layout: int) -> float32:
    return layouts.range_cost(settings, measured, layouts.row_count(layout))


def _follow_load(switching: MatrixState, config: Config, measured: Measurements, elapsed_ms: int) -> None:
    if abs(measured.current_ma) > config.protection.charging_ma:
        cells_a = float32(abs(measured.current_ma)) * 0.001 * float32(layouts.row_count(switching.layout))
        switching.peak_a = max(switching.peak_a * (1.0 - float32(elapsed_ms) / PEAK_FADING_MS), cells_a)
        switching.loaded_ms = min(switching.loaded_ms + elapsed_ms, MEAN_LOAD_MS)
        fraction = float32(elapsed_ms) / float32(max(switching.loaded_ms, 1))
        switching.mean_a += fraction * (cells_a - switching.mean_a)


def _take_snapshot(
    switching: MatrixState, config: Config, settings: SwitchMatrix, measured: Measurements, estimation: Estimation
) -> Snapshot:
    snapshot = layouts.take_snapshot(config, settings, measured, estimation, switching.is_on)
    return strain.assess(config, snapshot, measured, switching.peak_a, switching.mean_a)


def _check_strain(
    switching: MatrixState, config: Config, measured: Measurements, estimation: Estimation, elapsed_ms: int
) -> None:
    """Ends the period early once the layout has become a strain."""
    settings = config.topology
    assert settings
    switching.checked_ms += elapsed_ms
    if switching.checked_ms < MIN_PERIOD_MS:
        return
    switching.checked_ms = 0
    if switching.layout != settings.home and not switching.is_strained:
        snapshot = _take_snapshot(switching, config, settings, measured, estimation)
        switching.left_ms = 0 if layouts.is_strained(settings, snapshot, switching.layout) else switching.left_ms


def _choice_is_due(switching: MatrixState, settings: SwitchMatrix, measured: Measurements, state: int) -> bool:
    if not switching.is_on:
        return True
    is_settled = settings.policy is Policy.FIXED and switching.layout == settings.home
    if is_settled or state != State.CLOSED or not switching.is_made:
        return False
    is_out = bool(_out_of_range(settings, measured, switching.layout) > 0.0)
    return switching.left_ms == 0 or (is_out and switching.waited_ms >= MIN_PERIOD_MS)


def _run_policy(
    switching: MatrixState, config: Config, settings: SwitchMatrix, measured: Measurements, snapshot: Snapshot
) -> bool:
    """Returns whether `best` is final. The look-ahead stands in for a forest that is out of its scope."""
    is_trusted = not switching.is_suspect and not strain.is_near_temp_limit(config, measured)
    may_leave_home = switching.is_on and switching.is_needed and is_trusted
    if settings.policy is Policy.FIXED or (not may_leave_home and not switching.next_rows):
        # Prefer the home layout. The one with the least inrush would isolate weak cells, which then fall too far behind
        # to be joined again. A healthy pack stays in it, since a cell alone in its row reaches a cut-off sooner.
        switching.best = Choice(settings.home, layouts.cost(settings, measured, snapshot, settings.home))
        if settings.policy is Policy.FIXED or switching.best.cost < OUT_OF_RANGE:
            switching.forest_scope = ForestScope.OK
            return True
    cells_a = float32(switching.passed_ma_ms) * 0.001 / float32(max(switching.waited_ms, 1))
    if settings.policy is Policy.FOREST and not switching.next_rows:
        switching.forest_scope = layout_forest.find_scope(config, snapshot, cells_a)
        if switching.forest_scope == ForestScope.OK:
            switching.best = layout_forest.choose(settings, measured, snapshot, switching.layout)
            return True
    rows = switching.next_rows or settings.fewest_rows
    found = look_ahead.choose(config, settings, snapshot, rows, cells_a)
    cost = found.cost + layouts.range_cost(settings, measured, rows)
    if not switching.next_rows or cost < switching.best.cost:
        switching.best = Choice(found.layout, cost)
    switching.next_rows = rows + 1 if rows < settings.most_rows else 0
    return not switching.next_rows


def _apply_choice(switching: MatrixState, settings: SwitchMatrix, measured: Measurements) -> None:
    switching.waited_ms = switching.passed_ma_ms = 0
    present_cost = _out_of_range(settings, measured, switching.layout)
    helps = _out_of_range(settings, measured, switching.best.layout) < present_cost
    if switching.is_on and switching.left_ms > 0 and not helps:
        return  # end a period early only to correct the pack voltage
    switching.left_ms = settings.period_ms if switching.is_on else settings.period_ms // FIRST_PERIOD_DIVISOR
    if switching.best.cost < FORBIDDEN:
        switching.layout, switching.is_on = switching.best.layout, True
    switching.is_blocked = not switching.is_on


def _keeps_range(switching: MatrixState, settings: SwitchMatrix, measured: Measurements) -> bool:
    """A pack that is off stays so rather than exceed the range. A running one never moves further out of it."""
    best = switching.best.layout
    if not switching.is_on:
        return not layouts.exceeds_range(settings, measured, best)
    return bool(_out_of_range(settings, measured, best) <= _out_of_range(settings, measured, switching.layout))


def _choose(
    switching: MatrixState, config: Config, settings: SwitchMatrix, measured: Measurements, estimation: Estimation
) -> None:
    snapshot = _take_snapshot(switching, config, settings, measured, estimation)
    if switching.is_on and max(estimation.soc) - min(estimation.soc) >= settings.start_spread:
        switching.is_needed = True
    if not _run_policy(switching, config, settings, measured, snapshot):
        return
    if not switching.is_on and not switching.best.cost < FORBIDDEN and layouts.forbids_charging(config, measured):
        # Cells in series cannot charge each other, so the pack starts with more rows than the policy may use.
        switching.best = Choice(layouts.parted(settings, snapshot, settings.home), ZERO)
    if not _keeps_range(switching, settings, measured):
        switching.best = Choice()
    _apply_choice(switching, settings, measured)
    switching.is_strained = switching.is_on and layouts.is_strained(settings, snapshot, switching.layout)


def _part_charged_cell(switching: MatrixState, config: Config, settings: SwitchMatrix, measured: Measurements) -> None:
    """Takes a cell out of its row if its neighbours charge it while it must not be charged. A charger still trips."""
    charging_ma, parting = config.protection.charging_ma, 0
    if layouts.forbids_charging(config, measured):
        for k, cell_ma in enumerate(measured.cell_ma):
            if cell_ma < -SETTLING_FACTOR * charging_ma:
                parting |= (3 << k >> 1) & layouts.links(0, config.rows)  # the links on both sides of it
    layout = switching.layout | parting
    may_part = switching.is_on and measured.current_ma >= -charging_ma and layout != switching.layout
    may_part = may_part and not layouts.exceeds_range(settings, measured, layout)
    switching.charges_cell = parting != 0 and not may_part
    if may_part:
        switching.layout, switching.next_rows = layout, 0


def is_string(switching: MatrixState, config: Config) -> bool:
    return switching.is_made and switching.layout == layouts.links(0, config.rows)


def _approach_string(switching: MatrixState, config: Config, settings: SwitchMatrix, measured: Measurements) -> None:
    """Adds one row at a time, to keep the voltage steps on the DC link small. The policy runs right afterwards."""
    switching.left_ms = switching.next_rows = 0
    longer = (switching.layout | (switching.layout + 1)) & layouts.links(0, config.rows)
    is_no_worse = _out_of_range(settings, measured, longer) <= _out_of_range(settings, measured, switching.layout)
    if switching.is_made and is_no_worse:
        switching.layout = longer


def _drive(switching: MatrixState, config: Config, measured: Measurements) -> None:
    """The interlock. A switch closes only once its opposite is commanded open, and is freshly reported open.

    It also opens as soon as its opposite is reported closed, which ends a short circuit that the contactors cannot
    interrupt.
    """
    every = layouts.links(0, config.rows) if switching.is_on else 0
    series, parallel = every & switching.layout, every & ~switching.layout
    switching.is_made = switching.is_on and measured.series == series and measured.top == measured.bottom == parallel
    is_ready = measured.age_ms[measured.switches_source] == 0 and not switching.awaits_contactor
    may_close = ~(switching.series | switching.parallel) if is_ready else 0
    switching.series = series & (switching.series | may_close) & ~(measured.top | measured.bottom)
    switching.parallel = parallel & (switching.parallel | may_close) & ~measured.series


def update(
    switching: MatrixState,
    config: Config,
    measured: Measurements,
    protection: Protection,
    estimation: Estimation,
    state: int,
    wants_string: bool,
    elapsed_ms: int,
) -> None:
    """`wants_string`: the pulse diagnostic needs all cells in series, which suspends the policy."""
    settings = config.topology
    assert settings
    rows_before = layouts.row_count(switching.layout)
    if measured.request != Request.CLOSED:
        switching.is_needed = False
    if state == State.CLOSED and switching.is_made and switching.waited_ms < settings.period_ms:
        switching.waited_ms += elapsed_ms
        switching.passed_ma_ms += measured.current_ma * rows_before * elapsed_ms
    if state == State.CLOSED:
        switching.left_ms = max(switching.left_ms - elapsed_ms, 0)
    if state == State.CLOSED and switching.is_made and not wants_string:
        _follow_load(switching, config, measured, elapsed_ms)
        _check_strain(switching, config, measured, estimation, elapsed_ms)
    if protection.tripped or not measured.complete:
        switching.is_on, switching.is_strained, switching.next_rows = False, False, 0
    elif wants_string and switching.is_on and not protection.alarmed:
        _approach_string(switching, config, settings, measured)
    elif protection.alarmed or not _choice_is_due(switching, settings, measured, state):
        switching.next_rows = 0
    else:
        _choose(switching, config, settings, measured, estimation)
    _part_charged_cell(switching, config, settings, measured)
    if settings.link_step_uv and layouts.row_count(switching.layout) != rows_before:
        switching.awaits_contactor = True
    if not measured.closed & POSITIVE and state not in (State.CLOSING, State.CLOSED):
        switching.awaits_contactor = False
    _drive(switching, config, measured)


def for_contactors(switching: MatrixState, config: Config, measured: Measurements) -> Measurements:
    """What the contactors act on. To limit the inrush into the link, they open when the number of rows changes.

    They then precharge as usual, but until the link is close to the pack, from below or from above.
    """
    if not config.topology or not config.topology.link_step_uv:
        return measured
    seen = copy.copy(measured)
    if switching.awaits_contactor:
        seen.request = Request.STANDBY
    is_known = switching.is_made and measured.age_ms[PACK_VOLTAGE_SOURCE] == 0
    if not is_known or abs(measured.pack_uv - measured.link_uv) > config.topology.link_step_uv:
        seen.link_uv = NOT_PRECHARGED_UV
    return seen


def publish(switching: MatrixState, outbox: Outbox) -> None:
    parallel = switching.parallel
    warnings = {"strained": switching.is_strained, "voltage_suspect": switching.is_suspect}
    send(
        outbox,
        SWITCHES,
        blocked=switching.is_blocked,
        forest_scope=switching.forest_scope,
        **warnings,
        top=parallel,
        series=switching.series,
        bottom=parallel,
    )
