"""What the loop asks of anything that runs a controller."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bms_core.protocol.frame import Frame

# Laid out as bms_frame_t, with the eight data bytes read as one little-endian word. A longer frame of CAN FD takes
# one such record for each eight bytes, all with the same id and length.
FRAME = np.dtype([("id", "<u4"), ("length", "<u4"), ("data", "<u8")])
MAX_FRAMES_PER_STEP = 512  # records, in each direction
MAX_BUFFERED_STEPS = 8192  # before a listener is told of them
LAG_SIGNAL = "link_lag_ms"
KEPT_BITS = np.array([256**length - 1 for length in range(9)], np.uint64)

Frames = NDArray[np.void]


class TargetError(RuntimeError):
    """The target or its link failed. The run keeps its trace, and the command line exits with 3."""


class WallClock(NamedTuple):
    """Of a board that is judged in real time."""

    lag_ms: NDArray[np.float64]  # an array of one: real time less simulated time, when the latest replies were taken
    max_lag_ms: float  # beyond it, a check over a time window cannot be judged
    losses: NDArray[np.float64] = np.zeros(1)  # an array of one: how often frames were lost. If ever, likewise
    is_lock_step: bool = False  # the board waits for each step, and the lag is by how much its replies overran it


class StepTimes(NamedTuple):
    """In seconds since 1970."""

    sent_s: float
    received_s: Sequence[float]  # of each reply


class Target(ABC):
    """A controller at the other end of a bus. It is built when constructed, and serves one run."""

    #: The address of a C function like bms_app_exchange. Where there is one, the loop calls it with no Python between.
    native_exchange: int | None = None
    #: Whether it always keeps to real time, so that the option real_time has nothing to add.
    paces_itself: bool = False
    #: Set if its time is real time. Deadlines are then judged by the wall clock, and silence may mean no board.
    wall_clock: WallClock | None = None
    #: The longest frame that it can take and give: 64 with CAN FD.
    max_frame_bytes: int = 8
    #: The identifiers that it sends or has received as CAN FD, and whether each switches the bit rate.
    fd_frames: Mapping[int, bool] = MappingProxyType({})
    #: If it is paced to real time: when its latest steps took place. A CAN log takes them from the left.
    step_times: deque[StepTimes] | None = None

    def begin(self) -> None:  # noqa: B027 - most targets are ready when constructed
        """Connect to hardware. Called once, after all compiling and loading, so that a board is never kept waiting."""

    @abstractmethod
    def reset(self) -> None:
        """Start the controller afresh, as after a power cut. Only its non-volatile memory is kept."""

    @abstractmethod
    def exchange(self, frames: Frames) -> Frames:
        """Deliver frames and return the replies. Each call is a step, but for the handshake before them."""

    def confirm_alive(self, time_ms: float, is_stopped: Callable[[], bool]) -> None:  # noqa: B027
        """The last step was at `time_ms`. A board that runs free has yet to show that it lived until then."""

    def native_failure(self) -> TargetError:
        """Why `native_exchange` has returned no number of replies that fits."""
        return TargetError("The controller returned more replies than it had room for.")

    def signals(self) -> Mapping[str, NDArray[np.float64]]:
        """Figures that `exchange` keeps up to date, each in an array of one. They are traced and open to checks."""
        return {}

    def metrics(self) -> Mapping[str, Any]:
        """Figures over the whole run, for its result."""
        return {}

    def notes(self) -> Iterable[str]:
        """Sentences for the result."""
        return ()

    def diagnosis(self) -> str:
        """What it knows of why the controller may not have been heard. It is added to that error."""
        return ""

    def board_log(self) -> str | None:
        """The text that a board has printed between its frames. None for a target that has no such text."""
        return None

    def close(self) -> None:  # noqa: B027 - many targets hold nothing to release
        """Release what the target holds, leaving any hardware safe."""


def trimmed(frames: Frames) -> Frames:
    """What lies beyond a frame's length would never be on a bus, so it must not tell two targets apart."""
    frames["data"] &= KEPT_BITS.take(frames["length"], mode="clip")
    return frames


def records_for(length: int) -> int:
    return max((length + 7) // 8, 1)


def to_array(frames: Iterable[Frame]) -> Frames:
    records = [
        (can_id, len(data), int.from_bytes(data[first : first + 8], "little"))
        for can_id, data in frames
        for first in range(0, len(data) or 1, 8)
    ]
    return np.array(records, FRAME)


def from_array(records: Frames) -> list[Frame]:
    frames, data = [], b""
    for can_id, length, word in records.tolist():
        data += word.to_bytes(8, "little")
        if len(data) >= length:
            frames.append(Frame(can_id, data[:length]))
            data = b""
    return frames
