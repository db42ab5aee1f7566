"""Enough of a cell to tell whether a model that was trained on it suits another."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from plant.cell.definition import Cell

SOCS = np.linspace(0.2, 1, 17)  # near empty, cells of one type differ too much
SIMILAR_CAPACITY = 0.1
SIMILAR_OCV_V = 0.06


class CellSignature(NamedTuple):
    capacity_ah: float
    ocv_v: Sequence[float]  # at SOCS

    @classmethod
    def of(cls, cell: Cell) -> Self:
        return cls(cell.capacity_ah, np.interp(SOCS, cell.ocv.soc, cell.ocv.voltage_v).round(4).tolist())

    def distance_v(self, other: Self) -> float:
        return float(np.abs(np.subtract(self.ocv_v, other.ocv_v)).mean())

    def difference(self, other: Self) -> str | None:
        """In words, or None for a similar cell."""
        if (distance_v := self.distance_v(other)) > SIMILAR_OCV_V:
            return f"their OCVs are {1000 * distance_v:.0f} mV apart"
        if abs(other.capacity_ah / self.capacity_ah - 1) > SIMILAR_CAPACITY:
            return f"they hold {self.capacity_ah:g} and {other.capacity_ah:g} Ah"
        return None
