"""`bmsloop study topology`"""

from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import typer

from bms_core.learned import Learned
from codegen.training.topology.data import generate
from codegen.training.topology.packs import udds_scale
from hil.campaign.engine import Workers, as_finished
from hil.cli.console import err
from hil.cli.progress import counting_bar
from hil.report.findings import Findings
from hil.scenario.loading import Scenario, load_scenario
from hil.scenario.topology import FOREST_PERIOD_S, LOOK_AHEAD_PERIOD_S
from hil.studies.topology import report
from hil.studies.topology.runs import Outcome, Trial, run_policies, trace_policy
from hil.studies.topology.subject import ScenarioOption, describe, load_subject, setup_of, topology_of
from plant.files.errors import InputError
from plant.loads.vehicle import Vehicle

TEST_PACKS = 40  # in each range of SoC, for the forest's accuracy
TEST_STREAM = 100  # of random numbers; training uses lower ones


class Case(NamedTuple):
    spread: float
    udds: bool = False


CASES = {"usual": Case(0.3), "wide": Case(0.6), "wide_udds": Case(0.6, udds=True)}
MORE_CASES = {"close": Case(0.05), "narrow": Case(0.15)}


def _policies(subject: Scenario) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """The changes to the scenario that make each, and what there is to say of them."""
    key, given = "controller.topology.", topology_of(subject)
    policies: dict[str, dict[str, Any]] = {
        "fixed": {f"{key}strategy": "fixed"},
        "forest": {f"{key}strategy": "forest"},
        "slow_look_ahead": {f"{key}strategy": "look_ahead", f"{key}period_s": given.period_s or FOREST_PERIOD_S},
        "look_ahead": {f"{key}strategy": "look_ahead", f"{key}period_s": given.period_s or LOOK_AHEAD_PERIOD_S},
    }
    if given.period_s:
        del policies["slow_look_ahead"]
    try:
        load_scenario(subject, policies["forest"])
    except InputError as error:
        if "model" in given.model_fields_set:
            raise
        del policies["forest"]
        return policies, [f"The forest is left out. {error}"]
    return policies, []


def _accuracy(subject: Scenario, forest: Learned, layouts: tuple[int, ...], seed: int) -> dict[str, float]:
    test = generate(setup_of(subject), layouts, TEST_PACKS, False, [seed, TEST_STREAM])
    inputs = test.inputs(as_in_paper=forest.model.inputs > subject.config.rows)
    return {
        "rf_accuracy_pct": 100 * float(np.mean(forest.model.predict(inputs, forest.backend) == test.labels)),
        "commonest_label_pct": 100 * test.commonest_share,
    }


def _run(trials: list[tuple[str, Trial]], workers: Workers) -> dict[str, list[dict[str, Outcome]]]:
    """For each case, each pack's outcome under each policy."""
    answers: dict[int, dict[str, Outcome]] = {}
    with counting_bar(len(trials), "packs") as show:
        for position, outcomes in as_finished(run_policies, [trial for _, trial in trials], workers):
            answers[position] = outcomes
            show(len(answers))
    cases: dict[str, list[dict[str, Outcome]]] = {}
    for position, (name, _) in enumerate(trials):
        cases.setdefault(name, []).append(answers[position])
    return cases


def study(
    seed: Annotated[int, typer.Option(min=0)] = 1,
    packs: Annotated[int, typer.Option(min=1, max=100_000, help="How many are drawn for each case.")] = 200,
    scenario: ScenarioOption = None,
    model: Annotated[
        Path | None, typer.Option(help="A forest from `train topology`, in place of the scenario's.")
    ] = None,
    full: Annotated[
        bool, typer.Option("--full", help="Add spreads of 5 and 15 points, and every policy to each.")
    ] = False,
    workers: Annotated[int | None, typer.Option(min=1, max=1024, help="Local processes. [default: all cores]")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
) -> Findings:
    """Run packs of unequal cells to empty: wired as they are, and behind a switch matrix under each policy."""
    subject = load_subject(scenario)
    if model:
        subject = load_scenario(subject, {"controller.topology.model": str(model.absolute())})
    policies, notes = _policies(subject)
    cases = (MORE_CASES if full else {}) | CASES
    udds = {"load": {"drive": "udds", "scale": udds_scale(Vehicle()), "obey_limits": False}}
    trials = []
    for name, case in cases.items():
        chosen = {key: each for key, each in policies.items() if full or name == "usual" or key != "slow_look_ahead"}
        changes = {key: each | (udds if case.udds else {}) for key, each in chosen.items()}
        trials += [(name, Trial(subject, case.spread, seed, number, changes)) for number in range(packs)]

    accuracy: dict[str, float] = {}
    with err.status("Building the firmware, and testing the forest"):  # before the workers, which then find it built
        example = Trial(subject, CASES["usual"].spread, seed, 0, policies)
        traces = {name: trace_policy(example, name) for name in policies}
        if "forest" in policies and (built := example.scenario("forest").config.topology) and built.forest:
            accuracy = _accuracy(subject, built.forest, built.layouts, seed)
    outcomes = _run(trials, Workers(workers, scheduler))

    titles = {
        name: f"Spread {100 * case.spread:.0f} points, {'UDDS' if case.udds else 'constant power'}"
        for name, case in cases.items()
    }
    labels = {"fixed": "Fixed", "forest": "Forest"} | {
        name: f"Look-ahead, {changes['controller.topology.period_s']:g} s"
        for name, changes in policies.items()
        if name.endswith("look_ahead")
    }
    summary = f"{describe(subject)} {packs} packs in each case, seed {seed}, through frames on the host target."
    return report.findings(summary, report.Names(titles, labels), outcomes, accuracy, traces, notes)
