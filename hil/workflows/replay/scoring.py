"""Compares a replay's estimates with the log's Ah counter, and the cell model with the log's voltage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hil.report.study_report import ResultPlot, ResultTable, StudyReport, Value, line
from hil.workflows.replay.player import ReplayResult
from plant.cell.definition import Cell
from plant.fitting.open_loop import soc_along
from plant.fitting.placement import estimate_start_soc
from plant.fitting.record import Record
from plant.fitting.residuals import residuals
from plant.logs.log import SECONDS_PER_HOUR, Floats, flowed_a

SETTLING_S = 600.0
SAME_START = 0.02
SAME_CAPACITY = 0.05
OTHER_CAPACITY = (
    "The estimator finds {:.4g} Ah, and its SoC is a fraction of that. The score divides the Ah counter by the cell "
    "file's {:.4g} Ah, so it counts the difference as an error."
)
NO_ESTIMATE = "The firmware published no SoC: Status.soc was 0 in every frame. So the estimate is not scored."


@dataclass(frozen=True)
class ReplayComparison:
    record: Record
    capacity_ah: float
    soc_reference: Floats | None
    model_v: Floats
    voltage_metrics: dict[str, float | None]
    notes: list[str]


def reference_soc(record: Record, capacity_ah: float, start_soc: float = 1.0) -> Floats:
    return start_soc - (record.discharged_ah - record.discharged_ah[0]) / capacity_ah


def soc_rmse_pct(record: Record, estimate: Floats, reference: Floats) -> float:
    """Over time, without the opening rest."""
    return 100 * float(np.sqrt(np.average((estimate - reference) ** 2, weights=record.scored_s)))


def compare(cell: Cell, record: Record, start_soc: float | None, true_soc: float | None) -> ReplayComparison:
    """The model starts from the true SoC if that is given, or else from the estimator's."""
    notes, given_soc = [], start_soc if true_soc is None else true_soc
    if true_soc is None:
        true_soc = estimate_start_soc(cell, record)
        if record.has_counter or given_soc is None:
            notes.append(f"By its voltage, the log starts at SoC {true_soc:.3f}. --true-soc sets that.")
        if given_soc is not None and abs(given_soc - true_soc) > SAME_START:
            notes.append(f"The model's voltage starts from --start-soc {given_soc:g}, which does not match the log.")
    if not record.has_counter:
        notes.append("The log has no Ah counter, so the estimate is not scored.")
    driven = record
    if record.known.all():  # else only the counter knows what flowed while nothing was logged
        steps_ah = flowed_a(record.time_s, record.current_a) * np.diff(record.time_s) / SECONDS_PER_HOUR
        driven = replace(record, discharged_ah=np.cumsum(np.append(0, steps_ah)))
    else:
        notes.append("Charge moved while nothing was logged. The estimator cannot know of it.")
    soc = soc_along(cell, driven, true_soc if given_soc is None else given_soc)
    found = residuals(cell, record, soc)
    metrics = {"voltage_rmse_mv": found.rmse_mv, "voltage_rmse_above_10_pct_mv": found.rmse_above_10_pct_mv}
    reference = reference_soc(record, cell.capacity_ah, true_soc) if record.has_counter else None
    return ReplayComparison(record, cell.capacity_ah, reference, found.model_v, metrics, notes)


def write_trace(path: Path, comparison: ReplayComparison, played: ReplayResult) -> None:
    record, soc = comparison.record, played.soc
    columns = {name: getattr(record, name) for name in ("time_s", "current_a", "voltage_v", "temp_c")}
    columns |= {"soc_estimate": soc, "model_voltage_v": comparison.model_v}
    if comparison.soc_reference is not None:
        columns["soc_reference"] = comparison.soc_reference
    if np.isfinite(played.capacity_ah).any():
        columns |= {"soc_uncertainty": played.soc_uncertainty, "capacity_ah": played.capacity_ah}
    table = np.column_stack([values[: len(soc)] for values in columns.values()])
    formats = ["%.3f"] + ["%.6f"] * (len(columns) - 1)
    np.savetxt(path, table, formats, ",", header=",".join(columns), comments="")


def describe_replay(
    comparison: ReplayComparison, played: ReplayResult, summary: str, notes: Sequence[str]
) -> StudyReport:
    record, reference = comparison.record, comparison.soc_reference
    hours = record.time_s / SECONDS_PER_HOUR
    socs = [line("Estimate", hours, 100 * played.soc)]
    if not played.soc.any():
        reference, notes = None, [NO_ESTIMATE, *notes]
    voltages = [line("Measured", hours, record.voltage_v), line("Model, open loop", hours, comparison.model_v)]
    plots = [
        ResultPlot("State of charge", "Time (h)", "SoC (%)", socs),
        ResultPlot("Voltage", "Time (h)", "V", voltages),
    ]
    if has_health := bool(np.isfinite(played.capacity_ah[-1])):
        plots.append(ResultPlot("Capacity", "Time (h)", "Ah", [line("Estimate", hours, played.capacity_ah)]))
    rmse_pct = worst_pct = None
    if reference is not None:
        error_pct = 100 * (played.soc - reference)
        settled = record.time_s >= record.time_s[record.first_active_row] + SETTLING_S
        rmse_pct = soc_rmse_pct(record, played.soc, reference)
        worst_pct = float(np.abs(error_pct[settled]).max()) if settled.any() else None
        socs.append(line("Ah counter", hours, 100 * reference))
        errors = [line("Error", hours, error_pct)]
        if has_health:
            errors.append(line("Twice the published uncertainty", hours, 200 * played.soc_uncertainty))
        plots.insert(1, ResultPlot("Estimate minus counter", "Time (h)", "Points of SoC", errors))
    scores: dict[str, Any] = {"soc_rmse_pct": rmse_pct, "soc_max_error_pct": worst_pct, **comparison.voltage_metrics}
    scores["capacity_ah"] = float(played.capacity_ah[-1]) if has_health else None
    if reference is not None and has_health and abs(scores["capacity_ah"] / comparison.capacity_ah - 1) > SAME_CAPACITY:
        notes = [OTHER_CAPACITY.format(scores["capacity_ah"], comparison.capacity_ah), *notes]
    labels = (
        "SoC, RMSE (%)",
        "SoC, largest error after ten minutes (%)",
        "Open-loop voltage, RMSE (mV)",
        "The same above 10 % SoC (mV)",
        "Capacity, as estimated at the end (Ah)",
    )
    notes = [*comparison.notes, *played.notes, *notes]
    rows: list[tuple[Value, ...]] = list(zip(labels, scores.values(), strict=True))
    if model := played.model:
        model_pct = None if reference is None else soc_rmse_pct(record, np.nan_to_num(model.soc), reference)
        scores |= {"model_soc_rmse_pct": model_pct, "out_of_scope_s": model.out_of_scope_s}
        rows.insert(1, ("The network alone, RMSE (%)", model_pct))
        socs.append(line("The network alone", hours, 100 * model.soc))
        notes += model.notes
    metrics = {"rows": len(played.soc), **scores, "frames_sha256": played.frames_sha256, "metrics": played.metrics}
    table = ResultTable("Results", ("", "Value"), rows)
    return StudyReport(
        f"Replay of {record.name}", summary, metrics | {"notes": notes}, [table, "\n".join(notes), *plots]
    )
