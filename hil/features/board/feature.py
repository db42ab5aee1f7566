"""The keys that a virtual board adds to a scenario. The board itself comes with the target: see hil.board."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field

from hil.core.fault_schedule import FaultSchedule
from hil.core.settings import Settings, event_list
from hil.core.signals import Signals
from hil.features.base import Feature
from hil.features.board.faults import KINDS
from hil.features.board.settings import Pattern, SentText
from plant.cell.definition import Cell
from plant.files.errors import InputError
from plant.files.messages import between
from plant.files.toml import Section

BOARD_SIGNAL = "misuse_count"  # every board has it


@dataclass(frozen=True)
class BoardText(Feature):
    key: str  # one that the scenario uses

    class Tables(Section):
        uart_send: list[SentText] = event_list()
        """With a virtual board: text that is sent to the firmware's UART."""
        uart_signals: dict[str, Pattern] = Field(default_factory=dict)
        """With a virtual board: signals made from what the firmware prints, each a name and a pattern. In a pattern,
        `*` is any text and `{}` is the number to read. Without `{}`, the signal counts the lines."""

    class FaultKeys(Section):
        chip: Annotated[int, between(1, 64)] | None = None
        """The monitor chip, counted from 1 over the whole board. Default: every chip."""
        bus: str | None = None
        """The peripheral, such as `"SPI1"`."""
        pin: str | None = None
        """The thermistor's pin, such as `"CHIP1_GPIO3"`."""
        side: Literal["top", "bottom"] | None = None
        """Which of the row's two sense wires is open. Default: `"top"`."""

    FAULT_KINDS = KINDS

    @classmethod
    def from_settings(cls, settings: Settings, cell: Cell) -> Self | None:
        if settings.uart_send or settings.uart_signals:
            return cls("[[uart_send]]" if settings.uart_send else "[uart_signals]")
        return None

    def schedule(self, schedule: FaultSchedule, signals: Signals, source: str) -> None:
        if BOARD_SIGNAL not in signals:
            raise InputError(f"{source}: {self.key} needs a virtual board. Run with --board FILE.")


FEATURE = BoardText
