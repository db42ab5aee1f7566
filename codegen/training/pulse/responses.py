"""The responses of single simulated cells to the pulse.

A response is the voltage at rest, and then at the start of each second of the pulse.
"""

from typing import NamedTuple

import numpy as np

from bms_core.diagnostics.likeness import HALF_S
from plant.cell.definition import Cell
from plant.cell.states import build_cells
from plant.compiled.jit import Floats
from plant.pack.open_loop import row_voltages
from plant.pack.rows import build_rows
from plant.pack.settings import Pack

PULSE_C_RATE = np.repeat([0.0, -1.0, 1.0], [1, HALF_S, HALF_S])
CAPACITY_FADE, RESISTANCE_GROWTH = 0.2, 0.4  # at age 1, the end of life
CAPACITY_SPREAD, RESISTANCE_SPREAD = 0.01, 0.05  # standard deviations among cells of one age
MAX_DEVIATIONS = 3
CAPACITY_FACTORS = (1 - CAPACITY_FADE) * (1 - MAX_DEVIATIONS * CAPACITY_SPREAD), 1 + MAX_DEVIATIONS * CAPACITY_SPREAD
RESISTANCE_FACTORS = (
    1 - MAX_DEVIATIONS * RESISTANCE_SPREAD,
    (1 + RESISTANCE_GROWTH) * (1 + MAX_DEVIATIONS * RESISTANCE_SPREAD),
)


class CellParameters(NamedTuple):
    """The parameters that differ between cells of one type."""

    soc: Floats
    capacity_factor: Floats
    resistance_factor: Floats
    hysteresis: Floats


def draw_cells(
    rng: np.random.Generator, soc: Floats, age: Floats | float, hysteresis: Floats | float
) -> CellParameters:
    capacity, resistance = rng.standard_normal((2, *soc.shape)).clip(-MAX_DEVIATIONS, MAX_DEVIATIONS)
    return CellParameters(
        soc,
        (1 - CAPACITY_FADE * age) * (1 + CAPACITY_SPREAD * capacity),
        (1 + RESISTANCE_GROWTH * age) * (1 + RESISTANCE_SPREAD * resistance),
        np.broadcast_to(hysteresis, soc.shape),
    )


def responses(cell: Cell, cells: CellParameters, temp_c: float, c_rate: Floats = PULSE_C_RATE) -> Floats:
    """One for each cell, along a new last axis. Cells in series do not affect each other, so all run as one string."""
    own = {name: getattr(cells, name).ravel().tolist() for name in ("soc", "capacity_factor", "resistance_factor")}
    pack = Pack(cell=cell.name, series=1, ambient_c=float(temp_c)).model_copy(update={"series": cells.soc.size, **own})
    built = build_cells(cell, pack, step_s=1.0, seed=0)
    built.hysteresis[:] = cells.hysteresis.ravel()
    return row_voltages(build_rows(cell, pack, built), built, c_rate * cell.capacity_ah).T.reshape(*cells.soc.shape, -1)
