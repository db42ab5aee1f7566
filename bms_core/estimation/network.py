"""SoC from a learned model, run once per block. Coulomb counting fills the time in between."""

from dataclasses import dataclass, field

from numpy import float32

from bms_core.arithmetic import ONE, ZERO, clamp
from bms_core.config import Config, Estimator
from bms_core.estimation import coulomb, history
from bms_core.estimation.cell_model import Sample
from bms_core.estimation.history import Block

BLOCK_MS = 1000 * history.BLOCK_S
MAX_BLOCK_COUNT = history.FADING_BLOCKS[-1]


@dataclass
class Network:
    count: coulomb.Count
    inputs: list[float32]
    mean: Block = field(default_factory=Block)  # of the block so far
    filled_ms: int = 0
    block_count: int = -1  # before the first reading
    estimator_soc: float32 = ZERO


def input_count(method: Estimator) -> int:
    return history.FADING_INPUTS if method is Estimator.FADING else history.WINDOW_INPUTS


def _kind(config: Config) -> Estimator:
    return config.estimation.second_opinion or config.estimation.method


def start(config: Config, soc: float32) -> Network:
    return Network(coulomb.Count(soc), [ZERO] * input_count(_kind(config)))


def _gather(row: Network, config: Config, sample: Sample) -> bool:
    """Returns whether the sample completes a block. The first sample is a whole block."""
    left_ms = BLOCK_MS if row.block_count < 0 else int(sample.seconds * 1000.0 + 0.5)
    completed = False
    while left_ms > 0:
        taken_ms = min(left_ms, BLOCK_MS - row.filled_ms)
        left_ms -= taken_ms
        row.filled_ms += taken_ms
        fraction = float32(taken_ms) / float32(row.filled_ms)
        row.mean.voltage_v += fraction * (sample.voltage_v - row.mean.voltage_v)
        row.mean.current_a += fraction * (sample.current_a - row.mean.current_a)
        row.mean.temp_c += fraction * (sample.temp_c - row.mean.temp_c)
        if row.filled_ms == BLOCK_MS:
            row.filled_ms, row.block_count, completed = 0, min(row.block_count + 1, MAX_BLOCK_COUNT), True
            remember = history.fade if _kind(config) is Estimator.FADING else history.slide
            remember(row.inputs, row.mean, row.block_count)
    return completed


def update(row: Network, config: Config, sample: Sample, estimator_soc: float32) -> None:
    row.estimator_soc = estimator_soc
    coulomb.add(row.count, -coulomb.soc_fall(config, sample.mean_a, sample.seconds))
    if sample.trusted and _gather(row, config, sample):
        assert config.estimation.network
        answer = clamp(config.estimation.network.scores(row.inputs)[0], 0.0, 1.0)
        # The paper's networks are used directly. The fading one is averaged, with more weight on later outputs.
        fraction = 2.0 / float32(max(row.block_count + 1, 2)) if _kind(config) is Estimator.FADING else ONE
        coulomb.add(row.count, fraction * (answer - row.count.soc))


def published_soc(row: Network, config: Config) -> float32:
    return row.estimator_soc if config.estimation.second_opinion else clamp(row.count.soc, 0.0, 1.0)
