"""One boot of an image on a trial board, and all that could be seen of it from outside."""

import hashlib
import tempfile
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import tomli_w

from hil.board.memory import constants
from hil.board.transfers import Entry
from hil.core.target import TargetError
from hil.targets.stm32.processor import Processor
from hil.targets.stm32.registers import PeripheralView
from hil.targets.stm32.target import Stm32
from hil.targets.stm32.wiring import pin_number
from hil.workflows.session import Session

TRACE = np.dtype([("time_us", "u4"), ("kind", "u1"), ("value", "u1"), ("source", "u2")])  # stm32_trace_entry_t
PIN, SPI, ADC = range(3)  # stm32_trace_kind_t
RELEASED, LOW, HIGH = range(3)  # board_drive_t
MAX_TRACE_ENTRIES = 1_000_000
MAX_I2C_TRANSFERS = 5000  # of each device
STEPS_PER_LOOK = 5  # at the registers, since a reset or standby clears them
RATED_MODELS = ("spi", "usart", "bxcan", "fdcan")
RCC_CR_HSEON, SYSTICK_ENABLE, SYSTICK_FULL_CLOCK = 1 << 16, 1, 4
SYSTICK_CONTROL, SYSTICK_RELOAD = 0xE000_E010, 0xE000_E014


class Subject(NamedTuple):
    image: Path
    duration_s: float
    load_address: str | None = None


@dataclass
class Observation:
    trace: Any = None  # an array of TRACE, in the order of time
    peripherals: set[str] = field(default_factory=set)  # those that the firmware has used
    spi_names: dict[int, str] = field(default_factory=dict)  # by the trace's source
    i2c: dict[tuple[str, int], list[Entry]] = field(default_factory=lambda: defaultdict(list))  # by bus and address
    can_ids: dict[str, set[int]] = field(default_factory=lambda: defaultdict(set))
    printed: dict[str, bytes] = field(default_factory=dict)
    rates: dict[str, int] = field(default_factory=dict)  # bit/s, of each SPI, UART and CAN that was set up
    inputs: set[str] = field(default_factory=set)  # pins that are digital inputs, perhaps only since reset
    chosen_inputs: set[str] = field(default_factory=set)  # those that the firmware has made so
    uses_crystal: bool = False
    clock_hz: int = 0
    tick_hz: float = 0.0
    fingerprint: str = ""  # of all that the firmware has put out
    lost_s: float | None = None  # the first transfer to the first chip while that was not awake
    problems: list[str] = field(default_factory=list)

    def events(self, pin: str) -> Any:
        """The places in the trace at which the firmware changed a pin."""
        return np.flatnonzero((self.trace["kind"] == PIN) & (self.trace["source"] == pin_number(pin)))

    def pins(self, kind: int = PIN) -> list[str]:
        return [pin_name(number) for number in np.unique(self.trace["source"][self.trace["kind"] == kind]).tolist()]


def pin_name(number: int) -> str:
    return f"P{chr(ord('A') + number // 16)}{number % 16}"


def observe(subject: Subject, board: Mapping[str, Any], cell_count: int) -> Observation:
    """The pack is at rest, half full and at room temperature."""
    pack = {"cell": "nmc", "series": cell_count, "soc": 0.5}
    scenario = {"format": 1, "duration_s": subject.duration_s, "pack": pack}
    seen, trace = Observation(), np.zeros(MAX_TRACE_ENTRIES, TRACE)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "board.toml")).write_text(tomli_w.dumps(board), encoding="utf-8")
        options = {"board": path} | ({"load_address": subject.load_address} if subject.load_address else {})
        with Session(scenario, f"stm32:{subject.image}", options=options) as session:
            assert session.board, "the options name one"
            processor = cast(Stm32, session.target).processor
            lib, entries = processor.lib, processor.ffi.from_buffer("stm32_trace_entry_t[]", trace)
            lib.stm32_attach_trace(processor.handle, entries, len(trace))
            session.board.journal.listener = lambda bus, entry: _take_transfer(seen, bus, entry)
            inputs_at_reset = set(_input_pins(processor))
            while not session.is_over:
                with suppress(TargetError):  # the result has it
                    session.step(STEPS_PER_LOOK)
                if processor.status.state != lib.CORE_STANDBY:
                    _look_at_registers(seen, processor, inputs_at_reset)
            result = session.result()
            seen.trace = trace[: lib.stm32_trace_count(processor.handle)]
            seen.printed = {bus: bytes(text) for bus, text in session.board.journal.uart_bytes.items()}
            seen.lost_s = session.board.journal.first_lost_s(chip_number=1)
            seen.spi_names = {
                each.address & 0xFFFF: each.name for each in processor.part.peripherals if "SPI" in each.name
            }
    outputs = [seen.trace.tobytes(), result.frames_sha256.encode(), *seen.printed.values()]
    seen.fingerprint = hashlib.sha256(b"".join(outputs)).hexdigest()
    seen.problems = [*filter(None, [result.error]), *result.notes]
    return seen


def _take_transfer(seen: Observation, bus: str, entry: Entry) -> None:
    if entry.kind == constants().ENTRY_CAN_OUT:
        seen.can_ids[bus].add(entry.detail)
    elif entry.kind == constants().ENTRY_I2C and len(kept := seen.i2c[bus, entry.detail % 256]) < MAX_I2C_TRANSFERS:
        kept.append(entry)


def _look_at_registers(seen: Observation, processor: Processor, inputs_at_reset: set[tuple[str, bool]]) -> None:
    lib, views = processor.lib, {view.name: view for view in processor.peripherals()}
    seen.peripherals |= {name for name, view in views.items() if view.was_used}
    for each in processor.part.peripherals:
        if each.model.startswith(RATED_MODELS) and views[each.name].was_used:
            seen.rates[each.name] = lib.stm32_bus_rate(processor.handle, each.name.encode())
    inputs = set(_input_pins(processor))
    seen.inputs |= {pin for pin, _ in inputs}
    seen.chosen_inputs |= {pin for pin, _ in inputs - inputs_at_reset}
    seen.uses_crystal |= bool(views["RCC"]["CR"] & RCC_CR_HSEON)
    if (clock_hz := processor.status.clocks_hz[lib.CLOCK_AHB]) >= seen.clock_hz:
        seen.clock_hz, control = clock_hz, processor.word(SYSTICK_CONTROL)
        if control & SYSTICK_ENABLE:
            seen.tick_hz = clock_hz / (1 if control & SYSTICK_FULL_CLOCK else 8) / (processor.word(SYSTICK_RELOAD) + 1)


def _input_pins(processor: Processor) -> list[tuple[str, bool]]:
    """Each with whether it has a pull resistor."""
    ports = [view for view in processor.peripherals() if view.name.startswith("GPIO")]
    return [(f"P{port.name[-1]}{bit}", pulled) for port in ports for bit, pulled in _inputs_of(port).items()]


def _inputs_of(port: PeripheralView) -> dict[int, bool]:
    if "MODER" in port.registers:
        modes, pulls = port["MODER"], port["PUPDR"]
        return {bit: bool(pulls >> 2 * bit & 3) for bit in range(16) if not modes >> 2 * bit & 3}
    configs = port["CRH"] << 32 | port["CRL"]  # the F1: 4 is a floating input, and 8 a pulled one
    return {bit: config == 8 for bit in range(16) if (config := configs >> 4 * bit & 15) in (4, 8)}
