"""One capacitor, which a pair of switches for each row can put across that row. See docs/reference/capacitor.md.

The command is a row's number. A decoder breaks before it makes, and keeps every pair open while another conducts.
"""

import math
from typing import Annotated, Literal, NamedTuple

from plant.cell.definition import MAX_RC_PAIRS
from plant.cell.states import Cells
from plant.compiled.jit import Floats, Record, Records, kernel, layout, new_record, new_records
from plant.files.messages import between
from plant.files.numbers import CellVolts
from plant.files.toml import Section
from plant.noise import Stream, generator, random_bits, random_offset
from plant.pack.rows import Rows

NO_ROW = 0  # the others are counted from 1

TAP = layout("stuck_closed stuck_open reading_v filtered_v")
# Currents are positive from the row into the capacitor. Over a step, the row gives idle_a + per_a * the pack's current.
STATE = layout(
    "command boost_command row shorted boosting voltage_v current_a last_a reading heat_wh"
    " idle_a per_a dead_left_ms on_s farads loop_ohm switches_ohm leak_siemens dead_ms step_s"
    " boost_a boost_efficiency boost_min_v boost_failed senses_current gain offset noise frozen"
    " tap_noise_v tap_filter_gain ends_steps lowest_v highest_v",
    integers="random_state",
)


class Boost(Section):
    """A converter that drives a set current from the capacitor into a row, whatever their voltages."""

    current_a: Annotated[float, between(0.001, 1000)] = 2.0
    """The current into the receiving row."""
    efficiency: Annotated[float, between(0.1, 1, "fraction")] = 0.9
    """From the capacitor to the row."""
    min_v: CellVolts = 1.0
    """The converter stops when the capacitor is below this."""


class Taps(Section):
    """The balancer's own reading of each row. Without this table it uses the protection's readings."""

    noise_v: Annotated[float, between(0, 1)] = 0.0
    """Uniform noise of up to this much either way."""
    ends_steps: bool = False
    """The load's `until_below_cell_v` and `until_above_cell_v` use these readings."""
    filter_s: Annotated[float, between(0, 3600)] = 0.0
    """The time constant of a low-pass filter on the readings that the load uses."""


class CapacitorSettings(Section):
    capacitance_f: Annotated[float, between(0.001, 10_000)] = 10.0
    """The size of the capacitor."""
    esr_ohm: Annotated[float, between(0, 100)] = 0.01
    """The capacitor's series resistance."""
    switch_ohm: Annotated[float, between(0, 100)] = 0.001
    """Of each of the two switches in the loop."""
    dead_ms: Annotated[float, between(0, 100)] = 0.1
    """From break to make."""
    voltage_v: CellVolts = 2.5
    """The capacitor's voltage at the start."""
    sensor: Literal["voltage", "current"] = "voltage"
    """What is measured at the capacitor. The current is the mean over the last step."""
    noise_v: Annotated[float, between(0, 1)] = 0.0003
    """The standard deviation of a voltage sensor."""
    noise_a: Annotated[float, between(0, 100)] = 0.002
    """The standard deviation of a current sensor."""
    boost: Boost | None = None
    """A converter that drives a set current from the capacitor into a row, whatever their voltages."""
    taps: Taps | None = None
    """The balancer's own reading of each row. Without this table it uses the protection's readings."""


class Capacitor(NamedTuple):
    taps: Records  # one for each row, or none in a pack without a capacitor
    state: Record


def build_capacitor(settings: CapacitorSettings | None, rows: int, step_ms: int, seed: int) -> Capacitor:
    if settings is None:
        return Capacitor(new_records(TAP, []), new_record(STATE))
    taps, senses_current = settings.taps or Taps(), settings.sensor == "current"
    state = new_record(
        STATE,
        voltage_v=settings.voltage_v,
        farads=settings.capacitance_f,
        loop_ohm=settings.esr_ohm + 2 * settings.switch_ohm,
        switches_ohm=2 * settings.switch_ohm,
        dead_ms=settings.dead_ms,
        step_s=step_ms / 1000,
        senses_current=senses_current,
        gain=1,
        noise=settings.noise_a if senses_current else settings.noise_v,
        tap_noise_v=taps.noise_v,
        tap_filter_gain=-math.expm1(-step_ms / 1000 / taps.filter_s) if taps.filter_s else 1,
        ends_steps=taps.ends_steps,
        random_state=int(generator(seed, Stream.CAPACITOR).integers(2**63)),
    )
    if boost := settings.boost:
        state.boost_a, state.boost_efficiency, state.boost_min_v = boost.current_a, boost.efficiency, boost.min_v
    return Capacitor(new_records(TAP, [{}] * rows), state)


@kernel
def settle_taps(capacitor: Capacitor) -> None:
    """Work out which row is across the capacitor in the coming step, and for how long."""
    state, row, stuck = capacitor.state, NO_ROW, 0
    for k in range(len(capacitor.taps)):
        tap = capacitor.taps[k]
        if tap.stuck_closed:
            row, stuck = k + 1, stuck + 1
        elif k + 1 == state.command and not stuck and not tap.stuck_open:
            row = k + 1
    if row != state.row:
        state.dead_left_ms = state.dead_ms
    state.row, state.shorted = row, stuck > 1
    state.boosting = state.boost_command != 0 and state.boost_a > 0 and row == state.command
    state.on_s = max(state.step_s - state.dead_left_ms / 1000.0, 0.0) if stuck < 2 else 0.0


@kernel
def _second_half(rows: Rows, cells: Cells, row: int) -> tuple[float, float]:
    """How far a row's source voltage and resistance at the end of the step lie above their means over it."""
    local, rise_v, rise_ohm = cells.local, 0.0, 0.0
    for i in range(rows.first_cell[row], rows.first_cell[row + 1]):
        fraction = local.mean_siemens[i] * rows.source_ohm[row]
        end_ohm = 1.0 / local.instant_siemens[i] + max(local.ocv_slope_v[i], 0.0) * local.soc_per_a[i]
        for pair in range(MAX_RC_PAIRS):
            rise_v += fraction * cells.rc_v[pair][i] * (local.rc_mean[pair][i] - local.rc_decay[pair][i])
            end_ohm += local.rc_gain_ohm[pair][i]
        rise_ohm += fraction * fraction * (end_ohm - 1.0 / local.mean_siemens[i])
    return rise_v, rise_ohm


@kernel
def load_row(capacitor: Capacitor, rows: Rows, cells: Cells) -> tuple[float, float]:
    """How much the capacitor lowers the pack's Thevenin voltage and resistance."""
    state = capacitor.state
    state.idle_a = state.per_a = 0.0
    if state.row == NO_ROW:
        return 0.0, 0.0
    row_v, row_ohm = rows.source_v[int(state.row) - 1], rows.source_ohm[int(state.row) - 1]
    if not state.boosting:
        # Within a step the row is a ramp of voltage behind a resistance and a capacitance, which has a closed form.
        rise_v, rise_ohm = _second_half(rows, cells, int(state.row) - 1)
        farads = 1.0 / (1.0 / state.farads + 2.0 * rise_ohm / state.step_s)
        tau_s = (row_ohm - rise_ohm + state.loop_ohm) * farads
        settled = -math.expm1(-state.on_s / tau_s)
        followed = settled + 2.0 * (state.on_s * (1.0 - settled) - tau_s * settled) / state.step_s
        state.idle_a = farads * (settled * (row_v - state.voltage_v) + followed * rise_v) / state.step_s
        state.per_a = -farads * (settled * row_ohm + followed * rise_ohm) / state.step_s
    elif not state.boost_failed and state.voltage_v > state.boost_min_v:
        stored_j = 0.5 * state.farads * (state.voltage_v * state.voltage_v - state.boost_min_v * state.boost_min_v)
        needed_w = state.boost_a * (abs(row_v) + state.boost_a * (row_ohm + state.switches_ohm))
        state.idle_a = -state.boost_a * min(state.on_s, stored_j * state.boost_efficiency / needed_w) / state.step_s
    return state.idle_a * row_ohm, -state.per_a * row_ohm


@kernel
def add_current(capacitor: Capacitor, pack_a: float, current_a: Floats) -> None:
    state = capacitor.state
    state.current_a = state.idle_a + state.per_a * pack_a
    if state.row != NO_ROW:
        current_a[int(state.row) - 1] += state.current_a


@kernel
def correct_voltage(capacitor: Capacitor, pack_a: float, rows: Rows) -> None:
    """A row's voltage is that of an instant, and the capacitor's current may be far from its mean over the step."""
    state = capacitor.state
    if state.row == NO_ROW:
        return
    k = int(state.row) - 1
    alone_v = rows.instant_source_v[k] - pack_a * rows.instant_ohm[k]
    instant_a = (alone_v - state.voltage_v) / (rows.instant_ohm[k] + state.loop_ohm)
    if state.on_s < state.step_s:
        instant_a = 0.0
    elif state.boosting:
        instant_a = state.current_a
    rows.voltage_v[k] = alone_v - instant_a * rows.instant_ohm[k]


@kernel
def sense_capacitor(capacitor: Capacitor, voltage_v: Floats, noise_pool: Floats, is_first: bool) -> None:
    """The current sensor integrates: it gives the capacitor's mean current over the step that has just ended."""
    state = capacitor.state
    draw = noise_pool[random_offset(state)]
    if is_first or not state.frozen:
        truth = state.last_a if state.senses_current else state.voltage_v
        state.reading = truth * state.gain + state.offset + state.noise * draw
    state.lowest_v, state.highest_v = math.inf, -math.inf
    for k in range(len(voltage_v)):
        tap = capacitor.taps[k]
        tap.reading_v = voltage_v[k] + state.tap_noise_v * (random_bits(state) / 2.0**63 - 1.0)
        tap.filtered_v += (tap.reading_v - tap.filtered_v) * (1.0 if is_first else state.tap_filter_gain)
        state.lowest_v, state.highest_v = min(state.lowest_v, tap.filtered_v), max(state.highest_v, tap.filtered_v)


@kernel
def advance_capacitor(capacitor: Capacitor, mean_v: Floats) -> None:
    state = capacitor.state
    before_v, charge_c = state.voltage_v, state.current_a * state.step_s
    taken_j = charge_c * mean_v[max(int(state.row) - 1, 0)]
    after_v = before_v + charge_c / state.farads
    if state.boosting:
        drawn_j = (-taken_j - charge_c * state.boost_a * state.switches_ohm) / state.boost_efficiency
        after_v = math.sqrt(max(before_v * before_v - 2.0 * drawn_j / state.farads, 0.0))
    state.last_a = (after_v - before_v) * state.farads / state.step_s
    after_v *= math.exp(-state.step_s * state.leak_siemens / state.farads)
    state.heat_wh += (taken_j - 0.5 * state.farads * (after_v * after_v - before_v * before_v)) / 3600.0
    state.voltage_v = after_v
    state.dead_left_ms = max(state.dead_left_ms - 1000.0 * state.step_s, 0.0)
