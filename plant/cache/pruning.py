"""What the cache holds, and what is removed from it."""

import os
import re
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

DAY_S = 24 * 3600
MAX_BYTES = 1_000_000_000
MAX_AGE_S = 30 * DAY_S
MIN_AGE_S = DAY_S  # an entry that was used since then stays, however large the cache is

PARTS = {"kernels": "compiled kernels", "builds": "builds of C", "blocks": "cycle estimates", "zig": "zig's libraries"}
# BMSLOOP_CACHE may name a folder that has other things in it, so nothing with another name is ever touched.
ENTRY_NAME = re.compile(r"[0-9a-f]{20}(\.json|\.\d+)?|tmp[a-z0-9_]{8}")  # a fingerprint, or what a killed run left
ZIG_FOLDERS = {"b", "h", "o", "p", "tmp", "z"}


class Entry(NamedTuple):
    part: str
    path: Path
    used_s: float  # since 1970
    size_bytes: int


def entries(root: Path) -> list[Entry]:
    """The longest unused comes first."""
    found = []
    for part in PARTS:
        for path in _paths(root / part):
            with suppress(OSError):  # a run has just removed it
                found.append(Entry(part, path, path.stat().st_mtime, _size_bytes(path)))
    return sorted(found, key=lambda entry: entry.used_s)


def prune(root: Path, max_bytes: int = MAX_BYTES, min_age_s: float = MIN_AGE_S) -> None:
    """Remove what is too old, and then the longest unused entries until the rest fits."""
    found, now_s = entries(root), time.time()
    size_bytes = sum(entry.size_bytes for entry in found)
    for entry in found:
        age_s = now_s - entry.used_s
        if age_s > MAX_AGE_S or (size_bytes > max_bytes and age_s > min_age_s):
            with suppress(OSError):  # such as a library that is loaded, on Windows
                _remove(entry.path)
                size_bytes -= entry.size_bytes


def _paths(folder: Path) -> Iterator[Path]:
    with suppress(OSError):
        names = {path.name for path in folder.iterdir()}
        if folder.name != "zig":
            yield from (folder / name for name in names if ENTRY_NAME.fullmatch(name))
        elif names and names <= ZIG_FOLDERS:  # its files refer to each other, so it is one entry
            yield folder


def _size_bytes(path: Path) -> int:
    files = [Path(folder, name) for folder, _, names in os.walk(path) for name in names] if path.is_dir() else [path]
    return sum(file.lstat().st_size for file in files)


def _remove(path: Path) -> None:
    """It is moved away first, so that no run can find half of it."""
    builds = path.parent / "builds" if path.name == "zig" else path.parent
    builds.mkdir(exist_ok=True)
    trash = tempfile.mkdtemp(dir=builds)
    try:
        path.rename(Path(trash, path.name))
    finally:
        shutil.rmtree(trash, ignore_errors=True)
