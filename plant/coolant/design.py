"""The [coolant] table, and the coolant loop that it defines for a pack."""

import math
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from plant.cell.definition import Cell
from plant.compiled.jit import Integers
from plant.files.messages import FieldError, between
from plant.files.numbers import ABOVE_ZERO, Celsius, OneOrMany
from plant.files.toml import Section
from plant.pack.settings import MAX_CELLS, Pack

MAX_MODULES = 256
HEATING_LEVELS, COOLING_LEVELS = 2, 3

# What is not given is in proportion to the pack of Arrinda and others, by heat capacity.
REFERENCE_PACK_J_PER_K = 648 * 495.0
REFERENCE = {"exchange_w_per_k": 27 * 25.0, "flow_w_per_k": 9 * 80.0, "coolant_j_per_k": 20_000.0}
REFERENCE_HEATING_W, REFERENCE_COOLING_W = 3000.0, 2000.0

Count = Annotated[int, between(1, MAX_CELLS)]
Size = Annotated[float, between(1e-6, 1e9)]
Watts = Annotated[float, between(0, 500_000)]
Cop = Annotated[float, between(0.1, 20)]


class CoolantSettings(Section):
    module_series: Count = 1
    """The rows in a module. A pack has up to 256 modules."""
    module_parallel: Count | None = None
    """The cells of each row in a module. Default: the whole row."""
    modules_per_branch: Count | None = None
    """The modules that the coolant passes in turn. Default: all, in one branch."""
    exchange_w_per_k: Size | None = None
    """UA, from a module to the coolant. Default: scaled to the pack."""
    room_w_per_k: Annotated[float, between(0, 1e6)] | None = None
    """From a module to the ambient air. Default: as the cell file says."""
    flow_w_per_k: Size | None = None
    """Mass flow times specific heat, in one branch. Default: scaled to the pack."""
    coolant_j_per_k: Size | None = None
    """The heat capacity of the coolant. Default: scaled to the pack."""
    heating_w: OneOrMany[Watts] | None = None
    """The highest heating power, reached in equal steps, or a list of the 2 levels. Default: scaled to the pack."""
    cooling_w: OneOrMany[Annotated[Watts, ABOVE_ZERO]] | None = None
    """The highest cooling power, reached in equal steps, or a list of the 3 levels. Default: scaled to the pack."""
    heating_cop: Cop = 1.0
    """Heat given for each unit of electrical energy. Unit: factor."""
    cooling_cop: Cop = 2.5
    """Heat removed for each unit of electrical energy. Unit: factor."""
    min_c: Celsius = -10.0
    """The chiller's own thermostat cuts out when the coolant is below this."""
    max_c: Celsius = 60.0
    """The chiller's own thermostat cuts out when the coolant is above this."""
    temp_c: Celsius | None = None
    """The coolant at the start. Default: the ambient temperature."""
    module_temp_c: list[Celsius] | None = None
    """The modules at the start, for each place along a branch. Default: as `[pack]` says."""
    noise_c: Annotated[float, between(0, 100)] = 0.02
    """The standard deviation of the module, coolant and room sensors."""

    @model_validator(mode="after")
    def _levels_and_limits_are_in_order(self) -> Self:
        for key, count in (("heating_w", HEATING_LEVELS), ("cooling_w", COOLING_LEVELS)):
            levels = getattr(self, key)
            if isinstance(levels, list) and (len(levels) != count or levels != sorted(levels)):
                raise FieldError(key, f"must be one number, or the {count} levels from the weakest to the strongest.")
        if self.max_c <= self.min_c:
            raise FieldError("max_c", f"must be above min_c, which is {self.min_c:g}.")
        return self


@dataclass(frozen=True)
class Design:
    """Identical modules, counted along the series string. Each branch takes the next `places` of them."""

    module_series: int
    module_parallel: int
    branches: int
    places: int
    module_j_per_k: float
    exchange_w_per_k: float
    room_w_per_k: float
    flow_w_per_k: float
    coolant_j_per_k: float
    levels_w: tuple[float, ...]  # into the coolant: rest, the heating levels, the cooling levels

    @property
    def modules(self) -> int:
        return self.branches * self.places

    @property
    def pack_j_per_k(self) -> float:
        return self.modules * self.module_j_per_k

    @property
    def cooling_w(self) -> float:
        return -self.levels_w[-1]

    @property
    def inlet_w_per_k(self) -> float:
        """The heat that a module takes for each kelvin by which the coolant enters it warmer (effectiveness-NTU)."""
        return self.flow_w_per_k * -math.expm1(-self.exchange_w_per_k / self.flow_w_per_k)

    @property
    def loop_w_per_k(self) -> float:
        """The same for the whole pack."""
        units = self.places * self.exchange_w_per_k / self.flow_w_per_k
        return self.branches * self.flow_w_per_k * -math.expm1(-units)

    def module_of_each_cell(self, pack: Pack) -> Integers:
        row, column = np.divmod(np.arange(pack.cell_count, dtype=np.int64), pack.widths[0])
        return column // self.module_parallel * (pack.series // self.module_series) + row // self.module_series


def design_loop(settings: CoolantSettings, cell: Cell, pack: Pack) -> Design:
    if pack.isothermal:
        raise FieldError("[pack] isothermal", "cannot be used with [coolant]. Remove one of the two.")
    if cell.thermal is None:
        raise FieldError("[coolant]", f'needs a cell file with a [thermal] table, and "{cell.name}" has none.')
    if len(set(pack.widths)) > 1:
        raise FieldError("[coolant]", "needs rows of one width, so that modules are alike. Give one [pack] parallel.")
    module_parallel = settings.module_parallel or pack.widths[0]
    modules = _divide(pack.series, "rows", settings.module_series, "module_series")
    modules *= _divide(pack.widths[0], "cells of a row", module_parallel, "module_parallel")
    if modules > MAX_MODULES:
        raise FieldError("[coolant] module_series", f"makes {modules} modules, and the limit is {MAX_MODULES}.")
    places = settings.modules_per_branch or modules
    branches = _divide(modules, "modules", places, "modules_per_branch")
    if settings.module_temp_c is not None and len(settings.module_temp_c) != places:
        found = len(settings.module_temp_c)
        raise FieldError("[coolant] module_temp_c", f"has {found} values, but a branch has {places} modules.")
    if settings.module_temp_c is not None and pack.temp_c is not None:
        raise FieldError("[coolant] module_temp_c", "cannot be used with [pack] temp_c. Keep one of them.")

    cells = pack.cell_count // modules
    size = pack.cell_count * cell.thermal.heat_capacity_j_per_k / REFERENCE_PACK_J_PER_K
    heating_w = _levels(settings.heating_w, size * REFERENCE_HEATING_W, HEATING_LEVELS)
    cooling_w = _levels(settings.cooling_w, size * REFERENCE_COOLING_W, COOLING_LEVELS)
    room_w_per_k = cells * cell.thermal.conductance_w_per_k if settings.room_w_per_k is None else settings.room_w_per_k
    return Design(
        module_series=settings.module_series,
        module_parallel=module_parallel,
        branches=branches,
        places=places,
        module_j_per_k=cells * cell.thermal.heat_capacity_j_per_k,
        exchange_w_per_k=settings.exchange_w_per_k or size * REFERENCE["exchange_w_per_k"] / modules,
        room_w_per_k=room_w_per_k,
        flow_w_per_k=settings.flow_w_per_k or size * REFERENCE["flow_w_per_k"] / branches,
        coolant_j_per_k=settings.coolant_j_per_k or size * REFERENCE["coolant_j_per_k"],
        levels_w=(0.0, *heating_w, *(-level for level in cooling_w)),
    )


def _divide(count: int, things: str, size: int, key: str) -> int:
    if count % size:
        fitting = ", ".join([str(k) for k in range(1, count + 1) if count % k == 0][:16])
        raise FieldError(f"[coolant] {key}", f"= {size} does not divide the {count} {things}. These do: {fitting}.")
    return count // size


def _levels(given: float | list[float] | None, default_w: float, count: int) -> list[float]:
    if isinstance(given, list):
        return given
    return [(default_w if given is None else given) * k / count for k in range(1, count + 1)]
