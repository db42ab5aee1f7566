"""The coolant loop and its chiller, as the simulator sees them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from pydantic import Field

from bms_core.config import Config
from hil.can.protocol import ExtraFrames
from hil.core.fault_schedule import FaultSchedule
from hil.core.faults.kind import Override
from hil.core.loop.injection import RAMP
from hil.core.settings import Settings, event_list
from hil.core.signals import Signals
from hil.features.base import Feature
from hil.features.coolant.faults import KINDS
from hil.features.coolant.frames import NOTICE_KEYS, add_coolant_signals, coolant_frames
from hil.features.coolant.settings import Notice, ThermalSettings, check_coolant, configure_thermal
from hil.features.models import Models
from hil.report.panel import TEMPERATURE_TITLE, Panel
from plant.cell.definition import Cell
from plant.coolant.design import CoolantSettings, Design, design_loop
from plant.coolant.loop import build_coolant
from plant.files.toml import Section
from plant.plant import Plant

METRICS = ("chiller_thermal_wh", "chiller_electrical_wh", "temp_error_mean_c", "stored_heat_wh", "room_loss_wh")


@dataclass(frozen=True)
class CoolantLoop(Feature):
    settings: Settings
    design: Design

    class Tables(Section):
        coolant: CoolantSettings | None = None
        """A liquid loop with a chiller. An empty table is sized to the pack. The cell needs thermal data."""
        notice: list[Notice] = event_list()
        """With `[coolant]`: the vehicle announces a charge. Whether one comes is up to the load."""

    class ControllerTables(Section):
        thermal: ThermalSettings = Field(default_factory=ThermalSettings)
        """How the controller drives the chiller of `[coolant]`."""

    FAULT_KINDS = KINDS

    @classmethod
    def from_settings(cls, settings: Settings, cell: Cell) -> Self | None:
        check_coolant(settings)
        return cls(settings, design_loop(settings.coolant, cell, settings.pack)) if settings.coolant else None

    def configure(self, config: Config, cell: Cell, models: Models) -> Config:
        return replace(config, thermal=configure_thermal(self.settings.controller.thermal, self.design, models))

    def add_to_plant(self, plant: Plant) -> Plant:
        settings, target_c = self.settings, self.settings.controller.thermal.target_c
        coolant = build_coolant(settings.coolant, self.design, settings.pack, plant.cells, target_c)
        return plant._replace(coolant=coolant)

    def add_signals(self, signals: Signals, plant: Plant) -> None:
        add_coolant_signals(signals, plant.coolant)

    def frames(self, signals: Signals, config: Config) -> ExtraFrames:
        return coolant_frames(signals, self.design.modules, bool(config.thermal and config.thermal.surrogate))

    def schedule(self, schedule: FaultSchedule, signals: Signals, source: str) -> None:
        for number, notice in enumerate(self.settings.notice, 1):
            overrides = [Override(signals[f"notice_{key}"], getattr(notice, key)) for key in NOTICE_KEYS]
            countdown = Override(signals["notice_starts_in_s"], -1, RAMP)
            text = f"notice: a charge of {notice.charge_a:g} A in {notice.starts_in_s:g} s"
            place, duration_s = f"{source}: [[notice]] {number}:", notice.starts_in_s + notice.duration_s
            schedule.add_event(notice, [*overrides, countdown], text, place, duration_s)

    def metrics(self, signals: Signals) -> Mapping[str, Any]:
        return signals.latest(METRICS)

    def panels(self) -> Iterator[Panel]:
        yield Panel(TEMPERATURE_TITLE, {"coolant_temp_c": "coolant"})
        yield Panel("Heat (W)", {"chiller_w": "chiller", "heat_estimate_w": "cells, estimated"})


FEATURE = CoolantLoop
