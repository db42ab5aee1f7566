"""Faults as the board's hardware has them. hil.features.board declares the kinds."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from hil.board.chips.description import ChipFault
from hil.board.circuit import Circuit
from hil.board.monitors import RowWiring
from hil.board.sensors import FittedIvt
from hil.board.thermistors import FittedThermistor
from hil.core.events import InjectedFault
from hil.core.faults import bus
from hil.core.faults.kind import FaultKind, Override, Parts
from hil.core.loop.injection import ADD, AT_LEAST
from hil.core.loop.memory import Signal, address_of
from plant.compiled.jit import field
from plant.files.errors import listed, suggest
from plant.files.messages import FieldError

Effect = Callable[[Parts, InjectedFault, float], Iterable[Override]]

CHIP_FAULTS = {
    "pec_error": ChipFault.BAD_REPLY,
    "command_pec_error": ChipFault.BAD_COMMAND,
    "chain_break": ChipFault.DISCONNECTED,
    "stuck_conversion": ChipFault.STUCK_ADC,
    "i2c_hang": ChipFault.HUNG_BUS,
    "chip_reset": ChipFault.RESET,
    "chip_self_test": ChipFault.SELF_TEST,
}
FRAME_FAULTS = [name for name in bus.KINDS if name.startswith(("frame_", "frozen_"))]
MAX_ROWS_LISTED = 24


@dataclass(frozen=True)
class BoardFaults:
    circuit: Circuit
    rows: Sequence[RowWiring]
    thermistors: Sequence[FittedThermistor]
    ivt: FittedIvt | None
    power_cycles: Signal  # the board starts afresh whenever this count rises
    bus_errors: Mapping[str, Signal]

    def kinds(self, standard: Mapping[str, FaultKind]) -> dict[str, FaultKind]:
        """The run's kinds of fault, with those replaced that a board changes."""
        effects: dict[str, Effect] = {name: partial(self._of_chips, fault) for name, fault in CHIP_FAULTS.items()}
        effects |= {
            "sense_wire_open": self._open_wire,
            "loose_busbar": self._loose_busbar,
            "thermistor_stuck": self._stuck_thermistor,
            "thermistor_open": lambda _, fault, __: [Override(self._thermistor_at(fault).is_open, 1)],
            "thermistor_short": lambda _, fault, __: [Override(self._thermistor_at(fault).is_shorted, 1)],
            "interlock_open": partial(self._of_loop, "interlock", "interlock_closed"),
            "low_insulation": partial(self._of_loop, "insulation", "insulation_ohm"),
            "ivt_silence": lambda *_: [Override(self._ivt().is_silent, 1)],
            "ivt_error": lambda *_: [Override(self._ivt().has_error, 1)],
            "power_cycle": lambda *_: [Override(self.power_cycles, 1, ADD)],
            "bus_error": self._bus_error,
            "silence": partial(self._silence, standard["silence"].overrides),
        }
        effects |= {name: partial(self._of_frames, standard[name].overrides) for name in FRAME_FAULTS}
        if self.rows:
            effects["voltage_open_wire"] = self._open_wire
        if self.thermistors:
            temp_kinds = [name for name in standard if name.startswith("temp_") and "cell" in standard[name].needs]
            effects |= {name: partial(self._of_thermistor, standard[name].overrides) for name in temp_kinds}
        return dict(standard) | {name: replace(standard[name], overrides=effect) for name, effect in effects.items()}

    def _of_chips(self, kind: ChipFault, _: Parts, fault: InjectedFault, value: float) -> Iterator[Override]:
        number = getattr(fault, "chip", None)
        chips = [self.circuit.chip(number, "chip")] if number else self.circuit.chips
        if kind == ChipFault.HUNG_BUS:
            chips = [chip for chip in chips if chip.bus == "i2c"]
        if not chips:
            lacking = "a chip on I2C" if kind == ChipFault.HUNG_BUS else "a [[monitor]]"
            raise FieldError("kind", f'= "{fault.kind}" needs {lacking} in the board file.')
        if kind in (ChipFault.BAD_REPLY, ChipFault.BAD_COMMAND):
            return (Override(chip.faults[kind], value, AT_LEAST) for chip in chips)
        return (Override(chip.faults[kind], 1, ADD) for chip in chips)  # a chip is reset whenever its count rises

    def _open_wire(self, parts: Parts, fault: InjectedFault, _: float) -> Iterator[Override]:
        if not self.rows:
            raise FieldError("kind", f'= "{fault.kind}" needs a [[monitor]] in the board file.')
        row = self.rows[parts.row_in(fault)]
        yield Override(row.open_below if getattr(fault, "side", None) == "bottom" else row.open_above, 1)

    def _loose_busbar(self, parts: Parts, fault: InjectedFault, ohm: float) -> Iterator[Override]:
        """The plant has one resistance for the busbar of every row, so this one's is shared out among them."""
        rows = parts.plant.rows
        yield Override(field(rows.shared, "busbar_ohm"), ohm / len(rows.soc), ADD)
        if self.rows:
            yield Override(self.rows[parts.row_in(fault)].busbar_ohm, ohm, ADD)

    def _of_thermistor(self, standard: Effect, parts: Parts, fault: InjectedFault, value: float) -> Iterable[Override]:
        row = parts.row_in(fault)
        on_row = [each for each in self.thermistors if each.row == row]
        if not on_row:
            reading = self.circuit.signals[f"row{row + 1}_temp_reading_c"]
            sent = {address_of(binding.value) for slot in parts.wiring.sent for binding in slot.bindings}
            if self.circuit.memory.reads(reading) or address_of(reading) in sent:  # it is measured in another way
                return standard(parts, fault, value)
            raise FieldError("row" if fault.row else "cell", f"= {fault.row or fault.cell} {self._where_they_are()}")
        struck = [each for each in on_row if fault.cell and each.cell == fault.cell - 1] or on_row
        if fault.kind in ("temp_open_wire", "temp_short"):
            return [Override(each.is_shorted if fault.kind == "temp_short" else each.is_open, 1) for each in struck]
        return standard(parts, fault, value)

    def _stuck_thermistor(self, _: Parts, fault: InjectedFault, temp_c: float) -> Iterable[Override]:
        thermistor = self._thermistor_at(fault)
        return [Override(thermistor.is_stuck, 1), Override(thermistor.stuck_c, temp_c)]

    def _thermistor_at(self, fault: InjectedFault) -> FittedThermistor:
        pin, by_pin = getattr(fault, "pin", ""), {each.pin: each for each in self.thermistors}
        if pin not in by_pin:
            advice = suggest(pin, by_pin) if by_pin else "The board file has no [[thermistor]]."
            raise FieldError("pin", f'= "{pin}" has no thermistor. {advice}')
        return by_pin[pin]

    def _where_they_are(self) -> str:
        rows = sorted({each.row + 1 for each in self.thermistors if each.row is not None})
        others = f" These rows have one: {listed(map(str, rows), MAX_ROWS_LISTED)}." if rows else ""
        return f"has no thermistor on this board.{others}"

    def _of_loop(self, table: str, name: str, _: Parts, fault: InjectedFault, value: float) -> Iterator[Override]:
        file = self.circuit.file
        if getattr(file, table) is None and not any(name in (source.name or "") for source in file.pins.values()):
            raise FieldError("kind", f'= "{fault.kind}" needs an [{table}] table in the board file.')
        yield Override(self.circuit.signals[name], value)

    def _ivt(self) -> FittedIvt:
        if self.ivt is None:
            raise FieldError("kind", "needs an [ivt_s] table in the board file.")
        return self.ivt

    def _bus_error(self, _: Parts, fault: InjectedFault, value: float) -> Iterator[Override]:
        name = getattr(fault, "bus", "")
        if not self.bus_errors:
            raise FieldError("kind", '= "bus_error" needs an emulated processor. Run with --target stm32:IMAGE.')
        if name not in self.bus_errors:
            raise FieldError("bus", f'= "{name}" is not a bus that can have errors. {suggest(name, self.bus_errors)}')
        yield Override(self.bus_errors[name], 1)

    def _silence(self, standard: Effect, parts: Parts, fault: InjectedFault, value: float) -> Iterator[Override]:
        if self.ivt and fault.message is None:
            yield Override(self.ivt.is_silent, 1)
            yield from standard(parts, fault, value)
        else:
            yield from self._of_frames(standard, parts, fault, value)

    def _of_frames(self, standard: Effect, parts: Parts, fault: InjectedFault, value: float) -> Iterable[Override]:
        """A fault that could strike nothing would let a check pass that has tested nothing."""
        if not parts.wiring.sent:
            raise FieldError("kind", f'= "{fault.kind}" needs a mapping that sends frames to this board.')
        return standard(parts, fault, value)
