"""`bmsloop firmware`"""

from pathlib import Path
from typing import Annotated, Literal

import typer

from hil.cli.changes import SetOption, parse_changes
from hil.cli.console import JsonFlag, ScenarioArgument, console_for, print_json


def command(
    scenario: ScenarioArgument,
    out: Annotated[Path, typer.Option(help="The folder to write.")] = Path("out/firmware"),
    port: Annotated[
        Literal["mps2", "nucleo-f446re"], typer.Option(help="With nucleo-f446re, make builds an image to flash.")
    ] = "mps2",
    backend: Annotated[
        str | None, typer.Option(help="compact or m2cgen, for learned models. [default: the scenario's]")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that you have changed.")] = False,
    changes: SetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Write the scenario's controller as C that builds with make or CMake, and without Python."""
    from bms_core.identity import configuration_id
    from codegen.firmware_tree import firmware_tree, write_tree
    from hil.scenario import load_scenario

    chosen = {"controller.model_backend": backend} if backend else {}
    loaded = load_scenario(scenario, parse_changes(changes) | chosen)
    config = loaded.config
    tree = firmware_tree(config, port)
    write_tree(tree, out, force=force)

    configuration = f"0x{configuration_id(config):08X}"
    console = console_for(as_json)
    for note in loaded.notes:
        console.print(note)
    console.print(
        f"Wrote {len(tree)} files to {out}, with the configuration {configuration}. "
        "Run make there; README.md has the other ways to build."
    )
    if as_json:
        print_json({"files": sorted(tree), "configuration": configuration, "notes": list(loaded.notes)})
