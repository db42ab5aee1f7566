"""The switch matrix, as the simulator sees it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, Self

from bms_core.config import Config
from hil.can.protocol import ExtraFrames
from hil.core.settings import Settings
from hil.core.signals import Signals
from hil.features.base import Feature
from hil.features.matrix.faults import KINDS
from hil.features.matrix.frames import add_matrix_signals, matrix_frames
from hil.features.matrix.settings import TABLE, MatrixControlSettings, check_string, configure_matrix
from hil.features.models import Models
from hil.report.panel import Panel
from plant.cell.definition import Cell
from plant.files.messages import FieldError
from plant.files.toml import Section
from plant.matrix import MatrixSettings, build_matrix
from plant.plant import Plant


@dataclass(frozen=True)
class SwitchMatrix(Feature):
    settings: Settings

    class Tables(Section):
        matrix: MatrixSettings | None = None
        """Switches that can join 2 to 16 cells into any series of rows. `[pack] series` is then the number of cells."""

    class ControllerTables(Section):
        topology: MatrixControlSettings | None = None
        """How the controller drives the switches of `[matrix]`."""

    class FaultKeys(Section):
        switch: Literal["top", "series", "bottom"] | None = None
        """Which of the three switches between `cell` and the next fails."""

    FAULT_KINDS = KINDS
    LEARNS_CELLS = True  # choosing a layout depends on how the cells differ

    @classmethod
    def from_settings(cls, settings: Settings, cell: Cell) -> Self | None:
        if settings.controller.topology and not settings.matrix:
            raise FieldError(TABLE, "has no switches to drive. Add the table [matrix].")
        return cls(settings) if settings.matrix else None

    def configure(self, config: Config, cell: Cell, models: Models) -> Config:
        settings = self.settings
        control = settings.controller.topology or MatrixControlSettings()
        if settings.controller.pulse:
            check_string(control, cell, settings.pack)
        has_link = "link_capacitance_f" in settings.contactors.model_fields_set
        by_default = has_link and not settings.controller.pulse
        topology = configure_matrix(control, settings.matrix, cell, config, settings.pack, models, by_default)
        return replace(config, topology=topology)

    def add_to_plant(self, plant: Plant) -> Plant:
        settings = self.settings
        matrix = build_matrix(settings.matrix, settings.pack.cell_count, settings.step_ms, settings.seed)
        return plant._replace(matrix=matrix)

    def add_signals(self, signals: Signals, plant: Plant) -> None:
        add_matrix_signals(signals, plant.matrix)

    def frames(self, signals: Signals, config: Config) -> ExtraFrames:
        return matrix_frames(signals, config.rows, bool(config.topology and config.topology.forest))

    def panels(self) -> Iterator[Panel]:
        yield Panel("Rows of the switch matrix", {"matrix_rows": "rows"})


FEATURE = SwitchMatrix
