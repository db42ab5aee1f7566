"""The switched capacitor, as the simulator sees it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from bms_core.config import Config
from hil.can.protocol import ExtraFrames
from hil.core.result import Result
from hil.core.settings import Settings
from hil.core.signals import Signals
from hil.features.base import Feature
from hil.features.capacitor import ledger
from hil.features.capacitor.faults import KINDS
from hil.features.capacitor.frames import add_capacitor_signals, capacitor_frames
from hil.features.capacitor.settings import CapacitorControlSettings, check_capacitor, configure_capacitor
from hil.features.models import Models
from hil.report import page
from hil.report.panel import Panel
from plant.capacitor import CapacitorSettings, build_capacitor
from plant.cell.definition import Cell
from plant.files.toml import Section
from plant.plant import Plant


@dataclass(frozen=True)
class SwitchedCapacitor(Feature):
    settings: Settings

    class Tables(Section):
        capacitor: CapacitorSettings | None = None
        """A switched capacitor that carries charge between 2 to 32 rows. Not with `[matrix]`."""

    class ControllerTables(Section):
        capacitor: CapacitorControlSettings | None = None
        """How the controller drives `[capacitor]`."""

    FAULT_KINDS = KINDS

    @classmethod
    def from_settings(cls, settings: Settings, cell: Cell) -> Self | None:
        check_capacitor(settings)
        return cls(settings) if settings.capacitor else None

    def configure(self, config: Config, cell: Cell, models: Models) -> Config:
        control = self.settings.controller.capacitor or CapacitorControlSettings()
        section = configure_capacitor(control, self.settings.capacitor, cell, self.settings.pack)
        return replace(config, capacitor=section)

    def add_to_plant(self, plant: Plant) -> Plant:
        settings = self.settings
        capacitor = build_capacitor(settings.capacitor, settings.pack.series, settings.step_ms, settings.seed)
        return plant._replace(capacitor=capacitor)

    def add_signals(self, signals: Signals, plant: Plant) -> None:
        add_capacitor_signals(signals, plant.capacitor)

    def frames(self, signals: Signals, config: Config) -> ExtraFrames:
        return capacitor_frames(signals, self.settings.capacitor, config.rows, self.settings.step_ms)

    def metrics(self, signals: Signals) -> Mapping[str, Any]:
        return ledger.published_ledger(signals, self.settings.pack.series)

    def panels(self) -> Iterator[Panel]:
        yield Panel("Capacitor (V)", {"capacitor_voltage_v": "capacitor"})

    def report_sections(self, result: Result) -> Iterator[page.Section]:
        if report := result.metrics.get("ledger"):
            verdict, table = ledger.ledger_verdict(report), page.Table(ledger.COLUMNS, ledger.ledger_rows(report))
            yield page.Section("Ledger", [verdict, table, ledger.ABOUT] if report["windows"] else [verdict])


FEATURE = SwitchedCapacitor
