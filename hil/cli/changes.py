"""The options --set and --vary, which change a scenario without editing it."""

import tomllib
from typing import Annotated, Any

import typer

from plant.files.errors import InputError

SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the scenario: pack.soc=0.5")
]


def parse_value(text: str) -> Any:
    """As in TOML, except that a word needs no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def parse_changes(assignments: list[str] | None, seed: int | None = None) -> dict[str, Any]:
    changes = {}
    for assignment in assignments or ():
        key, equals, text = assignment.partition("=")
        if not (key and equals):
            raise InputError(f"--set {assignment}: write a key, = and a value, as in pack.soc=0.5")
        changes[key.strip()] = parse_value(text.strip())
    return changes if seed is None else changes | {"seed": seed}


def parse_grid(axes: list[str] | None) -> dict[str, list[Any]]:
    """Each axis is KEY=A,B,C. Commas inside brackets or quotes do not separate."""
    grid = {}
    for axis in axes or ():
        key, equals, text = (part.strip() for part in axis.partition("="))
        values = parse_value(f"[{text}]")
        if not isinstance(values, list):
            values = [parse_value(word.strip()) for word in text.split(",")]
        if not (key and equals and values) or "" in values:
            raise InputError(f"--vary {axis}: write a key, = and values, as in pack.ambient_c=0,25,40")
        if key in grid:
            raise InputError(f"--vary {axis}: {key} is varied twice. Give all its values at once.")
        grid[key] = values
    return grid
