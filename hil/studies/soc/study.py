"""`bmsloop study soc`"""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

from codegen.installation import install_command
from codegen.training.datasets import A123, LG, PANASONIC, data_folder
from codegen.training.soc.networks import DESIGNS
from hil.report.study_report import ResultPlot, ResultTable, StudyReport
from hil.studies.options import SeedOption
from hil.studies.running import run_all
from hil.studies.soc import ageing, firmware, paper
from hil.workflows.campaign.engine import Workers
from hil.workflows.terminal import SchedulerOption, WorkersOption, err
from plant.cell.definition import load_cell
from plant.fitting.cell_file import cell_toml

CELLS = (PANASONIC, LG, A123)
NO_EMULATOR = f"Flash and cycles need the emulator: {install_command('mcu')}"
SUMMARY = (
    'After Pohlmann and others, "State of Charge Prediction of Lithium-Ion Batteries Based on Artificial Neural '
    'Networks and Reduced Data". Every score is on whole measured cycles that were left out of fitting and training.'
)


def study(
    out: Path,
    seed: SeedOption = 1,
    full: Annotated[
        bool, typer.Option("--full", help="Also train the fading network, and all networks for the LG cell.")
    ] = False,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> StudyReport:
    """Compare the paper's SoC networks with the EKF and coulomb counting, on three measured cells."""
    names = [name for name in DESIGNS if full or name != "fading"]
    retrained = (PANASONIC, LG) if full else (PANASONIC,)
    with err.status(f"Reading the logs, and fitting {A123.name}"):
        calls: dict[tuple[str, str], Callable[[], Any]] = {
            (data.name, name): paper.retraining(data, name, seed) for data in retrained for name in names
        }
        lfp = out.absolute() / f"{A123.name}.toml"
        lfp.write_text(cell_toml(A123.fit().cell), encoding="utf-8")
        for data, cell, estimators, note in (
            (PANASONIC, PANASONIC.name, firmware.ESTIMATORS, firmware.HOW_SCORED),
            (LG, LG.name, firmware.ESTIMATORS, ""),
            (A123, str(lfp), ("coulomb", "ekf"), "Fitted to drive tests at -5, 15 and 45 degC."),
        ):
            calls[data.name, "firmware"] = firmware.scoring(data, cell, estimators, note)
            held_out = [data.read(file) for file in data.held_out]
            calls[data.name, "ageing"] = partial(ageing.score, data, load_cell(cell), held_out)
        if find_spec("unicorn"):
            calls[PANASONIC.name, "cost"] = firmware.counting(PANASONIC)
        calce = (ageing.cold_charge_and_drive(), ageing.real_ageing()) if (data_folder() / "calce").is_dir() else None
    done = run_all(calls, Workers(workers, scheduler), "trainings and replays")

    metrics: dict[str, Any] = {data.name: done[data.name, "firmware"][0] for data in CELLS}
    parts: list[ResultTable | ResultPlot | str] = []
    metrics["ordinary_packs"] = {data.name: done[data.name, "ageing"] for data in CELLS}
    parts.append(ageing.describe(metrics["ordinary_packs"]))
    if calce:
        metrics["calce_0c"], metrics["calce_ageing"] = calce
        parts += ageing.describe_calce(*calce)
    for data in retrained:
        repeated = [each for name in names for each in done[data.name, name]]
        metrics[data.name]["retrained"], found = paper.describe(data, repeated)
        parts += found
    parts += [part for data in CELLS for part in done[data.name, "firmware"][1]]
    metrics["cost"], costs = done.get((PANASONIC.name, "cost"), (None, NO_EMULATOR))
    parts += [costs, "\n".join(f"{data.name}: {data.credit}" for data in CELLS)]
    return StudyReport("State of charge on measured cells", SUMMARY, metrics, parts)
