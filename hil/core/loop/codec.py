"""The codec for bmsloop's own protocol. hil.can.codec_tables builds its tables from the DBC.

Every frame has eight bytes of little-endian integers under E2E profile 11, so its data is handled as one word.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.core.loop.frames import ID_MASK, is_due
from hil.core.loop.memory import peek, poke
from plant.compiled.jit import Floats, Integers, Record, Records, kernel, layout, span
from plant.compiled.simd import Lanes, anywhere, gather, lanes_of

COUNTER_PERIOD = 15

# Bits of a frame, tied to the value at an address.
BINDING = layout("scale offset lowest_raw highest_raw", integers="address shift mask sign_bit")
# What is sent: either a message's frames in some lanes of `SimdFrames`, or one frame with the bindings from `first`
# to `end`. `constants` has that frame's fixed bits, such as the multiplexer.
SENT = layout(integers="head constants first end first_lane end_lane crc_seed counter period_ms phase_ms due_ms")
# A received message. `mask` has the bits of its multiplexer. `repeats` counts frames in a row that changed nothing.
PATTERN = layout(
    integers="can_id head mask first end crc_seed too_short wrong_checksum"
    " accepted last_ms longest_gap_ms repeats max_repeats"
)
# One frame of it, for one multiplexer value (`key`). It is unpacked only when its `bound` bits change.
RECEIVED = layout(integers="key first end bound last_bound is_known")


class SimdFrames(NamedTuple):
    """The frames that are sent in every step and have only a few signals. SIMD packs eight at once.

    From `address` on, the arrays have each frame's first binding, then each frame's second, and so on. An unused entry
    has an empty range.
    """

    words: Integers
    constants: Integers
    address: Integers
    mask: Integers
    shift: Integers
    scale: Floats
    offset: Floats
    lowest_raw: Floats
    highest_raw: Floats


class Codec(NamedTuple):
    bindings: Records
    simd: SimdFrames
    sent: Records
    patterns: Records
    received: Records  # those of a pattern are sorted by key
    counters: Integers  # the next value for each message
    crc_tables: NDArray[np.uint8]  # 256 for each position: the CRC is linear, so each byte is looked up on its own


@kernel
def crc(codec: Codec, seed: int, word: int) -> int:
    for position in range(1, 8):
        seed ^= codec.crc_tables[np.uint64(256 * position + ((word >> (8 * position)) & 0xFF))]
    return seed


@kernel
def _round_and_clamp(binding: Record, steps: float) -> float:
    raw = np.rint(steps)
    raw = raw if raw > binding.lowest_raw else binding.lowest_raw
    return raw if raw < binding.highest_raw else binding.highest_raw


@kernel
def _simd_bits(simd: SimdFrames, k: Lanes) -> Lanes:
    steps = (gather(simd.address, k) - simd.offset[k]) / simd.scale[k]
    raw: Lanes = min(simd.highest_raw[k], max(simd.lowest_raw[k], steps))
    return (round(raw) & simd.mask[k]) << simd.shift[k]


@kernel
def _pack_simd(simd: SimdFrames) -> None:
    for frames in lanes_of(simd.words):
        words, row = simd.constants[frames] | _simd_bits(simd, frames), len(simd.words)
        while row < len(simd.mask) and anywhere(simd.highest_raw[frames + row] != simd.lowest_raw[frames + row]):
            words |= _simd_bits(simd, frames + row)
            row += len(simd.words)
        simd.words[frames] = words


@kernel
def _pack(codec: Codec, slot: Record) -> int:
    word = slot.constants
    for k in span(slot.first, slot.end):
        binding = codec.bindings[k]
        raw = np.int64(_round_and_clamp(binding, (peek(binding.address) - binding.offset) / binding.scale))
        word |= (raw & binding.mask) << binding.shift
    return word


@kernel
def _write_protected(codec: Codec, slot: Record, word: int, counter: int, frames: Integers, at: int) -> int:
    """Write a frame with its counter and CRC, and return the next counter."""
    word |= counter << 8
    frames[np.uint64(at), 0], frames[np.uint64(at), 1] = slot.head, word | crc(codec, slot.crc_seed, word)
    return counter + 1 if counter != COUNTER_PERIOD - 1 else 0


@kernel
def encode(codec: Codec, now_ms: int, frames: Integers, first: int) -> int:
    """Write the frames that are due from `frames[first]` on, and return their number."""
    _pack_simd(codec.simd)
    at = first
    for slot in codec.sent:
        if not is_due(slot, now_ms):
            continue
        counter, lane, end_lane = codec.counters[np.uint64(slot.counter)], slot.first_lane, slot.end_lane
        if lane == end_lane:
            counter = _write_protected(codec, slot, _pack(codec, slot), counter, frames, at)
            at += 1
        while lane < end_lane:
            counter = _write_protected(codec, slot, codec.simd.words[np.uint64(lane)], counter, frames, at)
            at, lane = at + 1, lane + 1
        codec.counters[np.uint64(slot.counter)] = counter
    return at - first


@kernel
def _unpack(codec: Codec, pattern: Record, word: int) -> None:
    key, low, high = word & pattern.mask, pattern.first, pattern.end
    while high - low > 1:
        middle = (low + high) >> 1
        if key < codec.received[np.uint64(middle)].key:
            high = middle
        else:
            low = middle
    slot = codec.received[np.uint64(low)]
    if slot.key != key or (slot.is_known and word & slot.bound == slot.last_bound):
        pattern.repeats += 1
        pattern.max_repeats = max(pattern.max_repeats, pattern.repeats)
        return
    slot.last_bound, slot.is_known, pattern.repeats = word & slot.bound, True, 0
    for k in span(slot.first, slot.end):
        binding = codec.bindings[k]
        raw = (word >> binding.shift) & binding.mask
        poke(binding.address, ((raw ^ binding.sign_bit) - binding.sign_bit) * binding.scale + binding.offset)


@kernel
def decode(codec: Codec, now_ms: int, frames: Integers, first: int, count: int) -> int:
    """Store what the frames carry. Returns how many of a known identifier were too short or failed their CRC."""
    rejected = 0
    for k in span(first, first + count):
        head, word = frames[k, 0], frames[k, 1]
        for at in span(0, len(codec.patterns)):
            pattern = codec.patterns[at]
            if pattern.can_id != head & ID_MASK:
                continue
            if head < pattern.head:
                pattern.too_short, rejected = pattern.too_short + 1, rejected + 1
            elif crc(codec, pattern.crc_seed, word) != word & 0xFF:
                pattern.wrong_checksum, rejected = pattern.wrong_checksum + 1, rejected + 1
            else:
                pattern.longest_gap_ms = max(pattern.longest_gap_ms, now_ms - pattern.last_ms)
                pattern.accepted, pattern.last_ms = pattern.accepted + 1, now_ms
                _unpack(codec, pattern, word)
            break
    return rejected
