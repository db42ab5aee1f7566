"""Error messages for a user's controller, the same on every target."""

from bms_core.protocol.frame import EXTENDED
from hil.core.target import MAX_FRAMES_PER_STEP

MAX_CALLS_SHOWN = 6


def not_loaded(cause: object, advice: str = "") -> str:
    return f"The firmware could not be loaded: {cause}. {advice}".rstrip()


def hung(function: str, timeout_s: float) -> str:
    return f"The firmware hangs: {function} did not return within {timeout_s:g} s. If it is only slow, raise --timeout."


def too_many(count: int) -> str:
    return f"returned {count:,} replies, but had room for {MAX_FRAMES_PER_STEP}."


def too_long(length: int) -> str:
    return f"returned a frame of {length:,} bytes. A CAN frame holds 8, or 64 with CAN FD."


def bad_identifier(can_id: int) -> str:
    return f"returned a frame with the identifier {can_id:#x}. Above 0x7ff it needs the flag {EXTENDED:#x} for 29 bits."


def flaw_of(can_id: int, length: int, max_bytes: int = 8) -> str | None:
    """Why the reply is not a valid CAN frame, or None if it is one."""
    if length > max_bytes:
        return too_long(length)
    return None if 0 <= can_id <= 0x7FF or can_id & ~0x1FFFFFFF == EXTENDED else bad_identifier(can_id)
