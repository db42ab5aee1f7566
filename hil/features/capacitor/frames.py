"""The signals of the switched capacitor, and its frames."""

import itertools
from dataclasses import replace

from bms_core.balancing.capacitor_health import Health
from bms_core.balancing.ledger import Direction
from bms_core.balancing.pairing import Mode
from hil.can.protocol import ExtraFrames, each_row, grouped, slot, voltage_suspect
from hil.core.signals import Signals
from hil.core.wiring import Slot
from plant.capacitor import Capacitor, CapacitorSettings
from plant.compiled.jit import field, item


def add_capacitor_signals(signals: Signals, capacitor: Capacitor) -> None:
    for name in ("row", "voltage_v", "current_a", "heat_wh", "shorted"):
        signals.add(f"capacitor_{name}", field(capacitor.state, name))
    texts = ("the capacitor's switches short no rows", "hazard: the capacitor's switches short rows")
    signals.monitor("capacitor_shorted", "plant", texts)
    for name in ("command", "boost_command", "reading"):
        signals[f"capacitor_{name}"] = field(capacitor.state, name)
    for k in range(len(capacitor.taps)):
        signals[f"row{k + 1}_tap_reading_v"] = item(capacitor.taps["reading_v"], k)


def capacitor_frames(signals: Signals, hardware: CapacitorSettings, rows: int, step_ms: int) -> ExtraFrames:
    state = {name: signals[f"capacitor_{name}"] for name in ("row", "shorted")}
    measurements = [slot("CapacitorState", **state, **{hardware.sensor: signals["capacitor_reading"]})]
    if hardware.taps:
        measurements += grouped("CapacitorTaps", each_row(signals, rows, "tap_reading_v"))
    replies = [_command(signals), *(_ledger_entry(signals, row) for row in range(1, rows + 1))]
    for row, name in itertools.product(range(1, rows + 1), ("ledger_ah", "ledger_share", "weak")):
        signals.expect_by(f"row{row}_{name}", rows * step_ms)  # one row is sent in each step
    return ExtraFrames(measurements=measurements, replies=replies)


def _command(signals: Signals) -> Slot:
    mode = signals.published("capacitor_mode")  # not monitored, because it may change with every transfer
    signals.name_values("capacitor_mode", Mode)
    return slot(
        "CapacitorCommand",
        row=signals["capacitor_command"],
        boost=signals["capacitor_boost_command"],
        shuttle_mode=mode,
        shuttle_health=signals.published("capacitor_health", Health),
        window=signals.published("ledger_window", Direction),
        voltage_suspect=voltage_suspect(signals),
        windows=signals.published("ledger_windows"),
    )


def _ledger_entry(signals: Signals, row: int) -> Slot:
    entry = slot(
        "CapacitorLedger",
        given=signals.published(f"row{row}_ledger_ah"),
        share=signals.published(f"row{row}_ledger_share"),
        weak=signals.published(f"row{row}_weak"),
    )
    signals.monitor(f"row{row}_weak", "state", (f"row {row} is no longer weak", f"row {row} is weak, by the ledger"))
    return replace(entry, constants={"row": row})
