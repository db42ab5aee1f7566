"""Plays a record to a controller, and collects its estimates."""

import hashlib
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from bms_core.config import Config
from bms_core.protocol.messages import STATUS
from hil.can.handshake import shake_hands
from hil.core.target import TargetError
from hil.targets import open_target
from hil.workflows.replay.feed import NO_ROW, POWER_ON_MS, frames_of, plan_steps
from hil.workflows.replay.model_trace import ModelTrace, model_trace, model_word
from plant.fitting.record import Record
from plant.logs.log import Floats


@dataclass(frozen=True)
class ReplayResult:
    soc: Floats  # for each row that was reached
    frames_sha256: str
    metrics: Mapping[str, Any]
    stopped_by: TargetError | KeyboardInterrupt | None
    model: ModelTrace | None = None


def one_cell_scenario(cell: str, backend: str = "compact", **estimation: Any) -> dict[str, Any]:
    """The scenario whose firmware a replay needs. Settings that are None keep their defaults."""
    settings = {"period_ms": POWER_ON_MS} | {key: value for key, value in estimation.items() if value is not None}
    return {
        "format": 1,
        "step_s": POWER_ON_MS / 1000,
        "duration_s": 1,
        "pack": {"cell": cell, "series": 1},
        "controller": {"model_backend": backend, "estimation": settings},
    }


def play(
    record: Record, config: Config, target: str = "host", options: Mapping[str, Any] | None = None
) -> ReplayResult:
    steps, digest = plan_steps(record), hashlib.sha256()
    words: list[int] = []
    model_words: list[int] = []
    stopped_by: TargetError | KeyboardInterrupt | None = None
    with closing(open_target(target, config, POWER_ON_MS, options or {})) as controller:
        digest.update(shake_hands(controller, config)[1].tobytes())
        try:
            for frames in frames_of(record, steps):
                replies = controller.exchange(frames)
                digest.update(replies.tobytes())
                status = [word for can_id, _, word in replies.tolist() if can_id == STATUS.id]
                if not status:
                    raise TargetError(f"The firmware sent no Status frame in step {len(words)}.")
                words.append(status[-1])
                if config.estimation.network:
                    model_words.append(model_word(replies.tolist(), model_words))
        except (TargetError, KeyboardInterrupt) as error:
            stopped_by = error
        metrics = controller.metrics()
    bits = STATUS.field("soc_ppm").signals[0]
    soc = np.array([bits.unpack(word) for word in words]) / 1e6
    of_rows = [word for word, row in zip(model_words, steps.row, strict=False) if row != NO_ROW][1:]
    model = model_trace(of_rows, record.time_s, config)
    return ReplayResult(soc[steps.row[: len(words)] != NO_ROW][1:], digest.hexdigest(), metrics, stopped_by, model)
