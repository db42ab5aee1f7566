"""What the firmware was seen to do with the board. Checks on pins and on the plant would pass without any firmware."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.board.circuit import Circuit
from hil.board.memory import constants
from hil.board.monitors import FittedMonitor
from hil.board.pins import PACK_ENABLE
from hil.board.switching import COMMANDS
from hil.can.periodic import MIN_REPEATS, is_overdue
from plant.files.errors import listed

MIN_SILENCE_MS = 1500  # a shorter one may be the gap after the first burst of transfers
COMMAND_BYTES, CODE_BITS = 4, 0x7FF  # on isoSPI: a code, perhaps with an address above it, and a PEC
NO_SIGN_OF_LIFE = (
    "Nothing shows that the firmware runs: it made no transfer, printed nothing on a UART, and drove none of the "
    "board's outputs. Compare the names of its pins and buses with those in the board file."
)
NEVER_READ = (
    "The firmware never read the cells from {}, so its outputs say nothing about them. If it is slow to start, raise "
    "duration_s. To test it without that chip, remove the table from the board file."
)


@dataclass
class _Traffic:
    """The transfers that reached one [[monitor]]."""

    count: int = 0
    last_ns: int = 0
    longest_gap_ns: int = 0
    was_read: bool = False

    def add(self, times_ns: Any) -> None:
        gaps_ns = np.diff(times_ns, prepend=self.last_ns if self.count else times_ns[0])
        self.longest_gap_ns = max(self.longest_gap_ns, int(gaps_ns.max()))
        self.count, self.last_ns = self.count + len(times_ns), int(times_ns[-1])

    def has_stopped(self, time_ms: float) -> bool:
        last_ms = self.last_ns / 1e6
        is_long = self.count >= MIN_REPEATS and time_ms - last_ms > MIN_SILENCE_MS
        return is_long and is_overdue(time_ms, last_ms, self.longest_gap_ns / 1e6)


class Activity:
    def __init__(self, circuit: Circuit, monitors: Sequence[FittedMonitor]) -> None:
        self._circuit, self._monitors = circuit, monitors
        self._traffic = [_Traffic() for _ in monitors]
        self._undriven = _output_pins(circuit)
        self._unanswered_addresses: set[int] = set()
        self._has_acted = False

    def lacks_sign_of_life(self) -> bool:
        """Firmware may rightly leave other pins alone, and a chip that was programmed in production needs none."""
        file = self._circuit.file
        has_work = bool(file.monitor or file.fets or file.pins.keys() & {*COMMANDS, PACK_ENABLE})
        needs_firmware = has_work and not any(table.otp for table in file.monitor)
        return needs_firmware and not self._has_acted

    def is_blind(self) -> bool:
        tables = self._circuit.file.monitor
        was_reached = any(traffic.count for traffic in self._traffic)
        return bool(tables) and not any(table.otp for table in tables) and not was_reached

    def explain_unread(self) -> str | None:
        """None if the firmware has read every monitor that needs it."""
        pairs = enumerate(zip(self._circuit.file.monitor, self._traffic, strict=True))
        names = [self._name(index) for index, (table, traffic) in pairs if not (traffic.was_read or table.otp)]
        return NEVER_READ.format(listed(names)) if names else None

    def take(self, entries: Any, data: Any) -> None:
        """`entries` is an array of journal.ENTRY, and `data` has their bytes."""
        kinds, kind, device = constants(), entries["kind"], entries["device"]
        self._has_acted = self._has_acted or _has_action(entries)
        if self._undriven:
            self._undriven -= set(device[kind == kinds.ENTRY_PIN].tolist())
        is_i2c, is_transfer = kind == kinds.ENTRY_I2C, _is_transfer(entries)
        for index, traffic in enumerate(self._traffic):
            if len(transfers := entries[is_transfer & (device == index)]):
                traffic.add(transfers["time_ns"].astype(np.int64))
                traffic.was_read = traffic.was_read or _reads_cells(self._monitors[index], transfers, data)
        if not all(traffic.count for traffic in self._traffic):
            outcomes, addresses = np.divmod(entries["detail"][is_i2c & (device < 0)], 256)
            self._unanswered_addresses |= set(addresses[outcomes > 0].tolist())

    def notes(self, time_ms: float, unwired: Sequence[str]) -> Iterator[str]:
        """`unwired` lists the pins and buses that only the firmware names."""
        for index, (monitor, traffic) in enumerate(zip(self._monitors, self._traffic, strict=True)):
            name = self._name(index)
            if not traffic.count:
                yield " ".join([f"No transfer ever reached {name}.", *self._addresses_tried(monitor)])
            elif traffic.has_stopped(time_ms):
                yield f"No transfer reached {name} after {traffic.last_ns / 1e9:.3f} s."
        if self._undriven:
            pins = listed(map(self._with_use, sorted(self._undriven)))
            yield f"The firmware never drove {pins}. An output that is not driven is inactive."
        if unwired and (self._undriven or not all(traffic.count for traffic in self._traffic)):
            yield f"The firmware uses {listed(unwired)}, which the board file does not wire."

    def _name(self, index: int) -> str:
        return f"the {self._monitors[index].part.name} of [[monitor]] {index + 1}"

    def _addresses_tried(self, monitor: FittedMonitor) -> Iterator[str]:
        if monitor.chips[0].bus == "i2c" and self._unanswered_addresses:
            tried = listed(f"0x{address:02X}" for address in sorted(self._unanswered_addresses))
            yield f"Its 7-bit address is 0x{monitor.config.address[0]:02X}. Nothing answered at {tried}."

    def _with_use(self, pin: int) -> str:
        name = self._circuit.name_of(pin)
        uses = [key for key, source in self._circuit.file.pins.items() if source.name == name and key[:1].islower()]
        return f"{name} ({', '.join(uses)})" if uses else name


def _is_transfer(entries: Any) -> Any:
    """A mere wake-up pulse is none."""
    kinds, kind = constants(), entries["kind"]
    return (kind == kinds.ENTRY_I2C) | ((kind == kinds.ENTRY_SPI) & (entries["sent_count"] > 0))


def _reads_cells(monitor: FittedMonitor, transfers: Any, data: Any) -> bool:
    """An attempt counts too, because a fault of the scenario may spoil the reply."""
    if not monitor.part.cell_reads:
        return True
    offsets = transfers["offset"][transfers["sent_count"] > COMMAND_BYTES].tolist()
    codes = {int.from_bytes(data[offset : offset + 2]) & CODE_BITS for offset in offsets}
    return any(monitor.part.command_name(code).startswith(monitor.part.cell_reads) for code in codes)


def _has_action(entries: Any) -> bool:
    kinds = constants()
    own = [kinds.ENTRY_SPI, kinds.ENTRY_I2C, kinds.ENTRY_CAN_OUT, kinds.ENTRY_PIN, kinds.ENTRY_UART_OUT]
    return bool(np.isin(entries["kind"], own).any())


def _output_pins(circuit: Circuit) -> set[int]:
    """The pins that set a signal, and that only the processor can drive."""
    config = circuit.memory.config
    controls = config.controls[0 : config.control_count]
    pins = {line.pin for control in controls for line in control.lines[0 : control.line_count]}
    wired = {wire.pin for wire in config.wires[0 : config.wire_count]}
    return {pin for pin in pins - wired if config.pins[pin].chip < 0}
