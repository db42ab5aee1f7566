"""Tries a SoC model on steady states of the cell, which shows a wrong unit or a wrong order of its inputs."""

import numpy as np

from bms_core.config import Feed
from bms_core.estimation.history import MAX_START_BLOCKS, Quantity
from bms_core.inference import Recurrent, Scale
from bms_core.learned import Learned
from plant.cell.definition import Cell

TRIAL_SOCS = np.linspace(0.05, 0.95, 10)
# Rest, and light loads with a typical drop, as (C-rate, volts below the OCV, °C). A network must suit one of them.
TRIAL_CONDITIONS = ((0.0, 0.0, 25.0), (0.5, 0.05, 25.0), (0.5, 0.15, 0.0))
MAX_MEAN_ERROR = 0.2  # a constant answer is off by at least 0.25
MAX_ANSWER = 1.5
SETTLING_STEPS = 60  # of a recurrent model
MIN_CELL_V, MAX_CELL_V = 1.5, 5.0


def implausible(network: Learned, feed: Feed, cell: Cell) -> str | None:
    """Why the model cannot be right for this cell, or None."""
    vectors = np.array([_steady_vectors(feed, cell, *each) for each in TRIAL_CONDITIONS])
    answers = (
        _steady_scores(network, feed, vectors)[..., feed.output].astype(float) * feed.output_gain + feed.output_offset
    )

    def error(socs: np.ndarray) -> float:
        return float(np.abs(np.nan_to_num(socs).clip(0, 1) - TRIAL_SOCS).mean(axis=1).min())

    if error(answers) <= MAX_MEAN_ERROR:
        return _misplaced_voltage(network, feed)
    found = f"For this cell at rest, from 5 % to 95 % SoC, it answers {answers[0, 0]:.3g} to {answers[0, -1]:.3g}."
    if answers.max() > MAX_ANSWER and error(answers / 100) <= MAX_MEAN_ERROR:
        return f"{found} That looks like per cent."
    return f"{found} Its inputs may have another order or unit, or it was trained for another cell."


def _steady_scores(network: Learned, feed: Feed, vectors: np.ndarray) -> np.ndarray:
    layer = network.model.layers[0]
    if not (feed.table.is_streaming and isinstance(layer, Recurrent)):
        return network.scores(vectors)
    samples = np.ascontiguousarray(vectors.reshape(-1, vectors.shape[-1]).T, np.float32)
    state = np.repeat(layer.initial_state[:, None], samples.shape[1], axis=1)
    with np.errstate(all="ignore"):
        for _ in range(SETTLING_STEPS):
            scores = layer.step(state, samples)
    return scores.T.reshape(*vectors.shape[:-1], -1)


def _misplaced_voltage(network: Learned, feed: Feed) -> str | None:
    """A wrong order can give plausible answers by chance. A scaler shows where the voltages were in training."""
    scale, inputs = network.model.layers[0], feed.table.inputs
    if not isinstance(scale, Scale):
        return None
    in_volts = [each.quantity == Quantity.VOLTAGE and (each.gain, each.offset) == (1, 0) for each in inputs]
    is_voltage = _whole_window(feed, np.array(in_volts))
    like_voltage = (scale.offset >= MIN_CELL_V) & (scale.offset <= MAX_CELL_V)
    misplaced = np.flatnonzero(is_voltage & ~like_voltage)
    if not len(misplaced) or like_voltage.sum() < is_voltage.sum():
        return None
    place = misplaced[0]
    return f"Its input {place + 1} must be a voltage, but was near {scale.offset[place]:.3g} in training."


def _steady_vectors(feed: Feed, cell: Cell, c_rate: float, drop_v: float, temp_c: float) -> np.ndarray:
    """One for each of TRIAL_SOCS, long after power-on."""
    quantities = np.zeros((len(Quantity), len(TRIAL_SOCS)))
    quantities[Quantity.VOLTAGE] = np.interp(TRIAL_SOCS, cell.ocv.soc, cell.ocv.voltage_v) - drop_v
    quantities[Quantity.CURRENT] = c_rate * cell.capacity_ah
    quantities[Quantity.TEMP] = temp_c
    quantities[Quantity.POWER] = quantities[Quantity.VOLTAGE] * quantities[Quantity.CURRENT]
    quantities[Quantity.START_WEIGHT] = 1 / MAX_START_BLOCKS
    period = [
        quantities[each.quantity].clip(each.lowest, each.highest) * each.gain + each.offset
        for each in feed.table.inputs
    ]
    return _whole_window(feed, np.column_stack(period))


def _whole_window(feed: Feed, period: np.ndarray) -> np.ndarray:
    table = feed.table
    return np.repeat(period, table.window, axis=-1) if table.is_inputs_first else np.tile(period, table.window)
