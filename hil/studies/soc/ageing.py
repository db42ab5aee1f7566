"""The EKF in the firmware with an aged cell, a current offset and the cold, on held-out measured data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from bms_core.config import Config
from bms_core.estimation.cell_model import FIRST_PAIR, R0
from codegen.training.datasets import DataSet, chamber_c, data_folder
from hil.report.study_report import ResultTable
from hil.scenario import load_scenario
from hil.workflows.replay.player import one_cell_scenario, play_to_end
from hil.workflows.replay.scoring import reference_soc, soc_rmse_pct
from plant.cell.definition import Cell
from plant.fitting.cell_file import cell_toml
from plant.fitting.fit import fit_cell
from plant.fitting.record import Record, to_record
from plant.logs import read_log

AGED_CAPACITY, AGED_RESISTANCE = 0.8, 1.4
OFFSETS_A = (0.05, -0.05)


@dataclass(frozen=True)
class Condition:
    key: str
    heading: str
    temps_c: tuple[float, ...] = (25,)
    offsets_a: tuple[float, ...] = (0,)
    is_aged: bool = False
    start_socs: tuple[float, ...] = (1,)
    always_closed: bool = False


CONDITIONS = (
    Condition("25c", "25 degC"),
    Condition("cold", "10 to -10 degC", temps_c=(10, 0, -10)),
    Condition("minus_20c", "-20 degC", temps_c=(-20,)),
    Condition("offset", "50 mA off", offsets_a=OFFSETS_A),
    Condition("aged", "Aged", is_aged=True),
    Condition("both", "Both", offsets_a=OFFSETS_A, is_aged=True),
    Condition("never_open", "50 mA, never open", offsets_a=OFFSETS_A, always_closed=True),
    Condition("mid_cycle", "Mid-cycle", start_socs=(0.7, 0.55, 0.4)),
    Condition("mid_cycle_aged", "Mid-cycle, aged", is_aged=True, start_socs=(0.7, 0.55, 0.4)),
)
HOW_SCORED = (
    "The worst held-out drive, with the default settings and an empty memory. Aged: the controller's cell has 1/0.8 of "
    "the true capacity and 1/1.4 of the true resistance, but the true OCV. Mid-cycle: starts under load at 70, 55 and "
    "40 %. The last column is the fraction of the time, in all these runs, that the error is within twice the "
    "published uncertainty."
)
CALCE_CREDIT = "Measured by the CALCE Battery Group, University of Maryland."


def _config(cell: Cell) -> Config:
    with TemporaryDirectory() as folder:
        path = Path(folder) / "cell.toml"
        path.write_text(cell_toml(cell), encoding="utf-8")
        return load_scenario(one_cell_scenario(str(path))).config


def as_new(config: Config) -> Config:
    """The controller that was built when this cell was new, if it is aged now."""
    parameters = np.array(config.cell.parameters, np.float32)
    parameters[..., R0] /= AGED_RESISTANCE
    parameters[..., FIRST_PAIR::2] /= AGED_RESISTANCE
    table = tuple(tuple(map(tuple, at_one_temp)) for at_one_temp in parameters)
    cell = replace(config.cell, capacity_ah=config.cell.capacity_ah / AGED_CAPACITY, parameters=table)
    return replace(config, cell=cell)


def score(
    data: DataSet, cell: Cell, records: Sequence[Record], conditions: Sequence[Condition] = CONDITIONS
) -> dict[str, float | None]:
    """The worst RMSE in each condition, or None where there is no drive for it."""
    fresh, covered = _config(cell), []
    metrics: dict[str, float | None] = {}
    for each in conditions:
        config, errors_pct = as_new(fresh) if each.is_aged else fresh, []
        for whole in (record for record in records if chamber_c(record.name) in each.temps_c):
            whole_reference = reference_soc(whole, data.capacity_ah)
            for first in (int(np.argmax(whole_reference <= soc)) for soc in each.start_socs):
                record, reference = whole.rows(slice(first, None)), whole_reference[first:]
                for offset_a in each.offsets_a:
                    sensed = replace(record, current_a=record.current_a + offset_a)
                    played = play_to_end(sensed, config, always_closed=each.always_closed)
                    errors_pct.append(soc_rmse_pct(record, played.soc, reference))
                    is_covered = np.abs(played.soc - reference) <= 2 * played.soc_uncertainty
                    covered.append(np.average(is_covered, weights=record.scored_s))
        metrics[f"{each.key}_rmse_pct"] = max(errors_pct, default=None)
    return metrics | {"covered_fraction": float(np.mean(covered))}


def describe(scores: dict[str, dict[str, float | None]]) -> ResultTable:
    headings = ("", *(each.heading for each in CONDITIONS), "Within 2 sigma")
    rows = [(name, *metrics.values()) for name, metrics in scores.items()]
    return ResultTable("The EKF on ordinary packs: RMSE of SoC (%)", headings, rows, HOW_SCORED)


def _calce(file: str | Path, ambient_c: float = 25, thin: bool = False) -> Record:
    return to_record(read_log(data_folder() / "calce" / file), ambient_c, thin)


def cold_charge_and_drive() -> dict[str, float]:
    """The RMSE at 0 degC, for a cell fitted without that test and for one fitted with it. The charge ends at SoC 1."""
    record, metrics = _calce("inr18650_20r/0degC_DST.xls", 0), {}
    fitted = {temp_c: _calce(f"inr18650_20r/{temp_c}degC_DST.xls", temp_c, thin=True) for temp_c in (25, 45, 0)}
    for key, temps_c in (("fitted_warm_rmse_pct", (25, 45)), ("fitted_with_it_rmse_pct", (25, 45, 0))):
        cell = fit_cell([fitted[temp_c] for temp_c in temps_c], "inr18650-20r", None).cell
        reference = 1 - (record.discharged_ah - record.discharged_ah.min()) / cell.capacity_ah
        metrics[key] = soc_rmse_pct(record, play_to_end(record, _config(cell)).soc, reference)
    return metrics


def real_ageing() -> dict[str, dict[str, float]]:
    """For each later test of one cell: its deepest discharge in the last cycles, and what the estimator has learned."""
    new, *later = sorted((data_folder() / "calce" / "cs2_35").glob("*.xlsx"))
    config, metrics = _config(fit_cell([_calce(new, thin=True)], "cs2", None).cell), {}
    for path in later:
        record = _calce(path)
        last_cycles = record.time_s >= record.time_s[-1] - 8 * 3600
        measured_ah = float(np.ptp(record.discharged_ah[last_cycles]))
        metrics[path.stem] = {
            "measured_ah": measured_ah,
            "estimated_ah": float(play_to_end(record, config).capacity_ah[-1]),
        }
    return metrics


def describe_calce(cold: dict[str, float], ages: dict[str, dict[str, float]]) -> list[ResultTable]:
    cold_rows = list(zip(("Fitted at 25 and 45 degC", "Fitted to this test too"), cold.values(), strict=True))
    age_rows = [
        (date, each["measured_ah"], each["estimated_ah"], 100 * (each["estimated_ah"] / each["measured_ah"] - 1))
        for date, each in ages.items()
    ]
    headings = ("Test", "Measured at 1 C (Ah)", "Estimated (Ah)", "Error (%)")
    note = f"Each replay starts from the fit of the new cell. {CALCE_CREDIT}"
    return [
        ResultTable("A charge and a drive at 0 degC", ("Cell file", "RMSE of SoC (%)"), cold_rows, CALCE_CREDIT),
        ResultTable("The capacity of an ageing cell", headings, age_rows, note, decimals=3),
    ]
