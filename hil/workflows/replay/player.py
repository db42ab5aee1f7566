"""Plays a record to a controller, and collects its estimates."""

import hashlib
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bms_core.config import Config
from bms_core.protocol.layout import Message
from bms_core.protocol.messages import HEALTH, SOC_MODEL, STATUS
from hil.can.handshake import shake_hands
from hil.core.target import TargetError
from hil.targets import open_target
from hil.workflows.replay.feed import NO_ROW, POWER_ON_MS, frames_of, plan_steps
from hil.workflows.replay.model_trace import ModelTrace, model_trace
from hil.workflows.replay.rests import find_rests, rest_notes
from plant.fitting.record import Record
from plant.logs.log import Floats


@dataclass(frozen=True)
class ReplayResult:
    soc: Floats  # for each row that was reached
    soc_uncertainty: Floats  # this and the next are NaN where the firmware has not published them
    capacity_ah: Floats
    notes: list[str]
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
    record: Record,
    config: Config,
    target: str = "host",
    options: Mapping[str, Any] | None = None,
    always_closed: bool = False,
) -> ReplayResult:
    capacity_ah = float(config.cell.capacity_ah)
    rests = np.zeros(len(record.time_s), bool) if always_closed else find_rests(record, capacity_ah)
    steps, digest = plan_steps(record, rests), hashlib.sha256()
    latest: dict[int, int] = {}  # the last word of each identifier
    words: list[tuple[int, ...]] = []  # of Status, Health and SocModel after each step. A word of 0 was never sent
    stopped_by: TargetError | KeyboardInterrupt | None = None
    with closing(open_target(target, config, POWER_ON_MS, options or {})) as controller:
        digest.update(shake_hands(controller, config)[1].tobytes())
        try:
            for frames in frames_of(record, steps):
                replies = controller.exchange(frames)
                digest.update(replies.tobytes())
                latest.update((can_id, word) for can_id, _, word in replies.tolist())
                if STATUS.id not in latest:
                    raise TargetError(f"The firmware sent no Status frame in step {len(words)}.")
                words.append((latest.pop(STATUS.id), latest.get(HEALTH.id, 0), latest.get(SOC_MODEL.id, 0)))
        except (TargetError, KeyboardInterrupt) as error:
            stopped_by = error
        metrics = controller.metrics()
    status, health, model = np.array(words, np.uint64).reshape(-1, 3)[steps.row[: len(words)] != NO_ROW][1:].T
    return ReplayResult(
        soc=_fractions(STATUS, "soc_ppm", status),
        soc_uncertainty=np.where(health, _fractions(HEALTH, "soc_uncertainty_ppm", health), np.nan),
        capacity_ah=np.where(health, _fractions(HEALTH, "soh_ppm", health) * capacity_ah, np.nan),
        notes=rest_notes(record, rests),
        frames_sha256=digest.hexdigest(),
        metrics=metrics,
        stopped_by=stopped_by,
        model=model_trace(model.tolist(), record.time_s, config),
    )


def play_to_end(record: Record, config: Config, target: str = "host", always_closed: bool = False) -> ReplayResult:
    """As `play`, but raises what stops it, for callers that have no use for a part of the log."""
    played = play(record, config, target, always_closed=always_closed)
    if played.stopped_by:
        raise played.stopped_by
    return played


def _fractions(message: Message, field: str, words: NDArray[np.uint64]) -> Floats:
    bits = message.field(field).signals[0]
    return np.array([bits.unpack(word) for word in words.tolist()]) / 1e6
