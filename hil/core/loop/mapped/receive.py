"""Checks and unpacks the frames that a mapping receives, and notices when they stop."""

import math

import numpy as np

from hil.core.loop.frames import ID_MASK, records_of
from hil.core.loop.mapped.bits import load_frame, read_bits
from hil.core.loop.mapped.checksum import write_checksum
from hil.core.loop.mapped.tables import FLOAT_32, FLOAT_64, MEMBER, NONE, SIGNED, TIMEOUT_GAPS, MappedCodec
from hil.core.loop.memory import poke
from plant.compiled.jit import Integers, Record, entry_point, kernel


@kernel
def _contains(values: Integers, first: int, end: int, raw: int) -> bool:
    for k in range(first, end):  # noqa: SIM110 - Numba has no generator expressions
        if values[k] == raw:
            return True
    return False


@kernel
def _value(codec: MappedCodec, binding: Record) -> float:
    """NaN if the firmware says that it is not available."""
    raw = read_bits(codec.data, binding)
    if binding.coding == MEMBER and _contains(codec.raw_values, binding.first_member, binding.end_member, raw):
        return binding.scale
    if _contains(codec.raw_values, binding.first_not_available, binding.end_not_available, raw):
        return math.nan
    if binding.coding == MEMBER:
        return 0.0
    if binding.coding == FLOAT_32:
        steps = np.float64(np.int32(raw).view(np.float32))
    elif binding.coding == FLOAT_64:
        steps = np.int64(raw).view(np.float64)
    elif binding.coding == SIGNED:
        steps = np.float64((raw << 64 - binding.length) >> 64 - binding.length)
    else:
        steps = np.float64(np.uint64(raw))
    if not np.isfinite(steps):
        return math.nan
    binding.out_of_range += not binding.lowest_raw <= steps <= binding.highest_raw
    return steps * binding.scale + binding.offset


@kernel
def _store(output: Record, value: float) -> None:
    poke(output.address, value)
    if np.isnan(value):
        output.not_available += 1
    elif output.actuator_address:
        is_flipped = output.takes_magnitude and value < 0.0
        output.negatives += is_flipped
        poke(output.actuator_address, -value if is_flipped else value)


@kernel
def _is_page(codec: MappedCodec, page: int, size: int) -> bool:
    for byte in range(size):  # noqa: SIM110
        if codec.data[byte] & codec.page_masks[page, byte] != codec.page_keys[page, byte]:
            return False
    return True


@kernel
def _counter_is_fresh(codec: MappedCodec, message: Record) -> bool:
    """In a multiplexed message, a counter may advance with each frame or only with each round of pages."""
    counter = read_bits(codec.data, message)
    if counter > message.counts_to:
        message.invalid_counter += 1
        return False
    is_fresh, message.last_counter = counter != message.last_counter, counter
    is_mapped = False
    for k in range(message.first, message.end):
        if _is_page(codec, k, message.size):
            is_fresh |= counter != codec.pages[k].last_counter
            codec.pages[k].last_counter, is_mapped = counter, True
    message.repeated_counter += is_mapped and not is_fresh
    return is_fresh


@kernel
def _is_valid(codec: MappedCodec, message: Record, size: int) -> bool:
    if size < message.size:
        message.too_short += 1
        return False
    if message.checksum != NONE and not write_checksum(codec, message.checksum):
        message.wrong_checksum += 1
        return False
    return not message.length or _counter_is_fresh(codec, message)


@kernel
def _unpack(codec: MappedCodec, message: Record, now_ms: int) -> None:
    for index in range(message.first, message.end):
        if not _is_page(codec, index, message.size):
            continue
        page = codec.pages[index]
        if message.learns_timeout and 0 <= page.last_ms < now_ms:
            previous_ms = message.timeout_ms if message.has_learned else codec.state.min_timeout_ms
            message.timeout_ms, message.has_learned = max(previous_ms, TIMEOUT_GAPS * (now_ms - page.last_ms)), True
            message.gaps, message.longest_gap_ms = message.gaps + 1, max(message.longest_gap_ms, now_ms - page.last_ms)
        page.last_ms, page.batch = now_ms, codec.state.batch
        for k in range(page.first, page.end):
            binding = codec.bindings[k]
            output = codec.outputs[binding.output]
            output.valid_until_ms = now_ms + binding.cycles * message.timeout_ms
            _store(output, _value(codec, binding))
    message.accepted += 1
    message.last_ms, message.deadline_ms = now_ms, now_ms + message.timeout_ms


@kernel
def _would_overwrite(codec: MappedCodec, message: Record) -> bool:
    for k in range(message.first, message.end):
        if codec.pages[k].batch == codec.state.batch and _is_page(codec, k, message.size):
            return True
    return False


@kernel
def _note_other(codec: MappedCodec, can_id: int) -> None:
    state = codec.state
    state.other_frames += 1
    if state.other_ids < len(codec.other_ids) and not _contains(codec.other_ids, 0, state.other_ids, can_id):
        codec.other_ids[state.other_ids] = can_id
        state.other_ids += 1


@kernel
def _find_message(codec: MappedCodec, can_id: int) -> int:
    for k in range(len(codec.messages)):
        if can_id & codec.messages[k].id_mask == codec.messages[k].can_id:
            return k
    return NONE


@kernel
def decode_batch(codec: MappedCodec, now_ms: int, frames: Integers, first: int, end: int) -> tuple[int, int]:
    """Store what the frames carry, up to one that would replace a value of this batch.

    Returns the index of that frame, or else `end`; and how many frames were rejected.
    """
    codec.state.batch += 1
    at, rejected = first, 0
    while at < end:
        can_id, size = frames[at, 0] & ID_MASK, min(frames[at, 0] >> 32, len(codec.data), 8 * (end - at))
        index = _find_message(codec, can_id)
        if index == NONE:
            _note_other(codec, can_id)
        else:
            message = codec.messages[index]
            load_frame(codec.data, frames, at, size)
            if size >= message.size and _would_overwrite(codec, message):
                break
            if _is_valid(codec, message, size):
                _unpack(codec, message, now_ms)
            else:
                rejected += 1
        at += records_of(size)
    return at, rejected


@entry_point
def decode_all(codec: MappedCodec, now_ms: int, frames: Integers, count: int) -> None:
    first = 0
    while first < count:
        first, _ = decode_batch(codec, now_ms, frames, first, count)


@kernel
def expire(codec: MappedCodec, now_ms: int) -> bool:
    """Make the values that are too old unknown. Returns whether a message has timed out."""
    for output in codec.outputs:
        if now_ms > output.valid_until_ms:
            poke(output.address, math.nan)
            output.valid_until_ms = math.inf
    has_timed_out = False
    for message in codec.messages:
        has_timed_out |= now_ms > message.deadline_ms
    return has_timed_out
