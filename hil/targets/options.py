"""A typed option of a target, and the options that several kinds of target share."""

import os
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from plant.files.errors import InputError

SCENARIO_COMMANDS = ("run", "suite", "sweep", "compare", "timing")  # replay and export run no plant


@dataclass(frozen=True)
class Option:
    """The commands, `options=` in Python, and pytest's --bms-option all follow from this."""

    name: str  # the key in `options`
    type: type  # bool, int, float, str or Path
    help: str
    _: KW_ONLY
    flag: str | None = None  # such as "--baud"
    key_of: str | None = None  # a flag that takes it as KEY=VALUE, such as "--mcu"
    metavar: str | None = None
    default: Any = None
    limits: tuple[float, float] | None = None  # both ends are allowed
    choices: tuple[Any, ...] = ()
    commands: tuple[str, ...] | None = None  # the commands that offer it, if not all do
    signals: tuple[str, ...] = ()  # those that exist only with this option
    takes_function: bool = False  # in Python, a callable may stand in place of the text
    #: For a Path: lists the other files that this file names, so that a sweep sends them to its workers too.
    related_files: Callable[[Path], Iterable[Path]] | None = None

    def checked(self, value: Any) -> Any:
        """Return the value in the option's type, or raise InputError."""
        if self.takes_function:
            if callable(value) or isinstance(value, str):
                return value
            raise self._wrong_type(value, "a command, or a function without arguments")
        if self.type is bool:
            if value not in (True, False):
                raise self._wrong_type(value, "true or false, in lower case and unquoted")
        elif self.type is Path:
            if not isinstance(value, str | os.PathLike):
                raise self._wrong_type(value, "the path of a file")
        elif self.type is not str:
            self._check_number(value)
        value = self.type(value)
        if self.choices and value not in self.choices:
            raise InputError(
                f"{self._as_given(value)} is not allowed. Choose from {', '.join(map(str, self.choices))}."
            )
        return value

    def command_line(self, value: Any) -> list[str]:
        """The arguments that give the option this value."""
        if not self.flag:
            return [str(self.key_of), f"{self.name}={str(value).lower() if self.type is bool else value}"]
        return [self.flag] * bool(value) if self.type is bool else [self.flag, str(value)]

    def _check_number(self, value: Any) -> None:
        span = "{:.12g} to {:.12g}".format(*self.limits) if self.limits else ""
        if isinstance(value, bool) or not isinstance(value, Real):
            raise self._wrong_type(value, f"a plain number{span and ', from '}{span}")
        number: Any = value
        if self.limits and not self.limits[0] <= number <= self.limits[1]:  # NaN is outside too
            raise InputError(f"{self._as_given(value)} is outside {span}.")
        if self.type is int and number % 1 != 0:
            raise self._wrong_type(value, "a whole number")

    def _as_given(self, value: Any) -> str:
        return f"{self.flag or self.name + ' ='} {str(value).removesuffix('.0')}"

    def _wrong_type(self, value: Any, expected: str) -> InputError:
        return InputError(f"The option {self.name} = {value!r} must be {expected}.")


MAPPING = Option(
    "mapping",
    Path,
    "The mapping file, for firmware that has its own DBC.",
    flag="--mapping",
    metavar="FILE",
    commands=SCENARIO_COMMANDS,
)
REAL_TIME = Option(
    "real_time",
    bool,
    "Start each step on time by the wall clock.",
    flag="--real-time",
    default=False,
    commands=("run", "suite"),
    signals=("link_jitter_ms", "link_overruns"),
)
COMMON_OPTIONS = (MAPPING, REAL_TIME)  # every target has these


def _files_of_board(path: Path) -> Iterable[Path]:
    from hil.board.schema import named_files

    return named_files(path)


BOARD = Option(
    "board",
    Path,
    "The board file, for firmware that reads its own chips and drives its own pins.",
    flag="--board",
    metavar="FILE",
    commands=SCENARIO_COMMANDS,
    signals=("misuse_count", "interlock_closed", "insulation_ohm"),
    related_files=_files_of_board,
)
TRANSFER_LOG = Option(
    "transfer_log",
    Path,
    "With --board: write every transfer to this file, decoded.",
    flag="--transfer-log",
    metavar="FILE",
    commands=("run",),
)
ALLOW_HALT = Option(
    "allow_halt",
    bool,
    "With --board: the firmware stops on purpose after a trip, in an endless loop or a reset loop. Judge the checks.",
    flag="--allow-halt",
    default=False,
    commands=SCENARIO_COMMANDS,
)
BOARD_OPTIONS = (BOARD, TRANSFER_LOG, ALLOW_HALT)  # a target that has these gets TargetRequest.board
COVERAGE = Option(
    "coverage",
    bool,
    "Measure which lines of your firmware run, and write them as LCOV and HTML.",
    flag="--coverage",
    default=False,
    commands=("run", "suite"),
)


def timeout_option(default_s: float) -> Option:
    words = "Seconds to wait for each answer."
    return Option("timeout_s", float, words, flag="--timeout", default=default_s, limits=(0.1, 3600))
