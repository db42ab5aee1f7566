"""Boots an image again and again. Each time, the board has the chips that the boots before have pointed to."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hil.board.chips import PARTS
from hil.targets.stm32.wiring import pin_number
from hil.workflows.wiring import buses
from hil.workflows.wiring.chips import TI_ADDRESSES, Guess, guess_i2c_chip, guess_spi_chip
from hil.workflows.wiring.observation import ADC, LOW, RELEASED, Observation, Subject, observe
from hil.workflows.wiring.wake import wake_pin_candidates

MAX_ROUNDS = 6
DEFAULT_CELL_COUNT = 12
MAX_MISO_TRIALS = 6
NO_PIN = "PK15"  # no modelled part has it
PULL_UP = {"constant": "high", "series_ohm": 4700}
CRYSTALS_MHZ = (8, 16, 12, 25, 24, 20, 10, 4)  # the most usual first
STANDARD_RATES = {
    "tick": (100, 1000, 10_000),
    "UART": (9600, 19_200, 38_400, 57_600, 115_200, 230_400, 460_800, 921_600, 1_000_000),
    "CAN": (125_000, 250_000, 500_000, 1_000_000),
}
COMMON_RATES = (1000, 115_200, 500_000)
MAX_CLOCK_MHZ = {"F1": 72, "F3": 72, "F4": 180, "L4": 80, "G4": 170}
RATE_TOLERANCE = 0.02


@dataclass
class Monitor:
    place: dict[str, Any]  # the keys of its table that say where it is connected
    guess: Guess
    remark: str = ""

    @property
    def pins(self) -> set[str]:
        bus = self.place.get("spi") or self.place["i2c"]
        return {*(bus.values() if isinstance(bus, dict) else ()), *filter(None, [self.place.get("chip_select")])}


@dataclass
class Survey:
    subject: Subject
    mcu: str
    crystal_mhz: float | None
    is_crystal_guessed: bool = False
    monitors: dict[str, Monitor] = field(default_factory=dict)  # by a name for their place
    pulled_up: set[str] = field(default_factory=set)
    wake_pin: str | None = None  # of the first chip, if it is lost without it
    other_devices: dict[str, set[str]] = field(default_factory=dict)  # by their description, with their pins
    seen: Observation = field(default_factory=Observation)  # on the last board

    @property
    def cell_count(self) -> int:
        return sum(each.guess.cell_count for each in self.monitors.values()) or DEFAULT_CELL_COUNT

    @property
    def monitor_pins(self) -> set[str]:
        return {pin for each in self.monitors.values() for pin in each.pins} | {*filter(None, [self.wake_pin])}

    @property
    def can_be_woken(self) -> bool:
        first = next(iter(self.monitors.values()), None)
        return first is not None and "wake" in PARTS[first.guess.keys["chip"]].input_pins

    def board(self) -> dict[str, Any]:
        return {
            "format": 1,
            "mcu": self.mcu,
            **({"crystal_mhz": self.crystal_mhz} if self.crystal_mhz else {}),
            "monitor": [each.guess.keys | each.place for each in self.monitors.values()],
            "pins": dict.fromkeys(sorted(self.pulled_up - self.monitor_pins), PULL_UP)
            | ({"CHIP1_WAKE": self.wake_pin} if self.wake_pin else {}),
        }

    def boot(self) -> Observation:
        return observe(self.subject, self.board(), self.cell_count)


def take_survey(subject: Subject, mcu: str, crystal_mhz: float | None) -> Survey:
    survey = Survey(subject, mcu, crystal_mhz or CRYSTALS_MHZ[0], is_crystal_guessed=crystal_mhz is None)
    survey.seen = survey.boot()
    for round_number in range(MAX_ROUNDS):
        before = survey.board()
        if survey.is_crystal_guessed and round_number == 0:
            survey.crystal_mhz = _guess_crystal(survey.seen, mcu)
        _find_spi_devices(survey)
        _find_i2c_devices(survey)
        survey.pulled_up |= _open_drain_pins(survey.seen)
        if survey.board() == before and not _find_wake_pin(survey):
            break
        survey.seen = survey.boot()
    if survey.is_crystal_guessed and not survey.seen.uses_crystal:
        survey.crystal_mhz = None
    return survey


def standard_rate(kind: str, rate: float) -> int | None:
    return next((each for each in STANDARD_RATES[kind] if abs(rate / each - 1) < RATE_TOLERANCE), None)


def _guess_crystal(seen: Observation, mcu: str) -> float:
    """The one with which the most rates are standard ones. The first boot has tried the first."""
    rates: list[tuple[str, float]]
    rates = [("CAN" if "CAN" in name else "UART", rate) for name, rate in seen.rates.items() if "SPI" not in name]
    rates += [("tick", seen.tick_hz)] * 2  # half of a standard bit rate is often one too
    max_clock_hz = 1e6 * MAX_CLOCK_MHZ.get(mcu.removeprefix("STM32")[:2], np.inf)

    def score(crystal_mhz: float) -> tuple[bool, int, int]:
        scale = crystal_mhz / CRYSTALS_MHZ[0]
        standard = [found for kind, rate in rates if (found := standard_rate(kind, rate * scale))]
        return seen.clock_hz * scale <= max_clock_hz, len(standard), sum(each in COMMON_RATES for each in standard)

    return max(CRYSTALS_MHZ, key=score) if seen.uses_crystal else CRYSTALS_MHZ[0]


def _open_drain_pins(seen: Observation) -> set[str]:
    """Without a pull-up, software I2C would find its bus held low."""
    drives = {pin: seen.trace["value"][seen.events(pin)] for pin in seen.pins()}
    return {pin for pin, each in drives.items() if ((each[:-1] == LOW) & (each[1:] == RELEASED)).any()}


def _find_wake_pin(survey: Survey) -> bool:
    """It is the one with which the transfer that was lost arrives."""
    lost_s = survey.seen.lost_s
    if lost_s is None or survey.wake_pin or not survey.can_be_woken:
        return False
    for pin in wake_pin_candidates(survey.seen, lost_s, survey.monitor_pins):
        survey.wake_pin = pin
        if survey.boot().lost_s != lost_s:
            return True
    survey.wake_pin = None
    return False


def _find_spi_devices(survey: Survey) -> None:
    for device in (*buses.spi_devices(survey.seen), *buses.soft_spi_devices(survey.seen)):
        guess, name = guess_spi_chip(device.frames), f"SPI at {device.chip_select}"
        if guess is None:
            selected = f", perhaps selected by {device.chip_select}" if device.chip_select else ""
            survey.other_devices[f"{device.bus} has a device that is no known monitor{selected}."] = set()
        elif name in survey.monitors:
            survey.monitors[name].guess = guess
        else:
            survey.monitors[name] = Monitor({"spi": device.bus, "chip_select": device.chip_select}, guess)
            if isinstance(device.bus, dict):
                _find_miso(survey, survey.monitors[name], device.bus)


def _find_miso(survey: Survey, monitor: Monitor, pins: dict[str, str]) -> None:
    """It is the input that changes what the firmware does, when the chip's answers appear there."""
    for other in survey.monitors.values():
        if other is not monitor and pins["clock"] in other.pins and isinstance(other.place.get("spi"), dict):
            pins |= other.place["spi"]
            return
    seen = survey.seen
    inputs = seen.inputs - {*seen.pins(), *seen.pins(ADC)} - survey.monitor_pins

    def unlikeliness(pin: str) -> tuple[int, int]:
        distance = sum(abs(pin_number(pin) - pin_number(other)) for other in (pins["clock"], pins["mosi"]))
        return distance - 32 * (pin in seen.chosen_inputs), pin_number(pin)

    candidates = sorted(inputs, key=unlikeliness)[:MAX_MISO_TRIALS]
    pins["miso"] = NO_PIN
    unanswered = survey.boot().fingerprint
    for pins["miso"] in candidates:
        if survey.boot().fingerprint != unanswered:
            return
    pins["miso"] = candidates[0] if candidates else NO_PIN
    monitor.remark = "No input changed what the firmware does, so miso is only a guess."


def _find_i2c_devices(survey: Survey) -> None:
    seen = survey.seen
    spi_pins = {pin for each in survey.monitors.values() if "spi" in each.place for pin in each.pins}
    found: list[tuple[str, Any, int]] = [
        (bus, bus, address) for bus, address in sorted(seen.i2c) if bus in seen.peripherals
    ]
    for bus in buses.soft_i2c_buses(seen, spi_pins):
        found += [(f"{bus.scl}/{bus.sda}", {"scl": bus.scl, "sda": bus.sda}, address) for address in bus.addresses]
    for bus_name, place, address in found:
        name = f"{bus_name} at {address:#04x}"
        if address not in TI_ADDRESSES:
            pins = set(place.values()) if isinstance(place, dict) else set()
            where = f"I2C in software (SCL {place['scl']}, SDA {place['sda']})" if pins else bus_name
            survey.other_devices[f"{where} has a device at {address:#04x} that is no known monitor."] = pins
        elif name not in survey.monitors:  # first any chip that acknowledges, to see what the firmware sends to it
            survey.monitors[name] = Monitor({"i2c": place}, guess_i2c_chip(address, ()))
    for number, (name, monitor) in enumerate(survey.monitors.items()):
        transfers = [each for on_bus in seen.i2c.values() for each in on_bus if each.device == number]
        if "i2c" in monitor.place and transfers:
            monitor.guess = guess_i2c_chip(int(name.rpartition(" ")[2], 16), transfers)
