"""The networks' inputs for a whole series at once. The controller builds the same, one block at a time."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bms_core.estimation.history import BLOCK_S, FADING_BLOCKS, WINDOW_BLOCKS
from codegen.training.soc.series import Series
from plant.fitting.record import lag
from plant.logs.log import Floats

Kind = Literal["window", "fading"]
RESTARTS = 6  # for each series, so that a network also learns the time just after power-on
RESTART_BLOCKS = {"window": 25, "fading": 80}  # on average
SIMULATED_ROWS = 600  # of one run; a slow one would otherwise outweigh all measurements


def inputs(kind: Kind, series: Series, start: int = 0, max_blocks: int | None = None) -> tuple[Floats, Floats]:
    """Inputs and true SoC for a controller that is switched on at `start`: then, and at the end of each block."""
    signals = np.column_stack([series.voltage_v, series.current_a, series.temp_c])[start:]
    count = min((len(signals) - 1) // BLOCK_S, max_blocks or len(signals))
    blocks = signals[1 : 1 + count * BLOCK_S].reshape(count, BLOCK_S, 3).mean(axis=1)
    blocks = np.vstack([signals[:1], blocks])
    soc = series.soc[start::BLOCK_S][: count + 1]
    pairs = blocks[:, :2]
    if kind == "window":
        padded = np.pad(pairs, ((WINDOW_BLOCKS - 1, 0), (0, 0)), mode="edge").ravel()
        return sliding_window_view(padded, 2 * WINDOW_BLOCKS)[::2], soc
    block_count = np.maximum(np.arange(count + 1), 1)
    means = [lag(pairs, 1 - 1 / np.minimum(block_count, memory)) for memory in FADING_BLOCKS]
    return np.column_stack([*means, blocks[:, 2], np.minimum(block_count, FADING_BLOCKS[-1]) ** -1.0]), soc


def training_rows(kind: Kind, data: Sequence[Series], rng: np.random.Generator, phases: int) -> tuple[Floats, Floats]:
    """Each measured series is cut into blocks `phases` times, from different starts."""
    parts = []
    for series in data:
        if series.is_simulated:
            x, soc = inputs(kind, series)
            rows = rng.permutation(len(x))[:SIMULATED_ROWS]
            parts.append((x[rows], soc[rows]))
            if not series.is_charge:
                continue
        else:
            parts += [inputs(kind, series, start) for start in rng.permutation(min(BLOCK_S, len(series.soc)))[:phases]]
        for start in rng.integers(0, len(series.soc), RESTARTS):
            parts.append(inputs(kind, series, start, int(rng.exponential(RESTART_BLOCKS[kind])) + 1))
    return np.vstack([x for x, _ in parts]), np.concatenate([soc for _, soc in parts])
