"""The part of a scenario file that every simulation has. hil.scenario adds [controller] and the features' tables."""

import math
from typing import TYPE_CHECKING, Annotated, Any, Self, get_args

from pydantic import AfterValidator, Field, model_validator

from hil.core.events import Check, InjectedFault, Request
from plant.files.messages import FieldError, between
from plant.files.numbers import ABOVE_ZERO, Seconds
from plant.files.toml import Document
from plant.loads.settings import Load
from plant.pack.contactors import ContactorSettings
from plant.pack.sensors import SensorSettings, channels
from plant.pack.settings import Pack

MAX_EVENTS_OF_A_KIND = 1000
MAX_RECORDED_SIGNALS = 20_000
MAX_TRACE_ROWS = 10**9

CellAmperes = Annotated[float, between(0, 1e5)]
PackVolts = Annotated[float, between(0, 1000)]


def _whole_milliseconds(step_s: float) -> float:
    if not math.isclose(step_s * 1000, round(step_s * 1000)):
        raise ValueError("must be a whole number of milliseconds, because the Tick frame counts them.")
    return step_s


def to_ms(seconds: float) -> float:
    """Rounded, so that 0.07 s does not fall after the step at 70 ms."""
    return round(seconds * 1000, 4)


def event_list() -> Any:
    """The field of a list of tables, such as [[fault]]."""
    return Field(default_factory=list, max_length=MAX_EVENTS_OF_A_KIND)


class Settings(Document):
    name: str | None = None
    """For reports. Default: the file's name."""
    description: str = ""
    """Free text for the report."""
    step_s: Annotated[float, between(0.001, 1), AfterValidator(_whole_milliseconds)] = 0.01
    """The time step, in whole milliseconds. The controller runs once in each step."""
    record_s: Annotated[Seconds, ABOVE_ZERO] | None = None
    """The period of the trace. Default: 0.1, or more if the trace would exceed 40,000 lines or 8 million values."""
    record: list[str] = Field(default_factory=list, max_length=MAX_RECORDED_SIGNALS)
    """Signals to trace besides the default ones."""
    duration_s: Annotated[Seconds, ABOVE_ZERO]
    """The simulated time."""
    seed: Annotated[int, between(0, 2**63 - 1)] = 1
    """Of the cells' spread, the sensors' noise, and random faults of the bus."""
    clock_start_ms: Annotated[int, between(0, 2**32 - 1)] = 0
    """The controller's first tick, to test a wrap of its clock."""

    pack: Pack
    """Which cells there are, how they are wired, and how they start."""
    load: Load = Field(default_factory=Load)
    """What is drawn from the pack: one of `current_a`, `power_w`, `charge_a`, `drive`, `file`, `pattern_a` and `steps`,
    or nothing. It flows while the contactors are closed, and its clock runs regardless."""
    contactors: ContactorSettings = Field(default_factory=ContactorSettings)
    """The two main contactors, the precharge path and the DC link."""
    sensors: SensorSettings = Field(default_factory=SensorSettings)
    """The errors of what the controller measures."""
    fault: list[InjectedFault] = event_list()
    """Something that goes wrong. Its `kind` says which of the other keys it takes."""
    request: list[Request] = event_list()
    """What the vehicle asks of the controller. Until a request changes that, it asks for closed contactors."""
    check: list[Check] = event_list()
    """What must be true. Give `equals`, or `min` and `max`, or `matches`. It is evaluated at every step."""

    if TYPE_CHECKING:

        def __getattr__(self, table: str) -> Any:
            """The tables that are added at run time."""

    @property
    def step_ms(self) -> int:
        return round(self.step_s * 1000)

    @property
    def steps(self) -> int:
        return max(math.ceil(to_ms(self.duration_s) / self.step_ms), 1)

    @classmethod
    def item_schema(cls, key: str) -> Any:
        """The class of one table in a list such as [[fault]], with the keys that features have added."""
        return get_args(cls.model_fields[key].annotation)[0]

    @model_validator(mode="after")
    def _trace_is_in_bounds(self) -> Self:
        if self.record_s and (rows := self.duration_s / max(self.record_s, self.step_s)) > MAX_TRACE_ROWS:
            problem = f"makes a trace of {rows:,.0f} rows, and the limit is {MAX_TRACE_ROWS:,}"
            raise FieldError("record_s", f"{problem}. Raise it, or leave it out.")
        return self

    @model_validator(mode="after")
    def _tables_fit_each_other(self) -> Self:
        for number, step in enumerate(self.load.steps, 1):
            if step.duration_s is not None and step.duration_s < self.step_s:
                raise FieldError(f"[[load.steps]] {number}: duration_s", f"is shorter than step_s, {self.step_s:g}.")
        for kind, span in channels(self.pack.series).items():
            for key, value in getattr(self.sensors, kind):
                if isinstance(value, list) and len(value) != len(span):
                    raise FieldError(f"[sensors.{kind}] {key}", f"has {len(value)} values for {len(span)} sensors.")
        return self
