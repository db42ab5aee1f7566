"""Every command with its parameters, for shell completion and the reference page."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args, get_origin

import typer.main
from typer.models import ParameterInfo

from hil.cli.named import named_app
from hil.studies import STUDIES, TRAININGS

NAMED = {"study": STUDIES, "train": TRAININGS}


class Parameter(NamedTuple):
    name: str
    flags: list[str]  # none for an argument
    help: str
    kind: type  # bool for a flag that takes no value
    choices: list[str]
    limits: tuple[float | None, float | None]
    metavar: str | None
    default: Any
    is_required: bool
    is_repeated: bool
    value_count: int  # how many it takes at once


class Command(NamedTuple):
    words: tuple[str, ...]  # after `bmsloop`, such as ("study", "soc")
    help: str
    arguments: list[Parameter]
    options: list[Parameter]

    @property
    def summary(self) -> str:
        return self.help.partition("\n")[0]


def commands_of(root: Any) -> list[Command]:
    """`root` is the group that Typer makes of the app. It comes first, with no words."""
    found = [_command((), root)]
    for verb, command in sorted(root.commands.items()):
        found.append(_command((verb,), command))
        for name in sorted(NAMED.get(verb, ())):
            found.append(_command((verb, name), typer.main.get_command(named_app(verb, NAMED[verb], name))))
    return found


def _command(words: tuple[str, ...], command: Any) -> Command:
    declared = inspect.signature(command.callback).parameters
    parameters = [_parameter(each, declared[each.name].annotation) for each in command.params]
    arguments, options = [each for each in parameters if not each.flags], [each for each in parameters if each.flags]
    return Command(words, inspect.cleandoc(command.help or ""), arguments, options)


def _parameter(built: Any, annotation: Any) -> Parameter:
    """Types are read from the annotation, because Typer's own classes for them change between its versions."""
    parts = list(_parts(annotation))
    declaration = next((part for part in parts if isinstance(part, ParameterInfo)), ParameterInfo())
    choices = [str(choice) for part in parts if get_origin(part) is Literal for choice in get_args(part)]
    return Parameter(
        name=built.name,
        flags=[*built.opts, *built.secondary_opts] if built.param_type_name == "option" else [],
        help=built.help or "",
        kind=next((kind for kind in (bool, int, float, Path) if kind in parts), str),
        choices=choices,
        limits=(declaration.min, declaration.max),
        metavar=built.metavar,
        default=built.default,
        is_required=built.required,
        is_repeated=built.multiple or built.nargs < 0,
        value_count=max(built.nargs, 1),
    )


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for inner in get_args(annotation):
        yield from _parts(inner)
