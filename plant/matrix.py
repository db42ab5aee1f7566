"""The switch matrix: three switches join each cell to the next. docs/reference/topology.md draws it.

The cells' terminals lie in a line, from the pack's positive end: 1+, 1-, 2+, 2- and so on. A cell or a series switch
joins a node to the next, and a top or bottom switch to the one after that. So one sweep of star-mesh transforms
solves any combination of switches, legal or not.
"""

from collections.abc import Sequence
from enum import IntEnum
from itertools import accumulate, pairwise
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from plant.compiled.jit import Floats, Record, Records, kernel, layout, new_record, new_records
from plant.files.messages import between
from plant.files.toml import Section
from plant.noise import Stream, generator, random_offset
from plant.pack.sensors import CurrentSensor

MAX_CELLS = 16
SWITCH_NAMES = ("top", "series", "bottom")
TOP, SERIES, BOTTOM = range(3)
IDEAL_OHM = 1e-8  # used for zero resistance
OPEN_OHM = 1e12  # used for an open circuit

SWITCH = layout("command driven travel_ms on_from_ms on_until_ms stuck_closed stuck_open closed")
# `near` and `far` lead to the next node and the one after. The rest is for no load, and for each ampere of load.
NODE = layout("near_siemens far_siemens fed_a fed_per_a idle_v v_per_a")
BRANCH = layout("idle_a fraction gain offset_a reading_a")  # a cell, and the sensor of its current
STATE = layout(
    "layout rows is_open hazard shoot_through exchange_a heat_wh heat_w served_s"
    " source_v source_ohm switch_siemens close_ms open_ms step_ms noise_a resolution_a",
    integers="random_state",
)


class Hazard(IntEnum):
    NONE = 0
    HALF_JOINED = 1  # a top switch without its bottom switch, or the reverse, which bypasses cells
    SHOOT_THROUGH = 2  # a switch closed before its opposite had opened: a short for less than a step
    SHORT = 3


class MatrixSettings(Section):
    switch_ohm: Annotated[float, between(0, 10)] = 0.001
    """Of each closed switch, with its wiring. 0 gives ideal switches."""
    close_ms: Annotated[float, between(0, 10_000)] = 0.5
    """From the command until a switch closes."""
    open_ms: Annotated[float, between(0, 10_000)] = 1.0
    """From the command until a switch opens."""
    current: CurrentSensor = Field(default_factory=CurrentSensor)
    """The current sensor at each cell."""


class Matrix(NamedTuple):
    """The tables of a pack without a matrix are empty."""

    switches: Records  # three for each pair of neighbours, in the order of SWITCH_NAMES
    nodes: Records  # two for each cell, and a spare one for the last `far` to lead to
    branches: Records
    state: Record


def layout_of(widths: Sequence[int]) -> int:
    """The rows' numbers of cells as a mask of the series switches that are closed."""
    return sum(1 << (end - 1) for end in accumulate(widths[:-1]))


def layout_name(mask: int, cell_count: int) -> str:
    """Such as 2-1-3-2."""
    ends = [0, *(k + 1 for k in range(cell_count - 1) if mask >> k & 1), cell_count]
    return "-".join(str(end - first) for first, end in pairwise(ends))


def _zeros(dtype: np.dtype[np.void], count: int) -> Records:
    return new_records(dtype, [{} for _ in range(count)])


def build_matrix(settings: MatrixSettings | None, cell_count: int, step_ms: int, seed: int) -> Matrix:
    count = cell_count if settings else 0
    settings = settings or MatrixSettings()
    sensor = settings.current
    branches = _zeros(BRANCH, count)
    branches.gain[:], branches.offset_a[:] = sensor.gain, sensor.offset_a
    state = new_record(
        STATE,
        switch_siemens=1 / max(settings.switch_ohm, IDEAL_OHM),
        close_ms=settings.close_ms,
        open_ms=settings.open_ms,
        step_ms=step_ms,
        noise_a=sensor.noise_a,
        resolution_a=sensor.resolution_a,
        random_state=int(generator(seed, Stream.MATRIX).integers(2**63)),
    )
    return Matrix(_zeros(SWITCH, 3 * (count - 1)), _zeros(NODE, 2 * count + 1), branches, state)


@kernel
def settle_switches(matrix: Matrix) -> bool:
    """Find the closed switches, the layout and any hazard. Returns whether the string has closed just now."""
    switches, state = matrix.switches, matrix.state
    for switch in switches:
        switch.closed = (switch.driven != 0 and not switch.stuck_open) or switch.stuck_closed != 0
    hazard = Hazard.SHOOT_THROUGH.value if state.shoot_through else Hazard.NONE.value
    in_series, rows, is_open = 0, 1, False
    for link in range(len(switches) // 3):
        series = switches[3 * link + SERIES].closed
        beside = switches[3 * link + TOP].closed + switches[3 * link + BOTTOM].closed
        if series and beside:
            hazard = Hazard.SHORT.value
        elif beside == 1:
            hazard = max(hazard, Hazard.HALF_JOINED.value)
        is_open |= series + beside == 0
        in_series |= int(series) << link
        rows += int(series)
    was_open, state.is_open, state.hazard = state.is_open, is_open, hazard
    if not is_open:
        state.layout, state.rows = in_series, rows
    return was_open > state.is_open


@kernel
def _wire(matrix: Matrix, source_v: Floats, source_ohm: Floats) -> None:
    nodes, switches, siemens = matrix.nodes, matrix.switches, matrix.state.switch_siemens
    for i in range(len(source_v)):
        plus, minus = nodes[2 * i], nodes[2 * i + 1]
        plus.near_siemens = 1.0 / source_ohm[i]
        plus.fed_a = source_v[i] * plus.near_siemens
        minus.fed_a = -plus.fed_a
        plus.fed_per_a = minus.fed_per_a = plus.far_siemens = 0.0
        if 3 * i < len(switches):
            plus.far_siemens = siemens * switches[3 * i + TOP].closed
            minus.near_siemens = siemens * switches[3 * i + SERIES].closed
            minus.far_siemens = siemens * switches[3 * i + BOTTOM].closed
    nodes[0].fed_per_a = -1.0


@kernel
def _find_potentials(nodes: Records) -> None:
    """Relative to the pack's negative end. Where the string is open, the part above floats, and is put at 0 V."""
    last = len(nodes) - 2
    for k in range(last):
        node, after, beyond = nodes[k], nodes[k + 1], nodes[k + 2]
        siemens = node.near_siemens + node.far_siemens
        ohm = 1.0 / siemens if siemens else 0.0
        node.idle_v, node.v_per_a = node.fed_a * ohm, node.fed_per_a * ohm
        after.near_siemens += node.near_siemens * node.far_siemens * ohm
        after.fed_a += node.idle_v * node.near_siemens
        after.fed_per_a += node.v_per_a * node.near_siemens
        beyond.fed_a += node.idle_v * node.far_siemens
        beyond.fed_per_a += node.v_per_a * node.far_siemens
        node.near_siemens *= ohm  # from here on, the weights of the two nodes in this one's potential
        node.far_siemens *= ohm
    for k in range(last - 1, -1, -1):
        node, after, beyond = nodes[k], nodes[k + 1], nodes[k + 2]
        node.idle_v += node.near_siemens * after.idle_v + node.far_siemens * beyond.idle_v
        node.v_per_a += node.near_siemens * after.v_per_a + node.far_siemens * beyond.v_per_a


@kernel
def reduce_matrix(matrix: Matrix, source_v: Floats, source_ohm: Floats) -> tuple[float, float]:
    """The pack's Thevenin equivalent, from those of its cells. It is not valid while the string is open."""
    nodes, state = matrix.nodes, matrix.state
    _wire(matrix, source_v, source_ohm)
    _find_potentials(nodes)
    state.exchange_a = 0.0
    for i in range(len(source_v)):
        plus, minus, branch = nodes[2 * i], nodes[2 * i + 1], matrix.branches[i]
        branch.idle_a = (source_v[i] - plus.idle_v + minus.idle_v) / source_ohm[i]
        branch.fraction = (minus.v_per_a - plus.v_per_a) / source_ohm[i]
        state.exchange_a = max(state.exchange_a, abs(branch.idle_a))
    state.source_v, state.source_ohm = nodes[0].idle_v, -nodes[0].v_per_a
    return state.source_v, state.source_ohm


@kernel
def distribute(matrix: Matrix, pack_a: float, current_a: Floats) -> None:
    for i in range(len(current_a)):
        current_a[i] = matrix.branches[i].idle_a + matrix.branches[i].fraction * pack_a


@kernel
def terminal_voltage(matrix: Matrix, pack_a: float, current_a: Floats, mean_v: Floats, voltage_v: Floats) -> float:
    """The pack's voltage now. By reciprocity, a cell's voltage is weighted by its fraction of the pack's current."""
    state = matrix.state
    pack_v = state.source_v - pack_a * state.source_ohm
    state.heat_w = -pack_a * pack_v
    for i in range(len(current_a)):
        state.heat_w += current_a[i] * mean_v[i]
        pack_v += matrix.branches[i].fraction * (voltage_v[i] - mean_v[i])
    return pack_v


@kernel
def sense_currents(matrix: Matrix, current_a: Floats, noise_pool: Floats) -> None:
    state = matrix.state
    draws = noise_pool[random_offset(state) :]
    for i in range(len(current_a)):
        branch = matrix.branches[i]
        value = current_a[i] * branch.gain + branch.offset_a + state.noise_a * draws[i]
        branch.reading_a = np.rint(value / state.resolution_a) * state.resolution_a if state.resolution_a else value


@kernel
def advance_switches(matrix: Matrix, is_connected: bool) -> None:
    switches, state = matrix.switches, matrix.state
    state.heat_wh += state.heat_w * state.step_ms / 3.6e6
    if is_connected and not state.is_open:
        state.served_s += state.step_ms / 1000.0
    for switch in switches:
        wanted = switch.command != 0
        switch.on_from_ms, switch.on_until_ms = 0.0, state.step_ms * switch.driven
        if wanted == (switch.driven != 0):
            switch.travel_ms = 0.0
            continue
        left_ms = (state.close_ms if wanted else state.open_ms) - switch.travel_ms
        switch.travel_ms += state.step_ms
        if left_ms <= state.step_ms:
            switch.driven, switch.travel_ms = wanted, 0.0
            switch.on_from_ms, switch.on_until_ms = (left_ms, state.step_ms) if wanted else (0.0, left_ms)
    state.shoot_through = False
    for first in range(0, len(switches), 3):
        series = switches[first + SERIES]
        for k in range(first + TOP, first + BOTTOM + 1, 2):
            overlap = max(series.on_from_ms, switches[k].on_from_ms) < min(series.on_until_ms, switches[k].on_until_ms)
            if overlap and not (series.stuck_open or switches[k].stuck_open):
                state.shoot_through = True
