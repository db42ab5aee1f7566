"""`bmsloop schema`"""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.console import JsonFlag, console_for, print_json
from hil.schemas import schema_names, schema_text
from plant.files.errors import InputError, suggest


def command(
    name: Annotated[str | None, typer.Argument(help="Only this one, such as scenario.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write them into this folder, as NAME.json.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """List, print or write the JSON Schemas with which an editor completes and checks the TOML files.

    To use one with Taplo or Even Better TOML, begin your file with a line such as `#:schema ./scenario.json`. A project
    from `bmsloop new` is set up already. A schema checks names, types and ranges; bmsloop checks more when it runs.
    """
    if name is not None and name not in schema_names():
        raise InputError(f'"{name}" is not a schema. {suggest(name, schema_names())}')
    names, console = [name] if name else schema_names(), console_for(as_json)
    if out:
        paths = {each: out / f"{each}.json" for each in names}
        for path in paths.values():
            if path.exists() and b'"title": "bmsloop ' not in path.read_bytes():
                raise InputError(f"{path}: is not a schema of bmsloop, so nothing was written. Choose another --out.")
        out.mkdir(parents=True, exist_ok=True)
        for each, path in paths.items():
            path.write_text(schema_text(each), encoding="utf-8")
        console.print(f"Wrote {', '.join(path.name for path in paths.values())} to {out}")
        if as_json:
            print_json({"schemas": names, "files": list(map(str, paths.values()))})
    elif name:
        print(schema_text(name), end="")
    elif as_json:
        print_json({"schemas": names, "files": []})
    else:
        console.print("\n".join(names))
