"""The project that `bmsloop new` writes."""

from pathlib import Path

import firmware_stubs
from bms_core.protocol.messages import DBC_PATH, MESSAGES, VERSION
from codegen.firmware import OPTIONAL_MESSAGES
from codegen.installation import own_requirement
from codegen.messages_header import messages_header
from codegen.toolchain import write_sources
from hil.schemas import schema_text
from plant.files.errors import InputError

FILES = Path(__file__).parent / "files"
BOARD_FILES = Path(__file__).parent / "board"
# Stored under other names, so that this project's own tools ignore them.
RENAMED = {
    "workflow.yml": ".github/workflows/firmware.yml",
    "gitignore": ".gitignore",
    "pytest.ini.txt": "pytest.ini",
    "stm32/build.py.txt": "stm32/build.py",
    "tests/test_firmware.py.txt": "tests/test_firmware.py",
}
FROM_THE_CORE = (
    "bms_app.h",
    "protocol/bms_e2e.h",
    "protocol/bms_e2e.c",
    "protocol/bms_outbox.h",
    "protocol/bms_outbox.c",
)
_IN_BOTH = {"scenario": "scenarios/**/*.toml", "cell": "cells/**/*.toml", "requirements": "requirements.toml"}
SCHEMA_PATTERNS = {
    "can": _IN_BOTH | {"budget": "budget.toml"},
    "board": _IN_BOTH | {"stm32-budget": "budget.toml", "board": "board.toml", "mapping": "can.toml"},
}
TAPLO_HEADER = """\
# Lets an editor complete and check bmsloop's files: install Even Better TOML in VS Code, or Taplo elsewhere.
# After an upgrade of bmsloop, renew the schemas with: bmsloop schema --out .schemas
"""
TAPLO_RULE = """
[[rule]]
include = ["{pattern}"]
schema.path = ".schemas/{name}.json"
"""
NOT_FOR_CI = """\
# bmsloop is not on PyPI, and CI may not reach the copy that made this project. Name a repository that it can reach:
#   bmsloop[mcu] @ git+https://HOST/PATH/bmsloop.git@COMMIT
"""


def project_files(template: str = "can") -> dict[str, str]:
    """With the template "can" the firmware gets its measurements as frames, and with "board" from its own chips."""
    folder = BOARD_FILES if template == "board" else FILES
    names = [path.relative_to(folder).as_posix() for path in sorted(folder.rglob("*")) if path.is_file()]
    paths = {RENAMED.get(name, name): folder / name for name in names} | {".gitignore": FILES / "gitignore"}
    written = {"requirements.txt": _requirements(), **_editor_files(template)}
    if template != "board":
        paths |= {f"firmware/{name}": firmware_stubs.ROOT / "core" / name for name in FROM_THE_CORE}
        paths["firmware/protocol/bmsloop.dbc"] = DBC_PATH
        messages = [message for name, message in MESSAGES.items() if not name.startswith(tuple(OPTIONAL_MESSAGES))]
        written["firmware/protocol/bms_messages.h"] = messages_header(messages, VERSION)
    return {name: path.read_text(encoding="utf-8") for name, path in paths.items()} | written


def _editor_files(template: str) -> dict[str, str]:
    patterns = SCHEMA_PATTERNS[template]
    rules = (TAPLO_RULE.format(pattern=pattern, name=name) for name, pattern in patterns.items())
    return {".taplo.toml": TAPLO_HEADER + "".join(rules)} | {
        f".schemas/{name}.json": schema_text(name) for name in patterns
    }


def _requirements() -> str:
    line, works_elsewhere = own_requirement("mcu")
    return ("" if works_elsewhere else NOT_FOR_CI) + line + "\n"


def write_project(folder: Path, template: str = "can") -> list[str]:
    """Nothing is written if anything would be overwritten. Returns the names of the files."""
    files = project_files(template)
    for name in files:
        parents = [folder / parent for parent in Path(name).parents]
        taken = [path for path in (folder / name, *parents) if path.is_symlink() or path.exists()]
        if in_the_way := [path for path in taken if path not in parents or not path.is_dir()]:
            raise InputError(f"{in_the_way[0]}: exists already, so nothing was written. Choose a new folder.")
    write_sources(files, folder)
    return sorted(files)
