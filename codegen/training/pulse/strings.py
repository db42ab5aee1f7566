"""Virtual strings: the mean of single cells' responses, with the cells drawn from the paper's bins of SoC."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from codegen.training.pulse.responses import CellParameters, draw_cells, responses
from codegen.training.pulse.surface import Surface
from plant.cell.definition import Cell
from plant.compiled.jit import Floats, Integers
from plant.files.errors import InputError

REFERENCE_BIN = 0.01  # its whole width; no two cells of a balanced string differ by more
LOW_COUNTS = {3: (1,), 6: (1, 2, 3), 12: (1, 2, 4, 6), 24: (1, 4, 8, 12), 48: (1, 4, 8, 16, 24), 96: (1, 8, 16, 32, 48)}
SEVERITIES = (0.02, 0.04, 0.06, 0.08, 0.10)
PAPERS_POOL = 363
CELLS_AT_ONCE = 25_000

Range = tuple[float, float]
Flags = NDArray[np.bool_]


class StringDesign(NamedTuple):
    """An imbalanced string has `low` cells below the reference bin and the others above, `severity` apart at most."""

    cells: int
    low: int
    severity: float

    @property
    def edges(self) -> Floats:
        """Of the lower, the reference and the upper bin, from the reference SoC."""
        return np.array([-self.severity, -REFERENCE_BIN, REFERENCE_BIN, self.severity]) / 2

    def bins(self, imbalanced: Flags) -> Integers:
        """[string, cell]"""
        return np.where(imbalanced[:, None], np.where(np.arange(self.cells) < self.low, 0, 2), 1)


PAPERS_DESIGNS = tuple(
    StringDesign(n, low, size) for n, lows in LOW_COUNTS.items() for low in lows for size in SEVERITIES
)


@dataclass(frozen=True)
class Conditions:
    """The ranges for strings of new cells. The default is the paper's, without the SoC where 1 C breaks a limit."""

    mean_soc: Range = (0.25, 0.45)
    temp_c: Range = (8.0, 8.0)
    hysteresis: Range = (0.0, 0.0)

    def cell_soc(self, severity: float) -> Range:
        return max(self.mean_soc[0] - severity, 0.0), min(self.mean_soc[1] + severity, 1.0)


class Strings(NamedTuple):
    voltage_v: Floats  # [string, sample], divided by the number of cells
    imbalanced: Flags
    spread: Floats  # the highest SoC less the lowest
    outside: Flags  # its errors are too large for a verdict

    def rows(self, chosen: Integers | Flags) -> "Strings":
        return Strings._make(column[chosen] for column in self)

    def with_noise(self, rng: np.random.Generator, noise_v: Floats | float) -> "Strings":
        return self._replace(voltage_v=self.voltage_v + noise_v * rng.standard_normal(self.voltage_v.shape))


def joined(parts: Iterable[Strings]) -> Strings:
    return Strings._make(np.concatenate(column) for column in zip(*parts, strict=True))


def new_cells(
    rng: np.random.Generator, design: StringDesign, conditions: Conditions, imbalanced: Flags
) -> CellParameters:
    """Each string has cells of its own, of one age. Its mean SoC is drawn from the same range for both classes."""
    bins, each = design.bins(imbalanced), (len(imbalanced), 1)
    offsets = rng.uniform(design.edges[bins], design.edges[bins + 1])
    soc = offsets - offsets.mean(axis=1, keepdims=True) + rng.uniform(*conditions.mean_soc, each)
    return draw_cells(rng, soc.clip(0, 1), rng.random(each), rng.uniform(*conditions.hysteresis, each))


class NewCells:
    """Strings in which no cell is used twice."""

    def __init__(self, cell: Cell, conditions: Conditions, worst_severity: float = SEVERITIES[-1]) -> None:
        self.conditions = conditions
        self.surface = Surface(cell, conditions.cell_soc(worst_severity), conditions.temp_c, conditions.hysteresis)

    def strings(self, rng: np.random.Generator, design: StringDesign, count: int) -> Strings:
        batches = 1 + count * max(design.cells, 32) // CELLS_AT_ONCE
        return joined(self._batch(rng, design, each) for each in np.array_split(alternating(count), batches))

    def _batch(self, rng: np.random.Generator, design: StringDesign, imbalanced: Flags) -> Strings:
        cells = new_cells(rng, design, self.conditions, imbalanced)
        temp_c = rng.uniform(*self.conditions.temp_c, len(imbalanced))
        voltage_v = self.surface.mean_responses(cells, temp_c)
        return Strings(voltage_v, imbalanced, np.ptp(cells.soc, axis=1), np.zeros_like(imbalanced))


class Pool:
    """Strings as the paper makes them: from a fixed set of pulses, drawn with replacement about the SoC of one."""

    def __init__(self, soc: Floats, voltage_v: Floats) -> None:
        order = np.argsort(soc, kind="stable")
        self.soc, self.voltage_v = soc[order], voltage_v[order]

    def references(self, design: StringDesign) -> Integers:
        """For each pulse that has others in the bins on both sides, where those bins begin and end."""
        bounds = np.searchsorted(self.soc, self.soc[:, None] + design.edges)
        return np.asarray(bounds[(np.diff(bounds) > 0).all(axis=1)])

    def strings(self, rng: np.random.Generator, design: StringDesign, count: int) -> Strings:
        if not len(references := self.references(design)):
            raise InputError(
                f"No pulse has others from {REFERENCE_BIN / 2:g} to {design.severity / 2:g} of SoC both below and "
                f"above it, so no string of severity {design.severity:g} can be made. Log pulses closer together."
            )
        imbalanced, bounds = alternating(count), rng.choice(references, count)
        bins = design.bins(imbalanced)
        drawn = rng.integers(np.take_along_axis(bounds, bins, 1), np.take_along_axis(bounds, bins + 1, 1))
        total_v = sum(self.voltage_v[column] for column in drawn.T)
        spread = np.ptp(self.soc[drawn], axis=1)
        return Strings(np.asarray(total_v) / design.cells, imbalanced, spread, np.zeros_like(imbalanced))


def simulated_pool(rng: np.random.Generator, cell: Cell, conditions: Conditions) -> Pool:
    """As many pulses as the paper measured, at any age."""
    soc = rng.uniform(*conditions.cell_soc(SEVERITIES[-1] / 2), PAPERS_POOL)
    cells = draw_cells(rng, soc, rng.random(PAPERS_POOL), 0.0)
    return Pool(soc, responses(cell, cells, float(np.mean(conditions.temp_c))))


def alternating(count: int) -> Flags:
    return np.arange(count) % 2 == 1
