"""What Python knows about a cell-monitor chip: its pins, legal wirings, settings and words. chip.h has the C side."""

import ctypes
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum, IntFlag
from typing import Annotated, Literal, Protocol

from plant.files.messages import FieldError, between
from plant.files.toml import Section

MAX_COUNT = 32
MAX_CELLS = 18
OTP_ADDRESSES = range(0x9180, 0x9380)
OTP_PROGRAMMED = 0x100

Bus = Literal["spi", "i2c"]


class InputPin(IntFlag):
    WAKE = 1
    ALERT = 2
    RST_SHUT = 4
    CFETOFF = 8
    DFETOFF = 16


class OutputPin(IntFlag):
    CHARGE = 1
    DISCHARGE = 2
    PRECHARGE = 4
    PREDISCHARGE = 8
    ALERT = 16
    DCHG = 32
    DDSG = 64
    AWAKE = 128


class ChipFault(IntFlag):
    BAD_REPLY = 1
    BAD_COMMAND = 2
    DISCONNECTED = 4
    STUCK_ADC = 8
    HUNG_BUS = 16
    RESET = 32
    SELF_TEST = 64


class Misuse(IntEnum):
    EARLY_READ = 0
    ASLEEP = 1
    BAD_COMMAND_PEC = 2
    BAD_DATA_PEC = 3
    WATCHDOG = 4
    NOT_MODELLED = 5
    UNKNOWN_COMMAND = 6
    SHORT_WRITE = 7
    BAD_CRC = 8
    BAD_CHECKSUM = 9
    READ_ONLY = 10
    ADJACENT_BALANCE = 11
    INTERRUPTED = 12
    UNSAFE_WRITE = 13


NOT_AWAKE = "the chip or its port was not awake."
# `detail` is the code of the command or register, which {name} puts into words, except where {detail} stands.
NO_COMMAND = 0xFFFFFFFF
SETTING = 0x1000000  # added to the code: not the command itself, but a setting that it wrote
MISUSE_WORDS = {
    Misuse.EARLY_READ: "{name} was read before its result was ready, so it gave old data.",
    Misuse.ASLEEP: f"{{name}} was lost, because {NOT_AWAKE}",
    Misuse.BAD_COMMAND_PEC: "{name} was ignored, because the PEC of the command was wrong.",
    Misuse.BAD_DATA_PEC: "{name} was ignored, because the PEC of its data was wrong.",
    Misuse.WATCHDOG: "The chip's watchdog ran out, because no valid command came in time.",
    Misuse.NOT_MODELLED: "{name} is not modelled. A real chip would act on it.",
    Misuse.UNKNOWN_COMMAND: "{name} is not a command or register of this chip.",
    Misuse.SHORT_WRITE: "{name} was ignored, because it ended before the chip had all its data.",
    Misuse.BAD_CRC: "The transfer to {name} was ignored, because its CRC was wrong or missing.",
    Misuse.BAD_CHECKSUM: "The write to {name} was ignored, because its checksum or length was wrong.",
    Misuse.READ_ONLY: "The write to {name} was ignored, because it is read-only or locked.",
    Misuse.ADJACENT_BALANCE: "Neighbouring cells are balanced together (mask {detail:#06x}), which the chip forbids.",
    Misuse.INTERRUPTED: "{name} was sent while an earlier conversion was still running, and cut it short.",
    Misuse.UNSAFE_WRITE: "{name} was written outside CONFIG_UPDATE mode. A real chip may not apply it.",
}


class ChipConfig(ctypes.Structure):
    """chip_config_t."""

    _fields_ = (
        *((name, ctypes.c_int32) for name in ("part", "count", "corner", "bus", "has_crc", "is_addressed")),
        *((name, ctypes.c_int32) for name in ("discharge_timer", "starts_awake", "trim_gain_uv", "trim_offset_mv")),
        ("address", ctypes.c_int32 * MAX_COUNT),
        ("unused", ctypes.c_uint32 * MAX_COUNT),
        ("otp", ctypes.c_uint16 * len(OTP_ADDRESSES)),
        *((name, ctypes.c_double) for name in ("gain_error", "offset_error_v", "filter_nf")),
    )


class ChipSettings(Section):
    """The keys of a [[monitor]] table that set up the chip itself. Part.settings says which of them a part takes."""

    corner: Literal["typical", "worst"] = "typical"
    """`worst` takes the data sheet's longest delays and shortest time-outs."""
    gain_error: Annotated[float, between(-0.1, 0.1)] = 0.0
    """A cell reads its voltage * (1 + `gain_error`) + `offset_error_mv`. Unit: fraction."""
    offset_error_mv: Annotated[float, between(-500, 500)] = 0.0
    """Is added to each cell's reading."""
    filter_nf: Annotated[float, between(1, 10_000)] | None = None
    """The capacitor on each cell pin. It slows the open-wire test. Default: 10, or 220 on a BQ769x2."""
    address: Annotated[int, between(0x08, 0x77)] | None = None
    """TI chips: the 7-bit I2C address. Default: 0x08."""
    addresses: list[Annotated[int, between(0, 15)]] | None = None
    """LTC6804 and LTC6811: makes the chips addressed, lowest cells first. Default: 0, 1, 2 and so on for a part that
    ends in `-2`."""
    crc: bool | None = None
    """TI chips: whether the bus has a CRC. Default: true on a BQ769x0, false on a BQ769x2."""
    discharge_timer: bool | None = None
    """LTC68xx: the DTEN (SWTEN) pin is high. Default: false."""
    starts_awake: bool | None = None
    """TI chips: with false, the chip is off until a pulse on its wake pin. Default: true."""
    trim_gain_uv: Annotated[int, between(365, 396)] | None = None
    """BQ769x0: the factory's ADCGAIN. Default: 380."""
    trim_offset_mv: Annotated[int, between(-128, 127)] | None = None
    """BQ769x0: the factory's ADCOFFSET. Default: 0."""
    otp: dict[str, list[Annotated[int, between(0, 255)]]] | None = None
    """BQ769x2: data memory that was programmed in production, as bytes by address: `{ 0x9234 = [0x82, 0x28] }`."""


COMMON_SETTINGS = ("corner", "gain_error", "offset_error_mv", "filter_nf")


class Decoder(Protocol):
    """Puts the transfers of one monitor into words. Give it all of them in order, since it may keep state."""

    def __call__(self, sent: bytes, received: bytes) -> str:
        """SPI: the bytes of one chip-select frame. I2C: those written and read up to a stop, without addresses."""


@dataclass(frozen=True)
class Part:
    name: str
    family: str  # for chip_family() in C
    number: int  # chip_config_t.part
    cell_inputs: int
    aux_pins: tuple[str, ...]  # the index is `pin` of chip_host_t.aux, and the bit of chip_outputs_t.gpio
    buses: tuple[Bus, ...]
    max_clock_hz: Mapping[Bus, int]
    settings: Mapping[str, object]  # the keys beyond COMMON_SETTINGS that it takes, with their defaults
    command_name: Callable[[int], str]
    decoder: Callable[[ChipConfig], Decoder]
    wiring_problem: Callable[[Sequence[int]], str | None]  # why these inputs (from 1, rising) cannot be the ones in use
    default_inputs: Callable[[int], tuple[int, ...]]  # the usual inputs for so many cells
    max_count: int = 1
    spi_modes: tuple[int, ...] = ()
    reference_v: float = 0.0  # the nominal chip_outputs_t.reference_v
    pull_up_ohm: float | None = None  # inside the chip, on its thermistor pins
    has_shunt: bool = False
    measures_link: bool = False  # the voltage behind the FETs
    has_comm: bool = False
    # How the names of the commands that read the cells begin. A chip that protects by itself needs none.
    cell_reads: tuple[str, ...] = ()
    input_pins: Mapping[str, InputPin] = field(default_factory=dict)
    output_pins: Mapping[str, OutputPin] = field(default_factory=dict)

    def configure(self, settings: ChipSettings, bus: Bus, inputs: Sequence[Sequence[int]]) -> ChipConfig:
        """`inputs` lists those in use on each chip. Raises FieldError with the key of the [[monitor]] table."""
        if bus not in self.buses:
            raise FieldError(bus, f"cannot be used, because the {self.name} has only {self.buses[0]}.")
        self._check_inputs(inputs)
        given = {key: value for key in ChipSettings.model_fields if (value := getattr(settings, key)) is not None}
        for key in given:
            if key not in COMMON_SETTINGS and key not in self.settings:
                raise FieldError(key, f"is not a setting of the {self.name}.")
        chosen = {"filter_nf": 10.0, **self.settings, **given}
        config = ChipConfig(
            part=self.number,
            count=len(inputs),
            corner=settings.corner == "worst",
            bus=bus == "i2c",
            has_crc=chosen.get("crc", False),
            gain_error=settings.gain_error,
            offset_error_v=settings.offset_error_mv / 1000,
            filter_nf=chosen["filter_nf"],
        )
        for key in ("discharge_timer", "starts_awake", "trim_gain_uv", "trim_offset_mv"):
            setattr(config, key, chosen.get(key, 0))
        for chip, used in enumerate(inputs):
            config.unused[chip] = sum(1 << n for n in range(self.cell_inputs) if n + 1 not in used)
        for address, value in _otp_bytes(settings.otp or {}).items():
            config.otp[OTP_ADDRESSES.index(address)] = OTP_PROGRAMMED | value
        config.address[0] = chosen.get("address", 0)
        if settings.addresses is not None or self.settings.get("addresses"):
            addresses = range(len(inputs)) if settings.addresses is None else settings.addresses
            if len(addresses) != len(inputs) or len(set(addresses)) != len(inputs):
                raise FieldError("addresses", f"must give a different address to each of the {len(inputs)} chips.")
            config.is_addressed = True
            config.address[: len(inputs)] = list(addresses)
        return config

    def _check_inputs(self, inputs: Sequence[Sequence[int]]) -> None:
        if not 1 <= len(inputs) <= self.max_count:
            limit = "one" if self.max_count == 1 else f"1 to {self.max_count}"
            raise FieldError("count", f"is {len(inputs)}, but one [[monitor]] table holds {limit} {self.name}.")
        for chip, used in enumerate(inputs, start=1):
            if not used or list(used) != sorted(set(used)) or used[0] < 1 or used[-1] > self.cell_inputs:
                problem: str | None = f"List inputs from 1 to {self.cell_inputs} in rising order, each once."
            else:
                problem = self.wiring_problem(used)
            if problem:
                raise FieldError(
                    "inputs", f"of chip {chip} are {list(used)}, which do not fit the {self.name}. {problem}"
                )

    def misuse_text(self, kind: int, detail: int) -> str:
        name = "A transfer" if detail == NO_COMMAND else self.command_name(detail & ~SETTING)
        if detail != NO_COMMAND and detail & SETTING:
            name = f"A setting in {name}"
        return MISUSE_WORDS[Misuse(kind)].format(name=name, detail=detail)


def _otp_bytes(otp: Mapping[str, Sequence[int]]) -> dict[int, int]:
    values: dict[int, int] = {}
    for key, data in otp.items():
        first = int(key, 16) if re.fullmatch(r"0[xX][0-9a-fA-F]{4}", key) else 0
        if first not in OTP_ADDRESSES or first + len(data) > OTP_ADDRESSES.stop:
            limits = f"{OTP_ADDRESSES[0]:#06x} to {OTP_ADDRESSES[-1]:#06x}"
            raise FieldError("otp", f"has the key {key!r}. Each key is an address, and its bytes lie from {limits}.")
        values |= dict(enumerate(data, start=first))
    return values
