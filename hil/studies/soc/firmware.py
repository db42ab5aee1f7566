"""The estimators as they run in the firmware, scored on held-out cycles and timed on a Cortex-M4."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from codegen.training.datasets import DataSet, chamber_c
from hil.report.study_report import ResultPlot, ResultTable, Value, line
from hil.scenario import load_scenario
from hil.studies.running import PackedScenario
from hil.workflows.replay.player import ReplayResult, one_cell_scenario, play_to_end
from hil.workflows.replay.scoring import reference_soc, soc_rmse_pct
from plant.cell.definition import load_cell
from plant.fitting.record import Record
from plant.fitting.residuals import residuals
from plant.logs.log import Floats

ESTIMATORS = ("coulomb", "ekf", "linear", "mlp", "cnn", "fading")
INITIAL_SOC_ERROR = 0.3
COUNTED_ROWS = 300

Scores = tuple[dict[str, Any], list[ResultTable | ResultPlot]]


@dataclass(frozen=True)
class Condition:
    key: str
    heading: str
    temp_c: float = 25
    start_soc: float = 1.0
    initial_soc_error: tuple[float, ...] = (-INITIAL_SOC_ERROR,)
    offsets: tuple[tuple[float, float], ...] = ((0, 0),)  # of the sensors, in A and V


CONDITIONS = (
    Condition("25c", "25 degC"),
    Condition("10c", "10 degC", temp_c=10),
    Condition("0c", "0 degC", temp_c=0),
    Condition("minus_10c", "-10 degC", temp_c=-10),
    Condition("mid_cycle", "From 55 %", start_soc=0.55, initial_soc_error=(-INITIAL_SOC_ERROR, INITIAL_SOC_ERROR)),
    Condition("late_start", "From 40 %", start_soc=0.4, initial_soc_error=(INITIAL_SOC_ERROR,)),
    Condition("current_bias", "50 mA off", offsets=((0.05, 0), (-0.05, 0))),
    Condition("voltage_bias", "10 mV off", offsets=((0, 0.01), (0, -0.01))),
)
HOW_SCORED = (
    "The worst held-out cycle, through frames to the C firmware. The last four columns are at 25 degC: two starts in "
    "mid-cycle, and sensor offsets of either sign. The EKF starts 30 points wrong, counting starts right, and the "
    "networks, which take no first guess, are scored alone, without their fallback. "
    "Linear, MLP and CNN were trained at 25 degC alone."
)


def scoring(data: DataSet, cell: str, estimators: Sequence[str], note: str) -> Callable[[], Scores]:
    """`cell` is the preset or the file that was fitted to `data`. It and the logs travel with the call."""
    records, packed = (
        [data.read(file) for file in data.held_out],
        PackedScenario.of(load_scenario(one_cell_scenario(cell))),
    )
    return partial(_score_packed, packed, data, records, estimators, note)


def counting(data: DataSet) -> Callable[[], tuple[dict[str, Any], ResultTable]]:
    return partial(_count_costs, data.name, data.read(data.held_out[0]).rows(slice(COUNTED_ROWS)))


def _score_packed(
    packed: PackedScenario, data: DataSet, records: Sequence[Record], names: Sequence[str], note: str
) -> Scores:
    with packed.opened() as scenario:
        return _score(data, scenario.settings.pack.cell, records, names, note)


def _score(data: DataSet, cell: str, records: Sequence[Record], estimators: Sequence[str], note: str) -> Scores:
    conditions = [each for each in CONDITIONS if any(chamber_c(record.name) == each.temp_c for record in records)]
    metrics, open_loop = _open_loop(data, cell, records)
    shown = next(record for record in records if chamber_c(record.name) == 25)
    rows: list[tuple[Value, ...]] = []
    traces = []
    for name in estimators:
        errors = {f"{name}_{each.key}_rmse_pct": _worst_pct(data, cell, name, each, records) for each in conditions}
        metrics |= errors
        rows.append((name, *errors.values()))
        soc = _estimate(shown, cell, name, 1.0, -INITIAL_SOC_ERROR)
        traces.append(line(name, shown.time_s / 3600, 100 * (soc - reference_soc(shown, data.capacity_ah))))
    headings = ("", *(each.heading for each in conditions))
    return metrics, [
        ResultTable(f"In the firmware, {data.name}: RMSE of SoC (%)", headings, rows, note),
        ResultPlot(f"Error of SoC on {shown.name}, {data.name}", "Time (h)", "Points of SoC", traces),
        open_loop,
    ]


def _count_costs(cell: str, record: Record) -> tuple[dict[str, Any], ResultTable]:
    metrics = {}
    for name, backend in [*((name, "compact") for name in ESTIMATORS), ("mlp", "m2cgen")]:
        timing = _played(record, one_cell_scenario(cell, backend, method=name), "cortex-m4").metrics["timing"]
        key = name if backend == "compact" else f"{name}_{backend}"
        metrics[key] = {metric: timing[metric] for metric in ("flash_bytes", "ram_bytes", "cycles_max", "cycles_mean")}
        metrics[key]["added_flash_bytes"] = timing["flash_bytes"] - metrics["coulomb"]["flash_bytes"]
    return metrics, ResultTable(
        "Cost on an emulated Cortex-M4",
        ("", "Flash (B)", "RAM (B)", "Worst step (cycles)", "Mean step (cycles)", "Flash above counting (B)"),
        [(name, *costs.values()) for name, costs in metrics.items()],
        "The whole controller for one row, at one step a second. Cycles are the upper end of their range.",
    )


def _open_loop(data: DataSet, cell: str, records: Sequence[Record]) -> tuple[dict[str, Any], ResultTable]:
    model, metrics = load_cell(cell), {}
    rows: list[tuple[Value, ...]] = []
    for temp_c in sorted({chamber_c(record.name) for record in records}, reverse=True):
        errors_mv = [
            residuals(model, record, reference_soc(record, data.capacity_ah)).rmse_above_10_pct_mv or 0.0
            for record in records
            if chamber_c(record.name) == temp_c
        ]
        metrics[f"voltage_{temp_c:g}c_rmse_mv".replace("-", "minus_")] = np.median(errors_mv)
        rows.append((f"{temp_c:g} degC", len(errors_mv), float(np.median(errors_mv)), max(errors_mv)))
    title = f"Open-loop voltage, {data.name}: RMSE above 10 % SoC (mV)"
    return metrics, ResultTable(title, ("", "Cycles", "Median", "Worst"), rows, decimals=1)


def _worst_pct(data: DataSet, cell: str, name: str, condition: Condition, records: Sequence[Record]) -> float:
    errors_pct = []
    for whole in (record for record in records if chamber_c(record.name) == condition.temp_c):
        reference = reference_soc(whole, data.capacity_ah)
        rows = slice(int(np.argmax(reference <= condition.start_soc)), None)
        record = whole.rows(rows)
        for offset_a, offset_v in condition.offsets:
            sensed = replace(record, current_a=record.current_a + offset_a, voltage_v=record.voltage_v + offset_v)
            for initial_soc_error in condition.initial_soc_error if name == "ekf" else (0,):
                soc = _estimate(sensed, cell, name, condition.start_soc, initial_soc_error)
                errors_pct.append(soc_rmse_pct(record, soc, reference[rows]))
    return max(errors_pct)


def _estimate(record: Record, cell: str, name: str, true_soc: float, initial_soc_error: float) -> Floats:
    first_guess = {"coulomb": true_soc, "ekf": true_soc + initial_soc_error}.get(name)
    played = _played(record, one_cell_scenario(cell, method=name, initial_soc=first_guess), "host")
    return played.model.soc if played.model else played.soc


def _played(record: Record, scenario: dict[str, Any], target: str) -> ReplayResult:
    return play_to_end(record, load_scenario(scenario).config, target)
