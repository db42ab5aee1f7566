"""How kernels are compiled and cached, and the kinds of data that they take."""

import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import extending
from numpy.typing import NDArray

from plant.cache import cache_folder, fingerprint
from plant.compiled.pipelines import EntryPointCompiler, KernelCompiler

Function = TypeVar("Function", bound=Callable[..., Any])
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Records = np.recarray[Any, Any]
Record = Any  # one element of `Records`; kernels and Python both read its fields as attributes

# Kernels never allocate, so they need no reference counts, which would cost more than the physics.
OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
INLINED: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True}

intrinsic: Any = extending.intrinsic  # its own annotations omit that the first argument is not passed


def kernel(function: Function) -> Function:
    """Compile a function for use by other kernels. It is inlined, because calls with named tuples are slow."""
    return cast(Function, numba.njit(pipeline_class=KernelCompiler, **OPTIONS | INLINED)(function))


@kernel
def span(first: int, end: int) -> range:
    """A range of unsigned numbers, so that indexing skips the test for a negative index."""
    return range(np.uint64(first), np.uint64(end))


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, and keep it between runs."""
    with cached_by_sources(function) as can_cache:
        return cast(Function, numba.njit(cache=can_cache, pipeline_class=EntryPointCompiler, **OPTIONS)(function))


@contextmanager
def cached_by_sources(function: Callable[..., Any]) -> Iterator[bool]:
    """Points Numba at bmsloop's cache, and says whether there is one.

    Numba notices only edits to the function's own file. So the folder is named after all the sources that the function
    can reach, which must lie in `plant` or below the function's own folder.
    """
    folder = cache_folder(f"kernels/{_sources_fingerprint(Path(inspect.getfile(function)).parent)}")
    settings: Any = numba.config
    previous, settings.CACHE_DIR = settings.CACHE_DIR, str(folder or "")
    try:
        yield folder is not None
    finally:
        settings.CACHE_DIR = previous


@functools.cache
def _sources_fingerprint(folder: Path) -> str:
    plant = Path(__file__).parents[1]
    without_kernels = {path for name in ("cache", "files", "logs", "fitting") for path in (plant / name).glob("*.py")}
    paths = sorted({*plant.rglob("*.py"), *folder.rglob("*.py")} - without_kernels)
    return fingerprint(path.read_bytes() for path in paths)


def layout(floats: str = "", integers: str = "") -> np.dtype[np.void]:
    """A record type from the names of its fields, separated by spaces."""
    fields = [(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()]
    return np.dtype(fields, align=True)


def new_records(dtype: np.dtype[np.void], rows: list[dict[str, Any]]) -> Records:
    """A table with the given fields set, and zeros elsewhere."""
    table = np.zeros(len(rows), dtype)
    for name in {name for row in rows for name in row}:
        table[name] = np.array([row.get(name, 0) for row in rows], dtype[name])
    return table.view(np.recarray)


def joined(first: Records, second: Records) -> Records:
    both = np.zeros(len(first) + len(second), second.dtype)
    both[: len(first)], both[len(first) :] = first, second
    return both.view(np.recarray)


class _Record(np.void):  # type: ignore[misc]
    """Like numpy.record, but attribute access is twenty times faster."""

    def __getattr__(self, name: str) -> Any:
        if name not in (self.dtype.fields or ()):
            raise AttributeError(name)
        return self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


def new_record(dtype: np.dtype[np.void], **fields: float) -> Record:
    return new_records(dtype, [fields]).view((_Record, dtype), np.ndarray)[0]


def field(record: Record, name: str) -> Floats:
    """One field of a record from `new_record`, as an array of one that shares its memory."""
    return np.asarray(record.base)[name]


def item(array: Floats, index: int) -> Floats:
    """One element, as an array of one that shares its memory."""
    return array[index : index + 1]
