"""The pulse diagnostic, as the simulator sees it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

from bms_core.config import Config
from bms_core.diagnostics.pulse import Action
from hil.can.protocol import ExtraFrames
from hil.core.fault_schedule import FaultSchedule
from hil.core.faults.kind import Override
from hil.core.result import Result
from hil.core.settings import Settings
from hil.core.signals import Signals
from hil.features.base import Feature
from hil.features.models import Models
from hil.features.pulse.frames import pulse_frames
from hil.features.pulse.outcome import outcome, report_section, why_unknown
from hil.features.pulse.settings import TABLE, PulseSettings, check_pulse, configure_pulse
from hil.report.page import Section as PageSection
from plant.cell.definition import Cell
from plant.compiled.jit import field
from plant.files.toml import Section
from plant.plant import Plant


@dataclass(frozen=True)
class PulseDiagnostic(Feature):
    settings: Settings

    class ControllerTables(Section):
        pulse: PulseSettings | None = None
        """Builds in the pulse diagnostic, which finds imbalance from the string's voltage alone."""

    class RequestKeys(Section):
        pulse: Literal["start", "cancel"] | None = None
        """Starts or cancels the diagnostic of `[controller.pulse]`."""

    MAPPING_ERROR = f"{TABLE} cannot be used with --mapping, because it needs bmsloop's PulseCommand message."

    @classmethod
    def from_settings(cls, settings: Settings, cell: Cell) -> Self | None:
        if not settings.controller.pulse:
            return None
        check_pulse(settings.step_ms, settings.pack)
        return cls(settings)

    def configure(self, config: Config, cell: Cell, models: Models) -> Config:
        return replace(config, pulse=configure_pulse(self.settings.controller.pulse, cell, self.settings.pack, models))

    def add_signals(self, signals: Signals, plant: Plant) -> None:
        signals.add("pulse_current_a", field(plant.load.state, "pulse_a"))

    def frames(self, signals: Signals, config: Config) -> ExtraFrames:
        return pulse_frames(signals)

    def schedule(self, schedule: FaultSchedule, signals: Signals, source: str) -> None:
        schedule.request_keys["pulse"] = lambda action: Override(signals["pulse_action"], Action[action.upper()])

    def metrics(self, signals: Signals) -> dict[str, Any]:
        return {"pulse": outcome(signals)}

    def explain(self, signals: Signals) -> Iterator[str]:
        return why_unknown(outcome(signals))

    def report_sections(self, result: Result) -> Iterator[PageSection]:
        yield report_section(result.metrics["pulse"])


FEATURE = PulseDiagnostic
