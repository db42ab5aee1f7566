"""The [pack] table: which cells there are, how they are wired, and how they start."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from plant.compiled.jit import Floats
from plant.files.messages import FieldError, between
from plant.files.numbers import ABOVE_ZERO, Celsius, Fraction, Ohms, OneOrMany
from plant.files.toml import Section

MAX_ROWS = 256
MAX_CELLS = 4096

Deviation = Annotated[float, between(0, 0.3, "fraction")]
Factor = Annotated[float, between(0.01, 100)]


class Spread(Section):
    """Standard deviations from cell to cell, drawn from the seed. SoC is absolute; the others are relative."""

    soc: Deviation = 0.0
    """Of the SoC at the start, absolute."""
    capacity: Deviation = 0.0
    """Of the capacity, relative."""
    resistance: Deviation = 0.0
    """Of the resistances, relative."""
    self_discharge: Deviation = 0.0
    """Of the self-discharge, relative."""


class Pack(Section):
    cell: str
    """A preset, or the path of a cell file."""
    series: Annotated[int, between(1, MAX_ROWS)]
    """The number of rows. A row is a group of parallel cells, and one step of the series string."""
    parallel: OneOrMany[Annotated[int, between(1, MAX_CELLS)]] = 1
    """The number of cells in a row: one number, or one for each row. A pack has up to 4,096 cells."""
    soc: OneOrMany[Fraction] = 0.8
    """At the start: one number, one for each row, or one for each cell."""
    temp_c: OneOrMany[Celsius] | None = None
    """The cells' temperature at the start, given like `soc`. Default: `ambient_c`."""
    capacity_factor: OneOrMany[Factor] = 1.0
    """Multiplies the capacity, to age cells. Given like `soc`."""
    resistance_factor: OneOrMany[Factor] = 1.0
    """Multiplies all resistances, to age cells. Given like `soc`."""
    rc_factor: OneOrMany[Factor] = 1.0
    """Multiplies the RC pairs' resistances, on top of `resistance_factor`. Given like `soc`."""
    tau_factor: OneOrMany[Factor] = 1.0
    """Multiplies the RC pairs' time constants. Given like `soc`."""
    ambient_c: Celsius = 25.0
    """The temperature of the air around the pack."""
    busbar_ohm: Ohms = 0.0
    """The resistance in series with each row."""
    bleed_ohm: Annotated[Ohms, ABOVE_ZERO] = 33.0
    """The resistor of each row for passive balancing."""
    smooth: bool = False
    """Rounds off the corners of the cell's tables. The pulse diagnostic needs this key."""
    isothermal: bool = False
    """The cells stay at the ambient temperature, whatever heat they make. Not with `[coolant]`."""
    spread: Spread = Field(default_factory=Spread)
    """Standard deviations from cell to cell, drawn from the seed. No draw exceeds three of them."""

    @property
    def widths(self) -> list[int]:
        """The number of cells in each row."""
        return self.parallel if isinstance(self.parallel, list) else [self.parallel] * self.series

    @property
    def cell_count(self) -> int:
        return sum(self.widths)

    def for_each_cell(self, value: float | list[float]) -> Floats:
        """One value, one for each row or one for each cell, as one for each cell."""
        if isinstance(value, list) and len(value) == self.series:
            return np.repeat(np.array(value, float), self.widths)
        return np.full(self.cell_count, value, float)

    @model_validator(mode="after")
    def _lists_fit_the_pack(self) -> Self:
        if len(self.widths) != self.series:
            raise FieldError("parallel", f"has {len(self.widths)} values, but series is {self.series}.")
        if self.cell_count > MAX_CELLS:
            raise FieldError("parallel", f"makes {self.cell_count} cells, and the limit is {MAX_CELLS}.")
        for key in ("soc", "temp_c", "capacity_factor", "resistance_factor", "rc_factor", "tau_factor"):
            value = getattr(self, key)
            if isinstance(value, list) and len(value) not in (self.series, self.cell_count):
                wanted = f"Give one number, or one for each of the {self.cell_count} cells."
                raise FieldError(key, f"has {len(value)} values. {wanted}")
        return self
