"""Thresholds in 16 bits. Each input is turned into a key once, and takes the same branches whatever its value."""

from typing import NamedTuple

import numpy as np

from bms_core.inference.arithmetic import FLOAT_MAX, Array
from codegen.exporter.c_text import loop, narrowest
from codegen.exporter.program import Program

MAX_KEYS = 256  # they are kept on the stack
MAX_THRESHOLD_KEY, LARGEST_FLOAT_KEY = 0xFFFC, 0xFFFD  # the two above stand for infinity and NaN
MAX_GRID_STEPS = 2**23 - 2**16  # beyond it, ml_grid_key no longer counts
GRID_CODE_BYTES, RANK_CODE_BYTES = 100, 80  # about what either way of making keys adds to the flash


class Grid(NamedTuple):
    """On integers, scikit-learn asks whether x <= 3700.5, and XGBoost whether x < 3701."""

    halves: bool
    round_up: bool

    def steps(self, x: Array) -> Array:
        return (np.ceil if self.round_up else np.floor)(x.astype(float) * (1 + self.halves))

    def holds(self, thresholds: Array) -> bool:
        """Whether the next float32 after each threshold is in the next step, and the steps fit 16 bits."""
        thresholds = thresholds[thresholds < FLOAT_MAX]
        steps, after = self.steps(thresholds), self.steps(np.nextafter(thresholds, np.float32(np.inf)))
        fits = len(steps) and np.ptp(steps) <= MAX_THRESHOLD_KEY and np.abs(steps).max() < MAX_GRID_STEPS
        return bool(fits and np.all(after > steps))


GRIDS = [Grid(halves, round_up) for halves in (False, True) for round_up in (True, False)]


class Keys:
    """Features on a grid come first. Each of the others is looked up in a table of its thresholds."""

    def __init__(self, feature: Array, threshold: Array) -> None:
        distinct = {index: np.unique(threshold[feature == index]) for index in np.unique(feature).tolist()}
        self.grid = max(GRIDS, key=lambda grid: sum(len(own) for own in distinct.values() if grid.holds(own)))
        self.offsets = {index: int(self.grid.steps(own)[0]) for index, own in distinct.items() if self.grid.holds(own)}
        self.tables = {index: own for index, own in distinct.items() if index not in self.offsets}
        self.inputs = [*self.offsets, *self.tables]
        #: For each split, the place of its key, and its threshold as a key.
        self.feature, self.threshold = np.zeros((2, len(feature)), int)
        for place, index in enumerate(self.inputs):
            own = feature == index
            self.feature[own] = place
            if index in self.offsets:
                steps = self.grid.steps(threshold[own]) - self.offsets[index]
                self.threshold[own] = np.minimum(steps, LARGEST_FLOAT_KEY)
            else:
                self.threshold[own] = np.searchsorted(self.tables[index], threshold[own])

    def flash_bytes(self) -> int:
        tables = sum(own.nbytes for own in self.tables.values()) + 4 * len(self.inputs)
        code = GRID_CODE_BYTES * bool(self.offsets) + RANK_CODE_BYTES * bool(self.tables)
        return narrowest(self.threshold).nbytes + tables + code

    def statements(self, program: Program, tag: str, x: str) -> list[str]:
        """They fill the array `keys`."""
        program.working_array("keys", len(self.inputs), "uint16_t")
        inputs, first, lines = program.integers(f"{tag}key_input", self.inputs), len(self.offsets), []
        if self.offsets:
            offsets = program.integers(f"{tag}key_offset", list(self.offsets.values()))
            grid = f"{self.grid.halves:d}u, {str(self.grid.round_up).lower()}"
            lines += loop(first, [f"keys[i] = ml_grid_key({x}[{inputs}[i]], (int32_t){offsets}[i], {grid});"])
        if self.tables:
            table = program.table("uint32_t", f"{tag}key_thresholds", in_order(np.concatenate([*self.tables.values()])))
            starts = program.integers(f"{tag}key_starts", np.cumsum([0, *map(len, self.tables.values())]))
            key = f"ml_rank_key({x}[{inputs}[{first}u + i]], {table}, {starts}[i], {starts}[i + 1u])"
            lines += loop(len(self.tables), [f"keys[{first}u + i] = {key};"])
        return lines


def in_order(thresholds: Array) -> Array:
    """As ml_order gives them. A threshold of -0 becomes 0, so that both zeros go left."""
    bits = (thresholds + np.float32(0)).view(np.int32).astype(np.int64)
    return np.where(bits < 0, bits ^ 0x7FFFFFFF, bits) + 0x7F800001


def keys_if_smaller(feature: Array, threshold: Array) -> Keys | None:
    """The keys for these splits, if they take less flash than thresholds in float32."""
    if len(np.unique(feature)) > MAX_KEYS:
        return None
    keys = Keys(feature, threshold)
    return keys if keys.threshold.max() <= LARGEST_FLOAT_KEY and keys.flash_bytes() < threshold.nbytes else None
