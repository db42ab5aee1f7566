"""Commands that take a name from a table. Only the chosen module is imported, and it brings its own options."""

import importlib
import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli.console import Exit, JsonFlag, console_for, finish, print_json
from hil.cli.flag_groups import set_parameters, with_flag_groups
from hil.workflows.terminal import out
from plant.files.errors import InputError, suggest

PASS_EVERYTHING_ON = {"allow_extra_args": True, "ignore_unknown_options": True, "help_option_names": []}
OutOption = Annotated[Path, typer.Option("--out", help="Output folder.")]


def run_named(verb: str, table: Mapping[str, tuple[str, str]], arguments: list[str]) -> None:
    if arguments in ([], ["--help"]):
        out.print(f"Usage: bmsloop {verb} NAME [OPTIONS]\n\nFor its options: bmsloop {verb} NAME --help\n\nNames:")
        for name, (_, summary) in table.items():
            out.print(f"  {name:<10} {summary}")
        finish(Exit.PASSED if arguments else Exit.BAD_INPUT)
    name = next((word for word in arguments if word != "--json"), "")
    if name not in table:
        problem = "the name must come before the options" if name.startswith("-") else f'"{name}" is not known'
        raise InputError(f"bmsloop {verb}: {problem}. {suggest(name, table)}")
    arguments = list(arguments)
    arguments.remove(name)
    named_app(verb, table, name)(arguments, prog_name=f"bmsloop {verb} {name}")


def named_app(verb: str, table: Mapping[str, tuple[str, str]], name: str) -> typer.Typer:
    function = getattr(importlib.import_module(table[name][0]), verb)
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    command = _with_reports(function, Path("out", f"{verb}-{name}"))
    app.command(help=function.__doc__ or table[name][1])(with_flag_groups(command))
    return app


@contextmanager
def _folder(path: Path) -> Iterator[None]:
    """Create the folder first, so that a long job does not fail at its end. Remove it again if input is refused."""
    made = [folder for folder in (path, *path.parents) if not folder.exists()]
    path.mkdir(parents=True, exist_ok=True)
    try:
        yield
    except InputError:
        with suppress(OSError):
            for folder in made:
                folder.rmdir()
        raise


def _with_reports(function: Any, default_folder: Path) -> Any:
    own = inspect.signature(function, eval_str=True).parameters

    def command(out: Path, as_json: bool, **options: Any) -> None:
        with _folder(out):
            results = function(**options, **({"out": out} if "out" in own else {}))
        report = results.write(out)
        console = console_for(as_json)
        results.print(console)
        console.print(f"Report: {report}")
        if as_json:
            print_json(results.result() | {"report": str(report)})

    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [
        *(parameter for parameter in own.values() if parameter.name != "out"),
        inspect.Parameter("out", keyword, default=default_folder, annotation=OutOption),
        inspect.Parameter("as_json", keyword, default=False, annotation=JsonFlag),
    ]
    set_parameters(command, parameters)
    return command
