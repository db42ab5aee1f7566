"""The tables of the codec for bmsloop's own protocol, built from its slots."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bms_core.protocol import e2e
from hil.core.loop.codec import BINDING, PATTERN, RECEIVED, SENT, Codec, SimdFrames
from hil.core.loop.memory import ZERO, address_of
from hil.core.wiring import Binding, Slot
from plant.compiled.jit import new_records
from plant.compiled.simd import whole_lanes

MAX_SIMD_BINDINGS = 4

Row = dict[str, Any]


def build_codec(sent: Sequence[Slot], received: Sequence[Slot]) -> Codec:
    bindings: list[Row] = []
    sent_rows, simd_slots = _sending(sent, bindings)
    patterns, received_rows = _receiving(received, bindings)
    return Codec(
        bindings=new_records(BINDING, bindings),
        simd=_in_lanes(simd_slots),
        sent=new_records(SENT, sent_rows),
        patterns=new_records(PATTERN, patterns),
        received=new_records(RECEIVED, received_rows),
        counters=np.zeros(len({slot.can_id for slot in sent}), np.int64),
        crc_tables=_crc_tables(),
    )


def _bind(slot: Slot, bindings: list[Row]) -> Row:
    """Adds the slot's to `bindings`, and says where."""
    first = len(bindings)
    bindings.extend(_binding(slot.message, binding) for binding in slot.bindings)
    return {"first": first, "end": len(bindings)}


def _sending(slots: Sequence[Slot], bindings: list[Row]) -> tuple[list[Row], list[Slot]]:
    """The rows of `Codec.sent`, and the frames that SIMD packs. Those of one message in succession share a row."""
    counters = {can_id: k for k, can_id in enumerate(dict.fromkeys(slot.can_id for slot in slots))}
    rows: list[Row] = []
    simd_slots: list[Slot] = []
    for (can_id, is_simd), group in itertools.groupby(slots, lambda slot: (slot.can_id, _is_simd(slot))):
        frames = list(group)
        message = _frame(frames[0]) | {"counter": counters[can_id]}
        if is_simd:
            rows.append(message | {"first_lane": len(simd_slots), "end_lane": len(simd_slots) + len(frames)})
            simd_slots += frames
            continue
        for slot in frames:
            timing = {"period_ms": slot.period_ms, "phase_ms": slot.phase_ms}
            rows.append(message | timing | _bind(slot, bindings) | {"constants": _constant_bits(slot)[1]})
    return rows, simd_slots


def _is_simd(slot: Slot) -> bool:
    return not slot.period_ms and len(slot.bindings) <= MAX_SIMD_BINDINGS


def _receiving(slots: Sequence[Slot], bindings: list[Row]) -> tuple[list[Row], list[Row]]:
    """A pattern for each message, and the frames of each."""
    patterns: list[Row] = []
    rows: list[Row] = []
    for can_id in sorted({slot.can_id for slot in slots}):
        frames = sorted((slot for slot in slots if slot.can_id == can_id), key=lambda slot: _constant_bits(slot)[1])
        span = {"first": len(rows), "end": len(rows) + len(frames)}
        patterns.append(_frame(frames[0]) | span | {"can_id": can_id, "mask": _constant_bits(frames[0])[0]})
        rows += [
            {"key": _constant_bits(slot)[1], "bound": _bound_bits(slot)} | _bind(slot, bindings) for slot in frames
        ]
    return patterns, rows


def _in_lanes(slots: list[Slot]) -> SimdFrames:
    width = whole_lanes(len(slots))
    words, constants = np.zeros((2, width), np.int64)
    unused = {"address": address_of(ZERO), "scale": 1.0}
    table = new_records(BINDING, [unused] * width * MAX_SIMD_BINDINGS).reshape(MAX_SIMD_BINDINGS, width)
    for lane, slot in enumerate(slots):
        constants[lane] = _constant_bits(slot)[1]
        bindings = [_binding(slot.message, binding) for binding in slot.bindings]
        table[: len(bindings), lane] = new_records(BINDING, bindings)
    return SimdFrames(words, constants, *(table[name].flatten() for name in SimdFrames._fields[2:]))


@functools.cache
def _crc_tables() -> NDArray[np.uint8]:
    words = [[(byte << 8 * position).to_bytes(8, "little") for byte in range(256)] for position in range(8)]
    return np.array([e2e.crc(0, data) for row in words for data in row], np.uint8)


def _frame(slot: Slot) -> dict[str, int]:
    return {"head": slot.can_id | slot.message.length << 32, "crc_seed": e2e.crc(slot.can_id, bytes(8))}


def _placed(slot: Slot, raws: dict[str, int]) -> int:
    """The data with only these signals set, as a signed word."""
    signals = ((slot.message.get_signal_by_name(name), raw) for name, raw in raws.items())
    word: int = sum((raw & (1 << signal.length) - 1) << signal.start for signal, raw in signals)
    return word - (word >> 63 << 64)


def _bound_bits(slot: Slot) -> int:
    return _placed(slot, {binding.name: -1 for binding in slot.bindings})


def _constant_bits(slot: Slot) -> tuple[int, int]:
    """Which bits of the frame its constants take, and their values."""
    return _placed(slot, dict.fromkeys(slot.constants, -1)), _placed(slot, dict(slot.constants))


def _binding(message: Any, binding: Binding) -> Row:
    signal, row = message.get_signal_by_name(binding.name), {"address": address_of(binding.value)}
    if binding.bit is not None:
        return row | {"shift": signal.start + binding.bit, "mask": 1, "scale": 1.0, "highest_raw": 1}
    sign_bit = 1 << (signal.length - 1) if signal.is_signed else 0
    return row | {
        "shift": signal.start,
        "mask": (1 << signal.length) - 1,
        "sign_bit": sign_bit,
        "scale": signal.scale,
        "offset": signal.offset,
        "lowest_raw": -sign_bit,
        "highest_raw": (sign_bit or 1 << signal.length) - 1,
    }
