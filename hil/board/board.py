"""A board file, built for one run."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from bms_core.protocol.messages import Request
from hil.board.activity import NO_SIGN_OF_LIFE, Activity
from hil.board.circuit import Circuit, fault_input
from hil.board.faults import CHIP_FAULTS, FRAME_FAULTS, BoardFaults
from hil.board.i2c_devices import add_i2c_devices
from hil.board.journal import Journal
from hil.board.memory import NONE
from hil.board.monitors import Monitors
from hil.board.pins import WAKE_PINS, add_pins
from hil.board.schema import BoardFile
from hil.board.sensors import CURRENT, add_ivt, add_sensors
from hil.board.switching import add_contactors, add_safety_loop
from hil.board.thermistors import add_multiplexers, add_thermistors
from hil.board.transfers import Describer, printable
from hil.board.uart import Uarts
from hil.core.extension import Extension, Failures, RunState
from hil.core.fault_schedule import FaultSchedule
from hil.core.loop.memory import Signal
from hil.core.result import Event
from hil.core.signals import Signals
from hil.core.simulation import Assembly
from hil.features.board.feature import BOARD_SIGNAL
from plant.compiled.jit import field

MAX_FAILURES_SHOWN = 3
UART_LINES_SHOWN = 40
LINK_VOLTAGE = "link_voltage_reading_v"
UNWIRED = "the board file does not wire it"  # as the processor words that event
# How their names begin. Firmware can find them without a reading of the cells.
FAULTS_THAT_STOP_A_START = (
    *CHIP_FAULTS,
    *FRAME_FAULTS,
    *("silence", "bus_error", "ivt_", "current_", "interlock_open", "low_insulation", "contactor_welded"),
)


class Board(Extension):
    """`address` is what board_open takes. `chips` and `thermistors` say what measures each row."""

    def __init__(self, file: BoardFile, path: Path, assembly: Assembly) -> None:
        circuit = Circuit(file, path, assembly.signals, assembly.parts.plant)
        self.file, self.path, self.memory, self.address = file, path, circuit.memory, circuit.memory.address
        self.chips, self.measured = circuit.chips, circuit.measured
        self.bus_errors: dict[str, Signal] = {}  # a processor that models the fault bus_error adds its buses
        self.processor = Extension()  # one that has events and notes of its own puts itself here
        self.allows_halt = False  # a reset loop is then no error
        self._list_failures: Failures = lambda: ()
        self._list_scheduled: Callable[[], Iterable[Event]] = lambda: ()
        self._request = assembly.signals["request"]
        mapped, power_cycles = set(assembly.signals.published_names()), fault_input()

        monitors = Monitors(circuit)
        add_multiplexers(circuit)
        add_i2c_devices(circuit, monitors.fitted)
        self.thermistors = add_thermistors(circuit)
        add_sensors(circuit)
        add_safety_loop(circuit)
        ivt = add_ivt(circuit)
        self._uarts = Uarts(circuit, assembly.settings, assembly.source)
        with circuit.place(""):
            _configure(circuit, assembly, self.memory.input(power_cycles))
        self.contactors = add_contactors(circuit, add_pins(circuit, mapped), mapped)

        self.faults = BoardFaults(circuit, monitors.rows, self.thermistors, ivt, power_cycles, self.bus_errors)
        describer = partial(Describer, circuit, monitors.fitted, assembly.parts.wiring)
        self._activity = Activity(circuit, monitors.fitted)
        self.journal = Journal(self.memory, describer, (uart.bus for uart in file.uart), self._activity)

    def uart_text(self, bus: str) -> str:
        """What the firmware has printed on a UART so far, up to the last million bytes."""
        self.drain()
        return self.journal.uart_bytes.get(bus, b"").decode(errors="replace")

    def drain(self) -> None:
        """Only between two steps."""
        self.journal.drain(time_ns for _, time_ns in self._failures())

    def _failures(self) -> list[tuple[str, int]]:
        return [(name, 1000 * round(time_s * 1e6)) for name, time_s in self._list_failures()]

    def schedule(self, schedule: FaultSchedule, signals: Signals, source: str) -> None:
        self._uarts.schedule(schedule, source)
        self._list_scheduled = schedule.events

    def follow_failures(self, failures: Failures) -> None:
        self._list_failures = failures

    def error(self, run: RunState) -> str | None:
        """A run without checks claims nothing, so it only gets the warnings."""
        if not (run.is_final and run.has_checks):
            return None
        self.journal.catch_up()  # a drain evaluates the checks, which ask this
        if self._activity.lacks_sign_of_life():
            return NO_SIGN_OF_LIFE
        loop = None if self.allows_halt else self.journal.self_resets.explain(run.time_ms / 1000)
        unread = self._activity.explain_unread()
        return self.processor.error(run) or loop or (None if unread and self._was_kept_from_starting() else unread)

    def _was_kept_from_starting(self) -> bool:
        """Whether the scenario gave sound firmware a reason, from power-on, not to go as far as reading the cells."""
        events = list(self._list_scheduled())
        faults = [event.text for event in events if event.kind == "fault" and not event.time_s]
        is_left_in_standby = self._request[0] == Request.STANDBY and not any(
            event.time_s for event in events if event.kind == "request"
        )
        return bool(is_left_in_standby) or any(fault.startswith(FAULTS_THAT_STOP_A_START) for fault in faults)

    def is_blind(self) -> bool:
        """Whether there are monitor chips that need the firmware, and no transfer has reached any of them."""
        self.journal.catch_up()
        return self._activity.is_blind()

    def observed_until_ms(self, signal: str, run: RunState) -> float:
        return -math.inf if self.error(run) else math.inf

    def warnings(self, run: RunState) -> Iterator[str]:
        self.drain()
        events = [report for report in self.journal.reports.values() if not report.is_misuse]
        for report in events:
            if report.source == "processor":  # it has stopped, or has been reset by no fault of the scenario
                when = f"{report.count:,} times, first at" if report.count > 1 else "At"
                yield f"{when} {report.time_s:.3f} s: {report.text}"
        yield from self._activity.notes(run.time_ms, [report.source for report in events if UNWIRED in report.text])

    def close(self) -> None:
        try:
            self.drain()
        finally:
            self.journal.close()
            self.memory.file.close()

    def events(self) -> Iterator[Event]:
        self.drain()
        for report in self.journal.reports.values():
            repeats = f" ({report.count:,} times in all)" if report.count > 1 else ""
            kind = "misuse" if report.is_misuse else "board"
            yield Event(report.time_s, kind, f"{report.source}: {report.text}{repeats}")
        yield from self.processor.events()

    def notes(self) -> Iterator[str]:
        self.drain()
        if misuse := [report for report in self.journal.reports.values() if report.is_misuse]:
            first, count = misuse[0], self.memory.block.outputs[self.memory.config.misuse_output]
            how_often = "once," if count == 1 else f"{count:,.0f} times, first"
            yield f"The board reported misuse {how_often} at {first.time_s:.6f} s. {first.source}: {first.text}"
        for chip in self.chips:
            has_wake_wire = any(f"CHIP{chip.number}_{pin}" in self.file.pins for pin in ("WAKE", *WAKE_PINS))
            if "wake" in chip.part.input_pins and not has_wake_wire and self.journal.first_lost_s(chip.number):
                yield f'If the firmware boots the chip with a pin, add CHIP{chip.number}_WAKE = "PIN" to [pins].'
        if self.journal.entries_lost:
            yield f"{self.journal.entries_lost:,} transfers are missing from the log. Shorten step_s to keep them all."
        yield from self.processor.notes()

    def metrics(self, signals: Signals) -> Mapping[str, Any]:
        self.drain()
        journal, failures = self.journal, self._failures()[:MAX_FAILURES_SHOWN]
        around = [(name, time_ns, journal.transfers_around(time_ns)) for name, time_ns in failures]
        details = {
            "transfers": dict(journal.transfer_counts),
            "misuse": [dataclasses.asdict(report) for report in journal.reports.values() if report.is_misuse],
            "failures": [
                {"name": name, "time_s": time_ns / 1e9, "transfers": [each._asdict() for each in transfers]}
                for name, time_ns, transfers in around
            ],
            "uart": {
                bus: [printable(bytes(line)) for line in text.splitlines()[-UART_LINES_SHOWN:]]
                for bus, text in journal.uart_bytes.items()
            },
        }
        return {BOARD_SIGNAL: int(self.memory.block.outputs[self.memory.config.misuse_output]), "board": details}


def _configure(circuit: Circuit, assembly: Assembly, power_cycle_input: int) -> None:
    file, memory, config = circuit.file, circuit.memory, circuit.memory.config
    config.supply_v, config.seed = file.supply_v, assembly.settings.seed
    config.step_ns = assembly.settings.step_ms * 1_000_000
    config.can_bits_per_s = round(file.can.rate_kbit_s * 1000)
    config.can_bus = circuit.bus(file.can.bus, "CAN", "[can] bus") if file.can.bus else NONE
    # The board is always given these two readings, whether or not it has a sensor for them.
    config.current_input, config.link_input = (memory.input(circuit.signals[name]) for name in (CURRENT, LINK_VOLTAGE))
    if any(chip.part.measures_link for chip in circuit.chips):
        circuit.measured.add(LINK_VOLTAGE)
    config.true_current_input, config.ambient_input = circuit.input("current_a"), circuit.input("ambient_c")
    config.load_input = memory.input(field(circuit.plant.contactors.link, "has_load"))
    config.power_cycle_input = power_cycle_input
    config.misuse_output = memory.output(circuit.new_signal(BOARD_SIGNAL, f"The mapping's {BOARD_SIGNAL}"))
