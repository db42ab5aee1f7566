"""What was observed of a mapped bus: missing messages, rejected frames and doubtful values."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from hil.can.mapping import j1939
from hil.can.mapping.codec_tables import CodecTables
from hil.can.mapping.messages import MIN_LEARNED_TIMEOUT_MS
from hil.can.mapping.slots import MappedSlot
from hil.can.periodic import MIN_REPEATS, is_overdue
from hil.can.rejections import Rejections, count_rejections, rejection_notes
from hil.core.extension import Extension, RunState
from hil.core.loop.memory import address_of
from hil.core.signals import Signals
from hil.core.wiring import id_text
from plant.compiled.jit import Record
from plant.files.errors import MAX_NAMES_LISTED, listed

MAX_IDS_LISTED = 24


class BusMonitor(Extension):
    def __init__(self, tables: CodecTables, signals: Signals, step_ms: int) -> None:
        self._tables, self._codec, self._signals, self._step_ms = tables, tables.codec, signals, step_ms
        slots = (pages[0] for pages in tables.messages)
        self._messages: list[tuple[MappedSlot, Record]] = list(zip(slots, tables.codec.messages, strict=True))
        self._reset_ms = 0.0

    def on_reset(self, time_ms: float) -> None:
        """The firmware starts again, and so do its counters."""
        self._reset_ms = time_ms
        self._codec.messages.last_counter[:] = self._codec.pages.last_counter[:] = self._codec.pages.last_ms[:] = -1
        for slot, record in self._messages:
            record.deadline_ms = time_ms + slot.timeout.first_ms

    def error(self, run: RunState) -> str | None:
        stopped = self._stopped(run)
        missing = [slot for slot, record in self._messages if not record.accepted and self._is_due(slot, record, run)]
        problems = [
            f"{_name(slot)} stopped: its last valid frame came at {record.last_ms / 1000:.10g} s, "
            + (
                f"and its time-out is {record.timeout_ms:.10g} ms."
                if run.time_ms > record.deadline_ms
                else f"and until then at least one in every {record.longest_gap_ms:.10g} ms."
            )
            for slot, record in stopped[:MAX_NAMES_LISTED]
        ]
        if missing:
            problems.append(f"{listed(map(_name, missing))} never came as a valid frame.")
        if not problems and run.needs_sign_of_life and not self._received_ids():
            problems.append("Nothing shows that a board is attached.")
        if not problems:
            return None
        advice = self._advice(missing, [slot for slot, _ in stopped])
        return " ".join([*problems, *rejection_notes(self._rejections()), self._received_text(), *advice])

    def observed_until_ms(self, signal: str, run: RunState) -> float:
        is_missing = any(not record.accepted and self._is_due(slot, record, run) for slot, record in self._messages)
        if (is_missing and not self._codec.messages.accepted.any()) or (
            run.needs_sign_of_life and not self._received_ids()
        ):
            return -math.inf
        return min((record.last_ms for _, record in self._stopped(run)), default=math.inf)

    def _stopped(self, run: RunState) -> list[tuple[MappedSlot, Record]]:
        """A learned time-out is generous, so a run must not pass only because it ends within it."""

        def has_stopped(record: Record) -> bool:
            is_periodic = record.gaps >= MIN_REPEATS and record.last_ms >= self._reset_ms
            is_late = run.is_final and is_periodic and is_overdue(run.time_ms, record.last_ms, record.longest_gap_ms)
            return bool(is_late or run.time_ms > record.deadline_ms)

        return [(slot, record) for slot, record in self._messages if record.accepted and has_stopped(record)]

    def _is_due(self, slot: MappedSlot, record: Record, run: RunState) -> bool:
        """A short run must not pass only because it ends before the time-out."""
        if run.time_ms > record.deadline_ms:
            return True
        if not run.is_final or slot.timeout.first_ms == float("inf"):
            return False
        cycle_ms = 2 * slot.message.cycle_time if slot.message.cycle_time else MIN_LEARNED_TIMEOUT_MS
        is_late = run.time_ms > min(max(cycle_ms, 2 * self._step_ms), slot.timeout.between_ms)
        return is_late or not self._codec.messages.accepted.any()

    def _other_ids(self) -> list[int]:
        return sorted(self._codec.other_ids[: self._codec.state.other_ids].tolist())

    def _received_ids(self) -> list[int]:
        rejections = self._rejections()
        mapped = [slot.can_id for slot, record in self._messages if record.accepted or slot.message.name in rejections]
        return sorted([*mapped, *self._other_ids()])

    def _received_text(self) -> str:
        if ids := self._received_ids():
            return f"Identifiers received: {listed(map(id_text, ids), MAX_IDS_LISTED)}."
        return "No frame was received at all."

    def _advice(self, missing: list[MappedSlot], stopped: list[MappedSlot]) -> Iterator[str]:
        if not self._received_ids():
            yield "Check the board's power, the wiring, the termination and the bit rate."
        for slot in missing[:MAX_NAMES_LISTED]:
            if same := [can_id for can_id in self._other_ids() if j1939.have_same_pgn(slot.can_id, can_id)]:
                yield f"{id_text(same[0])} has the PGN of {slot.message.name}; j1939 = true would accept it."
        if missing:
            yield "If the firmware is slow to start, raise startup_s in the mapping."
        if (missing or stopped) and self._received_ids():
            yield "For a slow message, set timeout_ms; for one that is not periodic, on_event = true."

    def _rejections(self) -> Rejections:
        return count_rejections((slot.message.name, record) for slot, record in self._messages)

    def metrics(self, signals: Signals) -> Mapping[str, Any]:
        received: Counter[str] = Counter()
        for slot, record in self._messages:
            received[slot.message.name] += int(record.accepted)
        return {
            "received_frames": dict(received),
            "rejected_frames": self._rejections(),
            "unmapped_frames": int(self._codec.state.other_frames),
            "unmapped_ids": list(map(id_text, self._other_ids())),
        }

    def notes(self) -> Iterator[str]:
        yield from rejection_notes(self._rejections())
        if silent := [_name(slot) for slot, record in self._messages if not record.accepted]:
            yield f"Never received: {listed(silent)}."
        names = {address_of(value): name for name, value in reversed(self._signals.items())}
        outputs = [(names[output.address], output) for output in self._codec.outputs]
        if unknown := [name for name, output in outputs if output.not_available]:
            yield f"At times the firmware sent the code for not available: {listed(unknown)}."
        if negative := [name for name, output in outputs if output.negatives]:
            yield (
                f"Received as a negative limit: {', '.join(negative)}. The load was bounded by its magnitude. "
                "If the DBC gives it with that sign, add factor = -1."
            )
        yield from self._range_notes()

    def _range_notes(self) -> Iterator[str]:
        clamped: dict[str, None] = {}
        outside: dict[str, None] = {}
        for (slot, binding), record in zip(self._tables.bindings, self._codec.bindings, strict=True):
            if record.out_of_range:
                is_received = bool(record.cycles)
                (outside if is_received else clamped)[f"{slot.message.name}.{binding.name}"] = None
        if clamped:
            yield (
                f"Clamped to the range of the DBC when sent: {listed(clamped)}. "
                "With clamp = false, only the number of bits limits a value."
            )
        if outside:
            yield f"Received outside the DBC's range, and used as it came: {listed(outside)}."


def _name(slot: MappedSlot) -> str:
    return f"{slot.message.name} ({id_text(slot.can_id)})"
