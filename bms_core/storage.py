"""Records in non-volatile memory that survive a power cut at any byte of a write.

A record has two slots, written in turn: version, sequence number, payload and CRC-16. A slot's version is erased first
and written last, so a slot is valid only when it is complete.

A later version may only append to the payload, and zero in the new bytes means "as before". A version of the same size
stays in place. A larger one takes a new place and names the old one as `previous`.
"""

from binascii import crc_hqx
from typing import NamedTuple

ERASED = 0xFF
OVERHEAD_BYTES = 4


class Record(NamedTuple):
    offset: int
    size: int  # of the payload; the record takes 2 * (size + OVERHEAD_BYTES)
    version: int  # from 1; a slot of an older version is read too
    previous: "Record | None" = None  # where an earlier release kept it; the two must not overlap


LATCHES = Record(offset=0, size=4, version=1)


def end(record: Record) -> int:
    """The offset of the first byte after it."""
    return record.offset + 2 * (record.size + OVERHEAD_BYTES)


def _slot_offset(record: Record, slot: int) -> int:
    return record.offset + slot * (record.size + OVERHEAD_BYTES)


def _checksum(record: Record, nvm: bytearray, at: int) -> int:
    """CRC-16/CCITT-FALSE over sequence number and payload."""
    return crc_hqx(nvm[at + 1 : at + 2 + record.size], 0xFFFF)


def _is_valid(record: Record, nvm: bytearray, at: int) -> bool:
    end = at + 2 + record.size
    return 1 <= nvm[at] <= record.version and nvm[end] | nvm[end + 1] << 8 == _checksum(record, nvm, at)


def _newest_slot(record: Record, nvm: bytearray) -> int | None:
    first, second = _slot_offset(record, 0), _slot_offset(record, 1)
    first_valid = _is_valid(record, nvm, first)
    if _is_valid(record, nvm, second) and (not first_valid or (nvm[second + 1] - nvm[first + 1]) % 256 == 1):
        return 1
    return 0 if first_valid else None


def read(record: Record, nvm: bytearray) -> bytes | None:
    """The payload at this record's own place, or None if none has been written whole."""
    slot = _newest_slot(record, nvm)
    if slot is None:
        return None
    at = _slot_offset(record, slot) + 2
    return bytes(nvm[at : at + record.size])


def load(record: Record, nvm: bytearray) -> bytes | None:
    """As `read`, but falls back on the places of earlier releases. A shorter payload is padded with zeros."""
    place: Record | None = record
    while place:
        if (payload := read(place, nvm)) is not None:
            return payload.ljust(record.size, b"\0")
        place = place.previous
    return None


def write(record: Record, nvm: bytearray, payload: bytes) -> None:
    newest = _newest_slot(record, nvm)
    at = _slot_offset(record, 1 if newest == 0 else 0)
    nvm[at] = ERASED
    nvm[at + 1] = 0 if newest is None else (nvm[_slot_offset(record, newest) + 1] + 1) % 256
    for index, byte in enumerate(payload):
        nvm[at + 2 + index] = byte
    checksum = _checksum(record, nvm, at)
    nvm[at + 2 + record.size] = checksum & 0xFF
    nvm[at + 3 + record.size] = checksum >> 8
    nvm[at] = record.version
