"""C and C++ compilers, and the cache of what they have built."""

import atexit
import functools
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import firmware_stubs
from codegen.build_errors import BuildError as BuildError
from codegen.build_errors import compiler_failure
from codegen.command_line import split_command
from codegen.installation import install_command
from plant.cache import cache_folder, fingerprint, mark_used

LANGUAGE_FLAGS = ("-std=c99", "-ffp-contract=off")  # a fused multiply-add would round differently from Python
WARNING_FLAGS = ("-Wall", "-Wextra", "-Wconversion", "-Werror")
STRICT_FLAGS = (*LANGUAGE_FLAGS, *WARNING_FLAGS)
SHARED_LIBRARY_FLAGS = ("-O2", "-shared", "-fPIC")
KEEP_BYTES = "surrogateescape"  # how text carries bytes that are not UTF-8
C_SUFFIXES = (".c", ".S")
CXX_SUFFIXES = (".cpp", ".cc", ".cxx")
HEADER_SUFFIXES = (".h", ".hpp", ".hh", ".hxx")
ONLY_C = re.compile(r"-std=(c|gnu|iso)\d.*|-ffreestanding")
ONLY_CXX = re.compile(r"-std=(c|gnu)\+\+.*|-f(no-)?(rtti|threadsafe-statics|use-cxa-atexit)")
ONLY_LINKING = re.compile(r"-Wl,.*|-[lL].*|-shared|-nostdlib|-nostartfiles")

Sources = Mapping[str, str]  # the text of each file, by its path in the tree to be built


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]
    cxx_command: tuple[str, ...] = ()  # if empty, the host's C++ compiler is looked for when it is needed

    @property
    def version(self) -> str:
        return _version(self.command)


def zig_compiler() -> Compiler | None:
    """Clang from the ziglang wheel, if that is installed."""
    zig = (sys.executable, "-m", "ziglang")
    return Compiler((*zig, "cc"), (*zig, "c++")) if importlib.util.find_spec("ziglang") else None


def host_compiler() -> Compiler:
    """The compiler named by CC, else the system's, else the ziglang wheel's."""
    if command := _named_by("CC", "C"):
        return Compiler(command)
    for name in ("cc", "gcc", "clang"):
        if path := shutil.which(name):
            return Compiler((path,))
    if zig := zig_compiler():
        return zig
    raise BuildError(
        "No C compiler was found. Install gcc or clang (on Debian or Ubuntu: apt install build-essential), "
        f"or get one from PyPI: {install_command('mcu')}"
    )


def _host_cxx_command(compiler: Compiler) -> tuple[str, ...]:
    """The compiler named by CXX, else the one that belongs to the C compiler, else any."""
    if command := _named_by("CXX", "C++"):
        return command
    program = Path(compiler.command[0])
    sibling = program.with_name(program.name.replace("gcc", "g++").replace("clang", "clang++"))
    for name in (*[str(sibling)] * (sibling != program), "c++", "g++", "clang++"):
        if path := shutil.which(name):
            return (path,)
    if zig := zig_compiler():
        return zig.cxx_command
    raise BuildError(
        "The firmware has C++ files, and no C++ compiler was found. Install g++ or clang++ "
        f"(on Debian or Ubuntu: apt install g++), or get one from PyPI: {install_command('mcu')}"
    )


def _named_by(variable: str, language: str) -> tuple[str, ...]:
    try:
        command = split_command(os.environ.get(variable, ""))
    except ValueError as error:
        raise BuildError(f"{variable} cannot be read as a command: {error}. Mend it, or unset {variable}.") from None
    if not command:
        return ()
    if not (path := shutil.which(command[0])):
        raise BuildError(
            f"The {language} compiler {command[0]}, named by {variable}, was not found. "
            f"Install it, or unset {variable}."
        )
    return (str(Path(path).absolute()), *command[1:])  # it will run in another folder


def read_sources(folder: Path, prefix: str = "") -> dict[str, str]:
    """The C files, headers and linker scripts below `folder`."""
    return {
        prefix + path.relative_to(folder).as_posix(): path.read_text(encoding="utf-8")
        for path in sorted(folder.rglob("*"))
        if path.suffix in (".c", ".h", ".ld")
    }


def stub_sources(folder: str) -> dict[str, str]:
    """Those of a folder of firmware_stubs, such as "ports/host", by their paths from firmware_stubs."""
    return read_sources(firmware_stubs.ROOT / folder, f"{folder}/")


def write_sources(sources: Sources, folder: Path) -> None:
    for name, text in sources.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8", errors=KEEP_BYTES, newline="\n")


def build(
    compiler: Compiler,
    sources: Sources,
    flags: Sequence[str],
    output: str,
    libraries: Sequence[str] = (),
    more_libraries: Callable[[str], Sequence[str]] | None = None,
) -> Path:
    """Compile and link the C, C++ and .S files of `sources` into `output`, unless the cache has that already.

    The compiler runs at the root of the tree, and every folder that holds a header is on the include path.
    If linking fails, `more_libraries` is given the errors, and may name libraries that are slow to prepare.
    """
    has_cxx = any(name.endswith(CXX_SUFFIXES) for name in sources)
    cxx = (compiler.cxx_command or _host_cxx_command(compiler)) if has_cxx else ()
    tools = [compiler.version, *compiler.command[1:], *([_version(cxx), *cxx[1:]] if cxx else [])]

    def make(folder: Path) -> None:
        write_sources(sources, folder)
        all_flags = [*flags, *_include_flags(sources, has_cxx)]
        c_flags = [flag for flag in all_flags if not ONLY_CXX.fullmatch(flag)]
        units = [f"./{name}" for name in sources if name.endswith(C_SUFFIXES)]
        command = [*compiler.command, *c_flags, *units]
        if cxx:  # each language has flags that the other refuses, so the C is compiled first
            compile_only = [*compiler.command, "-c", *(flag for flag in c_flags if not ONLY_LINKING.fullmatch(flag))]
            for unit in units:
                run_tool([*compile_only, unit, "-o", f"{unit}.o"], folder, sources)
            command = [*cxx, *(flag for flag in all_flags if not ONLY_C.fullmatch(flag))]
            command += [*(f"./{name}" for name in sources if name.endswith(CXX_SUFFIXES)), *(f"{u}.o" for u in units)]
        added: Sequence[str] = ()
        while True:
            try:
                run_tool([*command, "-o", output, *added, *libraries], folder, sources)
                return
            except BuildError as error:
                more = more_libraries(error.output) if more_libraries else ()
                if set(more) <= set(added):
                    raise
                added = more

    return cached([*tools, *flags, output, *libraries, *sources, *sources.values()], output, make)


def build_by_unit(
    compiler: Compiler, sources: Sources, flags: Sequence[str], output: Path, libraries: Sequence[str] = ()
) -> Path:
    """As `build`, but in the folder of `output`, where all that the compiler writes beside each object file stays."""
    folder, has_cxx = output.parent, any(name.endswith(CXX_SUFFIXES) for name in sources)
    write_sources(sources, folder)
    all_flags = [*flags, *_include_flags(sources, has_cxx)]
    c = linker = [*compiler.command, *(flag for flag in all_flags if not ONLY_CXX.fullmatch(flag))]
    if has_cxx:
        cxx = compiler.cxx_command or _host_cxx_command(compiler)
        linker = [*cxx, *(flag for flag in all_flags if not ONLY_C.fullmatch(flag))]
    units = [f"./{name}" for name in sources if name.endswith((*C_SUFFIXES, *CXX_SUFFIXES))]
    for unit in units:
        command = [word for word in (c if unit.endswith(C_SUFFIXES) else linker) if not ONLY_LINKING.fullmatch(word)]
        run_tool([*command, "-c", unit, "-o", f"{unit}.o"], folder, sources)
    run_tool([*linker, *(f"{unit}.o" for unit in units), "-o", output.name, *libraries], folder, sources)
    return output


def cached(recipe: Sequence[str], output: str, make: Callable[[Path], None]) -> Path:
    """The file `output` that `make` leaves in an empty folder. It is made once for each recipe."""
    finished = mark_used(_builds_folder() / fingerprint(part.encode(errors=KEEP_BYTES) for part in recipe))
    if not (finished / output).exists():
        with tempfile.TemporaryDirectory(dir=finished.parent) as scratch:
            make(Path(scratch))
            finished.mkdir(exist_ok=True)
            try:
                (Path(scratch) / output).replace(finished / output)  # atomic, so that no run sees half a file
            except PermissionError:  # Windows cannot replace what a parallel run has just built and opened
                if not (finished / output).exists():
                    raise
    return finished / output


def _include_flags(sources: Sources, has_cxx: bool) -> list[str]:
    """The folders above those with headers come last, for names such as "etl/vector.h"."""
    folders = sorted({PurePosixPath(name).parent for name in sources if name.endswith(HEADER_SUFFIXES)}, key=str)
    above = sorted({parent for folder in folders for parent in folder.parents} - {*folders}, key=str)
    # C++ libraries often have a string.h or a math.h of their own, which must not hide <string.h> and <math.h>.
    options = ("-iquote", "-idirafter") if has_cxx else ("-I",)
    return [f"{option}{folder}" for option in options for folder in folders] + [f"-idirafter{each}" for each in above]


def build_shared_library(sources: Sources, flags: Sequence[str] = STRICT_FLAGS, libraries: Sequence[str] = ()) -> Path:
    return build(host_compiler(), sources, [*SHARED_LIBRARY_FLAGS, *flags], "library.so", libraries)


def _builds_folder() -> Path:
    return cache_folder("builds") or _temporary_folder()


@functools.cache
def _temporary_folder() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="bmsloop-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@functools.cache
def _version(command: tuple[str, ...]) -> str:
    return run_tool([*command, "--version"], Path(tempfile.gettempdir())).partition("\n")[0]


def run_tool(command: Sequence[str], folder: Path, sources: Sources | None = None) -> str:
    """Returns what it printed. `sources` help to explain a failure."""
    zig_cache = str(cache_folder("zig") or _temporary_folder())  # zig's own default needs a writable home
    try:
        # Zig's local cache would keep the objects of every build, and never need them again.
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as objects:
            env = {"ZIG_GLOBAL_CACHE_DIR": zig_cache, "ZIG_LOCAL_CACHE_DIR": objects, **os.environ}
            done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise BuildError(f"The C compiler {command[0]} could not be started: {error.strerror}.") from None
    if done.returncode != 0:
        raise compiler_failure(done.returncode, done.stderr, sources or {})
    return done.stdout
