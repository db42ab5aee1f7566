"""What the firmware under test is wired to: its sensors, its switches and its inputs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hil.board.circuit import CHIP_PIN
from hil.core.loop.memory import address_of
from hil.workflows.requirements.bench import CAN_CHARGE, CAN_DISCHARGE, CONNECTED
from hil.workflows.requirements.catalogue import CHARGE, Stops
from hil.workflows.requirements.places import Place
from hil.workflows.session import Session


class ChipFacts(NamedTuple):
    number: int
    bus: str
    first_row: int  # from 1
    has_trims: bool


@dataclass(frozen=True)
class Equipment:
    cells: Sequence[Place]
    temp_sensors: Sequence[Place]
    chips: Sequence[ChipFacts]
    messages: Sequence[str]  # those that the simulator sends
    inputs: frozenset[str]  # of INPUTS, those that reach the firmware or its hardware
    switched: frozenset[str]  # of CAN_CHARGE and CAN_DISCHARGE, those that something can stop
    has_fets: bool
    has_ivt: bool
    has_own_protocol: bool
    has_checksums: bool  # in any message that the simulator sends
    can_be_reset: bool
    has_contactors: bool
    unsent_rows: frozenset[int] = frozenset()  # whose voltage a mapping leaves out, though it sends that of others
    service_ms: int = 0  # from power-on until the pack is in service,
    precharge_ms: int | None = None  # and until its precharge begins

    def stopped_signal(self, stops: Stops) -> str | None:
        """What is 0 once the pack is safe. None if nothing can make it so."""
        wanted = {"charge": {CAN_CHARGE}, "discharge": {CAN_DISCHARGE}, "both": {CAN_CHARGE, CAN_DISCHARGE}}[stops]
        possible = wanted & self.switched
        if not possible:
            return None
        return possible.pop() if self.has_fets and len(possible) == 1 else CONNECTED

    def flowing_signal(self, flow: int) -> str:
        """What is 1 while a current can flow that way."""
        return CONNECTED if not self.has_fets else CAN_CHARGE if flow == CHARGE else CAN_DISCHARGE


INPUTS = {
    "current": ("current_reading_a", "current_a"),
    "current_reading": ("current_reading_a",),
    "pack_voltage": ("pack_voltage_reading_v",),
    "request": ("request",),
    "clear": ("clear_request",),
    "interlock": ("interlock_closed",),
    "insulation": ("insulation_ohm",),
}


def survey(session: Session, has_power_switch: bool) -> Equipment:
    """Of a session that has made its first step, so that the firmware has switched nothing on yet."""
    board, rows, is_read = session.board, range(1, len(session.plant.rows.soc) + 1), _read_signals(session)
    chips = board.chips if board else []
    on_chips = {row + 1: (chip.number, k) for chip in chips for k, row in enumerate(chip.rows, 1)}
    temp_sensors = [
        Place("the temperature sensor of cell", "the temperature sensors of cells", row, ("row", row))
        for row in rows
        if f"row{row}_temp_reading_c" in is_read
    ]
    temp_sensors += [_thermistor(each.pin) for each in (board.thermistors if board else ()) if each.row is not None]
    wiring, runs_in_real_time = session.wiring, session.target.wall_clock is not None
    sent_rows = {row for row in rows if is_read & {f"row{row}_voltage_reading_v", f"row{row}_voltage_v"}}
    has_mapped_cells = bool(sent_rows) and not chips and wiring.tick_id is None
    return Equipment(
        cells=[Place("cell", "cells", row, ("row", row), *on_chips.get(row, ())) for row in rows],
        temp_sensors=temp_sensors,
        chips=[
            ChipFacts(chip.number, chip.bus, chip.first_row + 1, "trim_offset_mv" in chip.part.settings)
            for chip in chips
        ],
        messages=list(dict.fromkeys(slot.message.name for slot in wiring.sent if slot.can_id != wiring.tick_id)),
        inputs=frozenset(name for name, signals in INPUTS.items() if is_read.intersection(signals)),
        switched=frozenset(signal for signal in (CAN_CHARGE, CAN_DISCHARGE) if not session[signal]),
        has_contactors=not (session["negative_closed"] or session["positive_closed"]),
        has_fets="charge_fet_on" in session.signals,
        has_ivt=bool(board and board.file.ivt_s),
        has_own_protocol=wiring.tick_id is not None,
        has_checksums=any(slot.checksum_byte is not None for slot in wiring.sent),
        can_be_reset=wiring.tick_id is not None or not runs_in_real_time or has_power_switch,
        unsent_rows=frozenset(rows if has_mapped_cells else ()) - sent_rows,
    )


def _thermistor(pin: str) -> Place:
    on_chip = CHIP_PIN.fullmatch(pin)
    return Place("thermistor", "thermistors", pin, ("pin", pin), *((int(on_chip[1]), on_chip[2]) if on_chip else ()))


def _read_signals(session: Session) -> set[str]:
    """The signals that go into a frame or onto a pin."""
    sent = {address_of(binding.value) for slot in session.wiring.sent for binding in slot.bindings}
    names = {name for name, value in session.signals.items() if address_of(value) in sent}
    if session.board is None:
        return names
    file = session.board.file
    names |= {word for source in file.pins.values() for word in re.findall(r"\w+", source.name or "")}
    names |= {divider.signal for divider in file.divider} | {each.signal for each in file.thermistor if each.signal}
    if file.ivt_s and file.ivt_s.voltage_ms:
        names |= set(file.ivt_s.voltages)
    by_table = {
        "current_reading_a": file.shunt or file.hall or file.ivt_s,
        "interlock_closed": file.interlock,
        "insulation_ohm": file.insulation,
        "request": "pack_enable" in file.pins,  # the vehicle acts on it
    }
    return names | {name for name, is_fitted in by_table.items() if is_fitted}
