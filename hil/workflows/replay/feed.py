"""The frames that a simulator with one cell would have sent during a log. The Ah counter is not among them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bms_core.controller import MAX_STEP_MS
from bms_core.protocol import e2e, messages
from bms_core.protocol.layout import Message
from hil.core.target import FRAME, Frames
from plant.fitting.record import Record
from plant.logs.log import Floats, flowed_a

POWER_ON_MS = 100  # before the first row, so that the estimate for that row has already seen it
MAX_HELD_MS = 2000
MAX_TICKS_BETWEEN_ROWS = 2000
STEPS_AT_ONCE = 20_000
NO_ROW = -1
CRC_TABLE = np.frombuffer(e2e.CRC_TABLE, np.uint8)

Integers = NDArray[np.int64]


@dataclass(frozen=True)
class Steps:
    time_ms: Integers
    current_a: Floats
    row: Integers  # whose readings the step carries, or NO_ROW if it carries only a current
    is_closed: NDArray[np.bool_]


def plan_steps(record: Record, rests: NDArray[np.bool_]) -> Steps:
    """One step for each log line, and extra steps where lines are far apart.

    The controller applies a current until the next tick, but a log line describes the time before it. So a long
    interval starts with an extra tick that carries its current. Such ticks carry no voltage.
    """
    time_ms = np.rint((record.time_s - record.time_s[0]) * 1000).astype(np.int64) + POWER_ON_MS
    waits_ms = np.diff(time_ms, prepend=0)
    extra = np.where(waits_ms > MAX_HELD_MS, np.minimum(-(-waits_ms // MAX_STEP_MS), MAX_TICKS_BETWEEN_ROWS), 0)
    extra[0] = 1
    row = np.repeat(np.arange(len(time_ms)), extra + 1)
    to_go = (np.cumsum(extra + 1) - 1)[row] - np.arange(len(row))
    between = (to_go > 0) & (row > 0)
    return Steps(
        time_ms[row] - waits_ms[row] * to_go // np.maximum(extra[row], 1),
        np.where(between, flowed_a(record.time_s, record.current_a)[row - 1], record.current_a[row]),
        np.where(between, NO_ROW, row),
        ~np.where(between, rests[row - 1] & rests[row], rests[row]),
    )


def frames_of(record: Record, steps: Steps) -> Iterator[Frames]:
    """The frames of each step. The contactors are reported closed except in rests, and never asked to move."""
    readings_sent = np.cumsum(steps.row != NO_ROW) - 1
    for first in range(0, len(steps.row), STEPS_AT_ONCE):
        part = slice(first, first + STEPS_AT_ONCE)
        rows, counts = steps.row[part], readings_sent[part]
        numbers, voltage_uv = first + np.arange(len(rows)), record.voltage_v[rows] * 1e6
        feedback = dict.fromkeys(("negative_closed", "positive_closed"), steps.is_closed[part].astype(int))
        frames = np.column_stack(
            [
                _packed(messages.COMMAND, counts, request=messages.Request.STANDBY),
                _packed(messages.PACK_VOLTAGE, counts, pack_uv=voltage_uv),
                _packed(messages.CELL_VOLTAGES, counts, voltage_uv=voltage_uv),
                _packed(messages.CELL_TEMPS, counts, temp_mdegc=record.temp_c[rows] * 1000),
                _packed(messages.PACK_CURRENT, numbers, current_ma=steps.current_a[part] * 1000, **feedback),
                _packed(messages.TICK, numbers, time_ms=steps.time_ms[part]),
            ]
        )
        for row, step in zip(rows.tolist(), frames, strict=True):
            yield step[-2:] if row == NO_ROW else step


def _packed(message: Message, counts: Integers, **values: ArrayLike) -> Frames:
    """`Message.pack` and `e2e.protect` for many frames at once. Of an array only the first member is set."""
    words = (counts % e2e.COUNTER_PERIOD).astype(np.uint64) << 8
    for name, value in values.items():
        bits = message.field(name).signals[0]
        clamped = np.clip(value, bits.lowest, bits.highest) if bits.saturates else np.asarray(value)
        raw = np.rint((clamped - bits.offset) / bits.scale).astype(np.int64) & bits.mask
        words |= raw.astype(np.uint64) << bits.start
    crc = np.full(len(words), e2e.crc(message.id, b""), np.uint8)
    for position in range(1, 8):
        crc = CRC_TABLE[crc ^ (words >> 8 * position).astype(np.uint8)]
    frames = np.zeros(len(words), FRAME)
    frames["id"], frames["length"], frames["data"] = message.id, 8, words | crc
    return frames
