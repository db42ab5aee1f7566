"""Number types common to all files, each with its range."""

from itertools import pairwise
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, Discriminator, Tag

from plant.files.messages import between

T = TypeVar("T")


def _above_zero(value: float) -> float:
    if value <= 0:
        raise ValueError("must be above 0.")
    return value


def _rising(values: list[float]) -> list[float]:
    if len(values) < 2:
        raise ValueError("needs at least two values.")
    for before, after in pairwise(values):
        if after <= before:
            raise ValueError(f"must rise from value to value, but {after:g} follows {before:g}.")
    return values


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _one_or_many(value: Any) -> str:
    return "<many>" if isinstance(value, list) else "<one>"


CELSIUS_RANGE = (-60, 150)
MAX_CELL_VOLTS = 6.5

ABOVE_ZERO = AfterValidator(_above_zero)
RISING = AfterValidator(_rising)

Fraction = Annotated[float, between(0, 1, "fraction")]
Celsius = Annotated[float, between(*CELSIUS_RANGE, "celsius")]
CellVolts = Annotated[float, between(0, MAX_CELL_VOLTS, "volts")]
Seconds = Annotated[float, between(0, 1e9)]
Ohms = Annotated[float, between(0, 1e9)]
Amperes = Annotated[float, between(-1e5, 1e5)]
RatedAmperes = Annotated[float, ABOVE_ZERO, between(0, 1e5)]
OneOrMany = Annotated[Annotated[T, Tag("<one>")] | Annotated[list[T], Tag("<many>")], Discriminator(_one_or_many)]
