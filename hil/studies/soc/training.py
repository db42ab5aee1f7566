"""`bmsloop train soc`"""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from bms_core.estimation.history import BLOCK_S, WINDOW_BLOCKS
from bms_core.inference import save_model
from codegen.training.datasets import LG, PANASONIC, DataSet, chamber_c
from codegen.training.soc import method
from codegen.training.soc.networks import DESIGNS
from codegen.training.soc.series import Series, measured
from hil.report.study_report import ResultTable, StudyReport, Value
from hil.studies.options import SeedOption
from hil.workflows import log_options as reading
from hil.workflows.replay.scoring import reference_soc
from hil.workflows.terminal import err
from plant.cell.definition import Cell, load_cell
from plant.files.errors import InputError, suggest
from plant.fitting.placement import estimate_start_soc
from plant.fitting.record import Record, check_belongs

MIN_SOC_RANGE = 0.3


def train(
    out: Path,
    logs: Annotated[
        list[Path] | None, typer.Argument(help="Drive-cycle logs of your cell. Default: the public data.")
    ] = None,
    cell: Annotated[str | None, typer.Option(help="The preset or cell file of the logged cell.")] = None,
    estimator: Annotated[list[str] | None, typer.Option(help="linear, mlp, cnn or fading. Default: all.")] = None,
    start_soc: reading.StartSocsOption = None,
    repeats: Annotated[
        int, typer.Option(min=1, max=100, help="Number of training runs. The best one is kept.")
    ] = method.REPEATS,
    seed: SeedOption = 1,
    ambient_c: reading.AmbientsOption = None,
    log_options: reading.LogFlags = None,
) -> StudyReport:
    """Train the networks that estimate SoC: the shipped ones again, or new ones on your logs."""
    names = list(dict.fromkeys(estimator or DESIGNS))
    for name in names:
        if name not in DESIGNS:
            raise InputError(f"--estimator {name}: is not a network. {suggest(name, DESIGNS)}")
    if bool(logs) != bool(cell):
        raise InputError("Give logs together with --cell, or neither. `bmsloop fit` makes a cell file from the logs.")
    notes: list[str] = []
    if logs and cell:
        model, starts = load_cell(cell), reading.start_socs(start_soc, len(logs))
        records, notes = reading.read_records(logs, log_options, ambient_c)
        series = _labelled(model, records, starts, notes)
        jobs = [(f"soc-{name}", name, model, series) for name in names]
    else:
        jobs = [
            (f"soc-{name}-{data.name}", name, load_cell(data.name), public_series(data, data.training, name))
            for data in (PANASONIC, LG)
            for name in names
        ]
    metrics: dict[str, Any] = {}
    rows: list[tuple[Value, ...]] = []
    for stem, name, model, series in jobs:
        with err.status(f"Training {stem}"):
            search = method.grid_search(name, model, series, seed)
            trials = method.repeat(name, model, series, search.best, method.COPIES, seed, repeats)
        save_model(method.best_model(model, trials), out / f"{stem}.npz")
        errors = {
            "training_rmse_pct": 100 * min(trial.training_rmse for trial in trials),
            "validation_rmse_pct": 100 * min(rmse for _, rmse in search.tried) if search.set_aside else None,
        }
        metrics[stem] = {**errors, "settings": search.best}
        rows.append((f"{stem}.npz", describe_settings(search), *errors.values()))
    note = (
        "The last log is set aside while settings are chosen, and then joins the rest. Replay another for a fair score."
    )
    table = ResultTable("Models", ("File", "Settings", "Training RMSE (%)", "On the log set aside (%)"), rows, note)
    return StudyReport("Networks for SoC", f"The models are in {out}.", metrics, [table, "\n".join(notes)])


def public_series(data: DataSet, files: Sequence[str], name: str) -> list[Series]:
    """The paper's networks do not see temperature, so they get only the cycles at 25 degC."""
    records = [data.read(file) for file in files if DESIGNS[name].inputs == "fading" or chamber_c(file) == 25]
    records.sort(key=lambda record: chamber_c(record.name) == 25)  # so that one of these is set aside
    return [series for record in records for series in measured(record, reference_soc(record, data.capacity_ah))]


def describe_settings(search: method.GridSearch) -> str:
    return ", ".join(f"{key} {value}" for key, value in search.best.items()) or "none to choose"


def _labelled(cell: Cell, records: Sequence[Record], starts: Sequence[float | None], notes: list[str]) -> list[Series]:
    series = []
    for record, start in zip(records, starts, strict=True):
        check_belongs(record, cell)
        if start is None:
            start = estimate_start_soc(cell, record)
            notes.append(f"{record.name}: by its voltage, it starts at SoC {start:.3f}. --start-soc sets that.")
        pieces = measured(record, reference_soc(record, cell.capacity_ah, start))
        if not (usable := [piece for piece in pieces if len(piece.soc) > WINDOW_BLOCKS * BLOCK_S]):
            raise InputError(f"{record.name}: is too short to train on. It must run for {WINDOW_BLOCKS * BLOCK_S} s.")
        series += usable
    soc, temp_c = (np.concatenate([getattr(each, name) for each in series]) for name in ("soc", "temp_c"))
    if np.ptp(soc) < MIN_SOC_RANGE:
        raise InputError(f"The logs cover only SoC {soc.min():.2f} to {soc.max():.2f}. Add a whole discharge.")
    span = f"from {temp_c.min():.0f} to {temp_c.max():.0f} degC"
    notes.append(f"The networks are valid for loads like these, {span}. Beyond that, the controller uses its EKF.")
    return series
