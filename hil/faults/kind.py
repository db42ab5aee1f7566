"""What a kind of fault is made of."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hil.bus.wiring import Wiring
from hil.loop.disturbance import Disturbance
from hil.loop.injection import SET
from hil.loop.memory import Signal
from plant.cell import Cell
from plant.plant import Plant

if TYPE_CHECKING:
    from hil.scenario.events import Fault
    from hil.scenario.schema import Settings


class Parts(NamedTuple):
    """What a fault can get at."""

    plant: Plant
    disturbance: Disturbance
    wiring: Wiring

    def row_of(self, cell: int | None) -> int:
        """Counted from 0, for a cell that is counted from 1."""
        return int(np.searchsorted(self.plant.rows.first_cell, cell or 1)) - 1


class Knob(NamedTuple):
    target: Signal
    value: float
    operation: int = SET


class Value(NamedTuple):
    meaning: str
    low: float
    high: float
    required: bool = True
    default: float | None = None


@dataclass(frozen=True)
class Kind:
    knobs: Callable[[Parts, "Fault", float], Iterable[Knob]]  # the number is the fault's value, or its default
    value: Value | None = None
    needs: tuple[str, ...] = ()  # keys besides value
    may_have: tuple[str, ...] = ()
    objection: Callable[["Settings", Cell], str | None] = lambda settings, cell: None  # why a scenario cannot have it
    resets_controller: bool = False
