"""Loads a C library that has variables of its own."""

import atexit
import shutil
import tempfile
from pathlib import Path
from typing import Any

from hil.core.target import TargetError
from hil.targets.failures import not_loaded

_copies: set[str] = set()  # the folders that load_copy has yet to delete


def load_copy(ffi: Any, library: Path) -> Any:
    """The loader opens each file only once. So each run loads a copy, to get its own static variables."""
    folder = tempfile.mkdtemp(prefix="run-", dir=library.parent)
    try:
        return ffi.dlopen(shutil.copy(library, folder))
    except OSError as error:
        raise TargetError(not_loaded(error)) from None
    finally:
        _copies.add(folder)
        delete_copies()


@atexit.register
def delete_copies() -> None:
    """Windows refuses to delete a library while it is loaded. Such a copy is tried again later."""
    for folder in list(_copies):
        shutil.rmtree(folder, ignore_errors=True)
        if not Path(folder).exists():
            _copies.discard(folder)
