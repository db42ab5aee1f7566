"""What a scenario makes happen, and what it expects: [[fault]], [[request]] and [[check]]."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Tag, model_validator

from hil.core.condition import FLAG_LEVELS, ConditionText, parse_condition
from plant.files.messages import FieldError, between
from plant.files.numbers import ABOVE_ZERO, Seconds
from plant.files.toml import Section
from plant.pack.settings import MAX_CELLS

CellNumber = Annotated[int, between(1, MAX_CELLS)]


def _number_or_name(value: Any) -> str:
    return "<name>" if isinstance(value, str) else "<flag>" if isinstance(value, bool) else "<number>"


def _flag_without_quotes(value: Any) -> Any:
    return bool(FLAG_LEVELS[value.lower()]) if isinstance(value, str) and value.lower() in FLAG_LEVELS else value


NumberOrName = Annotated[
    Annotated[float, Tag("<number>")] | Annotated[str, Tag("<name>")] | Annotated[bool, Tag("<flag>")],
    Discriminator(_number_or_name),
    BeforeValidator(_flag_without_quotes),
]


class Timed(Section):
    """Begins at `at_s`, or at the first step after that in which `when` is true."""

    at_s: Seconds = 0.0
    """When it begins. With `when`, the earliest time."""
    when: ConditionText | None = None
    """It begins in the step after this condition is first true, such as `"cell3_soc < 0.2"`."""


class InjectedFault(Timed):
    """One [[fault]] table. Its `FaultKind` says which of the keys it takes."""

    kind: str
    """What goes wrong."""
    until_s: Seconds | None = None
    """The time at which it ends. Default: no end."""
    duration_s: Annotated[Seconds, ABOVE_ZERO] | None = None
    """It ends after this time, or at `until_s` if that comes first. Default: no end."""
    value: float | None = None
    """The size of the fault. Unit: by `kind`. Default: by `kind`."""
    cell: CellNumber | None = None
    """The cell, counted from 1 over the whole pack. Parallel cells share their row's sensors and bleed switch."""
    other_cell: CellNumber | None = None
    """The second cell of a swap."""
    row: CellNumber | None = None
    """In place of `cell`, for a fault of a row's sensor or switch."""
    other_row: CellNumber | None = None
    """In place of `other_cell`."""
    contactor: Literal["negative", "positive", "precharge"] | None = None
    """The contactor that fails."""
    message: str | None = None
    """The message whose frames are affected, by its name in the DBC. Default: all but `Tick`."""

    @model_validator(mode="after")
    def _ends_after_it_begins(self) -> Self:
        if self.until_s is not None and self.until_s <= self.at_s:
            raise FieldError("until_s", f"must be after at_s, which is {self.at_s:g}.")
        return self


class Request(Timed):
    state: Literal["standby", "closed"] | None = None
    """Asks for open (`standby`) or closed contactors."""
    clear: bool = False
    """Asks to release latched faults."""
    duration_s: Annotated[Seconds, ABOVE_ZERO] | None = None
    """How long `clear` is held. Default: one step."""

    @property
    def added_keys(self) -> dict[str, Any]:
        """What is given under the keys that features add."""
        return {key: value for key, value in self if key not in Request.model_fields and value is not None}

    @model_validator(mode="after")
    def _asks_for_something(self) -> Self:
        if self.state is None and not self.clear and not self.added_keys:
            others = "".join(f", or {key}" for key in type(self).model_fields if key not in Request.model_fields)
            raise FieldError("state", f'is missing. Give state = "standby" or "closed", or clear = true{others}.')
        if self.duration_s is not None and not self.clear:
            raise FieldError("duration_s", "says how long clear is held, and needs clear = true.")
        return self


class Check(Section):
    name: str | None = None
    """For reports. Default: the check in words."""
    signal: str
    """The signal to check."""
    equals: NumberOrName | None = None
    """The expected value: a number, true or false, or the name of a value, such as `"closed"`. Unit: the signal's."""
    min: float | None = None
    """The lowest value allowed. Unit: the signal's."""
    max: float | None = None
    """The highest value allowed. Unit: the signal's."""
    matches: str | None = None
    """Another signal to compare with, usually the true value of what `signal` reports. It needs `tolerance`."""
    tolerance: Annotated[float, between(0, 1e12)] | None = None
    """How far `signal` may be from `matches`. Unit: the signal's."""
    delay_ms: Annotated[float, between(0, 10_000)] | None = None
    """`signal` may match any value that `matches` had within this time. Default: 0."""
    from_s: Seconds = 0.0
    """The start of the window in which it is checked."""
    until_s: Seconds | None = None
    """The end of that window, included. Default: the end of the run."""
    when: ConditionText | None = None
    """Checks only at steps at which this condition is true, such as `"cell_temp_min_c < 0"`."""
    within_ms: Annotated[float, between(0, 1e12)] | None = None
    """Checks a reaction: the signal must be as expected this soon after `when` first holds, or after `from_s`."""

    @model_validator(mode="after")
    def _can_pass_and_can_fail(self) -> Self:
        has_range = self.min is not None or self.max is not None
        if self.matches is None and (self.tolerance is not None or self.delay_ms is not None):
            raise FieldError("matches", "is missing. With tolerance or delay_ms, name the signal to compare with.")
        if self.matches is not None and (has_range or self.equals is not None):
            raise FieldError("matches", "cannot be used with equals, min or max.")
        if self.matches is not None and self.tolerance is None:
            raise FieldError("tolerance", "is missing. Say how far the two signals may differ, in their unit.")
        if self.matches == self.signal:
            raise FieldError("matches", "names the checked signal itself, so the check could not fail.")
        if self.equals is None and self.matches is None and not has_range:
            raise FieldError("equals", "is missing. A check needs equals, min, max or matches.")
        if self.equals is not None and has_range:
            raise FieldError("equals", "cannot be used with min or max.")
        if self.min is not None and self.max is not None and self.max < self.min:
            raise FieldError("max", f"is below min, which is {self.min:g}.")
        if self.until_s is not None and self.until_s < self.from_s:
            raise FieldError("until_s", f"is before from_s, which is {self.from_s:g}.")
        return self

    @property
    def signals(self) -> list[str]:
        """All that it reads."""
        names = (self.signal, self.matches, self.when and parse_condition(self.when).signal)
        return list(dict.fromkeys(filter(None, names)))

    @property
    def demand(self) -> str:
        """In words, such as "contactors_closed is 0 within 300 ms of cell3_voltage_v > 4.25"."""
        if self.matches:
            words = f"is within {self.tolerance:g} of {self.matches}"
            words += f", at most {self.delay_ms:g} ms late" if self.delay_ms else ""
        elif isinstance(self.equals, bool):
            words = f"is {str(self.equals).lower()}"
        elif self.equals is not None:
            words = f"is {self.equals if isinstance(self.equals, str) else format(self.equals, 'g')}"
        elif self.min is not None and self.max is not None:
            words = f"is between {self.min:g} and {self.max:g}"
        else:
            words = f"is at least {self.min:g}" if self.max is None else f"is at most {self.max:g}"
        if self.within_ms is not None:
            words += f" within {self.within_ms:g} ms of {self.when or f'{self.from_s:g} s'}"
        elif self.when:
            words += f" whenever {self.when}"
        if self.from_s and (self.when or self.within_ms is None):
            words += f" from {self.from_s:g} s"
        return f"{self.signal} {words}" + (f" until {self.until_s:g} s" if self.until_s is not None else "")
