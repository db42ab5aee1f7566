"""`make misra`: cppcheck and its MISRA C:2012 add-on on the firmware. A finding that is no listed deviation fails."""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import firmware_stubs
import hil
from codegen.board import link_sources
from codegen.firmware import firmware_sources
from codegen.toolchain import Sources, write_sources

DEVIATIONS = firmware_stubs.ROOT / "misra-deviations.toml"
# Between them, these built-in scenarios and their changes build every file of the core.
CONFIGURATIONS: tuple[tuple[str, dict[str, object]], ...] = (
    ("everything", {}),
    ("capacitor", {"capacitor.taps": {}, "controller.estimation.method": "coulomb"}),
    ("everything", {"controller.topology.strategy": "look_ahead", "controller.thermal.strategy": "pid"}),
)
CPPCHECK = (
    *("cppcheck", "--quiet", "--std=c99", "--platform=unix32", "--addon=misra", "--enable=warning,style,portability"),
    "-DCPPCHECK",  # with any -D, it takes the #if as they are, and does not try each combination
    "--template={file}\t{line}\t{id}",
)

Deviation = tuple[str, str]  # a rule, and how the paths begin in which it is allowed


class Finding(NamedTuple):
    file: str
    line: int
    rule: str  # its number, or the name of one of cppcheck's own checks


def findings_in(sources: Sources) -> set[Finding]:
    """Exported models are left out, but for their headers."""
    units = [name for name in sources if name.endswith(".c") and not name.startswith("generated/")]
    includes = sorted({f"-I{PurePosixPath(name).parent}" for name in sources})
    with tempfile.TemporaryDirectory() as folder:
        write_sources(sources, Path(folder))
        done = subprocess.run([*CPPCHECK, *includes, *units], cwd=folder, capture_output=True, text=True)
    if done.returncode or done.stdout.strip():  # an add-on that breaks says so there, and the status stays 0
        sys.exit(f"cppcheck failed:\n{done.stdout}{done.stderr}")
    rows = (line.split("\t") for line in done.stderr.splitlines())
    return {Finding(file, int(line), name.removeprefix("misra-c2012-")) for file, line, name in rows}


def read_deviations() -> set[Deviation]:
    tables = tomllib.loads(DEVIATIONS.read_text(encoding="utf-8"))["deviation"]
    assert all(table["reason"] for table in tables)
    return {(rule, place) for table in tables for rule in table["rules"] for place in table["places"]}


def undeclared(findings: set[Finding], deviations: set[Deviation]) -> list[Finding]:
    return sorted(each for each in findings if not any(_allows(deviation, each) for deviation in deviations))


def _allows(deviation: Deviation, finding: Finding) -> bool:
    rule, place = deviation
    return rule == finding.rule and finding.file.startswith(place)


def main() -> int:
    findings, deviations = set[Finding](), read_deviations()
    for number, (name, changes) in enumerate(CONFIGURATIONS):
        link = link_sources() if number == 0 else {}
        findings |= findings_in(firmware_sources(hil.load_scenario(name, changes).config) | link)
    new = undeclared(findings, deviations)
    for finding in new:
        print("{}:{}: {}".format(*finding))
    if unused := {rule for rule, _ in deviations} - {finding.rule for finding in findings}:
        print(f"No longer found anywhere: {', '.join(sorted(unused))}.")
    print(f"{len(findings)} findings, of which {len(new)} are not in {DEVIATIONS.name}.")
    return bool(new) or not findings


if __name__ == "__main__":
    sys.exit(main())
