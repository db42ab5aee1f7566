"""The inputs of a SoC model: the readings as means over blocks of time."""

from dataclasses import dataclass, field
from enum import IntEnum

from numpy import float32

from bms_core import model_inputs
from bms_core.arithmetic import ZERO
from bms_core.config import Feed
from bms_core.estimation.cell_model import Sample
from bms_core.learned import Learned

# Of the networks that bmsloop trains
BLOCK_S = 10
WINDOW_BLOCKS = 40
FADING_BLOCKS = (1, 2, 5, 15, 45, 120)  # time constant of each mean, in blocks

MAX_START_BLOCKS = FADING_BLOCKS[-1]


class Quantity(IntEnum):
    VOLTAGE = 0
    CURRENT = 1
    TEMP = 2
    POWER = 3
    VOLTAGE_CHANGE = 4  # since the block before
    START_WEIGHT = 5  # 1 / the blocks since power-on


@dataclass
class History:
    inputs: model_inputs.Inputs
    block: list[float32] = field(default_factory=lambda: [ZERO] * len(Quantity))  # so far
    last_voltage_v: float32 = ZERO
    filled_ms: int = 0
    block_count: int = -1  # 0 is the first reading, which fills the whole window


def start(feed: Feed, model: Learned) -> History:
    return History(model_inputs.start(feed.table, model))


def _derive(history: History) -> None:
    block, voltage_v = history.block, history.block[Quantity.VOLTAGE]
    block[Quantity.POWER] = voltage_v * block[Quantity.CURRENT]
    block[Quantity.VOLTAGE_CHANGE] = voltage_v - history.last_voltage_v if history.block_count else ZERO
    block[Quantity.START_WEIGHT] = 1.0 / float32(max(history.block_count, 1))
    history.last_voltage_v = voltage_v


def add(history: History, feed: Feed, sample: Sample, duration_ms: int) -> int:
    """Takes the sample until its duration or the block ends. Returns the time taken; `filled_ms` is 0 after a block."""
    taken_ms = min(duration_ms, feed.block_ms - history.filled_ms)
    history.filled_ms += taken_ms
    fraction = float32(taken_ms) / float32(history.filled_ms)
    for quantity, value in enumerate((sample.voltage_v, sample.current_a, sample.temp_c)):
        history.block[quantity] += fraction * (value - history.block[quantity])
    if history.filled_ms == feed.block_ms:
        history.filled_ms, history.block_count = 0, min(history.block_count + 1, MAX_START_BLOCKS)
        _derive(history)
        min_weight = history.block[Quantity.START_WEIGHT] if feed.starts_with_mean else ZERO
        model_inputs.push(history.inputs, feed.table, history.block, history.block_count == 0, min_weight)
    return taken_ms
