"""The mapping file. In a table of signals, each key is a destination and its value says where that comes from."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from plant.files.messages import FieldError, between
from plant.files.numbers import as_list
from plant.files.toml import Document, Section
from plant.pack.settings import MAX_ROWS

MAX_TABLES = 500
ROW = re.compile(r"\{\s*row\s*([-+]\s*\d{1,4})?\s*(?::0(\d))?\}")  # {row}, {row-1}, {row-1:03}

NumberOrName = Annotated[
    Annotated[float, Tag("<number>")] | Annotated[str, Tag("<name>")],
    Discriminator(lambda value: "<name>" if isinstance(value, str) else "<number>"),
]
Labels = Annotated[list[NumberOrName], BeforeValidator(as_list)]
Row = Annotated[int, between(1, MAX_ROWS)]
Byte = Annotated[int, between(0, 255)]
ByteNumber = Annotated[int, between(0, 63)]
DataIds = Annotated[list[Byte], Field(min_length=16, max_length=16)]  # one for each value of the counter
Milliseconds = Annotated[int, between(1, 3_600_000)]
CountsTo = Annotated[int, between(1, 2**32 - 1)]


def for_row(text: str, row: int) -> str:
    return ROW.sub(lambda found: str(row + int((found[1] or "0").replace(" ", ""))).zfill(int(found[2] or 0)), text)


class Source(Section):
    name: str | None = Field(None, alias="from")
    """The signal that it comes from. It is converted to the other side's unit."""
    constant: NumberOrName | None = None
    """Sent: a fixed value, or a name from the DBC's value table. Unit: the DBC's."""
    counts_to: CountsTo | None = None
    """Sent: an alive counter from 0 to this. The fault `frozen_counter` stops it."""

    unit: str | None = None
    """The unit of the DBC's signal, where that is missing or wrong. Default: as the DBC says."""
    factor: float = 1.0
    """After the unit is converted, bus = simulator * `factor` + `offset`, in either direction."""
    offset: float = 0.0
    """Is added after `factor`. Unit: the DBC's."""
    on: Labels | None = None
    """Sent: the value for 1. Received: the values that give 1; all others give 0. Unit: the DBC's."""
    off: NumberOrName | None = None
    """Sent: the value for 0, beside `on`. Unit: the DBC's."""
    bit: NumberOrName | None = None
    """Received: one bit of the signal, 0 being the least significant. It may use `{row}`. Unit: bit."""
    clamp: bool = True
    """Sent: with false, a value may leave the DBC's range, up to the end of its bits."""
    not_available: Labels | None = None
    """Received: the raw values or names that mean "no value". Unit: raw. Default: those found in the DBC."""

    @model_validator(mode="after")
    def _is_one_thing(self) -> Self:
        given = ["from" if key == "name" else key for key in type(self).model_fields if key in self.model_fields_set]
        if not given or given[0] not in ("from", "constant", "counts_to"):
            raise FieldError("from", "is missing. Give from, constant or counts_to.")
        kinds = [{"unit", "factor", "offset", "clamp"}, {"on", "off"}, {"bit"}]
        if len(given) > 1 and not any(set(given) <= {"from", "not_available", *kind} for kind in kinds):
            raise FieldError(given[-1], f"cannot be used with {' and '.join(given[:-1])}.")
        if self.factor == 0:
            raise FieldError("factor", "must not be 0. For a value that never changes, give a constant.")
        if self.on == []:
            raise FieldError("on", "needs at least one value.")
        return self


def _texts_of(source: Source) -> dict[str, str]:
    """The fields in which {row} may stand."""
    return {name: text for name in ("name", "bit") if isinstance(text := getattr(source, name), str)}


def _mentions_row(key: str, source: Source) -> bool:
    return any(ROW.search(text) for text in (key, *_texts_of(source).values()))


def _spelt_out(value: Any) -> Any:
    if isinstance(value, str):
        return {"from": value}
    return {"constant": float(value)} if isinstance(value, int | float) else value


class E2eKeys(Section):
    profile: Literal[1, 2, 5, 11] = 11
    """The AUTOSAR profile."""
    data_id: Annotated[int, between(0, 0xFFFF)] | None = None
    """Profiles 1, 5 and 11: the data ID. Default: the lowest 16 bits of the identifier."""
    data_id_mode: Literal["both", "alternating", "low", "nibble"] = "both"
    """Profiles 1 and 11: how the data ID enters the CRC. Profile 11 takes only `both` and `nibble`."""
    data_ids: DataIds | None = None
    """Profile 2: one data ID for each value of the counter."""
    byte: ByteNumber = 0
    """Where the header begins, with the CRC, counted from 0."""

    @model_validator(mode="after")
    def _fits_the_profile(self) -> Self:
        keys = {2: {"data_ids"}, 5: {"data_id"}}.get(self.profile, {"data_id", "data_id_mode"})
        for key in sorted(self.model_fields_set - keys - {"profile", "byte"}):
            raise FieldError(key, f"has no meaning in profile {self.profile}.")
        if self.profile == 2 and not self.data_ids:
            raise FieldError("data_ids", "is missing. Profile 2 needs a list of 16, one for each value of the counter.")
        if self.profile == 11 and self.data_id_mode not in ("both", "nibble"):
            raise FieldError("data_id_mode", 'must be "both" or "nibble" in profile 11.')
        return self


def _as_bytes(value: Any) -> Any:
    """A number of up to 32 bits stands for its bytes, the low one first."""
    is_number = type(value) is int and 0 <= value < 2**32
    return list(value.to_bytes(max((value.bit_length() + 7) // 8, 1), "little")) if is_number else value


DataId = Annotated[
    Annotated[list[Byte], Field(max_length=4), Tag("<bytes>")] | Annotated[Literal["identifier"], Tag("<name>")],
    Discriminator(lambda value: "<name>" if isinstance(value, str) else "<bytes>"),
    BeforeValidator(_as_bytes),
]


class ChecksumKeys(Section):
    kind: Literal["crc8", "sum", "xor"]
    """How the bytes are combined."""
    signal: str | None = None
    """The signal that holds the checksum, one whole byte. Give this or `byte`."""
    byte: ByteNumber | None = None
    """The byte that holds the checksum, counted from 0."""
    polynomial: Annotated[int, between(1, 255)] | None = None
    """Of a CRC, without its top bit: 0x1D for SAE J1850."""
    reflected: bool = False
    """Of a CRC: bits are taken least significant first."""
    start: Byte = 0
    """The initial value."""
    final_xor: Byte = 0
    """The result is XORed with this."""
    data_id: DataId | None = None
    """Further bytes that it covers: a list, a number (low byte first), or the frame's identifier."""
    data_ids: DataIds | None = None
    """In place of `data_id`: one further byte for each value of the counter."""
    data_id_position: Literal["before", "after"] = "before"
    """Whether those bytes come before the data or after it."""
    first_byte: ByteNumber = 0
    """The first byte that it covers. Its own byte is always left out."""
    last_byte: ByteNumber | None = None
    """The last byte that it covers. Default: the frame's last."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.signal is None) == (self.byte is None):
            raise FieldError("signal", "or byte must say where the checksum lies. Give one of them.")
        if self.kind == "crc8" and self.polynomial is None:
            raise FieldError("polynomial", "is missing. Give it without its top bit, as 0x1D for SAE J1850.")
        for key in sorted(self.model_fields_set & {"polynomial", "reflected"}) if self.kind != "crc8" else ():
            raise FieldError(key, 'has no meaning without kind = "crc8".')
        if self.data_id is not None and self.data_ids:
            raise FieldError("data_ids", "cannot be used with data_id.")
        return self


class CounterKeys(Section):
    signal: str
    """The signal that holds the counter."""
    counts_to: CountsTo | None = None
    """Its highest value. Default: the highest that fits."""


def _e2e_spelt_out(value: Any) -> Any:
    return ({} if value else None) if isinstance(value, bool) else value


def _counter_spelt_out(value: Any) -> Any:
    return {"signal": value} if isinstance(value, str) else value


class MessageTable(Section):
    message: Annotated[
        Annotated[int, Tag("<identifier>")] | Annotated[str, Tag("<name>")],
        Discriminator(lambda value: "<identifier>" if isinstance(value, int) else "<name>"),
    ]
    """The message's name in the DBC, or its identifier."""
    first_row: Row = 1
    """The first row that `{row}` runs over."""
    last_row: Row = MAX_ROWS
    """The last row that `{row}` runs over. It ends at the pack's last row in any case."""
    e2e: Annotated[E2eKeys | None, BeforeValidator(_e2e_spelt_out)] = None
    """A checksum and counter by AUTOSAR's end-to-end protection. `true` is profile 11 with the defaults."""
    checksum: ChecksumKeys | None = None
    """A checksum of one byte. It is written into sent frames. A received frame with a wrong one is rejected."""
    counter: Annotated[CounterKeys | None, BeforeValidator(_counter_spelt_out)] = None
    """An alive counter. A text is short for `signal`. A received frame is rejected if it stands still."""
    j1939: bool | None = None
    """Received: match by PGN, from any source and at any priority. Default: true if the DBC marks the message as J1939
    with the source address 0xFE."""
    source_address: Byte | None = None
    """J1939: replaces the source address in the DBC's identifier."""
    destination_address: Byte | None = None
    """J1939: replaces the destination address in the DBC's identifier."""
    signals: dict[str, Annotated[Source, BeforeValidator(_spelt_out)]] = Field(default_factory=dict)
    """Each key is a destination, and its value says where that comes from. A text is short for `from`, and a number for
    `constant`. `{row}` repeats a line for each row; `{row-1:03}` gives 000, 001 and so on."""

    @model_validator(mode="after")
    def _keys_fit_each_other(self) -> Self:
        if self.last_row < self.first_row:
            raise FieldError("last_row", f"is before first_row, which is {self.first_row}.")
        if self.e2e and (self.checksum or self.counter):
            raise FieldError("e2e", "has its own checksum and counter. Leave out checksum and counter.")
        if self.checksum and self.checksum.data_ids and not self.counter:
            raise FieldError("counter", "is missing. Its value selects one of the checksum's data_ids.")
        return self

    def count_lines(self, rows: int) -> int:
        """How many `entries` gives, without writing them out."""
        repeats = len(self._rows(rows))
        return sum(repeats if _mentions_row(key, source) else 1 for key, source in self.signals.items())

    def entries(self, rows: int) -> list[tuple[str, Source]]:
        """With each one that mentions {row} written out for every row."""
        entries = []
        for key, source in self.signals.items():
            if not _mentions_row(key, source):
                entries.append((key, source))
                continue
            for row in self._rows(rows):
                written = {name: for_row(text, row) for name, text in _texts_of(source).items()}
                entries.append((for_row(key, row), source.model_copy(update=written)))
        return entries

    def _rows(self, rows: int) -> range:
        return range(self.first_row, min(self.last_row, rows) + 1)


class Send(MessageTable):
    period_ms: Milliseconds | None = None
    """How often each signal is sent. Default: the DBC's cycle time."""
    fd: bool | None = None
    """Whether it is sent as CAN FD. Default: as the DBC says, and true above 8 bytes."""


class Receive(MessageTable):
    timeout_ms: Milliseconds | None = None
    """The longest time without this message. Default: five cycle times and at least 200, or learned from the gaps."""
    on_event: bool = False
    """The message is not periodic, so it has no time-out."""

    @model_validator(mode="after")
    def _has_one_timing(self) -> Self:
        if self.on_event and self.timeout_ms:
            raise FieldError("timeout_ms", "cannot be used with on_event.")
        return self


class MappingFile(Document):
    dbc: str
    """The path of the database, from this file's folder."""
    startup_s: Annotated[float, between(0, 3600)] | None = None
    """The time until the firmware begins to send, also after a reset. Default: 2."""
    send: list[Send] = Field(default_factory=list, max_length=MAX_TABLES)
    """A message from the simulator to the firmware."""
    receive: list[Receive] = Field(default_factory=list, max_length=MAX_TABLES)
    """A message from the firmware to the simulator."""
    fixed: dict[str, float] = Field(default_factory=dict)
    """Values for outputs that the firmware does not put on the bus, as in `positive_command = 1`. Unit: the
    signal's."""

    @model_validator(mode="after")
    def _maps_a_message(self) -> Self:
        if not (self.send or self.receive):
            raise FieldError("[[send]]", "and [[receive]] are both missing. Map at least one message.")
        return self

    def dbc_path(self, own_path: Path) -> Path:
        return own_path.parent / self.dbc.replace("\\", "/")
