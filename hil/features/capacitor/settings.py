"""The [controller.capacitor] table, and the configuration that it makes."""

from typing import Annotated, Literal

import numpy as np
from numpy import float32

from bms_core import config
from bms_core.balancing.ledger import MAX_ROWS, MAX_UAH
from hil.core.settings import Settings
from plant.capacitor import CapacitorSettings
from plant.cell.definition import Cell
from plant.cell.lookup import DYNAMIC_V, INSTANT_V, R0, build_tables
from plant.files.messages import FieldError, between
from plant.files.numbers import MAX_CELL_VOLTS, CellVolts
from plant.files.toml import Section
from plant.pack.settings import Pack

TABLE = "[controller.capacitor]"
DEFAULT_FILTER_S = 60.0
MAX_DROOP_V = 0.8  # of the capacitor while it boosts; the controller takes 1 V for a failed sensor

NonzeroFraction = Annotated[float, between(0.0001, 1, "fraction")]


class CapacitorControlSettings(Section):
    strategy: Literal["voltage", "filtered_voltage", "dsm", "dsm_blind"] = "dsm"
    """How donor and receiver are chosen: by voltage, or by the ledger of the last charge or discharge (`dsm`). After
    the ledger, `dsm` goes by voltage and `dsm_blind` at random."""
    dwell_s: Annotated[float, between(0.001, 60)] = 1.0
    """The time across each row of a pair. It must be a whole number of steps."""
    deadband_v: CellVolts | None = None
    """Rows that are closer than this are not paired by voltage. Default: 0.005; with a converter, 0.015 and twice the
    cell's hysteresis."""
    filter_s: Annotated[float, between(0, 3600)] | None = None
    """The time constant of the filter on the rows' voltages. Default: 60 for `filtered_voltage`, else 0."""
    delta: NonzeroFraction = 0.00125
    """The ledger's replay ends once no row owes more than this part of a row's rated capacity."""
    turn: NonzeroFraction = 0.01
    """A window ends once this part of a row's rated capacity has flowed the other way."""
    least_window: NonzeroFraction = 0.25
    """A window of less than this part of a row's rated capacity leaves the ledger as it was."""
    weak: NonzeroFraction = 0.05
    """A row that is given more than this part of the pack's charge is reported as weak."""
    save_s: Annotated[float, between(1, 86_400)] = 600.0
    """The time between saves of the ledger within a window."""


def check_capacitor(scenario: Settings) -> None:
    hardware, settings, step_ms = scenario.capacitor, scenario.controller.capacitor, scenario.step_ms
    if hardware is None:
        if settings is not None:
            raise FieldError(TABLE, "has no capacitor to drive. Add the table [capacitor].")
        return
    if scenario.matrix:
        raise FieldError("[capacitor]", "cannot be used with [matrix], because the rows change. Remove one of the two.")
    dwell_s = (settings or CapacitorControlSettings()).dwell_s
    if round(dwell_s * 1000) % step_ms:
        raise FieldError(f"{TABLE} dwell_s", f"is {dwell_s:g}, but must be a whole number of steps of {step_ms} ms.")
    if hardware.dead_ms >= 500 * dwell_s:
        raise FieldError("[capacitor] dead_ms", f"takes half or more of {TABLE} dwell_s, which is {dwell_s:g}.")
    if boost := hardware.boost:
        droop_v = boost.current_a * dwell_s / (boost.efficiency * hardware.capacitance_f)
        if droop_v > MAX_DROOP_V:
            raise FieldError(
                "[capacitor.boost] current_a",
                f"would drain the capacitor by {droop_v:.3g} V in a dwell, and the limit is {MAX_DROOP_V} V. "
                "Lower it or dwell_s, or raise capacitance_f.",
            )


def _default_deadband_v(hardware: CapacitorSettings, cell: Cell) -> float:
    """A converter's own current moves a row's hysteresis, which on a flat OCV would pass for a lack of charge."""
    if hardware.boost is None:
        return 0.005
    parameters = build_tables(cell).parameters
    return 0.015 + 2 * float(np.median(parameters[..., DYNAMIC_V] + abs(parameters[..., INSTANT_V])))


def configure_capacitor(
    settings: CapacitorControlSettings, hardware: CapacitorSettings, cell: Cell, pack: Pack
) -> config.SwitchedCapacitor:
    capacity_uah = cell.capacity_ah * min(pack.widths) * 1e6
    if not 2 <= pack.series <= MAX_ROWS:
        raise FieldError("[capacitor]", f"serves 2 to {MAX_ROWS} rows, but [pack] series is {pack.series}.")
    if capacity_uah > MAX_UAH:
        raise FieldError("[capacitor]", f"serves rows of up to {MAX_UAH / 1e6:g} Ah, not {capacity_uah / 1e6:g}.")
    default_filter_s = DEFAULT_FILTER_S if settings.strategy == "filtered_voltage" else 0.0
    if settings.strategy == "voltage" and settings.filter_s:
        raise FieldError(f"{TABLE} filter_s", 'has no meaning for "voltage". Use strategy = "filtered_voltage".')
    loop_ohm = hardware.esr_ohm + 2 * hardware.switch_ohm + build_tables(cell).parameters[..., R0].max()
    deadband_v = _default_deadband_v(hardware, cell) if settings.deadband_v is None else settings.deadband_v
    return config.SwitchedCapacitor(
        strategy=config.Pairing(settings.strategy),
        dwell_ms=round(settings.dwell_s * 1000),
        deadband_uv=round(deadband_v * 1e6),
        filter_ms=round(1000 * (default_filter_s if settings.filter_s is None else settings.filter_s)),
        delta_uah=round(settings.delta * capacity_uah),
        turn_uah=max(round(settings.turn * capacity_uah), 1),
        least_window_uah=max(round(settings.least_window * capacity_uah), 1),
        weak_ppm=round(settings.weak * 1e6),
        save_ms=round(settings.save_s * 1000),
        rest_ma=max(round(capacity_uah / 1000 / 200), 10),
        farads=float32(hardware.capacitance_f),
        senses_current=hardware.sensor == "current",
        reads_taps=hardware.taps is not None,
        boost_ma=round(hardware.boost.current_a * 1000) if hardware.boost else 0,
        patience_ms=round(1000 * min(10 * loop_ohm * hardware.capacitance_f + 5 * settings.dwell_s, 1e6)),
        most_kept_uah=round(hardware.capacitance_f * MAX_CELL_VOLTS / 0.0036 + 0.02 * capacity_uah),
    )
