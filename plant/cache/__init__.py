"""Where compiled kernels and firmware builds are kept between runs.

Each process that uses the cache holds a shared lock on it until it ends. Entries are removed only under the exclusive
lock, so never from under a run. Windows has no such lock, but it refuses to remove a file that is open.
"""

import functools
import hashlib
import math
import os
import tempfile
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import platformdirs

from plant.cache.pruning import DAY_S, prune

LOCK_NAME = "in-use.lock"  # its time is that of the last pruning


def cache_root() -> Path | None:
    """None if the user has no home."""
    if chosen := os.environ.get("BMSLOOP_CACHE"):
        return Path(chosen).absolute()
    with suppress(OSError, RuntimeError):
        root = platformdirs.user_cache_path("bmsloop", appauthor=False)
        return root if root.is_absolute() else None  # or "~" could not be expanded
    return None


def cache_folder(name: str) -> Path | None:
    """A writable folder in the user's cache, marked as used. None if there is none."""
    if (root := cache_root()) is None:
        return None
    try:
        _join_users(root)
        (root / name).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root / name).close()
    except OSError:
        return None
    return mark_used(root / name)


def mark_used(entry: Path) -> Path:
    """Call it before looking for an entry, so that pruning spares what is in use."""
    with suppress(OSError):
        os.utime(entry)
    return entry


def fingerprint(parts: Iterable[str | bytes]) -> str:
    """A short name that changes whenever any of the parts does."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    return digest.hexdigest()[:20]


def clear_cache(root: Path) -> bool:
    """Returns False, and removes nothing, while another process uses it."""
    lock = _join_users(root)
    try:
        if is_alone := _try_exclusive(lock):
            prune(root, max_bytes=-1, min_age_s=-math.inf)
        return is_alone
    finally:
        _share(lock)


@functools.cache
def _join_users(root: Path) -> int:
    """Take the shared lock, and return its file. Once a day, a process that finds itself alone prunes first."""
    root.mkdir(parents=True, exist_ok=True)
    lock = os.open(root / LOCK_NAME, os.O_RDONLY | os.O_CREAT, 0o666)
    if time.time() - os.fstat(lock).st_mtime > DAY_S and _try_exclusive(lock):
        mark_used(root / LOCK_NAME)
        prune(root)
    _share(lock)
    return lock


def _try_exclusive(lock: int) -> bool:
    return _flock(lock, "LOCK_EX", "LOCK_NB")


def _share(lock: int) -> None:
    _flock(lock, "LOCK_SH")


def _flock(lock: int, *flags: str) -> bool:
    """False if another process is in the way. Where there are no locks, only an entry's age protects it."""
    try:
        import fcntl

        fcntl.flock(lock, sum(getattr(fcntl, flag) for flag in flags))
    except (ImportError, OSError) as error:
        return not isinstance(error, BlockingIOError)
    return True
