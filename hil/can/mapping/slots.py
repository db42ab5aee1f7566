"""What a mapping adds to the bindings and slots of a wiring."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from hil.can.mapping.protection import Protection
from hil.core.loop.memory import Signal
from hil.core.wiring import Binding, Slot
from plant.compiled.jit import item


@dataclass(frozen=True)
class MappedBinding(Binding):
    factor: float = 1.0  # the value on the bus is the simulator's times this,
    offset: float = 0.0  # plus this
    members: frozenset[int] | None = None  # the value is 1 / factor if the raw value is one of these, and else 0
    counts_to: int | None = None  # an alive counter: `value` has the next count, and then the increment
    not_available: tuple[int, ...] = ()  # raw values
    keeps_range: bool = False  # a sent value is clamped to the DBC's range
    actuator: Signal | None = None  # what a received value moves in the plant
    takes_magnitude: bool = False  # the actuator is a limit, which a DBC may give with either sign


class Timeout(NamedTuple):
    """How long a received message may be missing."""

    between_ms: float = math.inf  # after a frame
    first_ms: float = math.inf  # after the start, or a reset
    is_learned: bool = False  # there is no cycle time, so the gaps between its frames set `between_ms`


@dataclass(frozen=True)
class MappedSlot(Slot):
    protection: Protection = Protection()  # noqa: RUF009 - it is immutable
    id_mask: int = 0xFFFFFFFF  # the bits of a received identifier that must match
    timeout: Timeout = Timeout()  # noqa: RUF009
    counter: Signal | None = None  # of the protection, if the frame is sent; laid out as for MappedBinding.counts_to

    @property
    def checksum_byte(self) -> int | None:
        return self.protection.checksum.position if self.protection.checksum else None

    def counter_increments(self) -> list[Signal]:
        bound = [each.value for each in self.bindings if isinstance(each, MappedBinding) and each.counts_to]
        return [item(counter, 1) for counter in (*bound, self.counter) if counter is not None]
