"""`make misra` and `make branch-coverage` can fail."""

import subprocess

import pytest

from codegen.toolchain import Compiler, build_by_unit
from tests.tools import needs
from tools.branch_coverage import branch_counts, problems_of
from tools.misra import findings_in, read_deviations, undeclared

pytestmark = pytest.mark.long

JUMPS = """\
static int sign(int x)
{
    if (x < 0) {
        goto negative;
    }
    return 1;
negative:
    return -1;
}
"""


@needs("cppcheck")
def test_a_finding_passes_only_where_it_is_declared():
    findings, deviations = findings_in({"core/new.c": JUMPS}), read_deviations()
    assert {finding.rule for finding in findings} == {"15.1"}  # the goto
    assert undeclared(findings, deviations) == [("core/new.c", 4, "15.1")]
    assert undeclared(findings, deviations | {("15.1", "link/")}) == [("core/new.c", 4, "15.1")]
    assert undeclared(findings, deviations | {("15.1", "core/")}) == []


@needs("gcov")
def test_a_branch_that_is_never_taken_and_a_file_that_is_never_built_are_named(tmp_path):
    sources = {"sign.c": JUMPS + "int main(void) { return sign(1) - 1; }"}
    subprocess.check_call(build_by_unit(Compiler(("gcc",)), sources, ["--coverage"], tmp_path / "program"))
    assert problems_of(branch_counts(tmp_path), ["sign.c", "gone.c"]) == [
        "gone.c: no branch was found",
        "sign.c:3: branch 1 of 2 was never taken",
    ]
