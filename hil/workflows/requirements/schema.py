"""The requirements file."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from hil.core.settings import PackVolts
from plant.files.messages import FieldError, between
from plant.files.numbers import ABOVE_ZERO, CellVolts, Celsius, Fraction, Ohms, RatedAmperes
from plant.files.toml import Document, Section

RELATIVE_TOLERANCE = 0.05  # unless the file gives one

Milliseconds = Annotated[float, between(0, 600_000)]
Kelvins = Annotated[float, between(0, 50)]
Text = Annotated[str, Field(max_length=200)]


class Requirement(Section):
    """A fault that is there or not. What is None is not stated, and so not judged."""

    id: Text | None = None
    """The requirement's ID in reports. Default: the table's name."""
    description: Text | None = None
    """Free text for reports."""
    within_ms: Annotated[Milliseconds, ABOVE_ZERO]
    """From the fault until the contacts or FETs are open. It includes `[contactors] open_ms`."""
    debounce_ms: Milliseconds | None = None
    """A fault that lasts no longer must not trip. Default: not judged."""
    latches: bool | None = None
    """With true, the pack stays off after the cause has gone. With false, it comes back. Default: not judged."""
    recover_within_ms: Annotated[Milliseconds, ABOVE_ZERO] | None = None
    """The time to come back, and for a clear to work. Default: 5,000, or the start-up time and `within_ms` if
    longer."""
    survives_reset: bool | None = None
    """Whether a latched fault is still there after a power cycle. Default: as at the top of the file."""
    blocks_start: bool = False
    """With the fault there at power-on, the pack must not connect at all. Otherwise it may, for `within_ms`."""
    load_a: Annotated[float, between(0, 1e5)] | None = None
    """What flows during this requirement's trials. Default: as at the top of the file."""
    stops: Literal["charge", "discharge", "both"] | None = None
    """The direction that one-way FETs must block. Default: by requirement."""

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if self.debounce_ms is not None and self.debounce_ms >= self.within_ms:
            raise FieldError("debounce_ms", f"must be less than within_ms, which is {self.within_ms:g}.")
        if self.survives_reset and not self.latches:
            raise FieldError("survives_reset", "needs latches = true.")
        return self


class Limit(Requirement):
    """Subclasses add trip, tolerance and perhaps recover, with UNIT after each name."""

    UNIT: ClassVar[str]

    one_sided: bool = False
    """It may trip at any level inside the limit."""

    @property
    def trip(self) -> float:
        return float(getattr(self, f"trip_{self.UNIT}"))

    @property
    def tolerance(self) -> float:
        given = getattr(self, f"tolerance_{self.UNIT}")
        return float(RELATIVE_TOLERANCE * self.trip if given is None else given)

    @property
    def recover(self) -> float | None:
        return getattr(self, f"recover_{self.UNIT}", None)

    @model_validator(mode="after")
    def _levels_make_sense(self) -> Self:
        if self.recover is not None and self.latches:
            raise FieldError(f"recover_{self.UNIT}", "cannot be used with latches = true. Remove one of the two.")
        if self.UNIT != "c" and self.tolerance >= self.trip:
            raise FieldError(f"tolerance_{self.UNIT}", f"must be less than trip_{self.UNIT}, which is {self.trip:g}.")
        return self


class VoltageLimit(Limit):
    UNIT = "v"

    trip_v: CellVolts
    """The trip level of a cell."""
    tolerance_v: Annotated[float, between(0, 1)] = 0.02
    """It must trip this far beyond the level, and must not trip this far inside it."""
    recover_v: CellVolts | None = None
    """A trip that does not latch ends at this level, with the same tolerance. Default: not judged."""


class TempLimit(Limit):
    UNIT = "c"

    trip_c: Celsius
    """The trip level."""
    tolerance_c: Kelvins = 2.0
    """It must trip this far beyond the level, and must not trip this far inside it."""
    recover_c: Celsius | None = None
    """A trip that does not latch ends at this level, with the same tolerance. Default: not judged."""


class CurrentLimit(Limit):
    """The pack's current, as a positive number in either direction."""

    UNIT = "a"

    trip_a: Annotated[float, ABOVE_ZERO, between(0, 5000)]
    """The trip level of the pack's current, as a positive number."""
    tolerance_a: Annotated[float, between(0, 5000)] | None = None
    """It must trip this far beyond the level, and must not trip this far inside it. Default: 5 %."""


class MismatchLimit(Limit):
    UNIT = "v"

    trip_v: Annotated[PackVolts, ABOVE_ZERO]
    """The trip level of the difference."""
    tolerance_v: PackVolts | None = None
    """It must trip this far beyond the level, and must not trip this far inside it. Default: 5 %."""


class InsulationLimit(Limit):
    UNIT = "ohm"

    trip_ohm: Annotated[float, ABOVE_ZERO, between(0, 1e7)]
    """The trip level of the insulation resistance."""
    tolerance_ohm: Ohms | None = None
    """It must trip this far beyond the level, and must not trip this far inside it. Default: 5 %."""


class Failure(Requirement):
    """Of a part that can fail in several ways."""

    faults: Annotated[list[str], Field(min_length=1)] | None = None
    """The kinds of fault to try. Default: by requirement."""


class CurrentSensor(Failure):
    trip_a: Annotated[float, ABOVE_ZERO, between(0, 5000)] | None = None
    """An offset beyond this, read at power-on, must keep the pack open. Default: not judged."""
    tolerance_a: Annotated[float, between(0, 5000)] | None = None
    """An offset this far inside `trip_a` must not keep it open, and one this far beyond must. Default: 5 %."""

    @property
    def offsets_a(self) -> tuple[float, float]:
        """Just inside the limit, and just beyond it."""
        trip_a = self.trip_a or 0.0
        tolerance_a = RELATIVE_TOLERANCE * trip_a if self.tolerance_a is None else self.tolerance_a
        return 0.99 * (trip_a - tolerance_a), 1.01 * (trip_a + tolerance_a)


class StaleFrames(Failure):
    messages: list[str] | None = None
    """Each of these messages is also lost alone. Default: all of bmsloop's protocol, and none of a mapping."""


class Precharge(Failure):
    min_fraction: Fraction | None = None
    """The link has this part of the pack's voltage when the pack connects. Default: not judged."""
    retry_after_ms: Milliseconds | None = None
    """The least rest of the resistor between two attempts. Default: not judged."""


class SensorRange(Section):
    """How far beyond its limit each quantity is taken."""

    min_v: CellVolts | None = None
    """The lowest cell voltage. Default: 0.6, or 0 with bmsloop's protocol."""
    max_v: CellVolts | None = None
    """The highest cell voltage. Default: 5, or 6.5 with bmsloop's protocol."""
    min_c: Celsius | None = None
    """The lowest temperature. Default: -40, or -55 with bmsloop's protocol."""
    max_c: Celsius | None = None
    """The highest temperature. Default: 125, or 149 with bmsloop's protocol."""
    max_a: RatedAmperes | None = None
    """The highest current. Default: 10 times the largest current limit."""


class RequirementsFile(Document):
    name: Text | None = None
    """For the report."""
    description: str = ""
    """Free text for the report."""
    startup_s: Annotated[float, ABOVE_ZERO, between(0, 600)] | None = None
    """The pack is in service by this time after power-on. Default: not judged."""
    load_a: Annotated[float, between(0, 1e5)] | None = None
    """What flows during trials that are not about the current. Default: C/4, and at most a quarter of the current
    limit."""
    clear: Literal["edge", "level"] | None = None
    """The input `clear_request` releases a latched fault, on its edge or while it is held. Default: not judged."""
    survives_reset: bool | None = None
    """For every requirement that latches: whether the fault is still there after a power cycle. Default: not judged."""
    other_steps_s: Annotated[list[Annotated[float, between(0.001, 1)]], Field(max_length=8)] | None = None
    """Other step sizes to try. Default: 0.002 and 0.025 with bmsloop's protocol, else 0.005; none in real time."""
    sensor_range: SensorRange = Field(default_factory=SensorRange)
    """How far beyond its limit each quantity is taken."""

    # As in a scenario, which checks them
    step_s: Any = 0.01
    """The time step, as in a scenario."""
    seed: Any = 1
    """The seed, as in a scenario."""
    pack: dict[str, Any]
    """As in a scenario. Without `soc`, the cells rest well inside the limits."""
    contactors: dict[str, Any] = Field(default_factory=dict)
    """As in a scenario."""
    sensors: dict[str, Any] = Field(default_factory=dict)
    """As in a scenario."""
    controller: dict[str, Any] = Field(default_factory=dict)
    """As in a scenario."""

    over_voltage: VoltageLimit | None = None
    """A cell is above its limit. FETs must stop the charge."""
    under_voltage: VoltageLimit | None = None
    """A cell is below its limit. FETs must stop the discharge."""
    over_temp: TempLimit | None = None
    """A temperature is above its limit, at any current."""
    under_temp: TempLimit | None = None
    """A temperature is below its limit, at any current."""
    charge_over_temp: TempLimit | None = None
    """A temperature is above its limit while charging. FETs must stop the charge."""
    charge_under_temp: TempLimit | None = None
    """A temperature is below its limit while charging. FETs must stop the charge."""
    charge_over_current: CurrentLimit | None = None
    """The charge current is above its limit. FETs must stop the charge."""
    discharge_over_current: CurrentLimit | None = None
    """The discharge current is above its limit. FETs must stop the discharge."""
    short_circuit: CurrentLimit | None = None
    """The discharge current is above a second, higher limit. FETs must stop the discharge."""
    pack_voltage_mismatch: MismatchLimit | None = None
    """The pack's reading differs from the sum of its cells, in either direction."""
    insulation: InsulationLimit | None = None
    """The insulation resistance is below its limit. It needs a board with `[insulation]`."""
    voltage_sensor: Failure | None = None
    """A cell's sense wire is open or shorted."""
    temp_sensor: Failure | None = None
    """A temperature sensor is open or shorted."""
    current_sensor: CurrentSensor | None = None
    """The current sensor is silent, reports an error, or has an offset."""
    stale_frames: StaleFrames | None = None
    """Frames stop coming, or their counter stands still."""
    corrupt_frames: Failure | None = None
    """30 % of the frames that have a checksum have a wrong one."""
    monitor_lost: Failure | None = None
    """A cell-monitor chip does not answer, or its replies are corrupt."""
    interlock: Failure | None = None
    """The interlock loop is open."""
    contactor_welded: Failure | None = None
    """A contactor is welded. After `within_ms` in standby, the pack must not connect again."""
    contactor_stuck_open: Failure | None = None
    """A main contactor is stuck open. The other one must open."""
    precharge_failed: Precharge | None = None
    """The link does not charge. The pack must never connect, and must stop trying after `within_ms`."""


SCENARIO_KEYS = ("step_s", "seed", "pack", "contactors", "sensors", "controller")
