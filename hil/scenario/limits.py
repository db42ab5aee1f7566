"""The [controller.limits] tables, and the fault table that they make with the defaults of a cell."""

from typing import Annotated, ClassVar, NamedTuple

from pydantic import Field

from bms_core.config import Config, Limit
from bms_core.measurements import CORRUPT_FRAME
from bms_core.protocol.messages import Fault
from hil.core.settings import CellAmperes, PackVolts
from plant.cell.definition import Cell
from plant.files.messages import FieldError, between
from plant.files.numbers import CellVolts, Celsius
from plant.files.toml import Section

Milliseconds = Annotated[int, between(0, 3_000_000)]
FrameCount = Annotated[float, between(0, 900)]


class Flag(Section):
    """A fault that is there or not. The others add warn, trip and hysteresis, with UNIT after each name."""

    UNIT: ClassVar[str] = ""
    PER_UNIT: ClassVar[int] = 1  # the controller's small units in one

    debounce_ms: Milliseconds | None = None
    """How long a violation must last before it trips. Default: by fault."""
    latches: bool | None = None
    """The trip stays after its cause has gone, and through a reset, until a `clear` request. Default: true."""
    enabled: bool = True
    """With false, this fault never warns or trips."""


class VoltageLimit(Flag):
    UNIT = "v"
    PER_UNIT = 10**6

    warn_v: CellVolts | None = None
    """The warning level. Default: by fault."""
    trip_v: CellVolts | None = None
    """The trip level. Default: by fault."""
    hysteresis_v: CellVolts | None = None
    """A level is left only once the value is back by this much. Default: by fault."""


class PackVoltageLimit(VoltageLimit):
    warn_v: PackVolts | None = None
    """The warning level. Default: 75 % of `trip_v`."""
    trip_v: PackVolts | None = None
    """The trip level. Default: 0.25, and 0.01 for each row."""
    hysteresis_v: PackVolts | None = None
    """A level is left only once the value is back by this much. Default: 10 % of `trip_v`."""


class TempLimit(Flag):
    UNIT = "c"
    PER_UNIT = 1000

    warn_c: Celsius | None = None
    """The warning level. Default: 3 K before `trip_c`."""
    trip_c: Celsius | None = None
    """The trip level. Default: from the cell's `[ratings]`."""
    hysteresis_c: Annotated[float, between(0, 100)] | None = None
    """A level is left only once the value is back by this much. Default: 2."""


class CurrentLimit(Flag):
    UNIT = "a"
    PER_UNIT = 1000

    warn_a: CellAmperes | None = None
    """The warning level, for one cell. Default: by fault."""
    trip_a: CellAmperes | None = None
    """The trip level, for one cell: the pack's current is divided by the fewest cells in any row. Default: by fault."""
    hysteresis_a: CellAmperes | None = None
    """A level is left only once the value is back by this much. Default: by fault."""


class AgeLimit(Flag):
    UNIT = "ms"

    warn_ms: Milliseconds | None = None
    """The warning level. Default: 60 % of `trip_ms`."""
    trip_ms: Milliseconds | None = None
    """The trip level. Default: 250."""
    hysteresis_ms: Milliseconds | None = None
    """A level is left only once the value is back by this much. Default: 0."""


class CountLimit(Flag):
    UNIT = "frames"
    PER_UNIT = CORRUPT_FRAME

    warn_frames: FrameCount | None = None
    """The warning level. Default: 10 % of `trip_frames`."""
    trip_frames: FrameCount | None = None
    """The trip level. Default: 20."""
    hysteresis_frames: FrameCount | None = None
    """A level is left only once the value is back by this much. Default: 0."""


class LimitSettings(Section):
    over_voltage: VoltageLimit = Field(default_factory=VoltageLimit)
    """The highest row's voltage. By default it trips above the cell's `voltage_max_v`."""
    under_voltage: VoltageLimit = Field(default_factory=VoltageLimit)
    """The lowest row's voltage. By default it trips below the cell's `voltage_min_v`."""
    charge_over_temp: TempLimit = Field(default_factory=TempLimit)
    """The highest temperature, while charging above C/50."""
    charge_under_temp: TempLimit = Field(default_factory=TempLimit)
    """The lowest temperature, while charging above C/50."""
    over_temp: TempLimit = Field(default_factory=TempLimit)
    """The highest temperature, at any current."""
    under_temp: TempLimit = Field(default_factory=TempLimit)
    """The lowest temperature, at any current."""
    charge_over_current: CurrentLimit = Field(default_factory=CurrentLimit)
    """The charge current. By default it trips above the cell's rating."""
    discharge_over_current: CurrentLimit = Field(default_factory=CurrentLimit)
    """The discharge current. By default it trips above the cell's rating."""
    short_circuit: CurrentLimit = Field(default_factory=CurrentLimit)
    """A current far beyond the others. By default it trips at 3 times the larger of their limits."""
    voltage_sensor: Flag = Field(default_factory=Flag)
    """A row reads below 0.5 V, or 1 V above the cell's `voltage_max_v`."""
    temp_sensor: Flag = Field(default_factory=Flag)
    """A temperature reads outside -50 to 140 °C."""
    current_sensor: CurrentLimit = Field(default_factory=CurrentLimit)
    """The current that is read while no path is closed. By default it trips at C/5, and at least 0.2 A."""
    pack_voltage_mismatch: PackVoltageLimit = Field(default_factory=PackVoltageLimit)
    """The difference between the pack's reading and the sum of its rows."""
    stale_frames: AgeLimit = Field(default_factory=AgeLimit)
    """The age of the oldest measurement, or of the command."""
    corrupt_frames: CountLimit = Field(default_factory=CountLimit)
    """The number of frames that failed their CRC, counted down by 10 each second."""
    contactor_welded: Flag = Field(default_factory=Flag)
    """A contact is closed against its command."""
    contactor_stuck_open: Flag = Field(default_factory=Flag)
    """A main contact is open against its command."""
    precharge_failed: Flag = Field(default_factory=Flag)
    """The last attempt to precharge has timed out."""
    switch_stuck: Flag = Field(default_factory=Flag)
    """A switch of an active balancer does not follow its command."""
    cell_current_mismatch: CurrentLimit = Field(default_factory=CurrentLimit)
    """The difference between a row's measured cell currents and the pack's current. By default it trips at 5 %
    of the larger current limit."""


class Default(NamedTuple):
    debounce_ms: int
    trip: float = 0.0
    margin: float = 0.0  # from the warning level to the trip level
    hysteresis: float = 0.0
    relative: bool = False  # margin and hysteresis are fractions of the trip level
    latches: bool = True


def _defaults(cell: Cell, rows: int, settings: LimitSettings) -> dict[int, Default]:
    rated = cell.ratings
    discharge_a = rated.discharge_a or min(10 * cell.capacity_ah, 1e5)
    charge_a = rated.charge_a or 5 * cell.capacity_ah
    max_a = max(settings.discharge_over_current.trip_a or discharge_a, settings.charge_over_current.trip_a or charge_a)
    return {
        Fault.OVER_VOLTAGE: Default(200, cell.voltage_max_v, 0.03, 0.02),
        Fault.UNDER_VOLTAGE: Default(200, cell.voltage_min_v, 0.1, 0.05),
        Fault.CHARGE_OVER_TEMP: Default(1000, rated.charge_temp_max_c, 3, 2),
        Fault.CHARGE_UNDER_TEMP: Default(1000, rated.charge_temp_min_c, 3, 2),
        Fault.OVER_TEMP: Default(1000, rated.discharge_temp_max_c, 3, 2),
        Fault.UNDER_TEMP: Default(1000, rated.discharge_temp_min_c, 3, 2),
        Fault.CHARGE_OVER_CURRENT: Default(300, charge_a, 0.1, 0.05, relative=True),
        Fault.DISCHARGE_OVER_CURRENT: Default(300, discharge_a, 0.1, 0.05, relative=True),
        Fault.SHORT_CIRCUIT: Default(0, 3 * max_a),
        Fault.VOLTAGE_SENSOR: Default(100),
        Fault.TEMP_SENSOR: Default(500),
        Fault.CURRENT_SENSOR: Default(100, max(0.2 * cell.capacity_ah, 0.2), 0.5, 0.1, relative=True),
        Fault.PACK_VOLTAGE_MISMATCH: Default(500, 0.25 + 0.01 * rows, 0.25, 0.1, relative=True),
        Fault.STALE_FRAMES: Default(0, 250, 0.4, relative=True),
        Fault.CORRUPT_FRAMES: Default(0, 20, 0.9, relative=True),
        Fault.CONTACTOR_WELDED: Default(200),
        Fault.CONTACTOR_STUCK_OPEN: Default(200),
        Fault.PRECHARGE_FAILED: Default(0),
        Fault.WRONG_CONFIGURATION: Default(0, latches=False),
        Fault.SWITCH_STUCK: Default(200),
        Fault.CELL_CURRENT_MISMATCH: Default(500, max(0.05 * max_a, 0.2), 0.5, 0.1, relative=True),
    }


def fault_table(settings: LimitSettings, cell: Cell, rows: int) -> tuple[Limit, ...]:
    defaults = _defaults(cell, rows, settings)
    names = {fault: fault.name.lower() for fault in Fault}
    return tuple(_limit(name, getattr(settings, name, Flag()), defaults[fault]) for fault, name in names.items())


def trip_level(config: Config, fault: Fault) -> float:
    """As a scenario would write it: in V, degC, or A for each cell."""
    name = fault.name.lower()
    kind: Flag = LimitSettings.model_fields[name].get_default(call_default_factory=True)
    return _sign(name) * config.protection.limits[fault].trip / kind.PER_UNIT


def _sign(name: str) -> int:
    """In the fault table, more is always worse."""
    return -1 if "under" in name else 1


def _limit(name: str, given: Flag, default: Default) -> Limit:
    def chosen(key: str, otherwise: float) -> float:
        value = getattr(given, key, None)
        return otherwise if value is None else value

    sign = _sign(name)
    trip = chosen(f"trip_{given.UNIT}", default.trip)
    scale = trip if default.relative else 1.0
    warn = chosen(f"warn_{given.UNIT}", trip - sign * default.margin * scale)
    if sign * warn > sign * trip:
        raise FieldError(f"[controller.limits.{name}] warn_{given.UNIT}", f"lies beyond the trip level, {trip:g}.")
    return Limit(
        warn=round(sign * warn * given.PER_UNIT),
        trip=round(sign * trip * given.PER_UNIT),
        hysteresis=round(chosen(f"hysteresis_{given.UNIT}", default.hysteresis * scale) * given.PER_UNIT),
        debounce_ms=round(chosen("debounce_ms", default.debounce_ms)),
        latches=bool(chosen("latches", default.latches)),
        enabled=given.enabled,
    )
