"""`make branch-coverage`: runs the controller's unit tests on an instrumented build, and demands every branch."""

import json
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from unittest import mock

import pytest

from codegen.firmware import as_one_unit
from codegen.toolchain import SHARED_LIBRARY_FLAGS, STRICT_FLAGS, Compiler, Sources, build_by_unit
from plant.cache import fingerprint

# From a received frame to the contactors' commands.
FILES = ("protocol/bms_e2e.c", "bms_measurements.c", "bms_monitored.c", "bms_protection.c", "bms_contactors.c")
TESTS = [Path(__file__).parents[1] / "tests" / "bms_core" / f"test_{name}.py" for name in ("protection", "contactors")]

Branch = tuple[str, int, int, int]  # its file, its line, its number there, and how many the line has


def build_instrumented(sources: Sources, root: Path) -> Path:
    library = root / fingerprint(sources.values()) / "library.so"
    flags = [*SHARED_LIBRARY_FLAGS, *STRICT_FLAGS, "-O0", "--coverage"]
    return library if library.exists() else build_by_unit(Compiler(("gcc",)), as_one_unit(sources), flags, library)


def branch_counts(root: Path) -> Counter[Branch]:
    """Summed over all builds. A constant can remove a condition, so a line is kept apart by its number of branches."""
    counts = Counter[Branch]()
    for notes in root.rglob("*.gcno"):
        printed = subprocess.check_output(["gcov", "--branch-probabilities", "--json-format", "--stdout", notes])
        for file in json.loads(printed)["files"]:
            for line in file["lines"]:
                for number, branch in enumerate(line["branches"], 1):
                    name = file["file"].removeprefix("core/")
                    counts[name, line["line_number"], number, len(line["branches"])] += branch["count"]
    return counts


def problems_of(counts: Counter[Branch], files: Sequence[str]) -> list[str]:
    unbuilt = [f"{name}: no branch was found" for name in files if all(key[0] != name for key in counts)]
    missed = sorted(key for key, count in counts.items() if key[0] in files and not count)
    return unbuilt + ["{}:{}: branch {} of {} was never taken".format(*key) for key in missed]


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        with mock.patch("hil.targets.host.opening.build_for_host", lambda sources: build_instrumented(sources, root)):
            status = pytest.main(["-q", "-k", "host", *map(str, TESTS)])
        counts = branch_counts(root)
    problems = problems_of(counts, FILES)
    print(*problems or [f"All {sum(key[0] in FILES for key in counts)} branches were taken."], sep="\n")
    return status or bool(problems)


if __name__ == "__main__":
    sys.exit(main())
