"""`bmsloop mapping`"""

import os
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.cli.console import JsonFlag, console_for, print_json
from plant.files.errors import InputError, listed

if TYPE_CHECKING:
    from hil.can.mapping.draft import Draft

MAX_NAMES_LISTED = 4


def command(
    dbc: Annotated[Path, typer.Argument(metavar="DBC", help="A CAN database: DBC, KCD, SYM or ARXML.")],
    out: Annotated[Path, typer.Option(help="The mapping file to write.")],
    node: Annotated[
        str | None, typer.Option(help="The BMS, among the database's nodes. [default: by its name]")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Write a draft mapping for firmware with its own DBC."""
    if out.is_dir() or out.suffix.lower() != ".toml" or (out.exists() and dbc.exists() and out.samefile(dbc)):
        raise InputError(f"--out {out}: must name the mapping file to write, such as bms.toml.")
    if os.path.lexists(out) and not force:
        raise InputError(f"--out {out}: exists already. Give another name, or --force to replace it.")

    from hil.can.mapping.database import read_database
    from hil.can.mapping.draft import draft_mapping

    database = read_database(dbc)
    draft = draft_mapping(database, node)
    text = draft.text(_seen_from(out, dbc))
    out.parent.mkdir(parents=True, exist_ok=True)
    with out.open("w" if force else "x", encoding="utf-8") as file:
        file.write(text)
    console_for(as_json).print("\n".join(_summary(draft, out)))
    if as_json:
        print_json({"mapping": str(out), **_as_json(draft), "flaws": list(map(str, database.flaws))})


def _seen_from(out: Path, dbc: Path) -> str:
    try:
        return Path(os.path.relpath(dbc.parent.resolve() / dbc.name, out.parent.resolve())).as_posix()
    except ValueError:  # on another drive
        return dbc.resolve().as_posix()


def _summary(draft: "Draft", out: Path) -> list[str]:
    from hil.can.mapping.database.flaws import printable

    groups: dict[str, list[str]] = {"Sent to the BMS": [], "Received": [], "Suggested, and commented out": []}
    sent, received, suggested = groups.values()
    for line in draft.lines:
        if line.own_name:
            (suggested if not line.is_active else sent if line.place.is_sent else received).append(line.own_name)
    groups["Not found"] = draft.not_found
    subjects: defaultdict[str, list[str]] = defaultdict(list)
    for subject, check in draft.all_checks():
        subjects[check.partition(" Its values:")[0]].append(subject)
    lines = [f"Wrote {out}."]
    lines += [f"{title}: {', '.join(dict.fromkeys(names))}." for title, names in groups.items() if names]
    lines.append("Check these before you trust a run. Each is marked CHECK in the file.")
    for check, names in subjects.items():
        about = listed(names, MAX_NAMES_LISTED)
        lines.append("  - " + printable(f"{about}: {check}" if about else check, 400))
    return lines


def _as_json(draft: "Draft") -> dict[str, Any]:
    signals = [
        {
            "name": line.own_name,
            "message": line.place.message.name,
            "signal": line.bus_name,
            "direction": "send" if line.place.is_sent else "receive",
            "active": line.is_active,
        }
        for line in draft.lines
    ]
    checks = [{"about": subject or None, "check": check} for subject, check in draft.all_checks()]
    return {"node": draft.node, "signals": signals, "to_check": checks, "not_found": draft.not_found}
