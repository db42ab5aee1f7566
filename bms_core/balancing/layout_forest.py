"""Weng and Ababei's policy: a classifier scores a few layouts from the cells' SoC."""

from numpy import float32

from bms_core.arithmetic import ZERO, clamp
from bms_core.balancing import layouts
from bms_core.balancing.layouts import Choice, Snapshot
from bms_core.config import Config, SwitchMatrix
from bms_core.measurements import Measurements
from bms_core.protocol.messages import ForestScope

PAPER_EXTRAS = 4  # the paper's other inputs: the previous layout, and the max, mean and std of SoC
ROOT_ITERATIONS = 16
MAX_TRAINED_SPREAD = 0.6  # of SoC


def _root_of(square: float32) -> float32:
    """Newton's method, for a variance of SoC."""
    root = float32(0.5)
    for _ in range(ROOT_ITERATIONS):
        root = 0.5 * (root + square / root)
    return root


def layout_features(soc: list[float32], previous: int, as_in_paper: bool) -> list[float32]:
    """Only the differences between cells matter, so a forest that takes them as inputs can be much smaller."""
    mean = squares = ZERO
    for each in soc:
        mean += each
    mean /= float32(len(soc))
    if not as_in_paper:
        return [each - mean for each in soc]
    for each in soc:
        squares += (each - mean) * (each - mean)
    return [float32(previous), *soc, max(soc), mean, _root_of(squares / float32(len(soc)))]


def _class_of(settings: SwitchMatrix, layout: int) -> int:
    """A layout that the forest does not know maps to class 0."""
    return settings.layouts.index(layout) if layout in settings.layouts else 0


def find_scope(config: Config, snapshot: Snapshot, cells_a: float32) -> int:
    """A forest is trained on discharges, and does not see the current. On a charger it would drive the cells apart."""
    if cells_a * 1000.0 < float32(-config.protection.charging_ma * config.rows):
        return int(ForestScope.CHARGING)
    soc = [cell.soc for cell in snapshot.cells]
    return int(ForestScope.SPREAD_RANGE if max(soc) - min(soc) > float32(MAX_TRAINED_SPREAD) else ForestScope.OK)


def choose(settings: SwitchMatrix, measured: Measurements, snapshot: Snapshot, present: int) -> Choice:
    """The layout with the best score among those that the guards allow."""
    assert settings.forest
    as_in_paper = settings.forest.model.inputs > len(snapshot.cells)
    inputs = layout_features([cell.soc for cell in snapshot.cells], _class_of(settings, present), as_in_paper)
    scores = settings.forest.scores(inputs)
    best = Choice()
    for layout, score in zip(settings.layouts, scores, strict=True):
        cost = layouts.cost(settings, measured, snapshot, layout) - clamp(score, 0.0, 1.0)
        if cost < best.cost:
            best = Choice(layout, cost)
    return best
