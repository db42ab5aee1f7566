"""The [[send]] and [[receive]] tables of a draft: their lines, timing, checksum and counter."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hil.can.mapping.bit_field import BitField
from hil.can.mapping.draft.directions import Directed
from hil.can.mapping.draft.lines import MAX_LISTED, Line
from hil.can.mapping.draft.names import any_of, words
from hil.can.mapping.pages import is_multiplexed
from plant.files.errors import listed

DEFAULT_PERIOD_MS = 100
DEFAULT_STEP_MS = 10
MAX_COUNTER_BITS = 8
CHECKSUM = any_of("crc checksum chksum chksm csum cks chk check_sum")
COUNTER = any_of("counter cntr cnt ctr alive* rolling* msg_count bz prun seq sqc heartbeat")
NOT_ALIVE = any_of("err* fault* cycle* retry charge energy reset")
EVENT = any_of("event* spontan* on_change on_write")


class Hex(int):
    """Written as 0x1D."""


class Key(NamedTuple):
    name: str
    value: Any
    check: str | None = None
    is_active: bool = True


@dataclass
class DraftTable:
    place: Directed
    message: str | int
    lines: list[Line]
    keys: list[Key] = field(default_factory=list)
    checks: list[str] = field(default_factory=list)
    is_sign_of_life: bool = False  # it is received even with no signal in use

    @property
    def is_active(self) -> bool:
        return self.is_sign_of_life or any(line.is_active for line in self.lines)


def build_tables(lines: Sequence[Line], messages: Sequence[Any]) -> list[DraftTable]:
    names = Counter(message.name for message in messages)
    ids = Counter((message.frame_id, message.is_extended_frame) for message in messages)
    by_place: defaultdict[Directed, list[Line]] = defaultdict(list)
    for line in lines:
        by_place[line.place].append(line)
    tables = []
    for place, own in by_place.items():
        message, groups = place.message, _by_rows(own, place.is_sent)
        if ids[message.frame_id, message.is_extended_frame] > 1:
            for line in own:
                line.suggest("Another message has this identifier, so the frames cannot be told apart.")
        for rows, group in groups.items():
            table = DraftTable(place, message.name if names[message.name] == 1 else Hex(message.frame_id), group)
            if rows:
                table.keys += [Key("first_row", rows[0])] * (rows[0] > 1) + [Key("last_row", rows[1])]
            table.keys += [*_timing(place), *_protection(message)]
            table.checks += _left_over(message, group) if place.is_sent else []
            tables.append(table)
    return sorted(tables, key=lambda table: not table.place.is_sent)


def _left_over(message: Any, lines: list[Line]) -> list[str]:
    used = {signal.name for line in lines for signal in line.signals}
    names = [each.name for each in message.signals if each.name not in used and not each.is_multiplexer]
    return [f"These are sent with their start values, or as zeros: {listed(names, MAX_LISTED)}."] if names else []


def _by_rows(lines: list[Line], is_sent: bool) -> dict[tuple[int, int] | None, list[Line]]:
    """A table has one range of rows. A sent message needs one table, since each table sends a frame of its own."""
    ranges = list(dict.fromkeys(line.rows for line in lines if line.rows))
    if is_sent:
        for line in (line for line in lines if line.rows and line.rows != ranges[0]):
            line.suggest("These signals cover other rows than the first line, but a table has only one range of rows.")
        _suggest_overlapping(lines)
        return {ranges[0] if ranges else None: lines}
    from_first_row = next((rows for rows in ranges if rows[0] == 1), None)  # no pack leaves that table out
    groups: defaultdict[tuple[int, int] | None, list[Line]] = defaultdict(list)
    for line in lines:
        groups[line.rows or from_first_row].append(line)
    return groups


def _suggest_overlapping(lines: list[Line]) -> None:
    taken: list[tuple[int, set[int] | None]] = []
    for line in lines:
        for signal in line.signals:
            mask, pages = BitField.of(signal).mask, set(signal.multiplexer_ids) if is_multiplexed(signal) else None
            if line.is_active and any(
                mask & bits and not (pages and at and pages.isdisjoint(at)) for bits, at in taken
            ):
                line.suggest(f"{signal.name} overlaps another signal that is sent.")
            taken.append((mask, pages))


def _timing(place: Directed) -> Iterator[Key]:
    message = place.message
    cycle_ms = message.cycle_time
    if not place.is_sent:
        if not cycle_ms and EVENT.search(words(message.send_type or "")):
            yield Key("on_event", True, "The database calls it an event. With this, it has no time-out.", False)
    elif not cycle_ms or cycle_ms < 0:
        yield Key("period_ms", DEFAULT_PERIOD_MS, "The database gives no cycle time.")
    elif cycle_ms < DEFAULT_STEP_MS:
        yield Key("period_ms", DEFAULT_STEP_MS, f"The database says {cycle_ms} ms, which needs a shorter step_s.")
    elif message.is_multiplexed():
        yield Key(
            "period_ms",
            min(cycle_ms, 3_600_000),
            f"Every page is sent this often. Is {cycle_ms} ms for one or for all?",
        )


def _protection(message: Any) -> Iterator[Key]:
    """A database does not say all about how a checksum is computed, so none is ever active."""
    if e2e := _autosar_e2e(message):
        yield Key("e2e", e2e, "From the ARXML. Add byte if the header does not start at byte 0.", False)
        return
    counts = Counter(signal.name for signal in message.signals)
    fields = {
        signal.name: bits
        for signal in message.signals
        if counts[signal.name] == 1 and not (is_multiplexed(signal) or signal.is_multiplexer)
        if (bits := BitField.of(signal)).fits(message.length) and not NOT_ALIVE.search(words(signal.name))
    }
    checksum = next((name for name, bits in fields.items() if CHECKSUM.search(words(name)) and bits.length > 1), None)
    counters = (name for name, bits in fields.items() if 2 <= bits.length <= MAX_COUNTER_BITS and name != checksum)
    if checksum and fields[checksum][1:3] == (0, 8):
        is_crc = "crc" in words(checksum) and "checksum" not in words(checksum)
        keys: dict[str, Any] = {"kind": "crc8", "polynomial": Hex(0x1D)} if is_crc else {"kind": "sum"}
        check = "The algorithm is only an example. Take it from the specification; for AUTOSAR, use e2e instead."
        yield Key("checksum", keys | {"signal": checksum}, check, False)
    elif checksum and fields[checksum][1:] == (0, 16, 1) and fields[checksum].byte + 3 <= message.length:
        keys = {"profile": 5, "byte": fields[checksum].byte, "data_id": 0}
        yield Key("e2e", keys, f"{checksum} has 16 bits. If it is E2E profile 5, give its data ID.", False)
        return
    if counter := next((name for name in counters if COUNTER.search(words(name))), None):
        yield Key("counter", counter, "That it is an alive counter, and uses all of its values.", False)


def _autosar_e2e(message: Any) -> dict[str, Any] | None:
    e2e = message.autosar.e2e if message.autosar else None
    number = re.search(r"\d{1,2}", e2e.category or "") if e2e else None
    profile, data_ids = (int(number[0]), e2e.data_ids or []) if e2e and number else (0, [])
    if profile == 2 and len(data_ids) == 16:
        return {"profile": profile, "data_ids": list(map(Hex, data_ids))}
    return {"profile": profile, "data_id": Hex(data_ids[0])} if profile in (1, 5, 11) and data_ids else None
