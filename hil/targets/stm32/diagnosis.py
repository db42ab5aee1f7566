"""Follows faults, watchdog resets and stalls. Those from which the firmware cannot recover end the run."""

from collections.abc import Callable, Iterator

from hil.board.boot_loop import HALT_HINT, BootLoop
from hil.core.extension import Extension, RunState
from hil.core.result import Event
from hil.core.target import TargetError
from hil.targets.stm32.blocked_tasks import explain_deadlock
from hil.targets.stm32.faults import explain_fault
from hil.targets.stm32.processor import Processor
from hil.targets.stm32.stalls import MIN_STALL_S, find_stall, present_place

FAULT_HANDLERS = range(3, 7)
MAX_EXPLAINED = 8  # of faults, and of watchdog resets. To explain one takes a while
MAX_REPEATS = 100  # of a fault at one address, with no reset between them
MIN_SILENCE_NOTED_S = 1.0
MIN_WATCHDOG_STALL_S = 0.001


def _crash_text(fault: Event) -> str:
    return f"The firmware crashed at {fault.time_s:.6f} s: {fault.text.removeprefix('CPU fault: ')}."


class Diagnosis(Extension):
    def __init__(
        self, processor: Processor, duration_s: float, hang_s: float, allows_halt: bool, is_blind: Callable[[], bool]
    ) -> None:
        """`is_blind` tells whether the board has monitor chips, and the firmware has reached none of them."""
        self._processor, self._duration_s, self._hang_s = processor, duration_s, hang_s
        self._allows_halt, self._is_blind = allows_halt, is_blind
        self._boot_loop = BootLoop()
        self._final_halt: str | None = None
        self._faults: list[Event] = []
        self._watchdog_resets: list[Event] = []
        self._crash: Event | None = None  # the fault that led into the handler that is running
        self._repeated, self._repeats = (0, 0), 0
        self._kept_notes: list[str] | None = None
        processor.listen(processor.lib.NOTICE_FAULT, self._on_fault)
        processor.listen(processor.lib.NOTICE_WATCHDOG, self._on_watchdog)
        processor.listen(processor.lib.NOTICE_RESET, self._on_reset)
        processor.listen(processor.lib.NOTICE_STALL, self._on_stall)

    def _has_crashed(self) -> bool:
        status = self._processor.status
        return bool(status.exception in FAULT_HANDLERS or status.state == self._processor.lib.CORE_LOCKED_UP)

    def _on_fault(self) -> None:
        processor = self._processor
        fault = Event(processor.time_s, "processor", f"CPU fault: {explain_fault(processor)}")
        follows_another = self._crash is not None and self._crash.time_s == fault.time_s  # its frame did not fit
        if not self._has_crashed() and not follows_another:
            self._crash = fault
        self._boot_loop.add(fault, processor.status.reset_count)
        if len(self._faults) < MAX_EXPLAINED:
            self._faults.append(fault)
        occasion = (processor.status.fault_pc, processor.status.reset_count)
        self._repeated, self._repeats = occasion, self._repeats + 1 if occasion == self._repeated else 1
        if self._repeats > MAX_REPEATS:
            raise TargetError(f"{_crash_text(fault)} Its fault handler returns, so the fault comes again and again.")

    def _on_watchdog(self) -> None:
        processor, lib = self._processor, self._processor.lib
        is_explained = len(self._watchdog_resets) < MAX_EXPLAINED
        doing = self._doing() if is_explained else ""
        reset = Event(processor.time_s, "processor", f"A watchdog resets the firmware. {doing}")
        if is_explained:
            self._watchdog_resets.append(reset)
        if processor.status.state not in (lib.CORE_STANDBY, lib.CORE_STOPPED):  # there it may serve as an alarm clock
            self._boot_loop.add(reset, processor.status.reset_count)

    def _on_reset(self) -> None:
        processor = self._processor
        place = "" if self._boot_loop.count else present_place(processor)  # only the first is shown
        reset = Event(processor.time_s, "processor", f"The firmware resets itself {place}")
        self._boot_loop.add(reset, processor.status.reset_count)

    def _doing(self) -> str:
        processor = self._processor
        if self._has_crashed():
            return "It had crashed."
        if deadlock := explain_deadlock(processor):
            return deadlock
        stall = find_stall(processor, MIN_WATCHDOG_STALL_S)
        return stall.text if stall else f"It was {present_place(processor)}."

    def _on_stall(self) -> None:
        """Also called after the last step. A watchdog that is running gets its chance first."""
        processor, status = self._processor, self._processor.status
        is_over = processor.time_s >= self._duration_s - 1e-9
        if self._has_crashed() and self._crash:
            patience_s = self._hang_s if status.watchdog_is_running else MIN_STALL_S
            if is_over or processor.time_s - self._crash.time_s >= patience_s:
                raise TargetError(_crash_text(self._crash))
            return
        if not is_over and processor.time_s - processor.seconds(status.last_output) < self._hang_s:
            return
        if (
            not is_over
            and status.watchdog_is_running
            and processor.time_s - processor.seconds(status.watchdog_fed) > self._hang_s / 2
        ):
            return
        if deadlock := explain_deadlock(processor):
            raise TargetError(f"The firmware is deadlocked. {deadlock}")
        stall = find_stall(processor, MIN_STALL_S if is_over else self._hang_s)
        if stall is None:
            return
        if is_over and stall.is_halt:
            self._final_halt = stall.text
        if stall.is_hang and not (stall.is_halt and self._allows_halt):
            hints = "".join(f" {hint}" for hint in (*self._remarks(), *[HALT_HINT] * stall.is_halt))
            raise TargetError(f"The firmware has hung since {stall.since_s:.6f} s. {stall.text}{hints}")

    def error(self, run: RunState) -> str | None:
        """Firmware that never got to work. The board asks this when a verdict is due."""
        if self._final_halt and self._is_blind():
            return f"The firmware stopped before any transfer had reached a monitor chip. {self._final_halt}"
        return None if self._allows_halt else self._boot_loop.explain(run.time_ms / 1000)

    def _last_state(self) -> Iterator[str]:
        """What may be no more than a long wait. A run that is ended early gets here without having been judged."""
        processor = self._processor
        if processor.failure is not None:
            return
        is_excused = self._allows_halt and self._final_halt
        noted_s = 0 if is_excused else min(MIN_SILENCE_NOTED_S, 0.9 * processor.time_s)
        if self._has_crashed():
            yield "The firmware is in a fault handler."
        elif deadlock := explain_deadlock(processor):
            yield f"The firmware is deadlocked. {deadlock}"
        elif stall := find_stall(processor, max(MIN_STALL_S, noted_s)):
            yield f"From {stall.since_s:.6f} s to the end, the firmware only waited. {stall.text}"

    def _remarks(self) -> Iterator[str]:
        processor, status = self._processor, self._processor.status
        for remark in status.remarks[0 : status.remark_count]:
            name, text = (processor.ffi.string(each).decode() for each in (remark.peripheral, remark.text))
            yield f"At {processor.seconds(remark.time):.6f} s, {name} {text}."

    def events(self) -> list[Event]:
        return [*self._faults, *self._watchdog_resets]

    def notes(self) -> list[str]:
        if self._kept_notes is not None:
            return self._kept_notes
        processor, status = self._processor, self._processor.status
        notes = [*processor.image.notes, *self._remarks(), *self._last_state()]
        for events, count in ((self._faults, status.fault_count), (self._watchdog_resets, status.watchdog_reset_count)):
            if events:
                how_often = "" if count == 1 else f" This happened {count:,} times."
                notes.append(f"At {events[0].time_s:.6f} s: {events[0].text.rstrip('.')}.{how_often}")
        if unknown := [each.name for each in processor.peripherals() if not each.given_name]:
            notes.append(
                f"The firmware used {', '.join(unknown[:4])}, where the {processor.part.name} has no peripheral. "
                "Check mcu in the board file."
            )
        return notes

    def close(self) -> None:
        self._kept_notes = self.notes()
