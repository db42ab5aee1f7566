"""Whether a SoC model may be believed: its inputs are as in training, and its answers fit what else is known."""

from dataclasses import dataclass

from numpy import float32

from bms_core import model_inputs
from bms_core.arithmetic import ZERO
from bms_core.config import Config, Feed
from bms_core.estimation.history import History, Quantity
from bms_core.protocol.messages import SocScope

SETTLING_MS = 300_000  # a model's first answers may move a long way
DRIFT_MEMORY = 0.5  # the SoC that must pass for an old drift to fade
MAX_DRIFT_PER_DISAGREEMENT = 1.5


@dataclass
class Scope:
    reason: int  # of two reasons, the one with the lower number says more
    reason_ms: int = 0  # until a reason that says less may replace it
    hold_ms: int = 0  # until the model is in scope again
    settling_ms: int = SETTLING_MS
    drift: float32 = ZERO  # how much further the model's SoC has moved than the counted charge explains


def start(feed: Feed) -> Scope:
    return Scope(SocScope.OTHER_CELL if feed.is_for_other_cell else SocScope.OK)


def report(scope: Scope, feed: Feed, reason: int) -> None:
    scope.hold_ms = feed.hold_ms
    if scope.reason != SocScope.OTHER_CELL and (scope.reason_ms == 0 or reason <= scope.reason):
        scope.reason, scope.reason_ms = reason, feed.hold_ms


def pass_time(scope: Scope, elapsed_ms: int) -> None:
    """Another cell stays another cell, until the next power-on."""
    scope.settling_ms = max(scope.settling_ms - elapsed_ms, 0)
    scope.reason_ms = max(scope.reason_ms - elapsed_ms, 0)
    scope.hold_ms = max(scope.hold_ms - elapsed_ms, 0)
    if scope.hold_ms == 0 and scope.reason != SocScope.OTHER_CELL:
        scope.reason = SocScope.OK


def check_inputs(scope: Scope, feed: Feed, history: History) -> None:
    """Temperature counts even for a model that does not read it."""
    if not feed.min_temp_c <= history.block[Quantity.TEMP] <= feed.max_temp_c:
        report(scope, feed, SocScope.TEMP_RANGE)
    if reason := model_inputs.check_range(history.inputs, feed.table):
        report(scope, feed, reason)


def check_soc(scope: Scope, config: Config, feed: Feed, disagreement: float32, rise: float32, fall: float32) -> None:
    """`rise` is the change of the model's SoC, and `fall` what the counted charge took.

    On a cell that is not the one in the cell file, the estimator is misled by the voltage just as the model is, and the
    two may agree. But then their SoC does not follow the charge.
    """
    limit = config.estimation.max_disagreement
    if abs(disagreement) > limit:
        report(scope, feed, SocScope.DISAGREEMENT)
    scope.drift += rise + fall - scope.drift * abs(fall) / DRIFT_MEMORY
    if scope.settling_ms or scope.reason != SocScope.OK:
        scope.drift = ZERO
    elif abs(scope.drift) > MAX_DRIFT_PER_DISAGREEMENT * limit:
        report(scope, feed, SocScope.OTHER_CELL)
