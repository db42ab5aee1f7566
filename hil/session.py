"""A scenario and a target, joined, and ready to be stepped."""

import math
import time
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from hil.bus.capacitor import name_capacitor
from hil.bus.free_running import free_running_options
from hil.bus.handshake import shake_hands
from hil.bus.matrix import name_matrix
from hil.bus.standard import standard_wiring
from hil.bus.tables import build_codec
from hil.bus.traffic import Listener, Traffic
from hil.bus.wiring import Wiring
from hil.checks import build_checks, verdict
from hil.faults import check_fault
from hil.faults.kind import Parts
from hil.history import History
from hil.ledger import published_ledger
from hil.loop.link import build_link
from hil.loop.step import CLOCK, NEEDS_PYTHON, TARGET_FAILED, Rig, compiled_loop
from hil.report.panels import plotted_signals
from hil.result import Result
from hil.scenario.events import Check, Fault, Request
from hil.scenario.loading import Scenario, ScenarioLike, load_scenario
from hil.scenario.profiles import read_profile
from hil.scenario.schema import to_ms
from hil.signals import Signals, name_signals
from hil.targets import TargetLike, name_of, open_target
from hil.targets.base import MOST_FRAMES_PER_STEP, TargetError
from hil.timetable import Timetable, joined
from plant.coolant.loop import build_coolant
from plant.files.errors import InputError
from plant.files.toml import checked
from plant.jit import Record, Records, new_record
from plant.plant import Plant, build_plant


class Session:
    """Use it in a `with` block, which releases the target. `session["cell1_soc"]` is a signal's latest value."""

    def __init__(
        self,
        scenario: ScenarioLike,
        target: TargetLike = "host",
        *,
        options: Mapping[str, Any] | None = None,
        trace_path: Path | None = None,
        listener: Listener | None = None,
        plots: bool = False,  # keep what a report plots, even with no trace file
    ) -> None:
        self.scenario, self.target_name = load_scenario(scenario), name_of(target)
        settings, source, config = self.scenario.settings, self.scenario.source, self.scenario.config
        self.error: str | None = None
        self._loop_s, self._is_closed, self._checks = 0.0, False, list(settings.check)

        self._load_notes: list[str] = []
        self.plant = _build_plant(self.scenario, self._load_notes)
        clock = new_record(CLOCK, last_step=settings.steps, step_ms=settings.step_ms, start_ms=settings.clock_start_ms)
        soc_estimates = np.zeros(config.rows)
        self.signals = name_signals(self.plant, clock, soc_estimates)
        name_matrix(self.signals, self.plant.matrix)
        name_capacitor(self.signals, self.plant.capacitor)
        options = options or {}
        self.wiring = _wire(self.signals, self.scenario, options.get("mapping"))
        codec = build_codec(self.wiring.sent, self.wiring.received)
        if self.wiring.tick_id is None and self.target_name.startswith(("serial:", "can:")):
            options = {**options, **free_running_options(self.wiring, codec, self.signals, settings.step_ms)}
        sent_ids = list(dict.fromkeys(slot.can_id for slot in self.wiring.sent))
        link = build_link(sent_ids, MOST_FRAMES_PER_STEP, settings.seed)
        self._timetable = Timetable(Parts(self.plant, link, self.wiring), self.signals)

        self.target = open_target(target, config, settings.step_ms, options, self.scenario)
        try:
            for name, value in self.target.signals().items():
                self.signals.add(name, value)
            self._plan()
            checks = build_checks(settings.check, self.signals, source)
            plotted = plotted_signals(settings, self.signals) if trace_path or plots else ()
            if trace_path:
                trace_path.parent.mkdir(parents=True, exist_ok=True)
            self._history = History(self.signals, settings, plotted, trace_path)
            self._traffic = Traffic(self.target, listener)
            bus, injection, recorder = self._traffic.bus, self._timetable.injection, self._history.recorder
            self._rig = Rig(
                self.plant, codec, link, bus, injection, checks, recorder, soc_estimates, soc_estimates.copy(), clock
            )
            self._run_steps = compiled_loop(self._rig)  # before the target hears of us
            if self.wiring.tick_id is not None:
                self._traffic.note_handshake(*shake_hands(self.target, config))
        except BaseException:
            self.close()
            raise

    def _plan(self) -> None:
        settings, source = self.scenario.settings, self.scenario.source
        for number, fault in enumerate(settings.fault, 1):
            self._timetable.add_fault(fault, f"{source}: [[fault]] {number}:")
        for number, request in enumerate(settings.request, 1):
            self._timetable.add_request(request, f"{source}: [[request]] {number}:")
        for number, notice in enumerate(settings.notice, 1):
            self._timetable.add_notice(notice, f"{source}: [[notice]] {number}:")
        for name in settings.record:
            self.signals.address(name, f"{source}: record")
        self.signals.trace(settings.record)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if not self._is_closed:
            self._is_closed = True
            self.target.close()

    def __getitem__(self, signal: str) -> float:
        self.signals.address(signal, "The program")
        return float(self.signals[signal][0])

    @property
    def steps(self) -> int:
        """How many the controller has answered."""
        return int(min(self._rig.clock.step, self._rig.clock.last_step))

    @property
    def time_s(self) -> float:
        """The time that the signals' values are of."""
        return float(self._rig.clock.time_s)

    @property
    def is_over(self) -> bool:
        clock = self._rig.clock
        return bool(clock.step > clock.last_step or clock.stop or self.error or self._is_closed)

    def inject(self, kind: str, **keys: Any) -> None:
        """Add a fault, with the keys of a [[fault]] table. Without `at_s` or `when`, it begins with the next step."""
        fault = checked(Fault, {"kind": kind} | keys, "inject:")
        check_fault(fault, self.scenario.settings, self.scenario.cell, "inject:")
        self._timetable.add_fault(fault, "inject:")

    def request(self, state: str | None = None, **keys: Any) -> None:
        """Add a request, with the keys of a [[request]] table."""
        self._timetable.add_request(checked(Request, {"state": state} | keys, "request:"), "request:")

    def add_check(self, check: Check, records: Records) -> Record:
        """From the next step on. `records` is its table of one; the row that the loop keeps up is returned."""
        self._checks.append(check)
        self._rig = self._rig._replace(checks=joined(self._rig.checks, records))
        return self._rig.checks[-1]

    def stop(self) -> None:
        """End the run after the step under way. It may be called from a signal handler."""
        self._rig.clock.stop = True

    def step(self, count: int = 1) -> None:
        """Run `count` steps, or to the end. Raises TargetError if the target fails; the result so far is kept."""
        clock = self._rig.clock
        end_step = int(min(clock.step + count, clock.last_step + 1))
        began_s = time.perf_counter()
        try:
            while clock.step < end_step and not self.is_over:
                self._run_chunk(end_step)
        except TargetError as error:
            self.error = f"At {self.time_s:.10g} s: {error}"
            raise TargetError(self.error) from error
        finally:
            self._loop_s += time.perf_counter() - began_s

    def run_until(self, time_s: float = math.inf) -> None:
        """Run until the signals are those of `time_s`, or to the end."""
        settings = self.scenario.settings
        last_step = math.ceil(to_ms(min(time_s, settings.duration_s + 1)) / settings.step_ms)
        self.step(last_step + 1 - int(self._rig.clock.step))

    def _run_chunk(self, end_step: int) -> None:
        first_step = int(self._rig.clock.step)
        if self._rig.injection is not self._timetable.injection:
            self._rig = self._rig._replace(injection=self._timetable.injection)
        outcome = self._run_steps(self._rig, end_step)
        self._history.drain()
        self._traffic.drain(first_step, self.scenario.settings.step_ms)
        if outcome == NEEDS_PYTHON:
            self.target.reset()
        elif outcome == TARGET_FAILED:
            self.error = "The run was broken off."
            raise self._traffic.failure or self.target.native_failure()

    def result(self) -> Result:
        """Of the run so far."""
        settings, history = self.scenario.settings, self._history
        notes = [*dict.fromkeys(self._load_notes), *(f"Never began: {words}." for words in self._timetable.missed())]
        if history.events_left_out:
            notes.append(f"{history.events_left_out:,} later events are not listed.")
        if rejected := int(self["rejected_replies"]):
            notes.append(f"The rig ignored {rejected:,} replies that were too short or failed their CRC.")
        seen = zip(self._checks, self._rig.checks, strict=True)
        ledger = published_ledger(self.signals, settings.pack.series)
        return Result(
            name=self.scenario.name,
            target=self.target_name,
            seed=settings.seed,
            steps=self.steps,
            cells=settings.pack.cell_count,
            sim_s=self.steps * settings.step_ms / 1000,
            loop_s=self._loop_s,
            frames_sha256=self._traffic.sha256,
            checks=[verdict(check, record, self.signals, self.time_s) for check, record in seen],
            metrics=history.metrics() | ledger | dict(self.target.metrics()),
            events=sorted([*self._timetable.events(), *history.events], key=lambda event: event.time_s),
            notes=notes,
            error=self.error,
            interrupted=bool(self._rig.clock.stop),
            trace=history.trace,
            envelopes=history.envelopes(),
        )


def _wire(signals: Signals, scenario: Scenario, mapping: str | Path | None) -> Wiring:
    if mapping is None:
        return standard_wiring(signals, scenario.config, scenario.settings.step_ms)
    if scenario.config.pulse:
        problem = "[controller.pulse] cannot stand beside a mapping, since it is started by bmsloop's own frames"
        raise InputError(f"{scenario.source}: {problem}. Remove one of the two.")
    from hil.mapping.wiring import mapped_wiring

    return mapped_wiring(Path(mapping), signals, scenario.config, scenario.settings.step_ms)


def _build_plant(scenario: Scenario, notes: list[str]) -> Plant:
    settings = scenario.settings
    plant = build_plant(
        scenario.cell,
        settings.pack,
        load=settings.load,
        contactors=settings.contactors,
        sensors=settings.sensors,
        matrix=settings.matrix,
        capacitor=settings.capacitor,
        step_ms=settings.step_ms,
        seed=settings.seed,
        read_file=partial(read_profile, scenario, notes),
    )
    if settings.coolant is None or scenario.loop is None:
        return plant
    target_c = settings.controller.thermal.target_c
    return plant._replace(coolant=build_coolant(settings.coolant, scenario.loop, settings.pack, plant.cells, target_c))
