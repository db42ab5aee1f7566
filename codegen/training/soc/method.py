"""The steps from logs to a network: more data, a grid search, and repeated training."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from sklearn.model_selection import ParameterGrid

from bms_core.inference import Model
from codegen.training.soc.cell_signature import CellSignature
from codegen.training.soc.inputs import inputs, training_rows
from codegen.training.soc.networks import DESIGNS, FittedEstimator, Settings
from codegen.training.soc.series import Series, augmented, simulated
from plant.cell.definition import Cell

COPIES = 10  # the paper's best: ten times the original data
REPEATS = 5
PHASES = 2
# How far a network is trusted beyond its training data
RANGE_MARGIN_V, RANGE_MARGIN_C_RATE, RANGE_MARGIN_K = 0.05, 0.25, 5.0


@dataclass(frozen=True)
class TrainingTrial:
    learned: FittedEstimator
    training_rmse: float
    ranges: dict[str, list[float]]


@dataclass(frozen=True)
class GridSearch:
    best: Settings
    tried: list[tuple[Settings, float]]  # with the RMSE on the log that was set aside
    set_aside: str | None


def rmse(name: str, model: Model, data: Sequence[Series]) -> float:
    """Over all blocks of all the series, each from its own start."""
    parts = [inputs(DESIGNS[name].inputs, series) for series in data]
    errors = np.concatenate([model.scores(x)[:, 0] - soc for x, soc in parts])
    return float(np.sqrt(np.mean(errors**2)))


def train_once(
    name: str,
    cell: Cell,
    real: Sequence[Series],
    settings: Settings,
    copies: int,
    seed: Sequence[int],
    charges: bool = True,
) -> TrainingTrial:
    """Without `charges`, the data is that of the paper, which has only discharges."""
    design, rng = DESIGNS[name], np.random.default_rng(seed)
    original = [*real, *simulated(cell, real, rng, pauses=design.inputs == "fading", charges=charges)]
    data = original + [augmented(series, rng) for _ in range(copies - 1) for series in original]
    x, soc = training_rows(design.inputs, data, rng, PHASES)
    ends_v = min(each.voltage_v.min() for each in real), max(each.voltage_v.max() for each in real)
    learned = design.learn(x, soc, {**settings, "middle_v": np.mean(ends_v)}, rng)
    rows = rng.permutation(len(x))[:10_000]
    training_rmse = float(np.sqrt(np.mean((learned.model.scores(x[rows])[:, 0] - soc[rows]) ** 2)))
    return TrainingTrial(learned, training_rmse, _ranges(cell, real, original))


def _ranges(cell: Cell, real: Sequence[Series], original: Sequence[Series]) -> dict[str, list[float]]:
    """Of the blocks' means. Temperature is that of the logs alone, since few simulated runs are warmer."""
    pairs = np.vstack([inputs("window", series)[0][1:, -2:] for series in original])
    seen = {
        "voltage_v": (pairs[:, 0], RANGE_MARGIN_V),
        "current_a": (pairs[:, 1], RANGE_MARGIN_C_RATE * cell.capacity_ah),
        "temp_c": (np.concatenate([series.temp_c for series in real]), RANGE_MARGIN_K),
    }
    return {
        name: [round(float(values.min()) - margin, 3), round(float(values.max()) + margin, 3)]
        for name, (values, margin) in seen.items()
    }


def grid_search(name: str, cell: Cell, real: Sequence[Series], seed: int, charges: bool = True) -> GridSearch:
    """Evaluated on the last log, which is held out. A single log is evaluated on itself."""
    check = [series for series in real if series.name == real[-1].name]
    rest = [series for series in real if series.name != real[-1].name]
    tried = []
    for settings in ParameterGrid(dict(DESIGNS[name].grid)):
        trial = train_once(name, cell, rest or real, settings, 1, (seed, 0), charges)
        tried.append((settings, rmse(name, trial.learned.model, check)))
    return GridSearch(min(tried, key=lambda pair: pair[1])[0], tried, real[-1].name if rest else None)


def repeat(
    name: str,
    cell: Cell,
    real: Sequence[Series],
    settings: Settings,
    copies: int,
    seed: int,
    repeats: int,
    charges: bool = True,
) -> list[TrainingTrial]:
    return [train_once(name, cell, real, settings, copies, (seed, copies, 1 + k), charges) for k in range(repeats)]


def best_model(cell: Cell, trials: Sequence[TrainingTrial]) -> Model:
    """Chosen by training error alone. Its notes say what it was trained for, which the controller then checks."""
    best = min(trials, key=lambda trial: trial.training_rmse)
    notes = {"cell": cell.name, "credit": cell.description, "ranges": best.ranges}
    return replace(best.learned.model, notes=notes | CellSignature.of(cell)._asdict())
