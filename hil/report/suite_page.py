"""The files of a suite: one page, one JUnit file and one JSON file for all its scenarios."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hil.report import wording
from hil.report.junit import Case, Suite, suite_of, write_junit
from hil.report.page import Code, Mark, Plot, Section, Table, held_mark, write_page
from hil.report.plots import signals_plot
from hil.suite import Outcome

SUITE_FORMAT = 1
MOST_PLOTS = 12


def mark_of(outcome: Outcome) -> Mark:
    if outcome.result:
        return wording.verdict_mark(outcome.result)
    return Mark("REFUSED" if outcome.is_refused else "TARGET FAILED", "bad")


def reaction_words(outcome: Outcome) -> str:
    """The reaction that came nearest to its deadline."""
    checks = outcome.result.checks if outcome.result else []
    timed = [(check.margin or 0.0, check.reaction_ms) for check in checks if check.reaction_ms is not None]
    if not timed:
        return ""
    margin_ms, reaction_ms = min(timed)
    return f"{reaction_ms:g} of {reaction_ms + margin_ms:g} ms"


def tally(outcomes: Sequence[Outcome], planned: int) -> str:
    words = f"{sum(outcome.passed for outcome in outcomes)} of {planned} scenarios passed."
    return words + (f" An interrupt left {planned - len(outcomes)} unrun." if len(outcomes) < planned else "")


def summary(outcomes: Sequence[Outcome], planned: int, target: str) -> dict[str, Any]:
    """What result.json holds."""
    failed = sum(not outcome.passed for outcome in outcomes)
    runs = [
        {"scenario": outcome.scenario.source, "name": outcome.scenario.name, "passed": False, "error": outcome.error}
        | (outcome.result.to_json() if outcome.result else {})
        for outcome in outcomes
    ]
    passed = not failed and len(outcomes) == planned
    counts = {"runs": len(outcomes), "failed": failed}
    return {"format": SUITE_FORMAT, "passed": passed, "target": target, **counts, "scenarios": runs}


def write_suite_reports(outcomes: Sequence[Outcome], planned: int, target: str, title: str, folder: Path) -> None:
    content = summary(outcomes, planned, target)
    (folder / "result.json").write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
    write_junit(map(_junit_suite, outcomes), folder / "junit.xml")
    failed = [outcome for outcome in outcomes if not outcome.passed]
    passed = [outcome for outcome in outcomes if outcome.passed]
    rows = [
        (mark_of(each), each.scenario.name, _unbroken(reaction_words(each)), each.scenario.source)
        for each in failed + passed
    ]
    sections = [
        Section("Requirements", [Table(("", "Requirement", "Reaction", "Scenario"), rows)]),
        *(_failure(outcome, has_plot=number < MOST_PLOTS) for number, outcome in enumerate(failed)),
        Section("Every check of the scenarios that passed", [_all_checks(passed)], folded=True),
    ]
    results = [outcome.result for outcome in outcomes if outcome.result]
    facts = {
        "Target": target,
        "Checks": f"{sum(len(result.checks) for result in results):,}",
        "Simulated": f"{sum(result.sim_s for result in results):,.10g} s",
    }
    verdict = Mark("PASSED", "good") if content["passed"] else Mark("FAILED", "bad")
    write_page(folder / "report.html", title, sections, verdict=verdict, lead=tally(outcomes, planned), facts=facts)


def _unbroken(words: str) -> str:
    return words.replace(" ", "\N{NO-BREAK SPACE}")


def _junit_suite(outcome: Outcome) -> Suite:
    if outcome.result:
        return suite_of(outcome.result)
    return Suite(outcome.scenario.name, [Case("starts", "error", outcome.error or "")])


def _failure(outcome: Outcome, has_plot: bool) -> Section:
    scenario, result = outcome.scenario, outcome.result
    blocks: list[str | Table | Plot | Code] = [f"{scenario.source}. {scenario.settings.description}"]
    if outcome.error:
        blocks.append(Code(outcome.error))
    if result:
        rows = [(held_mark(check.passed), check.name, check.demand, check.detail) for check in result.checks]
        blocks.append(Table(("", "Check", "Demand", "What happened"), rows))
        if has_plot and result.steps:
            blocks.append(signals_plot(result, scenario))
    return Section(f"Failed: {scenario.name}", blocks)


def _all_checks(outcomes: Sequence[Outcome]) -> Table:
    checks = [(each.scenario.source, check) for each in outcomes if each.result for check in each.result.checks]
    return Table(
        ("Scenario", "Demand", "What happened"), [(name, check.demand, check.detail) for name, check in checks]
    )
