"""Kinds of value that several tables of the board file share."""

from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from hil.features.board.settings import Name
from plant.files.messages import between
from plant.files.numbers import ABOVE_ZERO, Ohms, as_list
from plant.files.toml import Section

Resistor = Annotated[Ohms, ABOVE_ZERO]
Volts = Annotated[float, between(-100, 100)]
Supply = Annotated[float, between(1, 24, "volts")]
Number = Annotated[int, between(1, 4096)]
Period = Annotated[int, between(0, 60_000)]
Direction = Literal["discharge", "charge"]


def name_or(other: Any) -> Any:
    tell_apart = Discriminator(lambda value: "<other>" if isinstance(value, dict | list) else "<text>")
    return Annotated[Annotated[Name, Tag("<text>")] | Annotated[other, Tag("<other>")], tell_apart]


def whole_number_or(table: Any) -> Any:
    tell_apart = Discriminator(lambda value: "<other>" if isinstance(value, dict) else "<number>")
    return Annotated[Annotated[int, Tag("<number>")] | Annotated[table, Tag("<other>")], tell_apart]


def _points(points: list[list[float]]) -> list[list[float]]:
    if len(points) < 2 or any(len(point) != 2 for point in points):
        raise ValueError("needs at least two pairs, each a temperature in degC and a value: [[0, 27280], [25, 10000]].")
    ordered = sorted(points)
    if any(low[0] == high[0] for low, high in pairwise(ordered)):
        raise ValueError("gives a temperature twice.")
    if not (ordered[0][0] >= -100 and ordered[-1][0] <= 300):
        raise ValueError("has a temperature outside -100 to 300 degC. The temperature comes first in each pair.")
    return ordered


Points = Annotated[list[list[float]], Field(max_length=512), AfterValidator(_points)]
Names = Annotated[list[Name], BeforeValidator(as_list), Field(min_length=1)]
Numbers = Annotated[list[Number], BeforeValidator(as_list), Field(min_length=1)]
Chips = Annotated[
    Annotated[Literal["all"], Tag("<text>")] | Annotated[list[Number], BeforeValidator(as_list), Tag("<other>")],
    Discriminator(lambda value: "<text>" if isinstance(value, str) else "<other>"),
]


class Line(Section):
    """A pin that switches something."""

    pin: Name = Field(alias="from")
    """The pin that switches it."""
    active: Literal["high", "low"] = "high"
    """The level that switches it on."""


class Output(Section):
    """A pin that something reports on."""

    pin: Name
    """The pin that it drives."""
    active: Literal["high", "low"] = "high"
    """The level that means yes."""


def _line_spelt_out(value: Any) -> Any:
    return {"from": value} if isinstance(value, str) else value


def _output_spelt_out(value: Any) -> Any:
    return {"pin": value} if isinstance(value, str) else value


LineOrName = Annotated[Line, BeforeValidator(_line_spelt_out)]
Lines = Annotated[list[LineOrName], BeforeValidator(as_list), Field(max_length=4)]
OutputOrName = Annotated[Output, BeforeValidator(_output_spelt_out)]
