"""What the board has recorded. It is emptied between steps, so memory does not grow with a run's length."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from hil.board.activity import Activity
from hil.board.boot_loop import BootLoop
from hil.board.chips.description import NOT_AWAKE
from hil.board.memory import Memory, constants, layout
from hil.board.transfers import Describer, Entry, Transfer, join_repeats, log_line
from hil.core.result import Event
from plant.files.errors import InputError

ENTRY = np.dtype(
    [("time_ns", "u8"), ("kind", "i2"), ("bus", "i2"), ("device", "i4")]
    + [(name, "u4") for name in ("detail", "offset", "sent_count", "received_count")]
)
SELF_RESET = "The firmware reset itself."  # as in calls.c
MAX_REPORTS = 200  # different ones
MAX_KEPT_UART_BYTES = 1_000_000  # of each UART, for Python; the file has all
MAX_WINDOWS = 64
ENTRIES_BEFORE, ENTRIES_AFTER = 400, 200  # kept around a failure
TRANSFERS_BEFORE, TRANSFERS_AFTER = 40, 15  # shown of those, once repeats are joined


class Batch(NamedTuple):
    entries: Any  # an array of ENTRY
    data: bytes

    def unpacked(self, chosen: Any = slice(None)) -> Iterator[Entry]:
        for time_ns, kind, bus, device, detail, offset, sent, received in self.entries[chosen].tolist():
            both = self.data[offset : offset + sent + received]
            yield Entry(time_ns, kind, bus, device, detail, both[:sent], both[sent:])


@dataclass
class Report:
    """Misuse or an event, with all its repeats."""

    time_s: float  # of the first
    is_misuse: bool
    source: str
    text: str
    count: int = 0


class Window(NamedTuple):
    before: list[Entry]
    after: list[Entry]


class Journal:
    def __init__(
        self, memory: Memory, describer: Callable[[], Describer], uart_names: Iterable[str], activity: Activity
    ) -> None:
        self._block, self._new_describer, self._uart_names = memory.block, describer, list(uart_names)
        self._describer, self._activity = describer(), activity
        self._files = ExitStack()
        self._transfer_log: IO[str] | None = None
        self._folder: Path | None = None
        self._uart_logs: dict[str, IO[bytes]] = {}
        self._recent: deque[Batch] = deque()
        self._windows: dict[int, Window] = {}
        self._caught_up = 0  # how many of the waiting entries
        self.self_resets = BootLoop()  # by bms_board_reset
        self.reports: dict[tuple[str, str], Report] = {}
        self.uart_bytes: dict[str, bytearray] = {}
        self.transfer_counts: Counter[str] = Counter()
        self.listener: Callable[[str, Entry], None] | None = None  # gets each transfer, after the name of its bus

    def write_to(self, folder: Path | None, transfer_log: Path | None) -> None:
        """`folder` gets a log of each UART."""
        self._folder = folder
        for name in self._uart_names:  # so that an earlier run's log cannot pass for that of a silent firmware
            self._log_text(name, b"")
        if transfer_log:
            self._transfer_log = self._open(transfer_log, "w", encoding="utf-8", newline="\n")

    def _open(self, path: Path, mode: str, **keys: Any) -> Any:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            return self._files.enter_context(path.open(mode, **keys))
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}.") from None

    def close(self) -> None:
        self._files.close()
        self._transfer_log, self._folder, self._uart_logs = None, None, {}

    @property
    def entries_lost(self) -> int:
        return int(self._block.entries_lost)

    def first_lost_s(self, chip_number: int) -> float | None:
        """When a transfer first found this chip not awake."""
        lost = (each for each in self.reports.values() if each.source == f"chip {chip_number}")
        return min((each.time_s for each in lost if each.text.endswith(NOT_AWAKE)), default=None)

    def _waiting_entries(self) -> Any:
        """An array of ENTRY that is valid until the next step or drain."""
        return np.frombuffer(layout().buffer(self._block.entries), ENTRY)[: self._block.entry_count]

    def catch_up(self) -> None:
        """Bring the activity and `self_resets` up to date, without a drain."""
        entries, data = self._waiting_entries()[self._caught_up :], layout().buffer(self._block.journal)
        self._caught_up += len(entries)
        self._activity.take(entries, data)
        for entry in Batch(entries, data).unpacked(entries["kind"] == constants().ENTRY_EVENT):
            if entry.received == SELF_RESET.encode():
                self.self_resets.add(Event(entry.time_ns / 1e9, "board", SELF_RESET), self.self_resets.count)

    def drain(self, failures_ns: Iterable[int]) -> None:
        """Empty the board's journal, and keep what lies around these times."""
        block, ffi, kinds = self._block, layout(), constants()
        self.catch_up()
        entries = self._waiting_entries().copy()
        batch = Batch(entries, ffi.buffer(block.journal)[: block.journal_bytes])
        block.entry_count = block.journal_bytes = self._caught_up = 0

        for bus, count in enumerate(np.bincount(entries["bus"][entries["kind"] <= kinds.ENTRY_CAN_IN])):
            if count:
                self.transfer_counts[self._describer.bus_name(bus)] += int(count)
        self._take_reports(batch)
        self._take_text(batch)
        if self.listener:
            for entry in batch.unpacked(entries["kind"] <= kinds.ENTRY_CAN_IN):
                self.listener(self._describer.bus_name(entry.bus), entry)
        if self._transfer_log:
            self._transfer_log.writelines(log_line(self._describer(entry)) for entry in batch.unpacked())
        self._keep_windows(batch, failures_ns)

    def _take_reports(self, batch: Batch) -> None:
        """Faulty firmware can misuse a chip in every transfer, so repeats are counted before they are worded."""
        kinds, entries = constants(), batch.entries
        of_chips = np.flatnonzero(entries["kind"] == kinds.ENTRY_CHIP_MISUSE)
        keys = np.stack([entries[name][of_chips].astype(np.int64) for name in ("bus", "device", "detail")], axis=1)
        _, firsts, counts = np.unique(keys, axis=0, return_index=True, return_counts=True)
        repeats = dict(zip(of_chips[firsts].tolist(), counts.tolist(), strict=True))
        repeats |= dict.fromkeys(np.flatnonzero(entries["kind"] > kinds.ENTRY_CHIP_MISUSE).tolist(), 1)
        for index, entry in zip(sorted(repeats), batch.unpacked(sorted(repeats)), strict=True):
            source, text = self._describer.report(entry)
            if (source, text) in self.reports or len(self.reports) < MAX_REPORTS:
                first = Report(entry.time_ns / 1e9, entry.kind != kinds.ENTRY_EVENT, source, text)
                self.reports.setdefault((source, text), first).count += repeats[index]

    def _take_text(self, batch: Batch) -> None:
        printed = batch.entries[batch.entries["kind"] == constants().ENTRY_UART_OUT]
        for bus in np.unique(printed["bus"]).tolist():
            name, pieces = self._describer.bus_name(bus), printed[printed["bus"] == bus][["offset", "sent_count"]]
            text = b"".join(batch.data[offset : offset + count] for offset, count in pieces.tolist())
            kept = self.uart_bytes.setdefault(name, bytearray())
            kept += text
            del kept[:-MAX_KEPT_UART_BYTES]
            self._log_text(name, text)

    def _log_text(self, bus: str, text: bytes) -> None:
        if self._folder:
            if bus not in self._uart_logs:
                self._uart_logs[bus] = self._open(self._folder / f"uart-{bus}.log", "wb")
            self._uart_logs[bus].write(text)

    def _keep_windows(self, batch: Batch, failures_ns: Iterable[int]) -> None:
        for time_ns, window in self._windows.items():
            _extend(window, time_ns, batch)
        self._recent.append(batch)
        for time_ns in failures_ns:
            if time_ns not in self._windows and len(self._windows) < MAX_WINDOWS:
                self._windows[time_ns] = self._window_at(time_ns)
        while sum(len(later.entries) for later in list(self._recent)[1:]) >= 10 * ENTRIES_BEFORE:
            self._recent.popleft()
        if not len(batch.entries):
            self._recent.pop()

    def _window_at(self, time_ns: int) -> Window:
        window = Window([], [])
        for batch in self._recent:
            _extend(window, time_ns, batch)
        return window

    def transfers_around(self, time_ns: int) -> list[Transfer]:
        window, describe = self._windows.get(time_ns) or self._window_at(time_ns), self._new_describer()
        before, after = (join_repeats(map(describe, sorted(side, key=itemgetter(0)))) for side in window)
        return [*before[-TRANSFERS_BEFORE:], *after[:TRANSFERS_AFTER]]


def _extend(window: Window, time_ns: int, batch: Batch) -> None:
    if len(window.after) < ENTRIES_AFTER:
        is_before = batch.entries["time_ns"] <= time_ns
        window.before.extend(batch.unpacked(np.flatnonzero(is_before)[-ENTRIES_BEFORE:]))
        del window.before[:-ENTRIES_BEFORE]
        window.after.extend(batch.unpacked(np.flatnonzero(~is_before)[: ENTRIES_AFTER - len(window.after)]))
