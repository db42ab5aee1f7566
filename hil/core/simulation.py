"""A plant and a target, joined and ready to be stepped."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from hil.core.checks import CheckTable
from hil.core.extension import Extension, RunState
from hil.core.fault_schedule import FaultSchedule
from hil.core.faults import check_fault
from hil.core.faults.kind import FaultKind, Parts
from hil.core.loop.codec import Codec
from hil.core.loop.step import ARRIVED, NEEDS_PYTHON, TARGET_FAILED, TIMED_OUT, LoopState, compiled_loop
from hil.core.recording import Recording
from hil.core.result import Result
from hil.core.settings import Settings, to_ms
from hil.core.signals import Signals
from hil.core.target import LAG_SIGNAL, Frames, Target, TargetError
from hil.core.traffic import Listener, Traffic
from plant.cell.definition import Cell
from plant.compiled.jit import Floats, Record
from plant.files.errors import InputError
from plant.files.toml import checked


class _Unknown(float):
    """NaN, but false. A plain NaN is true, so `if session["fault"]` would see a fault that nobody has reported."""

    def __bool__(self) -> bool:
        return False


@dataclass(frozen=True)
class Assembly:
    """All of a simulation that does not depend on the target. hil.scenario.assembly builds it."""

    name: str
    source: str  # what errors call the scenario
    settings: Settings
    cell: Cell
    parts: Parts
    signals: Signals
    clock: Record
    soc_estimates: Floats
    fault_kinds: Mapping[str, FaultKind]
    extensions: Sequence[Extension]
    handshake: Callable[[Target], tuple[Frames, Frames]] | None  # returns what it sent, and the replies
    notes: list[str]  # for the result, such as what the reader of a load's file assumed


class Simulation:
    """Use it in a `with` block, which releases the target. `simulation["cell1_soc"]` is a signal's latest value."""

    def __init__(
        self,
        assembly: Assembly,
        target: Target,
        target_name: str,
        *,
        trace_path: Path | None = None,
        listener: Listener | None = None,
        plotted: Callable[[Signals], Iterable[str]] = lambda signals: (),
    ) -> None:
        """It takes over `target`, and closes it even if this fails. `plotted` names the signals of a report."""
        self.target, self.target_name, self._assembly = target, target_name, assembly
        self.plant, self.wiring, self.signals = assembly.parts.plant, assembly.parts.wiring, assembly.signals
        self.error: str | None = None
        self.has_other_checks = False  # such as a test's assertions. The firmware must then be heard too
        self._settings = assembly.settings
        self._loop_s, self._is_closed = 0.0, False
        self._faulted_messages = {fault.message for fault in self._settings.fault}
        try:
            self._check_frame_lengths()
            self._traffic = Traffic(target, listener)
            self._state = self._build_state(trace_path, plotted)
            self._run_steps = compiled_loop(self._state)  # first, so that the target never waits for the compiler
            for extension in assembly.extensions:
                extension.follow_failures(self._failures)
            target.begin()
            if assembly.handshake:
                self._traffic.note_handshake(*assembly.handshake(target))
        except BaseException:
            self.close()
            raise

    def _check_frame_lengths(self) -> None:
        for slot in (*self.wiring.sent, *self.wiring.received):
            if slot.message.length > self.target.max_frame_bytes:
                raise InputError(
                    f"The mapped message {slot.message.name} has {slot.message.length} bytes, and the target "
                    f"{self.target_name} carries only {self.target.max_frame_bytes}. Leave the message out, or use a "
                    "target with CAN FD."
                )

    def _build_state(self, trace_path: Path | None, plotted: Callable[[Signals], Iterable[str]]) -> LoopState:
        """Faults, checks and the trace are built after the target is open, because they can refer to its signals."""
        assembly, settings, source, signals = self._assembly, self._settings, self._assembly.source, self.signals
        for name, value in self.target.signals().items():
            signals.add(name, value)
        if self.target.wall_clock:
            signals.add(LAG_SIGNAL, self.target.wall_clock.lag_ms)
        self._schedule = FaultSchedule(assembly.parts, signals, assembly.fault_kinds)
        for extension in assembly.extensions:
            extension.schedule(self._schedule, signals, source)
        self._schedule.add_all(settings, source)
        for name in settings.record:
            signals.address(name, f"{source}: record")
        signals.trace(settings.record)
        self.checks = CheckTable(signals, settings, self.target.wall_clock, self._observed_until_ms)
        self.checks.add([(check, f"{source}: [[check]] {number}:") for number, check in enumerate(settings.check, 1)])
        codec = self.wiring.codec
        self._recording = Recording(signals, settings, plotted(signals), trace_path)
        return LoopState(
            plant=self.plant,
            codec=codec if isinstance(codec, Codec) else None,
            mapped_codec=None if isinstance(codec, Codec) else codec,
            disturbance=assembly.parts.disturbance,
            bus=self._traffic.bus,
            injection=self._schedule.injection,
            checks=self.checks.records,
            recorder=self._recording.recorder,
            soc_estimates=assembly.soc_estimates,
            clock=assembly.clock,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the target. The result can still be asked for."""
        if not self._is_closed:
            self._is_closed = True
            self.target.close()
            for extension in self._assembly.extensions:
                extension.close()

    def __getitem__(self, signal: str) -> float:
        self.signals.address(signal, "The program")
        value = float(self.signals[signal][0])
        if not math.isnan(value):
            return value
        # Before the first step every signal of our own protocol is 0, as a loop on `session["tripped"] == 0` needs.
        return 0.0 if self._assembly.handshake and not self._state.clock.step else _Unknown(value)

    @property
    def steps(self) -> int:
        """How many steps the controller has answered."""
        return int(min(self._state.clock.step, self._state.clock.last_step))

    @property
    def time_s(self) -> float:
        """The simulated time of the signals' latest values."""
        return float(self._state.clock.time_s)

    @property
    def is_over(self) -> bool:
        """The run has reached its end, or was stopped, or the target failed."""
        clock = self._state.clock
        return bool(clock.step > clock.last_step or clock.stop or self.error or self._is_closed)

    def inject(self, kind: str, **keys: Any) -> None:
        """Add a fault, with the keys of a [[fault]] table. Without `at_s` or `when`, it begins with the next step."""
        fault = checked(self._settings.item_schema("fault"), {"kind": kind} | keys, "inject:")
        check_fault(fault, self._assembly.fault_kinds, self._settings, self._assembly.cell, "inject:")
        self._schedule.add_fault(fault, "inject:")
        self._faulted_messages.add(fault.message)

    def request(self, state: str | None = None, **keys: Any) -> None:
        """Add a request, with the keys of a [[request]] table."""
        request = checked(self._settings.item_schema("request"), {"state": state} | keys, "request:")
        self._schedule.add_request(request, "request:")

    def end_faults(self) -> None:
        """End and forget every fault and request, so that a long run can hold any number, one after the other."""
        self._schedule.clear()

    def stop(self) -> None:
        """End the run after the step under way. It may be called from a signal handler."""
        self._state.clock.stop = True

    def step(self, count: int = 1) -> None:
        """Run `count` steps, or to the end. Raises TargetError if the target fails; the result so far is kept."""
        clock = self._state.clock
        end_step = int(min(clock.step + count, clock.last_step + 1))
        began_s = time.perf_counter()
        try:
            while clock.step < end_step and not self.is_over:
                if self._run_chunk(end_step) == ARRIVED:
                    return
        except TargetError as error:
            self.error = f"At {self.time_s:.10g} s: {error}"
            raise TargetError(self.error) from error
        finally:
            self._loop_s += time.perf_counter() - began_s

    def step_until(self, signal: str, value: float, max_count: int) -> bool:
        """Run until a step leaves `signal` at `value`, for at most `max_count` steps. Returns whether one did."""
        clock = self._state.clock
        clock.awaited_address, clock.awaited_value = self.signals.address(signal, "The program"), value
        try:
            self.step(max_count)
            return not clock.awaited_address
        finally:
            clock.awaited_address = 0

    def run_until(self, time_s: float = math.inf) -> None:
        """Run until the signals are those of `time_s`, or to the end."""
        settings = self._settings
        last_step = math.ceil(to_ms(min(time_s, settings.duration_s + 1)) / settings.step_ms)
        self.step(last_step + 1 - int(self._state.clock.step))

    def _run_chunk(self, end_step: int) -> int:
        first_step = int(self._state.clock.step)
        injection, checks = self._schedule.injection, self.checks.records
        if self._state.injection is not injection or self._state.checks is not checks:
            self._state = self._state._replace(injection=injection, checks=checks)
        outcome = self._run_steps(self._state, end_step)
        self._recording.drain()
        self._traffic.drain(first_step, self._settings.step_ms)
        if outcome == NEEDS_PYTHON:
            self.target.reset()
            for extension in self._assembly.extensions:
                extension.on_reset(float(self._state.clock.step * self._settings.step_ms))
        elif outcome == TARGET_FAILED:
            self.error = "The run was broken off."
            raise self._traffic.failure or self.target.native_failure()
        if outcome == TIMED_OUT and (problem := self.unobserved(is_final=False)):
            raise TargetError(problem)
        if self.is_over:
            self._raise_unless_alive()
        return outcome

    def confirm_alive(self) -> None:
        """For a run on a board that is left before its end. Raises TargetError if the board had stopped by now."""
        if self.target.wall_clock and self.steps and not self.is_over:
            self._raise_unless_alive()

    def _raise_unless_alive(self) -> None:
        if not self.unobserved():
            self.target.confirm_alive(self._run_state(is_final=True).time_ms, lambda: bool(self._state.clock.stop))
        if problem := self.unobserved():
            raise TargetError(problem)

    def _run_state(self, is_final: bool) -> RunState:
        clock, has_checks = self._state.clock, self.has_other_checks or bool(len(self.checks.records))
        needs_sign = is_final and self.target.wall_clock is not None and (has_checks or bool(self.wiring.received))
        time_ms = to_ms(min(self.time_s, (clock.last_step - 1) * clock.step_ms / 1000))
        return RunState(time_ms, is_final, needs_sign, has_checks, self._faulted_messages)

    def _observed_until_ms(self, signal: str) -> float:
        run = self._run_state(is_final=self.is_over)
        return min(extension.observed_until_ms(signal, run) for extension in self._assembly.extensions)

    def unobserved(self, is_final: bool = True) -> str | None:
        """Why no verdict can rest on the run so far, such as a board that has not been heard. None if one can."""
        clock = self._state.clock
        if clock.stop or not clock.step:
            return None
        run = self._run_state(is_final)
        problem = next(filter(None, (extension.error(run) for extension in self._assembly.extensions)), None)
        return problem and f"{problem} {self.target.diagnosis()}".rstrip()

    def _failures(self) -> Iterator[tuple[str, float]]:
        if self.error:
            yield "The run was broken off", self.time_s
        yield from self.checks.failures(self.time_s)

    def result(self) -> Result:
        """The result of the run so far."""
        settings, recording = self._settings, self._recording
        notes = [*dict.fromkeys(self._assembly.notes), *(f"Never began: {text}." for text in self._schedule.missed())]
        if recording.events_left_out:
            notes.append(f"{recording.events_left_out:,} later events are not listed.")
        metrics, events = recording.metrics(), [*self._schedule.events(), *recording.events]
        for name, log in recording.scope_logs.items():
            notes += log.notes(self.time_s)
            if seconds := log.seconds(self.time_s):
                metrics.setdefault("out_of_scope_s", {})[name] = seconds
        for extension in self._assembly.extensions:
            metrics |= extension.metrics(self.signals)
            events += extension.events()
            notes += [*extension.notes(), *extension.explain(self.signals)]
            notes += extension.warnings(self._run_state(is_final=True)) if self.steps else ()
        return Result(
            name=self._assembly.name,
            target=self.target_name,
            seed=settings.seed,
            steps=self.steps,
            cells=settings.pack.cell_count,
            sim_s=self.steps * settings.step_ms / 1000,
            loop_s=self._loop_s,
            frames_sha256=self._traffic.sha256,
            checks=self.checks.verdicts(self.time_s),
            metrics=metrics | dict(self.target.metrics()),
            events=sorted(events, key=lambda event: event.time_s),
            notes=[*notes, *self.target.notes()],
            error=self.error or self.unobserved(),
            interrupted=bool(self._state.clock.stop),
            ended=bool(self._state.clock.step > self._state.clock.last_step),
            trace=recording.trace,
            envelopes=recording.envelopes(),
            board_log=self.target.board_log(),
        )
