"""What a SoC network answered by itself during a replay, and when it was out of its scope."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bms_core.config import Config
from bms_core.protocol.messages import SOC_MODEL
from hil.can.soc_model import scope_text
from hil.core.scope_log import ScopeLog
from plant.logs.log import Floats

NO_FRAME = 0


@dataclass(frozen=True)
class ModelTrace:
    soc: Floats  # for each row of the log
    out_of_scope_s: dict[str, Any]
    notes: list[str]


def model_trace(words: Sequence[int], time_s: Floats, config: Config) -> ModelTrace | None:
    """None if the firmware has no network, or does not report on it."""
    if not words or words[-1] == NO_FRAME:
        return None
    soc_bits, scope = SOC_MODEL.field("soc_ppm").signals[0], SOC_MODEL.field("soc_scope")
    soc = np.array([math.nan if word == NO_FRAME else soc_bits.unpack(word) / 1e6 for word in words])
    reasons = np.array([scope.signals[0].unpack(word) for word in words])
    log = ScopeLog(scope_text(config))
    for row in np.flatnonzero(np.diff(reasons, prepend=0)):
        log.change(float(time_s[row]), scope.choices.get(reasons[row], str(reasons[row])))
    end_s = float(time_s[len(words) - 1])
    return ModelTrace(soc, log.seconds(end_s), log.notes(end_s))
