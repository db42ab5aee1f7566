"""frames.md, from the DBC."""

from typing import Any

from bms_core.protocol.messages import DATABASE
from tools.reference.descriptions import missing
from tools.reference.markdown import link_to, number, page_of, span, table

SENDERS = {"Rig": "simulator", "Bms": "controller"}
ABOUT = """These are the messages of bmsloop's own protocol, as `bmsloop.DBC_PATH` defines them.
Each has 8 bytes. Signals are little-endian, and bit 0 is the lowest bit of byte 0. Bits 0 to 7 of every frame are its
CRC, and bits 8 to 11 its counter, by AUTOSAR E2E profile 11 with the identifier as the data ID.
A value is its raw number times the step, plus the offset."""
IN_EVERY_FRAME = {"crc": (0, 8), "counter": (8, 4)}


def _row(signal: Any) -> tuple[str, ...]:
    assert signal.byte_order == "little_endian"
    last = signal.start + signal.length - 1
    bits = f"{signal.start} to {last}" if signal.length > 1 else str(last)
    names = ", ".join(f"{raw} `{name}`" for raw, name in (signal.choices or {}).items())
    values = names or span(signal.minimum, signal.maximum)
    step = number(signal.scale) if signal.unit or signal.scale != 1 else ""
    coding = ("signed" * signal.is_signed, step, number(signal.offset) if signal.offset else "")
    return f"`{signal.name}`", bits, *coding, signal.unit or "", values, signal.comment or ""


def page() -> str:
    messages, parts = sorted(DATABASE.messages, key=lambda message: message.frame_id), []
    index = [(f"0x{each.frame_id:03X}", link_to(each.name), SENDERS[each.senders[0]]) for each in messages]
    for message, (identifier, _, sender) in zip(messages, index, strict=True):
        signals = [each for each in message.signals if IN_EVERY_FRAME.get(each.name) != (each.start, each.length)]
        about = message.comment or missing(f"Give the message {message.name} a comment in the DBC")
        rows = table(("Signal", "Bits", "Sign", "Step", "Offset", "Unit", "Values", "Meaning"), map(_row, signals))
        parts += [f"## {message.name}", f"{identifier}, from the {sender}. {about}", rows]
    return page_of("CAN frames", ABOUT, table(("ID", "Message", "From"), index), *parts)
