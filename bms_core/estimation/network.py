"""SoC from a learned model, run once per block. Coulomb counting fills the time in between."""

from dataclasses import dataclass

from numpy import float32

from bms_core import model_inputs
from bms_core.arithmetic import ZERO, clamp
from bms_core.config import Config, Feed
from bms_core.estimation import coulomb, history, scope
from bms_core.estimation.cell_model import Sample
from bms_core.learned import Learned
from bms_core.protocol.messages import SocScope

MIN_ANSWER, MAX_ANSWER = -0.2, 1.2


@dataclass
class Network:
    count: coulomb.Count
    history: history.History
    scope: scope.Scope
    estimator_soc: float32 = ZERO


def start(config: Config, soc: float32) -> Network:
    model, feed = config.estimation.network, config.estimation.feed
    assert model
    assert feed
    return Network(coulomb.Count(soc), history.start(feed, model), scope.start(feed))


def _ask(row: Network, model: Learned, feed: Feed) -> None:
    answer = model_inputs.scores(row.history.inputs, model)[feed.output] * feed.output_gain + feed.output_offset
    if not float32(MIN_ANSWER) <= answer <= float32(MAX_ANSWER):
        scope.report(row.scope, feed, SocScope.BAD_OUTPUT)
        return
    # Averaged answers have more weight the later they are.
    fraction = 2.0 / float32(max(min(row.history.block_count, feed.averaged_blocks) + 1, 2))
    coulomb.add(row.count, fraction * (clamp(answer, 0.0, 1.0) - row.count.soc))


def _take_reading(row: Network, model: Learned, feed: Feed, sample: Sample, elapsed_ms: int) -> None:
    left_ms = feed.block_ms if row.history.block_count < 0 else elapsed_ms  # the first reading is a whole block
    if left_ms > feed.max_gap_ms:
        scope.report(row.scope, feed, SocScope.SLOW_READINGS)
        left_ms = feed.max_gap_ms
    while left_ms > 0:
        left_ms -= history.add(row.history, feed, sample, left_ms)
        if row.history.filled_ms == 0:
            scope.check_inputs(row.scope, feed, row.history)
            if feed.table.is_streaming or left_ms < feed.block_ms:  # without a state, only the last answer counts
                _ask(row, model, feed)


def update(row: Network, config: Config, sample: Sample, estimator_soc: float32) -> None:
    model, feed = config.estimation.network, config.estimation.feed
    assert model
    assert feed
    elapsed_ms = int(sample.seconds * 1000.0 + 0.5)
    scope.pass_time(row.scope, elapsed_ms)
    before, fall = row.count.soc, coulomb.soc_fall(config, sample.mean_a, sample.seconds)
    coulomb.add(row.count, -fall)
    if sample.trusted:
        _take_reading(row, model, feed, sample, elapsed_ms)
    row.estimator_soc = estimator_soc
    scope.check_soc(row.scope, config, feed, model_soc(row) - estimator_soc, row.count.soc - before, fall)


def model_soc(row: Network) -> float32:
    return clamp(row.count.soc, 0.0, 1.0)


def published_soc(row: Network, config: Config) -> float32:
    """The model's while it is in scope, and else the estimator's."""
    is_used = not config.estimation.second_opinion and row.scope.reason == SocScope.OK
    return model_soc(row) if is_used else row.estimator_soc
