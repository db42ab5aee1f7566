"""The options of the targets `serial` and `can`."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bms_core.protocol.frame import Frame


@dataclasses.dataclass(frozen=True)
class LinkSettings:
    real_time: bool = False
    baud: int | None = None
    bitrate: int | None = None
    timeout_s: float = 10.0  # for the board to be ready, and for each of its answers
    silence_s: float = 1.0  # after which the board is to open its contactors

    free_running: bool = False  # firmware that has no link layer and no Tick; always in real time
    safe_frames: Callable[[], Sequence[Frame]] = list  # what asks such firmware for its safe state
    frames_per_step: tuple[float, float] | None = None  # to it and from it, on average, for the forecast
    extended_ids: bool = False

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "LinkSettings":
        names = {field.name for field in dataclasses.fields(cls)}
        return cls(**{name: value for name, value in options.items() if name in names and value is not None})
