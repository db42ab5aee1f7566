"""Ordinary strings: their cells differ from the cell file, they have not quite settled, and the current is not exact.

The errors have too many dimensions for a polynomial, so every cell of these strings runs in the plant.
"""

from collections.abc import Sequence

import numpy as np

from codegen.training.pulse.errors import Tolerances, draw_errors, is_outlier, is_outside
from codegen.training.pulse.responses import PULSE_C_RATE, CellParameters, draw_cells
from codegen.training.pulse.strings import REFERENCE_BIN, Conditions, Flags, Range, Strings, joined
from plant.cell.definition import Cell
from plant.cell.lookup import FIRST_PAIR, R0, build_tables
from plant.cell.states import build_cells, thermal_node
from plant.compiled.jit import Floats
from plant.pack.open_loop import row_voltages
from plant.pack.rows import build_rows
from plant.pack.settings import Pack

CELLS_AT_ONCE = 240  # a batch shares its room, its current, its step and its tables
MAX_SIMULATED_CELLS = 24  # a longer string has the same mean response, with less scatter
STEPS_PER_SECOND = (1, 2, 4, 10)  # the plant's step moves a response by as much as an imbalance does

SPREADS, LARGE_SPREADS, LARGE_FRACTION = (0.04, 0.16), (0.16, 0.25), 0.1  # a smaller spread drowns in the errors
LOW_FRACTIONS = (1 / 6, 1 / 3, 1 / 2, 2 / 3, 5 / 6)  # with fewer odd cells, a string is much like a balanced one

# A batch has the cell file's parameters, or errors that all RC pairs share, or errors of each pair, or rippled tables.
KINDS = {"exact": 0.45, "shared": 0.27, "by_pair": 0.23, "rippled": 0.05}
OUTLIERS = 0.12  # fraction of the strings
SOC_MARGIN, TEMP_MARGIN_K = 0.03, 1.0  # sensor errors let such strings pass the controller's range checks
ABOVE_ROOM_K, RELAXATION_V = 0.15, 0.001  # what may be left after the rest
CURRENT_GAIN, CURRENT_ASYMMETRY = 0.01, 0.002  # of the true current, as far as the controller lets it deviate
RIPPLE_PERIODS_SOC, RIPPLE_OCV_V, RIPPLE_RESISTANCE = (0.06, 0.2), 0.002, 0.08


def draw_soc(rng: np.random.Generator, imbalanced: Flags, cells: int, mean_soc: Range) -> Floats:
    """[string, cell]. The cells of an imbalanced string lie in two groups, which are tight or loose."""
    each, shape = (len(imbalanced), 1), (len(imbalanced), cells)
    is_large = rng.random(each) < LARGE_FRACTION
    spread = np.where(is_large, rng.uniform(*LARGE_SPREADS, each), rng.uniform(*SPREADS, each))
    low = np.round(cells * rng.choice(LOW_FRACTIONS, each)).clip(1, cells - 1)
    looseness = (2 * rng.random(each)).clip(max=1)
    places = np.where(np.arange(cells) < low, -1, 1) * (1 - looseness * rng.random(shape))
    places *= spread / np.ptp(places, axis=1, keepdims=True)
    offsets = np.where(imbalanced[:, None], places, REFERENCE_BIN * rng.uniform(-0.5, 0.5, shape))
    return np.asarray(offsets - offsets.mean(axis=1, keepdims=True) + rng.uniform(*mean_soc, each)).clip(0, 1)


class OrdinaryStrings:
    """Building the plant takes longer than a pulse, so one plant is set up anew for each batch."""

    def __init__(self, cell: Cell, conditions: Conditions, tolerances: Tolerances) -> None:
        self.cell, self.conditions, self.tolerances = cell, conditions, tolerances
        pack = Pack(cell=cell.name, series=1).model_copy(update={"series": CELLS_AT_ONCE})
        self._cells = build_cells(cell, pack, step_s=1.0, seed=0)
        self._rows = build_rows(cell, pack, self._cells)
        self._exact_tables = build_tables(cell)

    def strings(self, rng: np.random.Generator, sizes: Sequence[int], count: int) -> Strings:
        batches, made = [], 0
        while made < count:
            batches.append(self._batch(rng, min(int(rng.choice(sizes)), MAX_SIMULATED_CELLS)))
            made += len(batches[-1].spread)
        return joined(batches)

    def _batch(self, rng: np.random.Generator, size: int) -> Strings:
        conditions, count = self.conditions, CELLS_AT_ONCE // size
        kind = str(rng.choice(list(KINDS), p=list(KINDS.values())))
        imbalanced = rng.random(count) < 0.5
        soc = draw_soc(rng, imbalanced, size, _widened(conditions.mean_soc, SOC_MARGIN))
        own = draw_cells(rng, soc, rng.random((count, 1)), rng.uniform(*conditions.hysteresis, (count, 1)))
        errors = draw_errors(rng, count, 6, OUTLIERS)
        # R0, RC resistances, time constants, capacity; then two errors of the rest, which are mostly small
        in_use = {"shared": [1, 1, 1, 1], "by_pair": [1, 0, 0, 1]}.get(kind, [0, 0, 0, 0])
        errors *= np.where(is_outlier(errors), 1, np.c_[np.tile(in_use, (count, 1)), rng.random((count, 2))])
        steps = int(rng.choice(STEPS_PER_SECOND))
        self._set_tables(rng, kind)
        self._set_room(rng, kind, 1 / steps)
        self._set_cells(rng, kind, own, errors)
        voltage_v = self._pulse(rng, steps)[: soc.size].reshape(count, size, -1).mean(axis=1)
        return Strings(voltage_v, imbalanced, np.ptp(soc, axis=1), is_outside(errors) | (kind == "rippled"))

    def _set_tables(self, rng: np.random.Generator, kind: str) -> None:
        tables, exact = self._cells.tables, self._exact_tables
        tables.parameters[:], tables.ocv_v[:] = exact.parameters, exact.ocv_v
        if kind == "by_pair":
            pairs = tables.parameters[..., FIRST_PAIR:]
            pairs *= 1 + self.tolerances.cell * draw_errors(rng, 1, pairs.shape[-1], 0)[0]
        elif kind == "rippled":
            tables.ocv_v[:] += RIPPLE_OCV_V * _ripple(rng, tables.ocv_soc)
            for column in (R0, *range(FIRST_PAIR, tables.parameters.shape[-1], 2)):
                tables.parameters[..., column] *= 1 + RIPPLE_RESISTANCE * _ripple(rng, tables.grid_soc)

    def _set_room(self, rng: np.random.Generator, kind: str, step_s: float) -> None:
        shared = {"step_s": step_s, "ambient_c": rng.uniform(*_widened(self.conditions.temp_c, TEMP_MARGIN_K))}
        if thermal := self.cell.thermal:
            capacity, conductance = 1 + (kind == "by_pair") * self.tolerances.cell * rng.uniform(-1, 1, 2)
            node = thermal.heat_capacity_j_per_k * capacity, thermal.conductance_w_per_k * conductance
            shared |= thermal_node(*node, step_s)
        for name, value in shared.items():
            self._cells.shared[name] = value

    def _set_cells(self, rng: np.random.Generator, kind: str, own: CellParameters, errors: Floats) -> None:
        cells, shape = self._cells, own.soc.shape

        def put(state: Floats, values: Floats | float) -> None:
            state[:] = np.resize(np.broadcast_to(values, shape), len(state))  # spare cells repeat the first ones

        r0, rc, tau, capacity = 1 + self.tolerances.cell * errors.T[:4, :, None]
        scatter = self.tolerances.cell * (kind == "shared") * rng.uniform(-1, 1, (shape[0], 1)).clip(0)
        own_rc, own_tau = 1 + scatter * rng.uniform(-1, 1, (2, *shape))  # in half of those strings, each cell differs
        above_room, relaxation = errors.T[4:, :, None]
        put(cells.soc, own.soc)
        put(cells.hysteresis, own.hysteresis)
        put(cells.direction, rng.integers(-1, 2, (shape[0], 1)).astype(float))
        put(cells.capacity_ah, self.cell.capacity_ah * own.capacity_factor * (2 + capacity) / 3)
        put(cells.resistance_factor, own.resistance_factor * r0)
        put(cells.rc_factor, own_rc * rc / r0)
        put(cells.tau_factor, own_tau * tau)
        put(cells.temp_c, cells.shared.ambient_c + ABOVE_ROOM_K * above_room)
        for pair, rc_v in enumerate(cells.rc_v, 1):
            put(rc_v, RELAXATION_V * relaxation if pair == len(self.cell.rc) else 0.0)
        cells.local.soc_low[:] = np.inf  # forces a look-up

    def _pulse(self, rng: np.random.Generator, steps_per_second: int) -> Floats:
        """[cell, sample]"""
        gain, asymmetry = rng.random() * rng.uniform(-1, 1, 2) * [CURRENT_GAIN, CURRENT_ASYMMETRY]
        c_rate = np.repeat(PULSE_C_RATE[1:] * (1 + gain) + asymmetry, steps_per_second)
        voltage_v = row_voltages(self._rows, self._cells, np.r_[0, c_rate] * self.cell.capacity_ah)
        return np.asarray(voltage_v[np.r_[0, 1 : len(voltage_v) : steps_per_second]].T)


def _widened(given: Range, margin: float) -> Range:
    return given[0] - margin, given[1] + margin


def _ripple(rng: np.random.Generator, soc: Floats) -> Floats:
    """A wave of size 0.25 to 1. It bends a table as an imbalance seems to, so the network must learn to refuse it."""
    return rng.uniform(0.25, 1) * np.sin(2 * np.pi * (soc / rng.uniform(*RIPPLE_PERIODS_SOC) + rng.random()))
