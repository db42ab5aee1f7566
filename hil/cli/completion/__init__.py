"""Completion scripts that hold all their words. Typer's own would start Python at each Tab, which takes a second."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2

from hil.cli.command_tree import Command, Parameter
from hil.scenario.loading import built_in_names
from hil.schemas import schema_names
from hil.targets.registry import all_kinds
from plant.cell.definition import preset_names


class Values(NamedTuple):
    """What an argument or an option may be given."""

    words: Sequence[str] = ()
    takes_files: bool = False


class Flag(NamedTuple):
    name: str
    help: str
    values: Values | None  # None if it takes no value


class Entry(NamedTuple):
    path: str  # such as "study soc"
    children: dict[str, str]  # its sub-commands, with their summaries
    flags: list[Flag]
    arguments: Values


def script(shell: str, commands: Sequence[Command]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        comment_start_string="{##",  # shells write ${#name}
    )
    environment.filters["quote"] = _fish_quote if shell == "fish" else shlex.quote
    return environment.get_template(f"{shell}.j2").render(entries=[_entry(each, commands) for each in commands])


def _fish_quote(text: str) -> str:
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"


def _entry(command: Command, commands: Sequence[Command]) -> Entry:
    below = [each for each in commands if each.words and each.words[:-1] == command.words]
    flags = [
        Flag(name, option.help.partition(" [default")[0], None if option.kind is bool else _values(command, option))
        for option in command.options
        for name in option.flags
    ]
    return Entry(
        " ".join(command.words),
        {each.words[-1]: each.summary for each in below},
        [*flags, Flag("--help", "Show the help.", None)],
        _values(command, command.arguments[0]) if command.arguments else Values(),
    )


def _values(command: Command, parameter: Parameter) -> Values:
    match command.words, parameter.name:
        case ("schema",), "name":
            return Values(schema_names())
        case ("scenarios",), "name":
            return Values(built_in_names())
        case _, "scenario":
            return Values(built_in_names(), takes_files=True)
        case _, "scenarios" | "places":
            return Values(["safety", *built_in_names()], takes_files=True)
        case _, "cell":
            return Values(preset_names(), takes_files=True)
        case _, "requirements":
            return Values(["formula-student"], takes_files=True)
        case _, "target":
            spellings = (spelling.partition(":") for kind in all_kinds() for spelling in kind.spellings())
            return Values(list(dict.fromkeys(name + colon for name, colon, _ in spellings)))
    may_be_path = parameter.kind in (Path, str) and not parameter.choices and "=" not in (parameter.metavar or "")
    return Values(parameter.choices, may_be_path)
