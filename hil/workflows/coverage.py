"""The coverage of a run or a suite: its totals, its LCOV file, and its pages, which gcovr writes."""

import functools
import importlib.util
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from hil.report.page import Section, Table
from hil.targets import TargetLike, kind_of, name_of
from hil.targets.coverage import Collector, collecting, is_collecting
from hil.targets.options import COVERAGE
from plant.files.errors import InputError, listed

LCOV_FILE, HTML_FOLDER = "coverage.info", "coverage"
MAX_SPANS_SHOWN = 20
CRASHED = "On the host, firmware that crashes or hangs loses the counts since its last reset."

Lines = Mapping[int, int]  # how often each ran


@dataclass
class Coverage:
    files: Mapping[Path, Lines]
    is_exact: bool
    notes: list[str]
    lcov_path: Path | None = None
    html_path: Path | None = None

    @functools.cached_property
    def root(self) -> Path:
        """The folder that holds all of the files, if there is one."""
        first, *others = self.files
        return next((each for each in first.parents if all(path.is_relative_to(each) for path in others)), Path())

    def short_name(self, path: Path) -> str:
        return (path.relative_to(self.root) if path.is_relative_to(self.root) else path).as_posix()

    @property
    def title(self) -> str:
        return "Line coverage" if self.is_exact else "Approximate line coverage"

    @property
    def sentences(self) -> list[str]:
        totals = _totals(*self.files.values())
        words = f"{self.title}: {totals['covered']:,} of {totals['lines']:,} lines ({totals['percent']} %)."
        paths = ", ".join(str(path) for path in (self.html_path, self.lcov_path) if path)
        return [f"{words} See {paths}" if paths else words, *self.notes]

    def to_json(self) -> dict[str, Any]:
        files = {str(path): _totals(lines) for path, lines in self.files.items()}
        paths = {"lcov": self.lcov_path and str(self.lcov_path), "html": self.html_path and str(self.html_path)}
        return {**_totals(*self.files.values()), "exact": self.is_exact, "files": files, **paths, "notes": self.notes}

    def section(self) -> Section:
        rows = []
        for path, lines in self.files.items():
            totals = _totals(lines)
            missed = listed(_missed_spans(lines), MAX_SPANS_SHOWN)
            counts = f"{totals['covered']} of {totals['lines']}", f"{totals['percent']} %"
            rows.append((self.short_name(path), *counts, missed))
        return Section("Coverage", [*self.sentences, Table(("File", "Lines", "Covered", "Lines that never ran"), rows)])


def _totals(*files: Lines) -> dict[str, float]:
    """The percentage is rounded down, so that 100 means every line."""
    counts = [count for lines in files for count in lines.values()]
    covered = sum(count > 0 for count in counts)
    return {"lines": len(counts), "covered": covered, "percent": 1000 * covered // len(counts) / 10}


def _missed_spans(lines: Lines) -> Iterator[str]:
    span: list[int] = []
    for number, count in [*lines.items(), (0, 1)]:
        if not count:
            span.append(number)
        elif span:
            yield f"{span[0]}-{span[-1]}" if len(span) > 1 else str(span[0])
            span = []


def measuring_coverage(
    target: TargetLike, options: Mapping[str, Any] | None
) -> AbstractContextManager[Collector | None]:
    """Gives None if coverage is off, and also within a suite, which has the collector."""
    if not (options and options.get(COVERAGE.name)) or is_collecting():
        return nullcontext()
    name = name_of(target)
    if COVERAGE not in kind_of(name).options_for(name.partition(":")[2]):
        raise InputError(f"The target {name} has no coverage. It needs your own firmware, as in host:DIR.")
    return collecting()


def report_coverage(collector: Collector, out: Path | None, has_crashed: bool) -> Coverage | None:
    """None if the firmware never got as far as a run. Files are written only with `out`."""
    if out:
        _remove_old(out)
    counts = collector.counts()
    if not counts.files:
        return None
    files = {path: dict(sorted(lines.items())) for path, lines in sorted(counts.files.items())}
    coverage = Coverage(files, counts.is_exact, [*counts.notes, *[CRASHED] * (has_crashed and counts.needs_clean_end)])
    if out:
        coverage.lcov_path = out / LCOV_FILE
        coverage.lcov_path.write_text(_lcov(files), encoding="utf-8", errors="surrogateescape", newline="\n")
        _write_html(coverage, out / HTML_FOLDER / "index.html")
    return coverage


def _remove_old(out: Path) -> None:
    for path in (out / LCOV_FILE, *(out / HTML_FOLDER).glob("index.*")):
        path.unlink(missing_ok=True)


def _lcov(files: Mapping[Path, Lines]) -> str:
    records = []
    for path, lines in files.items():
        totals = _totals(lines)
        records += ["TN:", f"SF:{' '.join(str(path).splitlines())}", *(f"DA:{n},{count}" for n, count in lines.items())]
        records += [f"LF:{totals['lines']}", f"LH:{totals['covered']}", "end_of_record"]
    return "\n".join([*records, ""])


def _write_html(coverage: Coverage, path: Path) -> None:
    if not importlib.util.find_spec("gcovr"):
        coverage.notes.append("For coverage as HTML too, install gcovr: pip install gcovr")
        return
    if not all(map(os.path.isfile, coverage.files)):
        coverage.notes.append("There is no coverage as HTML, because that needs the sources.")
        return
    path.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        _cobertura(coverage).write(Path(scratch, "lines.xml"), encoding="utf-8")
        Path(scratch, "none.cfg").touch()  # a gcovr.cfg among the sources would filter the files, or write elsewhere
        command = [sys.executable, "-m", "gcovr", "--config=none.cfg", "--cobertura-add-tracefile=lines.xml"]
        command += [f"--root={coverage.root}", f"--html-details={path.absolute()}", f"--html-title={coverage.title}"]
        done = subprocess.run(command, cwd=scratch, capture_output=True, text=True, errors="replace")
    if done.returncode == 0:
        coverage.html_path = path
    else:
        coverage.notes.append(f"gcovr could not write the HTML: {done.stderr.strip().rpartition(chr(10))[2]}")


def _cobertura(coverage: Coverage) -> ElementTree.ElementTree:
    """gcovr does not read LCOV, and its own JSON changes with its version."""
    add, top = ElementTree.SubElement, ElementTree.Element("coverage")
    add(add(top, "sources"), "source").text = str(coverage.root)
    classes = add(add(add(top, "packages"), "package", name=""), "classes")
    for path, lines in coverage.files.items():
        name = coverage.short_name(path)
        parent = add(add(classes, "class", name=name, filename=name), "lines")
        for number, count in lines.items():
            add(parent, "line", number=str(number), hits=str(count), branch="false")
    return ElementTree.ElementTree(top)
