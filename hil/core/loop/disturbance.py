"""Bus faults: frames to the controller are dropped, repeated, corrupted, delayed or frozen."""

from typing import NamedTuple

import numpy as np

from bms_core.protocol import e2e
from hil.core.loop.frames import ID_MASK, MAX_RECORDS_PER_FRAME, records_of
from plant.compiled.jit import Floats, Integers, Record, kernel, layout, new_record
from plant.noise import Stream, first_state, random_bits

DROP, REPEAT, CORRUPT, WRONG_CHECKSUM, DELAY_MS, FREEZE = range(6)  # the first four are probabilities
MAX_DELAYED_FRAMES = 1 << 18

STATE = layout("faults", integers="oldest waiting random_state")


class Disturbance(NamedTuple):
    ids: Integers  # of the messages that are sent
    checksum_bytes: Integers  # [message]: where its checksum begins, if it has one
    effects: Floats  # [message, effect]
    delayed: Integers  # a ring buffer of frames, each with the time at which it arrives
    scratch: Integers
    counter_resets: Integers  # [counter]: the bits that set the counter of our own protocol to 0, under a valid CRC
    state: Record


def build_disturbance(checksum_bytes: dict[int, int | None], max_frames: int, seed: int) -> Disturbance:
    """`checksum_bytes` has a key for each identifier that is sent."""
    return Disturbance(
        ids=np.array([*checksum_bytes], np.int64),
        checksum_bytes=np.array([byte or 0 for byte in checksum_bytes.values()], np.int64),
        effects=np.zeros((len(checksum_bytes), FREEZE + 1)),
        delayed=np.zeros((MAX_DELAYED_FRAMES, 3), np.int64),  # pages that are never touched take no memory
        scratch=np.zeros((max_frames, 2), np.int64),
        counter_resets=np.array([count << 8 | e2e.crc(0, bytes([0, count]).ljust(8, b"\0")) for count in range(16)]),
        state=new_record(STATE, random_state=first_state(seed, Stream.BUS)),
    )


@kernel
def _uniform(bus: Disturbance) -> float:
    return float(random_bits(bus.state) >> np.uint64(11)) / 2.0**53


@kernel
def _delay(bus: Disturbance, head: int, word: int, due_ms: int) -> None:
    """The ring is kept in the order of arrival, so that a short delay does not wait behind a long one."""
    state, ring = bus.state, bus.delayed
    at = (state.oldest + state.waiting) % MAX_DELAYED_FRAMES
    before = (at - 1) % MAX_DELAYED_FRAMES
    while at != state.oldest and ring[before, 2] > due_ms:
        ring[at, 0], ring[at, 1], ring[at, 2] = ring[before, 0], ring[before, 1], ring[before, 2]
        at, before = before, (before - 1) % MAX_DELAYED_FRAMES
    ring[at, 0], ring[at, 1], ring[at, 2] = head, word, due_ms
    state.waiting += 1


@kernel
def _release(bus: Disturbance, now_ms: int, room: int) -> int:
    """Move the delayed frames that are due to `scratch`, and return the number of records."""
    state, arrived = bus.state, 0
    while state.waiting and bus.delayed[state.oldest, 2] <= now_ms:
        records = records_of(bus.delayed[state.oldest, 0] >> 32)
        if arrived + records > room:
            break
        for k in range(arrived, arrived + records):
            bus.scratch[k, 0], bus.scratch[k, 1] = bus.delayed[state.oldest, 0], bus.delayed[state.oldest, 1]
            state.oldest, state.waiting = (state.oldest + 1) % MAX_DELAYED_FRAMES, state.waiting - 1
        arrived += records
    return arrived


@kernel
def disturb(bus: Disturbance, now_ms: int, frames: Integers, first: int, count: int) -> int:
    """Replace `count` records from `frames[first]` on by those that arrive, and return their number."""
    state, room = bus.state, len(bus.scratch)
    if not (state.faults or state.waiting):
        return count
    arrived, end = _release(bus, now_ms, room - count), first
    while end < first + count:
        at, head, message = end, frames[end, 0], 0
        end = at + records_of(head >> 32)
        while bus.ids[message] != head & ID_MASK:
            message += 1
        if bus.effects[message, FREEZE]:
            frames[at, 1] ^= bus.counter_resets[(frames[at, 1] >> 8) & 0xF]
        if _uniform(bus) < bus.effects[message, CORRUPT]:
            bit = int(_uniform(bus) * 8 * (head >> 32))
            frames[at + bit // 64, 1] ^= 1 << bit % 64
        # Without this fault no number is drawn, so that a seed keeps its frames.
        if bus.effects[message, WRONG_CHECKSUM] and _uniform(bus) < bus.effects[message, WRONG_CHECKSUM]:
            bit = 8 * bus.checksum_bytes[message] + int(_uniform(bus) * 8)
            frames[at + bit // 64, 1] ^= 1 << bit % 64
        if _uniform(bus) < bus.effects[message, DROP]:
            continue
        if bus.effects[message, DELAY_MS]:
            for k in range(at, end if state.waiting + MAX_RECORDS_PER_FRAME <= MAX_DELAYED_FRAMES else at):
                _delay(bus, head, frames[k, 1], now_ms + int(bus.effects[message, DELAY_MS] + 0.5))
            continue
        has_room = arrived + (end - at) + (first + count - at) <= room
        for _ in range(1 + (_uniform(bus) < bus.effects[message, REPEAT] and has_room)):
            for k in range(at, end):
                bus.scratch[arrived, 0], bus.scratch[arrived, 1] = head, frames[k, 1]
                arrived += 1
    for k in range(arrived):
        frames[first + k, 0], frames[first + k, 1] = bus.scratch[k, 0], bus.scratch[k, 1]
    return arrived
