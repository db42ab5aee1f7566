"""A folder of a user's C sources, which offer the functions of bms_app.h."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import firmware_stubs
from plant.files.errors import InputError
from plant.files.text import decode_text, read_bytes

FLAGS_FILE = "compile_flags.txt"  # as clangd reads it: one flag on a line
SUFFIXES = (".c", ".h", ".inc", ".def", ".S")
BUILD_FOLDERS = ("CMakeFiles",)  # it holds C files of CMake's own
MANIFEST = ".bmsloop-files.json"  # in a tree from `bmsloop firmware`
BOARD_FOLDERS = ("link", "ports")  # of such a tree; they are no part of the controller
MOST_FILES = 2000
MOST_FILE_BYTES = 50_000_000


class UserFirmware(NamedTuple):
    sources: dict[str, str]
    flags: list[str]


def read_user_firmware(folder: Path, rows: int) -> UserFirmware:
    """It is built without our warnings or our choice of standard, but rounds alike on every target."""
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder. Give the folder that holds the firmware's C sources.")
    sources: dict[str, str] = {}
    for path in _source_files(folder):
        if len(sources) == MOST_FILES:
            raise InputError(f"{folder}: holds more than the limit of {MOST_FILES:,} C files.")
        sources[path.relative_to(folder).as_posix()] = decode_text(read_bytes(path, MOST_FILE_BYTES))
    if not any(name.endswith(".c") for name in sources):
        raise InputError(f"{folder}: holds no C file. Give the folder that holds the firmware's C sources.")
    if not any(Path(name).name == "bms_app.h" for name in sources):
        sources["bmsloop/bms_app.h"] = (firmware_stubs.ROOT / "core" / "bms_app.h").read_text(encoding="utf-8")
    return UserFirmware(sources, ["-ffp-contract=off", f"-DBMSLOOP_ROWS={rows}", *_own_flags(folder / FLAGS_FILE)])


def firmware_files(folder: Path) -> list[Path]:
    """All that a build depends on: a copy of these builds as the folder does."""
    return [*_source_files(folder), *(folder / name for name in (FLAGS_FILE, MANIFEST) if (folder / name).exists())]


def _source_files(folder: Path) -> Iterator[Path]:
    seen = set()
    left_out = (*BUILD_FOLDERS, *(BOARD_FOLDERS if (folder / MANIFEST).exists() else ()))
    for parent, folders, files in os.walk(folder, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith(".") and name not in left_out)
        yield from (Path(parent, name) for name in sorted(files) if name.endswith(SUFFIXES) and name[0] != ".")


def _own_flags(path: Path) -> list[str]:
    lines = decode_text(read_bytes(path, MOST_FILE_BYTES)).splitlines() if path.exists() else []
    return [line.strip() for line in lines if line.strip()]
