"""`bmsloop train thermal`"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from bms_core.inference import Model, save_model
from bms_core.thermal.surrogate import LEVEL_NAMES
from codegen.training.thermal.classifiers import accuracy_pct, confusion, fit_classifiers, for_controller
from codegen.training.thermal.labels import ERROR_LIMIT_K
from codegen.training.thermal.samples import PAPER_SAMPLES, Labelled, draw_labelled
from codegen.training.thermal.tuning import Task, tune_demand, tune_tree
from hil.campaign.engine import Workers
from hil.cli.console import err
from hil.report.findings import Findings, Table
from hil.scenario.loading import Scenario
from hil.studies.thermal.days import PAPER_DAY, TRAINING, Changes, ScenarioOption, other_days, own_day
from hil.studies.thermal.runs import Job, Run, controller, run_job, run_jobs, task_of
from plant.files.errors import InputError

TRAINING_DAYS = 32
TRAINING_SAMPLES = PAPER_SAMPLES * 3 // 4
CLASSIFIERS = {
    "tree": "Tree",
    "plain-tree": "Tree, as fitted",
    "knn": "KNN",
    "bayes": "Naive Bayes",
    "svm": "SVM",
}

WorkersOption = Annotated[int | None, typer.Option(min=1, max=1024, help="Local processes. [default: all cores]")]
SchedulerOption = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


def model_path(folder: Path, name: str) -> Path:
    return folder.absolute() / f"thermal-{name}.npz"


def baseline(scenario: Scenario, changes: Changes) -> Run:
    """The thermostat on the scenario's own day. It runs in this process, which leaves the workers a compiled loop."""
    with err.status("Running the thermostat"):
        run = run_job(Job(scenario.source, changes | controller(scenario), keeps_curves=True))
    if run.trips:
        raise InputError(
            f"{scenario.source}: the controller trips on {', '.join(run.trips)}, which cuts the day short. "
            "Lighten the load, or size [coolant] for it."
        )
    if run.figures.energy_kwh == 0:
        raise InputError(
            f"{scenario.source}: the thermostat never runs the chiller, so there is no energy to save. "
            "Give the day a heavier load, or another [pack] ambient_c."
        )
    return run


def fit_models(task: Task, precool_share: float, seed: int) -> tuple[dict[str, Model], Labelled]:
    """The models by name, and the labelled samples that were kept from them."""
    dice = np.random.default_rng([seed, TRAINING, 1])
    with err.status(f"Labelling {PAPER_SAMPLES:,} states, and fitting the classifiers"):
        samples = draw_labelled(task.design, task.days[0], PAPER_SAMPLES, dice)
        training = samples.part(slice(TRAINING_SAMPLES))
        models = fit_classifiers(training, seed)
    with err.status("Tuning in closed loop"):
        models["tree"] = tune_tree(task, models["plain-tree"], training, dice)
        models["tuned"] = for_controller(tune_demand(replace(task, serves_own_day=False), dice), training)
        if task.days[0].charge_excess_j.any():
            models["preview"] = for_controller(tune_demand(task, dice, precool_share), training)
    return models, samples.part(slice(TRAINING_SAMPLES, None))


def train_into(
    folder: Path, scenario: Scenario, changes: Changes, own: Run, seed: int, workers: Workers
) -> tuple[dict[str, Model], Labelled]:
    dice, base = np.random.default_rng([seed, TRAINING, 0]), changes | controller(scenario)
    jobs = [Job(scenario.source, base | day, keeps_curves=True) for day in other_days(scenario, TRAINING_DAYS, dice)]
    task = task_of(scenario, [own, *run_jobs(jobs, workers)])
    models, held_out = fit_models(task, scenario.settings.controller.thermal.precool_share, seed)
    for name, model in models.items():
        save_model(model, model_path(folder, name))
    return models, held_out


def judge(models: Mapping[str, Model], samples: Labelled) -> tuple[dict[str, float], list[Table]]:
    """The classifiers' figures, and their confusion matrices."""
    counts = {name: confusion(models[name], samples) for name in CLASSIFIERS}
    figures = {f"{name.replace('-', '_')}_accuracy_pct": accuracy_pct(each) for name, each in counts.items()}
    figures["tree_leaves"] = len(vars(models["tree"].layers[0])["leaves"])
    tables = [
        Table(
            f"{CLASSIFIERS[name]}: {accuracy_pct(each):.1f} % right",
            ("Label, by answer", *LEVEL_NAMES),
            [(label, *row) for label, row in zip(LEVEL_NAMES, each.tolist(), strict=True)],
        )
        for name, each in counts.items()
    ]
    return figures, tables


def train(
    out: Path,
    scenario: ScenarioOption = None,
    seed: Annotated[int, typer.Option(min=0, help="For the samples and the days of training.")] = 1,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> Findings:
    """Label states of the pack by trying every sequence of levels, fit four classifiers, and tune in closed loop."""
    studied, changes = own_day(scenario or PAPER_DAY)
    models, held_out = train_into(out, studied, changes, baseline(studied, changes), seed, Workers(workers, scheduler))
    figures, tables = judge(models, held_out)
    figures |= {"samples": PAPER_SAMPLES, "beyond_limit_pct": 100 * float(np.mean(held_out.errors_k > ERROR_LIMIT_K))}
    summary = (
        f"{len(models)} models are in {out}. To use one, write in [controller.thermal]: "
        f'strategy = "surrogate" and model = "{model_path(out, "tree").as_posix()}".\n'
        f"The matrices are of the {len(held_out.levels):,} samples that no model saw. In "
        f"{figures['beyond_limit_pct']:.0f} % of them, no sequence keeps the mean error within {ERROR_LIMIT_K:g} K."
    )
    return Findings("Models for the chiller", summary, figures, tables)
