"""The paper's tables, from networks that are trained again."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from codegen.training.datasets import DataSet, chamber_c
from codegen.training.soc import method
from codegen.training.soc.series import Series
from hil.report.study_report import ResultPlot, ResultTable, Value, line
from hil.studies.soc.training import describe_settings, public_series
from plant.cell.definition import Cell, load_cell

# For a network and a number of copies of the data: the mean and deviation of RMSE in per cent, in training and test.
PUBLISHED = {
    ("linear", 1): ("4.52 (0.04)", "3.80 (0.08)"),
    ("mlp", 1): ("4.40 (1.38)", "2.45 (0.32)"),
    ("mlp", 5): ("4.71 (0.39)", "2.28 (0.32)"),
    ("mlp", 10): ("2.09 (0.09)", "1.83 (0.17)"),
    ("cnn", 1): ("2.70 (0.18)", "2.26 (0.49)"),
    ("cnn", 5): ("2.48 (0.35)", "2.17 (0.31)"),
    ("cnn", 10): ("2.61 (0.46)", "1.78 (0.34)"),
}
COLUMNS = ("Network", "Data", "Paper, training", "Ours, training", "Paper, test", "Ours, test")


@dataclass(frozen=True)
class Repeated:
    """One network, trained five times on one amount of data."""

    name: str
    copies: int
    settings: str
    training_pct: list[float]
    test_pct: list[float]
    rmse_by_epoch: Sequence[float]


def retraining(data: DataSet, name: str, seed: int) -> Callable[[], list[Repeated]]:
    """The logs are read here, since a worker may not have them."""
    test = public_series(data, [file for file in data.held_out if chamber_c(file) == 25], name)
    return partial(_retrain, name, load_cell(data.name), public_series(data, data.training, name), test, seed)


def _retrain(name: str, cell: Cell, real: list[Series], test: list[Series], seed: int) -> list[Repeated]:
    search, found = method.grid_search(name, cell, real, seed, charges=False), []
    for copies in [copies for each, copies in PUBLISHED if each == name] or [method.COPIES]:
        trials = method.repeat(name, cell, real, search.best, copies, seed, method.REPEATS, charges=False)
        training_pct = [100 * trial.training_rmse for trial in trials]
        test_pct = [100 * method.rmse(name, trial.learned.model, test) for trial in trials]
        history = trials[0].learned.rmse_by_epoch
        found.append(Repeated(name, copies, describe_settings(search), training_pct, test_pct, history))
    return found


def describe(data: DataSet, found: Sequence[Repeated]) -> tuple[dict[str, Any], list[ResultTable | ResultPlot]]:
    metrics = {f"{each.name}_{each.copies}x_rmse_pct": np.mean(each.test_pct) for each in found}
    chosen = dict.fromkeys(f"{each.name}: {each.settings}" for each in found if each.rmse_by_epoch)
    rows: list[tuple[Value, ...]] = []
    curves = []
    for each in found:
        paper, amount = PUBLISHED.get((each.name, each.copies), (None, None)), f"{each.copies}x"
        rows.append((each.name, amount, paper[0], _spread(each.training_pct), paper[1], _spread(each.test_pct)))
        if history := each.rmse_by_epoch:
            curves.append(line(f"{each.name}, {amount}", 1 + np.arange(len(history)), 100 * np.array(history)))
    note = (
        "The mean and standard deviation of five trainings, tested on held-out cycles at 25 degC. The paper's Samsung "
        f"30Q data is not at hand, so the two sides differ in cell and load. Grid search chose {'; '.join(chosen)}."
    )
    return metrics, [
        ResultTable(f"The paper's method on {data.name}: RMSE of SoC (%)", COLUMNS, rows, note),
        ResultPlot(
            f"Convergence on {data.name}",
            "Epoch",
            "Training RMSE (%)",
            curves,
            layout={"yaxis": {"rangemode": "tozero"}},
        ),
    ]


def _spread(values: list[float]) -> str:
    return f"{np.mean(values):.2f} ({np.std(values, ddof=1):.2f})"
