"""The options that leave out some scenarios or checks of a suite."""

from fnmatch import fnmatchcase
from typing import Annotated

import typer

from plant.files.errors import InputError

SkipOption = Annotated[list[str] | None, typer.Option(metavar="PATTERN", help="Leave out scenarios: '*/reset-*'")]
WithoutOption = Annotated[
    list[str] | None, typer.Option(metavar="PATTERN", help="Leave out the checks of some signals: 'fault_*'")
]


def without_skipped(names: list[str], patterns: list[str]) -> list[str]:
    for pattern in patterns:
        if not any(fnmatchcase(name, pattern) for name in names):
            raise InputError(f"--skip {pattern} matches no scenario. They have names such as {names[0]}.")
    if kept := [name for name in names if not any(fnmatchcase(name, pattern) for pattern in patterns)]:
        return kept
    raise InputError("--skip leaves no scenario to run.")
