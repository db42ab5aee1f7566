"""`bmsloop study soc`"""

import operator
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

from codegen.installation import install_command
from codegen.training.datasets import A123, LG, PANASONIC
from codegen.training.identify.cell_file import cell_toml
from codegen.training.soc.networks import DESIGNS
from hil.campaign.engine import Workers, in_order
from hil.cli.console import err
from hil.report.findings import Findings, Plot, Table
from hil.studies.soc import firmware, paper
from hil.studies.soc.training import SeedOption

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
        bool, typer.Option("--full", help="Also train the fading network, and all for the LG cell.")
    ] = False,
    workers: Annotated[int | None, typer.Option(min=1, max=64, help="Processes. By default all cores.")] = None,
) -> Findings:
    """The paper's networks for SoC beside the EKF and coulomb counting, on three measured cells."""
    names = [name for name in DESIGNS if full or name != "fading"]
    retrained = (PANASONIC, LG) if full else (PANASONIC,)
    tasks: dict[tuple[str, str], Callable[[], Any]] = {
        (data.name, name): partial(paper.retrain, data, name, seed) for data in retrained for name in names
    }
    with err.status(f"Fitting {A123.name}"):
        (lfp := out.absolute() / f"{A123.name}.toml").write_text(cell_toml(A123.fit().cell), encoding="utf-8")
    for data, cell, estimators, note in (
        (PANASONIC, PANASONIC.name, firmware.ESTIMATORS, firmware.HOW_SCORED),
        (LG, LG.name, firmware.ESTIMATORS, ""),
        (A123, str(lfp), ("coulomb", "ekf"), "Fitted to drive tests at -5, 15 and 45 degC."),
    ):
        tasks[data.name, "firmware"] = partial(firmware.score, data, cell, estimators, note)
    if find_spec("unicorn"):
        tasks[PANASONIC.name, "cost"] = partial(firmware.count_costs, PANASONIC)
    with err.status("Training and replaying, for a few minutes"):
        done = dict(zip(tasks, in_order(operator.call, tasks.values(), Workers(workers)), strict=True))

    figures: dict[str, Any] = {data.name: done[data.name, "firmware"][0] for data in CELLS}
    parts: list[Table | Plot | str] = []
    for data in retrained:
        figures[data.name]["retrained"], found = paper.describe(
            data, [each for name in names for each in done[data.name, name]]
        )
        parts += found
    parts += [part for data in CELLS for part in done[data.name, "firmware"][1]]
    figures["cost"], costs = done.get((PANASONIC.name, "cost"), (None, NO_EMULATOR))
    parts += [costs, "\n".join(f"{data.name}: {data.credit}" for data in CELLS)]
    return Findings("State of charge on measured cells", SUMMARY, figures, parts)
