"""The [load] table."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from plant.files.errors import suggest
from plant.files.messages import FieldError, between
from plant.files.numbers import ABOVE_ZERO, Amperes, CellVolts, RatedAmperes, Seconds
from plant.files.toml import Section
from plant.loads.vehicle import Vehicle, schedule_names

MAX_STEPS = 10_000
KINDS = ("current_a", "power_w", "charge_a", "drive", "file", "pattern_a")
ENDINGS = ("duration_s", "until_below_cell_v", "until_above_cell_v", "until_current_a")
FILE_KEYS = ("positive", "column", "unit", "decimal", "date_order", "backwards", "sheet", "dbc")  # how it is read
ONLY_WITH = {"charge_cell_v": "charge_a", "until_current_a": "charge_a", "each_s": "pattern_a"}
ONLY_WITH |= dict.fromkeys(FILE_KEYS, "file")
FOREVER = -1


def _schedule(name: str) -> str:
    if name.lower() not in schedule_names():
        raise ValueError(f"is not a known schedule. {suggest(name, schedule_names())}")
    return name.lower()


def _count_of_rounds(value: Any) -> Any:
    if isinstance(value, bool):
        return FOREVER if value else 1
    if not isinstance(value, int) or not 1 <= value <= 1_000_000_000:
        raise ValueError("must be true, false or the number of rounds, from 1.")
    return value


def _position_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


class Step(Section):
    """One thing that the load does. With none of KINDS, the current is zero."""

    current_a: Amperes | None = None
    """A constant current. Positive discharges."""
    power_w: Annotated[float, between(-1e8, 1e8)] | None = None
    """A constant power. Positive discharges. If the pack cannot give it, it gives its maximum, with an event."""
    charge_a: RatedAmperes | None = None
    """The current of a CC-CV charger. It needs `charge_cell_v`."""
    charge_cell_v: CellVolts | None = None
    """The charger's voltage for each row."""
    drive: Annotated[str, AfterValidator(_schedule)] | None = None
    """A drive cycle, through the car of `[load.vehicle]`."""
    file: str | None = None
    """The path of a log with time, and current or power. Each value holds until the next sample."""
    pattern_a: Annotated[list[Amperes], Field(min_length=1, max_length=MAX_STEPS)] | None = None
    """Currents that are played in order, and repeated. It needs `each_s`."""
    each_s: Annotated[float, between(0.001, 1e9)] | None = None
    """How long each current of `pattern_a` lasts."""
    positive: Literal["discharge", "charge"] | None = None
    """What a positive value in `file` does. Default: found from the file."""
    column: dict[str, Annotated[str, BeforeValidator(_position_as_text)]] | None = None
    """The column of `file` for a quantity, by heading or by number from 1, as in `{ current = "I (A)" }`. Default:
    found from the headings."""
    unit: dict[str, str] | None = None
    """The unit of a quantity in `file`, as in `{ current = "mA" }`. Default: found from the headings."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal sign in `file`. Default: found from the file."""
    date_order: Literal["dmy", "mdy"] | None = None
    """Whether dates in `file` give the day or the month first. Default: found from the file."""
    backwards: Literal["sort", "join"] | None = None
    """Why time in `file` steps back: lines are out of order (`sort`), or the clock was reset (`join`)."""
    sheet: str | None = None
    """The sheet, MATLAB struct or archive member of `file`. `*` stands for any text."""
    dbc: str | None = None
    """The path of the database, if `file` is a CAN log."""
    scale: Annotated[float, between(-1e6, 1e6)] = 1.0
    """Multiplies the current or power. Unit: factor."""
    obey_limits: bool | None = None
    """Keeps the load within the controller's current limits. Default: true for a `drive`, else false."""

    duration_s: Annotated[Seconds, ABOVE_ZERO] | None = None
    """Ends the step after this time."""
    until_below_cell_v: CellVolts | None = None
    """Ends the step when a cell's voltage falls to this."""
    until_above_cell_v: CellVolts | None = None
    """Ends the step when a cell's voltage rises to this."""
    until_current_a: RatedAmperes | None = None
    """Ends a CC-CV charge when its current falls to this."""

    @model_validator(mode="after")
    def _does_one_thing(self) -> Self:
        kinds = [kind for kind in KINDS if getattr(self, kind) is not None]
        if len(kinds) > 1:
            raise FieldError(kinds[1], f"cannot be used with {kinds[0]}. For one after the other, use steps.")
        for key, needed in ONLY_WITH.items():
            if getattr(self, key) is not None and needed not in kinds:
                raise FieldError(key, f"has no meaning without {needed}.")
        if self.charge_a and self.charge_cell_v is None:
            raise FieldError("charge_cell_v", "is missing. A CC-CV charger needs the voltage of a full cell.")
        if self.pattern_a and self.each_s is None:
            raise FieldError("each_s", "is missing. It says how long each current of pattern_a lasts.")
        return self

    @property
    def how_read(self) -> str:
        """Steps that have the same file and the same text here play the same profile."""
        return repr([getattr(self, key) for key in FILE_KEYS])

    @property
    def ends(self) -> bool:
        return any(getattr(self, key) is not None for key in (*ENDINGS, "drive", "file"))


class Load(Step):
    """One step, or a list of them. After the last the load rests."""

    steps: list[Step] = Field(default_factory=list, max_length=MAX_STEPS)
    """Loads that follow each other. Each but the last must end. After the last, the load rests."""
    repeat: Annotated[int, BeforeValidator(_count_of_rounds)] | None = None
    """How many times the load is played, or `true` for no end. Default: 1; a `drive` on its own has no end."""
    vehicle: Vehicle = Field(default_factory=Vehicle)
    """The car of a `drive`, on a level road. The pack gives the same power per watt-hour as the car's battery."""

    @model_validator(mode="after")
    def _steps_stand_alone(self) -> Self:
        beside = sorted(self.model_fields_set - {"steps", "repeat", "vehicle", "obey_limits", "scale"})
        if self.steps and beside:
            raise FieldError(beside[0], "cannot be used with steps. Put it in one of them.")
        for number, step in enumerate(self.steps[:-1], 1):
            if not step.ends:
                raise FieldError("steps", f"has a step that never ends, number {number}. Give it a duration_s.")
        return self

    @property
    def rounds(self) -> int:
        if self.repeat is not None:
            return self.repeat
        return FOREVER if self.drive and self.duration_s is None else 1
