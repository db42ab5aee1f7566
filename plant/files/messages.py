"""Pydantic's errors, reworded for the person who wrote the file."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import AfterValidator, ValidationError

MAX_PROBLEMS_SHOWN = 5
EXPECTED = {
    "float_type": "must be a plain number, in the unit that the key names.",
    "finite_number": "must be a finite number.",
    "int_type": "must be a whole number.",
    "bool_type": "must be true or false.",
    "string_type": "must be text in quotes.",
    "list_type": "must be a list. For a list of tables, double the brackets of the heading.",
    "model_type": "must be a table, under a heading in single brackets.",
    "dict_type": "must be a table, under a heading in single brackets.",
}


class FieldError(ValueError):
    """Raised by the validator of a whole table to name the key that is wrong."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


class UnknownKeyError(FieldError):
    """Its advice comes second if the key is known in another table."""

    def __init__(self, key: str, advice: str) -> None:
        super().__init__(key, f"is not a known key. {advice}")
        self.advice = advice


@dataclass(frozen=True)
class Range:
    """Checks a number. The reference pages and the JSON Schemas read their ranges from it."""

    low: float
    high: float
    unit: str

    def check(self, value: float) -> float:
        low, high = self.low, self.high
        if low <= value <= high:
            return value
        remedy = ""
        if self.unit == "fraction" and low <= value / 100 <= high:
            remedy = f" For {value:g} %, write {value / 100:g}."
        elif self.unit == "celsius" and low <= value - 273.15 <= high:
            remedy = f" For {value:g} K, write {value - 273.15:g}."
        elif self.unit == "volts" and 1 <= value / 1000 <= high:
            remedy = f" For {value:g} mV, write {value / 1000:g}."
        raise ValueError(f"is outside {low:g} to {high:g}.{remedy}")


def between(low: float, high: float, unit: str = "") -> AfterValidator:
    """A range for an `Annotated` number. `unit` ("fraction", "celsius" or "volts") adds a hint for a wrong unit."""
    return AfterValidator(Range(low, high, unit).check)


def place(location: Sequence[str | int]) -> str:
    """("fault", 1, "cell") as "[[fault]] 2: cell", and ("pack", "soc") as "[pack] soc"."""
    parts = [part for part in location if not str(part).startswith("<")]  # <tags> name the branches of unions
    item = f" (item {int(parts.pop()) + 1})" if parts and isinstance(parts[-1], int) else ""
    while parts and isinstance(parts[-1], int):
        item = f" (row {int(parts.pop()) + 1}){item}"
    if not parts:
        return "the file"
    *tables, key = parts
    for depth, part in enumerate(tables):
        if isinstance(part, int):
            inner = ".".join(map(str, [*tables[depth + 1 :], key]))
            return f"[[{'.'.join(map(str, tables[:depth]))}]] {part + 1}: {inner}{item}"
    return f"[{'.'.join(map(str, tables))}] {key}{item}" if tables else f"{key}{item}"


def describe(error: ValidationError, homes: Mapping[str, str]) -> list[str]:
    """`homes` says where in the file each key belongs."""
    return [_describe_one(problem, homes) for problem in error.errors()[:MAX_PROBLEMS_SHOWN]]


def _describe_one(problem: Any, homes: Mapping[str, str]) -> str:
    location, value, cause = problem["loc"], problem["input"], problem.get("ctx", {}).get("error")
    if isinstance(cause, UnknownKeyError) and cause.key in homes:
        remedies = f"It belongs {homes[cause.key]}. Or else, {cause.advice[0].lower()}{cause.advice[1:]}"
        return f"{place([*location, cause.key])} is not a known key here. {remedies}"
    if isinstance(cause, FieldError):
        return f"{place([*location, cause.key])} {cause}"
    if problem["type"] == "missing":
        return f"{place(location)} is missing."
    if problem["type"] == "too_long":
        limit = problem["ctx"]["max_length"]
        return f"{place(location)} has {len(value):,} items, and the limit is {limit:,}. Give fewer."
    shown = "" if isinstance(value, dict | list) else f" = {json.dumps(value, default=str, ensure_ascii=False)[:60]}"
    fallback = problem["msg"].replace("Input should", "must").replace("List should", "must") + "."
    if problem["type"] in ("float_type", "int_type") and isinstance(value, str) and re.fullmatch(r"-?[\d.]+", value):
        return f"{place(location)}{shown} must be a plain number, without quotes."
    return f"{place(location)}{shown} {cause or EXPECTED.get(problem['type'], fallback)}"
