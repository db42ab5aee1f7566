"""The board file. In [pins], each key is a destination and its value says where that comes from."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hil.board.chips.description import ChipSettings
from hil.board.fields import (
    Chips,
    Direction,
    LineOrName,
    Lines,
    Names,
    Number,
    Numbers,
    OutputOrName,
    Period,
    Points,
    Resistor,
    Supply,
    Volts,
    name_or,
    whole_number_or,
)
from hil.features.board.settings import Name, Pattern
from plant.files.messages import FieldError, between
from plant.files.numbers import ABOVE_ZERO, Ohms, Seconds
from plant.files.toml import Document, Section, load

MAX_TABLES = 1024
MAX_MONITORS = 16
PACK_VOLTAGE, LINK_VOLTAGE = "pack_voltage_reading_v", "link_voltage_reading_v"
LEVELS = {"high": True, "low": False}


def _spelt_out(value: Any) -> Any:
    if isinstance(value, str) and value not in LEVELS:
        return {"from": value}
    return value if isinstance(value, dict | list) else {"constant": value}


def _level_or_volts(value: Any) -> Any:
    """A whole 0 or 1 is a level. One volt is written 1.0."""
    if isinstance(value, bool) or value in ("high", "low") or (isinstance(value, int) and value in (0, 1)):
        return bool(LEVELS.get(value, value))
    if not isinstance(value, int | float) or not -100 <= value <= 100:
        raise ValueError('must be "high", "low", or a number of volts from -100 to 100.')
    return float(value)


class Source(Section):
    name: str | None = Field(None, alias="from")
    """A pin, a signal, or a condition such as `"link_voltage_v > 60"`."""
    constant: Annotated[Any, AfterValidator(_level_or_volts)] = None
    """In place of `from`: a level, or volts. A whole 0 or 1 is a level. Unit: V."""
    active: Literal["high", "low"] = "high"
    """`low` inverts a level."""
    factor: Annotated[float, between(-1e6, 1e6)] | None = None
    """Makes it analogue: volts = signal * `factor` + `offset`. Unit: V per unit of the signal. Default: 1."""
    offset: Volts | None = None
    """Makes it analogue, and is added after `factor`. Unit: V. Default: 0."""
    series_ohm: Ohms = 0.0
    """A resistor between the source and the pin, such as a pull-up."""

    @property
    def is_analogue(self) -> bool:
        return self.factor is not None or self.offset is not None

    @model_validator(mode="after")
    def _is_one_thing(self) -> Self:
        if self.name == "":
            raise FieldError("from", "is empty. Name a pin or a signal.")
        if (self.name is None) == (self.constant is None):
            raise FieldError("from", "or constant must be given, but not both.")
        if self.constant is not None and (self.is_analogue or self.active == "low"):
            raise FieldError("constant", "cannot be used with factor, offset or active.")
        if self.is_analogue and self.active == "low":
            raise FieldError("active", "is for a level. For volts, give a negative factor.")
        return self


class SpiPins(Section):
    clock: Name | None = None
    """The clock pin of a bit-banged bus."""
    miso: Name | None = None
    """The pin on which the processor receives."""
    mosi: Name | None = None
    """The pin on which the processor sends."""
    bus: Name | None = None
    """The peripheral, for firmware that uses it and also its pins, for example to poll MISO."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        for key in () if self.bus and not self.clock else ("clock", "miso", "mosi"):
            if getattr(self, key) is None:
                raise FieldError(key, "is missing. A bit-banged SPI bus needs clock, miso and mosi.")
        return self


class I2cPins(Section):
    scl: Name
    """The clock pin of a bit-banged bus."""
    sda: Name
    """Its data pin."""
    bus: Name | None = None
    """The peripheral, for firmware that uses it and also its pins."""


class Monitor(ChipSettings):
    chip: str
    """The part number."""
    spi: name_or(SpiPins) | None = None  # type: ignore[valid-type]
    """The SPI bus, such as `"SPI1"`, or the pins of a bit-banged one. Give this or `i2c`."""
    i2c: name_or(I2cPins) | None = None  # type: ignore[valid-type]
    """The I2C bus, such as `"I2C1"`, or the pins of a bit-banged one."""
    chip_select: Name | None = None
    """The pin that selects the chip. SPI needs it."""
    count: Annotated[int, between(1, 64)] | None = None
    """The number of chips. They share the rows evenly. Default: as many as `inputs` lists, or as the pack needs."""
    inputs: Annotated[list[list[int]], Field(min_length=1)] | None = None
    """The inputs in use on each chip, from 1, as in `[[1, 2, 3, 7, 8], [1, 2, 3, 4]]`. One list serves every chip.
    Default: the part's usual ones."""
    clock_khz: Annotated[float, between(1, 100_000)] | None = None
    """The bus's clock on the host. Default: 1,000 for SPI, 100 for I2C."""

    @model_validator(mode="before")
    @classmethod
    def _one_chip_needs_one_list(cls, table: Any) -> Any:
        inputs = table.get("inputs") if isinstance(table, dict) else None
        is_flat = isinstance(inputs, list) and inputs and isinstance(inputs[0], int)
        return table | {"inputs": [inputs]} if is_flat else table

    @model_validator(mode="after")
    def _has_one_bus(self) -> Self:
        if (self.spi is None) == (self.i2c is None):
            raise FieldError("spi", 'or i2c must be given, but not both. Name the bus, as in spi = "SPI1".')
        if self.spi is not None and self.chip_select is None:
            raise FieldError("chip_select", "is missing. Name the pin that selects the chip.")
        if self.i2c is not None and self.chip_select is not None:
            raise FieldError("chip_select", "has no meaning on I2C.")
        if self.count and self.inputs and len(self.inputs) not in (1, self.count):
            raise FieldError("inputs", f"lists {len(self.inputs)} chips, but count is {self.count}.")
        return self


class Thermistor(Section):
    pins: Names
    """One thermistor on each of these pins."""
    chips: Chips | None = None
    """Repeats the table for these chips. Pins are then each chip's own, and cells and rows count from its first."""
    cells: Numbers | None = None
    """The cell that each thermistor is on. Default: spread evenly over the rows."""
    rows: Numbers | None = None
    """In place of `cells`: the row whose mean temperature each measures."""
    signal: str | None = Field(None, alias="from")
    """In place of `cells`: any other temperature, such as `"ambient_c"`."""
    r25_ohm: Resistor = 10_000.0
    """The resistance at 25 °C, for `beta_k`."""
    beta_k: Annotated[float, between(500, 10_000)] | None = None
    """The B value. Give this, `table_ohm` or `table_v`."""
    table_ohm: Points | None = None
    """Pairs of °C and ohms. Between and beyond them, it follows the beta equation."""
    table_v: Points | None = None
    """Pairs of °C and volts, for a sensor that gives a voltage. They are joined by straight lines."""
    pull_up_ohm: Resistor | None = None
    """The resistor to the supply, with the thermistor to ground. Default: a TI chip's own."""
    pull_down_ohm: Resistor | None = None
    """In place of `pull_up_ohm`: the resistor to ground, with the thermistor to the supply."""
    supply_v: Supply | None = None
    """The supply of the divider. Default: the chip's reference on a chip's pin, else the processor's supply."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if [self.beta_k, self.table_ohm, self.table_v].count(None) != 2:
            raise FieldError("beta_k", "or table_ohm or table_v must be given, and only one of them.")
        if self.pull_up_ohm and self.pull_down_ohm:
            raise FieldError("pull_down_ohm", "cannot be used with pull_up_ohm. The thermistor is the other resistor.")
        if any(ohm <= 0 for _, ohm in self.table_ohm or ()):
            raise FieldError("table_ohm", "has a resistance that is not above 0. The temperature comes first.")
        if [self.cells, self.rows, self.signal].count(None) < 2:
            raise FieldError("cells", "and rows and from exclude each other. Give one of them.")
        for key in ("cells", "rows"):
            if (places := getattr(self, key)) and len(places) != len(self.pins):
                raise FieldError(key, f"has {len(places)} values for {len(self.pins)} pins. Give one for each pin.")
        return self


class Multiplexer(Section):
    name: Name
    """Its inputs are the pins `NAME_0` and up."""
    output: Name
    """The pin that it feeds. Several may share an output, and one may feed another."""
    chips: Chips | None = None
    """Repeats the table for these chips. Pins are then each chip's own."""
    select: Annotated[Names, Field(max_length=5)] | None = None
    """The pins that select the input, lowest bit first. Give this or `part`."""
    enable: LineOrName | None = None
    """While this pin is inactive, the output is open."""
    part: Literal["LTC1380", "ADG728"] | None = None
    """A multiplexer that is switched over I2C. It needs `address`, and `i2c` or `chips`."""
    address: Annotated[int, between(0x08, 0x77)] | None = None
    """The 7-bit I2C address of `part`."""
    i2c: Name | None = None
    """The bus of `part`. With `chips`, it is on each chip's own I2C master instead."""

    @model_validator(mode="after")
    def _is_switched_one_way(self) -> Self:
        if (self.select is None) == (self.part is None):
            raise FieldError("select", "or part must be given, but not both.")
        if self.part and self.address is None:
            raise FieldError("address", f"is missing. Give the 7-bit I2C address of the {self.part}.")
        if self.part and (self.i2c is None) == (self.chips is None):
            raise FieldError("i2c", "or chips must be given, but not both. With chips, each chip is the I2C master.")
        if self.select and (self.address or self.i2c):
            raise FieldError("address" if self.address else "i2c", "has no meaning beside select.")
        return self


class Register(Section):
    signal: str = Field(alias="from")
    """The signal that the register reads."""
    factor: Annotated[float, between(-1e12, 1e12)] = 1.0
    """The register is signal * `factor` + `offset`, rounded and limited. Unit: counts per unit of the signal."""
    offset: Annotated[float, between(-1e12, 1e12)] = 0.0
    """Is added after `factor`. Unit: counts."""
    signed: bool = False
    """The register is in two's complement."""


class I2cDevice(Section):
    i2c: name_or(I2cPins)  # type: ignore[valid-type]
    """The I2C bus, such as `"I2C1"`, or the pins of a bit-banged one."""
    address: Annotated[int, between(0x08, 0x77)]
    """The 7-bit address."""
    register_bytes: Annotated[int, between(1, 4)] = 1
    """The width of each of its 256 registers."""
    byte_order: Literal["big", "little"] = "big"
    """The order of a register's bytes on the bus."""
    fill: Annotated[int, between(0, 0xFF)] = 0
    """The byte that the other registers hold at first. They keep what is written."""
    registers: dict[str, whole_number_or(Register)] = Field(default_factory=dict)  # type: ignore[valid-type]
    """The registers that ignore writes, by their address. Each is a constant, or follows a signal."""


class Shunt(Section):
    resistance_ohm: Annotated[float, between(1e-6, 1)]
    """The resistance of the shunt."""
    chip: Number | None = None
    """The TI chip that measures it, counted from 1. Default: 1, without `pin`."""
    pin: Name | None = None
    """In place of `chip`: the ADC pin behind an amplifier."""
    gain: Annotated[float, ABOVE_ZERO, between(0, 1e5)] = 1.0
    """The amplifier's gain. Unit: factor."""
    offset_v: Volts = 0.0
    """The amplifier's output at no current."""
    positive: Direction = "discharge"
    """The direction that raises the amplifier's output."""

    @model_validator(mode="after")
    def _has_one_reader(self) -> Self:
        if self.pin and self.chip:
            raise FieldError("chip", "cannot be used with pin. Write a second [[shunt]] table.")
        for key in sorted({"gain", "offset_v", "positive"} & self.model_fields_set if not self.pin else ()):
            raise FieldError(key, "describes an amplifier, and needs pin.")
        return self


class Hall(Section):
    pin: Name
    """The ADC pin."""
    v_per_a: Annotated[float, ABOVE_ZERO, between(0, 5)]
    """The sensitivity."""
    offset_v: Volts | None = None
    """The output at no current. Default: half of `supply_v`."""
    supply_v: Supply | None = None
    """The output stays within this. Default: the processor's supply."""
    positive: Direction = "discharge"
    """The direction that raises the output."""


class Divider(Section):
    pin: Name
    """The ADC pin."""
    signal: str = Field(PACK_VOLTAGE, alias="from")
    """The voltage that is divided."""
    top_ohm: Resistor
    """From that voltage to the pin."""
    bottom_ohm: Resistor
    """From the pin to ground."""


class Fets(Section):
    charge: Lines | None = None
    """The charge FET is on while all these pins are active. An empty list makes it a wire. Default: the first chip's
    CHG, or a wire."""
    discharge: Lines | None = None
    """The same for the discharge FET. Default: the first chip's DSG, or a wire."""
    diode_v: Annotated[float, between(0, 3, "volts")] = 0.7
    """The drop of the body diode of a FET that is off."""


class Ivt(Section):
    can: Name | None = None
    """The bus on which it sends, such as `"CAN1"`. Default: every bus."""
    first_id: Annotated[int, between(1, 0x7F8)] = 0x521
    """The identifier of its first result, the current."""
    current_ms: Period = 20
    """The period of the current's frame; 0 for off."""
    voltage_ms: Period = 60
    """The period of the voltages' frames; 0 for off."""
    temp_ms: Period = 0
    """The period of the temperature's frame; 0 for off."""
    power_ms: Period = 0
    """The period of the power's frame; 0 for off."""
    charge_ms: Period = 0
    """The period of the charge counter's frame; 0 for off."""
    energy_ms: Period = 0
    """The period of the energy counter's frame; 0 for off."""
    voltages: Annotated[list[str], Field(max_length=3)] = Field(default_factory=lambda: [PACK_VOLTAGE, LINK_VOLTAGE])
    """The signals at its voltage inputs."""
    byte_order: Literal["big", "little"] = "big"
    """The order of a result's bytes."""
    positive: Direction = "discharge"
    """The direction of a positive current."""


class Interlock(Section):
    sense: OutputOrName | None = None
    """This pin is active while the loop is closed."""
    source: Name | None = None
    """A pin with which the firmware drives the loop. `sense` then follows it while the loop is closed."""
    opens_contactors: bool = False
    """The contactors' coils hang on the loop, so they open whatever the firmware does."""


class Insulation(Section):
    ok: OutputOrName | None = None
    """This pin is active while the insulation is good."""
    pwm: OutputOrName | None = None
    """This pin has the 10 Hz signal of a Bender IR155, whose duty cycle gives the resistance."""
    threshold_ohm: Resistor = 100_000.0
    """The insulation is good above this."""
    response_s: Annotated[Seconds, between(0, 3600)] = 2.0
    """How long the insulation must be on the other side of the threshold before `ok` changes."""
    opens_contactors: bool = False
    """The contactors' coils hang on `ok`, so they open whatever the firmware does."""


class Can(Section):
    bus: Name | None = None
    """Where the mapping's frames arrive, such as `"CAN2"`. Default: every bus."""
    rate_kbit_s: Annotated[float, between(10, 8000)] = 500.0
    """The bit rate on the host. An emulated processor uses the rate that the firmware sets up."""


class Uart(Section):
    bus: Name
    """The peripheral, such as `"USART1"`."""
    baud: Annotated[int, between(300, 20_000_000)] = 115_200
    """The rate on the host. An emulated processor uses the rate that the firmware sets up. Unit: bit/s."""
    signals: dict[str, Pattern] = Field(default_factory=dict)
    """Signals made from the text on this UART, each a name and a pattern, as in a scenario's `[uart_signals]`."""


def _tables() -> Any:
    return Field(default_factory=list, max_length=MAX_TABLES)


class BoardFile(Document):
    mcu: str | None = None
    """The processor, such as `"STM32F446RE"`. Only `stm32:` needs it. With it, the names of pins are checked."""
    crystal_mhz: Annotated[float, between(1, 64)] | None = None
    """The processor's crystal, if one is fitted."""
    supply_v: Supply = 3.3
    """The processor's supply: the level of a high pin, and the top of its ADC's range."""
    mapping: str | None = None
    """The path of a mapping for the firmware's CAN traffic, from this file's folder."""

    monitor: list[Monitor] = Field(default_factory=list, max_length=MAX_MONITORS)
    """One cell-monitor chip, one daisy chain, or the addressed chips behind one chip select. The first table has the
    lowest cells, and within it the nearest chip does."""
    pins: dict[str, Annotated[Source, BeforeValidator(_spelt_out)]] = Field(default_factory=dict)
    """Each key is a destination: a pin, a command such as `positive_command`, `pack_enable`, or a new signal. Its value
    says where that comes from. A text is short for `from`, and a level or a number for `constant`."""
    thermistor: list[Thermistor] = _tables()
    """Thermistors of one type."""
    multiplexer: list[Multiplexer] = _tables()
    """An analogue multiplexer. It switches at once, and has no resistance."""
    i2c_device: list[I2cDevice] = _tables()
    """Stands in for an I2C chip that has no model, such as a power monitor or a display."""
    shunt: list[Shunt] = _tables()
    """A current shunt, on a TI chip's own inputs or behind an amplifier."""
    hall: list[Hall] = _tables()
    """A Hall sensor of the pack's current."""
    divider: list[Divider] = _tables()
    """A voltage divider at an ADC pin."""
    uart: list[Uart] = _tables()
    """A UART's rate and patterns. A UART needs no table to be logged."""
    fets: Fets | None = None
    """A charge and a discharge FET in the main path."""
    ivt_s: Ivt | None = None
    """An Isabellenhütte IVT-S current sensor on the CAN bus."""
    interlock: Interlock | None = None
    """The high-voltage interlock loop."""
    insulation: Insulation | None = None
    """An insulation monitor."""
    can: Can = Field(default_factory=Can)
    """The bus of the mapping's frames."""

    def mapping_path(self, own_path: Path) -> Path | None:
        return own_path.parent / self.mapping.replace("\\", "/") if self.mapping else None

    @property
    def pin_names(self) -> re.Pattern[str] | None:
        """What the processor's pins are called, where that is known."""
        return re.compile(r"P[A-K](1[0-5]|\d)") if (self.mcu or "").upper().startswith("STM32") else None


def read_board_file(path: Path) -> BoardFile:
    return load(BoardFile, path)


def named_files(path: Path) -> Iterator[Path]:
    """The mapping and its DBC, which a sweep must send along."""
    if mapping := read_board_file(path).mapping_path(path):
        from hil.can.mapping.schema import MappingFile

        yield from (mapping, load(MappingFile, mapping).dbc_path(mapping))
