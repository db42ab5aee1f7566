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


def split_assignment(option: str, text: str, example: str) -> tuple[str, str]:
    key, _, value = (part.strip() for part in text.partition("="))
    if not (key and value):
        raise InputError(f"{option} {text}: write a key, = and a value, as in {option} {example}")
    return key, value


def parse_changes(assignments: list[str] | None, seed: int | None = None) -> dict[str, Any]:
    pairs = (split_assignment("--set", assignment, "pack.soc=0.5") for assignment in assignments or ())
    changes = {key: parse_value(text) for key, text in pairs}
    return changes if seed is None else changes | {"seed": seed}


def parse_grid(axes: list[str] | None) -> dict[str, list[Any]]:
    """Each axis is KEY=A,B,C. Commas inside brackets or quotes do not separate."""
    grid = {}
    for axis in axes or ():
        key, text = split_assignment("--vary", axis, "pack.ambient_c=0,25,40")
        values = parse_value(f"[{text}]")
        if not isinstance(values, list):
            values = [parse_value(word.strip()) for word in text.split(",")]
        if not values or "" in values:
            raise InputError(f"--vary {axis}: a value is missing. Put one comma between each two.")
        if key in grid:
            raise InputError(f"--vary {axis}: {key} is varied twice. Give all its values at once.")
        grid[key] = values
    return grid
