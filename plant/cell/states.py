"""The enhanced self-correcting cell with a thermal node. docs/background/plant.md has the equations."""

import math
from typing import NamedTuple

from plant.cell.definition import MAX_RC_PAIRS, REFERENCE_TEMP_C, Cell
from plant.cell.lookup import (
    CachedParameters,
    EachPair,
    LookupTables,
    build_cached_parameters,
    build_tables,
    each_pair,
    is_nearly_stale,
    is_stale,
    look_up,
)
from plant.compiled.jit import Floats, Record, kernel, layout, new_record
from plant.compiled.simd import Lanes, all_lanes, anywhere, inside, lanes_of, total, vector, where
from plant.noise import Stream, generator
from plant.pack.settings import Pack

HOURS_PER_MONTH = 730.5
ZERO_CELSIUS_K = 273.15
NOT_EMULATED = -1.0
NEGLIGIBLE_A = 1e-200  # keeps a decaying voltage out of the subnormal range, where arithmetic is slow

# The last two let a step skip arrays that it does not need, so that the rest fit the L1 cache.
SHARED = layout(
    "step_s ambient_c kelvin_per_w cooling_w_per_k",
    integers="pairs has_thermal_node has_faults keeps_heat",  # such a fault is a short, or heat from outside
)


class Cells(NamedTuple):
    # State
    soc: Floats
    rc_v: EachPair
    hysteresis: Floats  # -1 after a long discharge, 1 after a long charge
    temp_c: Floats
    # Set by the cell's row
    direction: Floats
    mean_v: Floats  # at the terminals, over the step
    # Solved for each step
    source_v: Floats  # what `find_sources` gave, kept only for cells in parallel
    instant_source_v: Floats
    current_a: Floats  # through the electrodes, so with what an internal short takes
    heat_w: Floats  # kept only for a coolant loop
    # What makes one cell differ from the next; faults change these too
    capacity_ah: Floats
    resistance_factor: Floats
    rc_factor: Floats
    tau_factor: Floats
    self_discharge_a: Floats
    short_siemens: Floats
    outside_heat_w: Floats
    emulated_v: Floats  # replaces the open-circuit voltage, unless it is NOT_EMULATED

    shared: Record
    tables: LookupTables
    local: CachedParameters


def build_cells(cell: Cell, pack: Pack, step_s: float, seed: int) -> Cells:
    count, spread = pack.cell_count, pack.spread
    # One row of draws for each quantity, so that setting one spread does not change the others.
    draws = generator(seed, Stream.SPREAD).standard_normal((4, count)).clip(-3, 3)
    leak_a = cell.self_discharge_per_month * cell.capacity_ah / HOURS_PER_MONTH
    thermal = {} if pack.isothermal else _thermal_node(cell, step_s)
    start_c = pack.temp_c if pack.temp_c is not None and thermal else pack.ambient_c
    starts = {
        "soc": (pack.for_each_cell(pack.soc) + spread.soc * draws[0]).clip(0, 1),
        "temp_c": pack.for_each_cell(start_c),
        "capacity_ah": cell.capacity_ah * pack.for_each_cell(pack.capacity_factor) * (1 + spread.capacity * draws[1]),
        "resistance_factor": pack.for_each_cell(pack.resistance_factor) * (1 + spread.resistance * draws[2]),
        "rc_factor": pack.for_each_cell(pack.rc_factor),
        "tau_factor": pack.for_each_cell(pack.tau_factor),
        "self_discharge_a": leak_a * (1 + spread.self_discharge * draws[3]),
        "emulated_v": NOT_EMULATED,
    }
    others = {
        "rc_v": each_pair(count),
        "shared": new_record(SHARED, step_s=step_s, ambient_c=pack.ambient_c, pairs=len(cell.rc), **thermal),
        "tables": build_tables(cell),
        "local": build_cached_parameters(count),
    }
    return Cells._make(others[name] if name in others else vector(count, starts.get(name, 0)) for name in Cells._fields)


def _thermal_node(cell: Cell, step_s: float) -> dict[str, float]:
    if not cell.thermal:
        return {}
    return thermal_node(cell.thermal.heat_capacity_j_per_k, cell.thermal.conductance_w_per_k, step_s)


def thermal_node(capacity: float, conductance: float, step_s: float) -> dict[str, float]:
    gain = -math.expm1(-step_s * conductance / capacity) / conductance if conductance else step_s / capacity
    return {"has_thermal_node": 1, "kelvin_per_w": gain, "cooling_w_per_k": conductance}


@kernel
def _is_any_stale(cells: Cells) -> bool:
    for i in lanes_of(cells.soc):
        if anywhere(inside(i) & is_stale(cells.local, i, cells.soc[i], cells.temp_c[i])):
            return True
    return False


@kernel
def refresh_parameters(cells: Cells) -> bool:
    """Returns whether any cell was looked up. Every fault forces a look-up, so `has_faults` is updated here too."""
    if not _is_any_stale(cells):
        return False
    local, step_s = cells.local, cells.shared.step_s
    cells.shared.has_faults = False
    for i in range(len(cells.soc)):
        cells.shared.has_faults |= cells.short_siemens[i] != 0 or cells.outside_heat_w[i] != 0
        soc, temp_c = cells.soc[i], cells.temp_c[i]
        if is_stale(local, i, soc, temp_c) or is_nearly_stale(local, i, soc, temp_c):
            soc_per_a = step_s / (3600.0 * cells.capacity_ah[i])
            factors = (cells.resistance_factor[i], cells.rc_factor[i], cells.tau_factor[i])
            look_up(cells.tables, local, i, soc, temp_c, soc_per_a, factors, step_s, cells.direction[i] < 0.0)
            if cells.emulated_v[i] != NOT_EMULATED:
                local.ocv_intercept_v[i] = cells.emulated_v[i]
                local.ocv_slope_v[i] = local.entropic_v_per_k[i] = local.dynamic_v[i] = local.instant_v[i] = 0.0
    return True


@kernel
def find_sources(cells: Cells, i: Lanes, pairs: int) -> tuple[Lanes, Lanes]:
    """The voltage if no current flowed: its mean over the step, and at this instant."""
    local = cells.local
    ocv_v = local.ocv_intercept_v[i] + local.ocv_slope_v[i] * cells.soc[i]
    ocv_v += local.entropic_v_per_k[i] * (cells.temp_c[i] - REFERENCE_TEMP_C)
    rest_v = ocv_v + local.dynamic_v[i] * cells.hysteresis[i] - local.instant_v[i] * cells.direction[i]
    mean_v = instant_v = rest_v
    for pair in range(MAX_RC_PAIRS):
        if pair < pairs:
            mean_v -= cells.rc_v[pair][i] * local.rc_mean[pair][i]
            instant_v -= cells.rc_v[pair][i]
    return mean_v, instant_v


@kernel
def advance_cells(cells: Cells) -> float:
    """Move every cell on by a step in which its current is constant. Returns the heat of them all, in watts."""
    local, shared = cells.local, cells.shared
    pairs, has_thermal_node = shared.pairs, shared.has_thermal_node
    has_faults, keeps_heat = shared.has_faults, shared.keeps_heat
    ambient_c, kelvin_per_w, cooling_w_per_k = shared.ambient_c, shared.kelvin_per_w, shared.cooling_w_per_k
    all_heat_w = all_lanes(0.0)
    for i in lanes_of(cells.soc):
        current_a, mean_v, temp_c = cells.current_a[i], cells.mean_v[i], cells.temp_c[i]
        stored_a = where(current_a < 0.0, current_a * local.efficiency[i], current_a)
        drain_a = stored_a + cells.self_discharge_a[i]
        soc_fall = drain_a * local.soc_per_a[i]

        # Heat is the enthalpy released less the work done at the terminals, which includes every kind of loss.
        # OCV - T dOCV/dT is the same at every temperature, so it is taken at the table's.
        mean_ocv_v = local.ocv_intercept_v[i] + local.ocv_slope_v[i] * (cells.soc[i] - 0.5 * soc_fall)
        enthalpy_v = mean_ocv_v - (REFERENCE_TEMP_C + ZERO_CELSIUS_K) * local.entropic_v_per_k[i]
        heat_w = drain_a * enthalpy_v - current_a * mean_v
        net_w = heat_w - cooling_w_per_k * (temp_c - ambient_c)
        if has_faults:
            short_w = cells.short_siemens[i] * mean_v * mean_v
            heat_w, net_w = heat_w + short_w, net_w + short_w + cells.outside_heat_w[i]
        all_heat_w += where(inside(i), heat_w, 0.0)

        cells.soc[i] -= soc_fall
        if keeps_heat:
            cells.heat_w[i] = heat_w
        cells.temp_c[i] = temp_c + kelvin_per_w * net_w if has_thermal_node else all_lanes(ambient_c)
        for pair in range(MAX_RC_PAIRS):
            if pair < pairs:
                left_v = cells.rc_v[pair][i] * local.rc_decay[pair][i]
                cells.rc_v[pair][i] = left_v + local.rc_gain_ohm[pair][i] * (stored_a + NEGLIGIBLE_A)
        way_left = math.copysign(1.0, current_a) + cells.hysteresis[i]
        cells.hysteresis[i] -= way_left * _settled(abs(stored_a) * local.hysteresis_per_a[i])
    return total(all_heat_w)


@kernel
def _settled(x: Lanes) -> Lanes:
    """1 - exp(-x) with no branch: right to 1e-7 up to x = 0.1, and to 0.012 anywhere."""
    grown = x * (1.0 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24))))
    return grown / (1.0 + grown)
