"""The messages of a DBC as fields of whole numbers. The C pack and unpack functions are generated from the same."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from types import SimpleNamespace
from typing import Any

# Quantities are integers in a small unit, so that neither language rounds them on reception.
SMALL_UNITS = {
    "V": ("uv", 10**6),
    "A": ("ma", 10**3),
    "W": ("mw", 10**3),
    "Ah": ("uah", 10**6),
    "degC": ("mdegc", 10**3),
    "1": ("ppm", 10**6),
    "ms": ("ms", 1),
    "s": ("s", 1),
}
HEADER = ("crc", "counter")


@dataclass(frozen=True)
class Bits:
    """One little-endian signal. Its value is raw * scale + offset."""

    name: str
    start: int
    length: int
    is_signed: bool
    scale: int
    offset: int
    saturates: bool  # a quantity saturates; a count, a mask or a clock wraps around

    @property
    def mask(self) -> int:
        return (1 << self.length) - 1

    @property
    def lowest_raw(self) -> int:
        return -(1 << (self.length - 1)) if self.is_signed else 0

    @property
    def lowest(self) -> int:
        return self.lowest_raw * self.scale + self.offset

    @property
    def highest(self) -> int:
        return self.lowest + self.mask * self.scale

    def pack(self, value: int) -> int:
        if self.saturates:
            above_lowest = min(max(value, self.lowest), self.highest) - self.lowest
            value = (above_lowest + self.scale // 2) // self.scale + self.lowest_raw
        return (int(value) & self.mask) << self.start

    def unpack(self, word: int) -> int:
        return (((word >> self.start) - self.lowest_raw) & self.mask) * self.scale + self.lowest


@dataclass(frozen=True)
class Field:
    """A signal, or the signals of a signal group as an array."""

    name: str
    signals: tuple[Bits, ...]
    is_array: bool
    choices: dict[int, str]


@dataclass(frozen=True)
class Message:
    name: str
    id: int
    sender: str
    fields: tuple[Field, ...]

    @property
    def width(self) -> int:
        """The length of the message's array."""
        return max((len(field.signals) for field in self.fields), default=0)

    def field(self, name: str) -> Field:
        return next(field for field in self.fields if field.name == name)

    def pack(self, **values: int | Sequence[int]) -> int:
        """The eight bytes as a little-endian word, without CRC and counter.

        A signal that is left out is zero, as in C, so that a message can gain signals.
        """
        word = 0
        for field in self.fields:
            items: Any = values[field.name] if field.is_array else [values.get(field.name, 0)]
            word |= sum(bits.pack(item) for bits, item in zip(field.signals, items, strict=True))
        return word

    def unpack(self, word: int) -> SimpleNamespace:
        values = SimpleNamespace()
        for field in self.fields:
            items = [bits.unpack(word) for bits in field.signals]
            setattr(values, field.name, items if field.is_array else items[0])
        return values


def read_message(source: Any) -> Message:
    """From a message of cantools."""
    group_of = {name: group.name for group in source.signal_groups or () for name in group.signal_names}
    members: dict[str, list[Any]] = {}
    for signal in source.signals:
        if signal.name not in HEADER:
            members.setdefault(group_of.get(signal.name, signal.name), []).append(signal)
    fields = [
        Field(
            name=f"{name}_{SMALL_UNITS[signals[0].unit][0]}" if signals[0].unit else name,
            signals=tuple(_read_bits(signal) for signal in signals),
            is_array=signals[0].name in group_of,
            choices={raw: str(label) for raw, label in (signals[0].choices or {}).items()},
        )
        for name, signals in members.items()
    ]
    return Message(source.name, source.frame_id, source.senders[0], tuple(fields))


def _read_bits(signal: Any) -> Bits:
    per_unit = SMALL_UNITS[signal.unit][1] if signal.unit else 1
    scale, offset = (Fraction(str(number)) * per_unit for number in (signal.scale, signal.offset))
    if scale.denominator != 1 or offset.denominator != 1 or signal.byte_order != "little_endian":
        raise ValueError(f"{signal.name} must be little-endian, and count in whole numbers of its small unit.")
    saturates = per_unit != 1 or signal.is_signed
    return Bits(signal.name, signal.start, signal.length, signal.is_signed, int(scale), int(offset), saturates)
