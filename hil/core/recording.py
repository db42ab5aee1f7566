"""Takes what the loop has recorded, and turns it into a trace, events, envelopes and metrics."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from bms_core.protocol.messages import Level
from hil.core.loop.memory import address_of
from hil.core.loop.recorder import build_recorder
from hil.core.result import Envelope, Event
from hil.core.scope_log import IN_SCOPE, ScopeLog
from hil.core.settings import Settings
from hil.core.signals import Signals
from hil.core.trace import Trace, steps_per_row
from plant.compiled.jit import Floats

MAX_EVENTS = 2000
LEVEL_EVENTS = {
    Level.OK: ("recovery", "cleared"),
    Level.WARNING: ("warning", "warning"),
    Level.TRIPPED: ("trip", "trip"),
}
EXTREMES = {  # metric: signal, and which end
    "current_min_a": ("current_a", np.fmin.reduce),
    "current_max_a": ("current_a", np.fmax.reduce),
    "cell_voltage_min_v": ("cell_voltage_min_v", np.fmin.reduce),
    "cell_voltage_max_v": ("cell_voltage_max_v", np.fmax.reduce),
    "cell_temp_min_c": ("cell_temp_min_c", np.fmin.reduce),
    "cell_temp_max_c": ("cell_temp_max_c", np.fmax.reduce),
    "soc_error_max": ("soc_error", np.fmax.reduce),
}
FINAL_VALUES = ("charge_out_ah", "energy_out_wh", "cell_heat_wh", "bleed_heat_wh", "soc_min", "soc_max")


def _known(extremes: Floats) -> Floats:
    """An interval in which a signal was unknown has kept its infinite start value."""
    return np.where(np.isinf(extremes), np.nan, extremes)


class Recording:
    def __init__(self, signals: Signals, settings: Settings, plotted: Iterable[str], path: Path | None) -> None:
        self._signals, self._step_ms = signals, settings.step_ms
        # The pack's signals first, where a reader of the file looks.
        traced = sorted(signals.traced, key=lambda name: name.removeprefix("cell").removeprefix("row")[:1].isdigit())
        self._monitored = list(signals.monitored)
        self._enveloped = list(dict.fromkeys([*(name for name, _ in EXTREMES.values()), *plotted]))
        addresses = [
            [address_of(signals[name]) for name in names] for names in (traced, self._monitored, self._enveloped)
        ]
        every = steps_per_row(settings.record_s, settings.step_ms, settings.steps, len(traced))
        self.recorder = build_recorder(addresses[0], addresses[1], addresses[2], settings.steps, every)
        self.trace = Trace(traced, path)
        self.events: list[Event] = []
        self.events_left_out = 0
        self.first_trips_s: dict[str, float] = {}
        self.scope_logs = {name: ScopeLog(text) for name, text in signals.scopes.items()}

    def drain(self) -> None:
        state = self.recorder.state
        self.trace.append(self.recorder.rows[: state.rows])
        for time_ms, which, value in self.recorder.changes[: state.changes].tolist():
            name = self._monitored[int(which)]
            event = self._event(time_ms / 1000, name, value)
            if name in self.scope_logs:
                self.scope_logs[name].change(event.time_s, self._signals.label(name, value))
            is_first_trip = event.kind == "trip" and name.removeprefix("fault_") not in self.first_trips_s
            if is_first_trip:
                self.first_trips_s[name.removeprefix("fault_")] = event.time_s
            if len(self.events) < MAX_EVENTS or is_first_trip:
                self.events.append(event)
            else:
                self.events_left_out += 1
        state.rows = state.changes = 0

    def _event(self, time_s: float, name: str, value: float) -> Event:
        if name.startswith("fault_") and value in LEVEL_EVENTS:
            kind, word = LEVEL_EVENTS[value]
            return Event(time_s, kind, f"{word}: {name.removeprefix('fault_')}")
        if name in self.scope_logs:
            reason = self._signals.label(name, value)
            return Event(time_s, "recovery" if reason == IN_SCOPE else "warning", f"{name}: {reason}")
        kind, text = self._signals.monitored[name]
        if isinstance(text, tuple):
            return Event(time_s, kind, text[bool(value)])
        return Event(time_s, kind, text.format(self._signals.label(name, value)))

    def envelopes(self) -> dict[str, Envelope]:
        recorder = self.recorder
        bins = int(np.count_nonzero(recorder.lowest[:, 0] != np.inf))
        time_s = np.arange(bins) * int(recorder.state.steps_per_bin) * self._step_ms / 1000
        return {
            name: Envelope(time_s, _known(recorder.lowest[:bins, k]), _known(recorder.highest[:bins, k]))
            for k, name in enumerate(self._enveloped)
        }

    def metrics(self) -> dict[str, Any]:
        envelopes = self.envelopes()
        values = {}
        for metric, (name, extreme) in EXTREMES.items():
            if len(envelopes[name].time_s):
                values[metric] = extreme([*envelopes[name].lowest, *envelopes[name].highest])
        extremes = {name: float(value) if np.isfinite(value) else None for name, value in values.items()}
        return self._signals.latest(FINAL_VALUES) | extremes | {"trips_s": dict(self.first_trips_s)}
