"""The paper's data sets: cases, the costs of each layout in them, and labels by equation 9."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bms_core.balancing.layout_forest import MAX_TRAINED_SPREAD, layout_features
from codegen.training.matrix.packs import EMPTY_SOC, draw_differences, draw_soc, udds_power_w
from codegen.training.matrix.what_if import STEPS, advance_and_try, build_what_if_pack
from plant.cell.definition import Cell
from plant.compiled.jit import Floats, Integers
from plant.matrix import MatrixSettings
from plant.pack.settings import Pack

# The paper steps a range of SoC from 0.3 to 0.9 by 0.15. We read that as the lower end of a range up to 0.9.
SPREADS = (MAX_TRAINED_SPREAD, 0.45, 0.3, 0.15, 0.0)
MAX_PERIODS = 200  # of one pack, however light its load


@dataclass(frozen=True)
class TrainingSetup:
    cell: Cell
    pack: Pack
    matrix: MatrixSettings
    power_w: float
    period_s: float


class LayoutData(NamedTuple):
    soc: Floats  # [case, cell], when the choice is made
    previous: Integers  # the number of the layout until then
    outcomes: Floats  # [case, layout, cell]: the SoC a period later

    @property
    def span(self) -> Floats:
        """Equation 7."""
        return np.ptp(self.outcomes, axis=2)

    @property
    def emptiness(self) -> Floats:
        """Equation 8."""
        return 1 / self.outcomes.sum(axis=2)

    @property
    def labels(self) -> Integers:
        """Equation 9."""
        return np.hypot(self.span, self.emptiness).argmin(axis=1)

    @property
    def on_pareto_front(self) -> NDArray[np.bool_]:
        """[case, layout]: no other layout is better in one cost and as good in the other."""
        order = np.lexsort((self.emptiness, self.span))
        emptiness = np.take_along_axis(self.emptiness, order, axis=1)
        best_so_far = np.minimum.accumulate(np.c_[np.full(len(order), np.inf), emptiness[:, :-1]], axis=1)
        return np.take_along_axis(emptiness < best_so_far, order.argsort(axis=1), axis=1)

    @property
    def majority_fraction(self) -> float:
        """The accuracy of a classifier that has learned nothing."""
        return float(np.bincount(self.labels).max() / len(self.soc))

    def inputs(self, as_in_paper: bool) -> NDArray[np.float32]:
        """By the controller's own function."""
        pairs = zip(self.soc.astype(np.float32), self.previous.tolist(), strict=True)
        return np.array([layout_features(list(soc), previous, as_in_paper) for soc, previous in pairs], np.float32)


def allowed_layouts(cell_count: int, row_counts: range) -> list[int]:
    return [layout for layout in range(2 ** (cell_count - 1)) if layout.bit_count() + 1 in row_counts]


def joined(sets: Sequence[LayoutData]) -> LayoutData:
    return LayoutData._make(np.concatenate(column) for column in zip(*sets, strict=True))


def _powers_w(each_second_w: Floats, period_s: float, rng: np.random.Generator) -> Iterator[Floats]:
    """For each period and the next [period, step], from a schedule that repeats and is joined at a random second."""
    seconds, energy_j = np.arange(len(each_second_w) + 1), np.r_[0, each_second_w.cumsum()]
    start_s = rng.integers(seconds[-1])
    for period in range(MAX_PERIODS):
        rounds, within_s = np.divmod(start_s + (period + np.arange(2 * STEPS + 1) / STEPS) * period_s, seconds[-1])
        drawn_j = rounds * energy_j[-1] + np.interp(within_s, seconds, energy_j)
        yield (np.diff(drawn_j) * STEPS / period_s).reshape(2, STEPS)


def _discharge(
    setup: TrainingSetup, layouts: Integers, spread: float, load_w: Floats, rng: np.random.Generator
) -> Iterator[LayoutData]:
    """A pack begins in any layout, and then follows equation 9 until a cell is empty. Each period is a case."""
    pack = setup.pack.model_copy(update=draw_differences(setup.pack, rng))
    bench = build_what_if_pack(setup.cell, pack, setup.matrix, setup.period_s, int(rng.integers(2**62)))
    soc, outcomes = bench.cells.soc, np.zeros((len(layouts), pack.cell_count))
    soc[:] = draw_soc(pack, spread, rng)
    chosen = rng.integers(len(layouts), size=1)
    for power_w in _powers_w(load_w, setup.period_s, rng):
        advance_and_try(bench, layouts[chosen[0]], layouts, power_w, outcomes)
        if not soc.min() > EMPTY_SOC:
            return
        case = LayoutData(soc[None].copy(), chosen, outcomes[None].copy())
        chosen = case.labels
        yield case


def generate(setup: TrainingSetup, layouts: Sequence[int], packs: int, udds: bool, seed: Sequence[int]) -> LayoutData:
    """Figure 6 of the paper, with `packs` as its M."""
    rng, candidates = np.random.default_rng(seed), np.array(layouts, np.int64)
    load_w = udds_power_w(setup.cell, setup.pack) if udds else np.array([setup.power_w])
    return joined([case for spread in SPREADS * packs for case in _discharge(setup, candidates, spread, load_w, rng)])
