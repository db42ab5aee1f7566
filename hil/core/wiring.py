"""A wiring ties the signals of a DBC to values of the simulator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bms_core.protocol.frame import EXTENDED
from hil.core.loop.codec import Codec
from hil.core.loop.mapped.tables import MappedCodec
from hil.core.loop.memory import Signal
from hil.core.target import records_for


@dataclass(frozen=True)
class Binding:
    name: str  # of the signal in the DBC
    value: Signal
    bit: int | None = None  # only this bit of the signal


@dataclass(frozen=True)
class Slot:
    """One frame of a message: for a multiplexed one, one value of the multiplexer."""

    message: Any  # as cantools describes it
    can_id: int  # with the flag EXTENDED for 29 bits
    bindings: Sequence[Binding]
    constants: Mapping[str, int] = field(default_factory=dict)  # raw values that are sent, or that must match
    period_ms: int = 0  # 0: in every step
    phase_ms: int = 0  # everything is sent at the start, and then at this offset into its period
    is_fd: bool = False

    @property
    def records(self) -> int:
        return records_for(self.message.length)

    @property
    def checksum_byte(self) -> int | None:
        """Where its checksum or CRC begins. None if it has none."""
        return 0

    def counter_increments(self) -> Sequence[Signal]:
        """Of its alive counters. Setting them to 0 freezes the counters."""
        return ()


@dataclass(frozen=True)
class Wiring:
    database: Any  # of cantools
    sent: Sequence[Slot]
    received: Sequence[Slot]
    codec: Codec | MappedCodec
    tick_id: int | None  # None for firmware that runs free, with no tick and no handshake

    @property
    def fd_ids(self) -> frozenset[int]:
        """The identifiers of the messages that are CAN FD."""
        return frozenset(slot.can_id for slot in (*self.sent, *self.received) if slot.is_fd)


def id_text(can_id: int) -> str:
    return f"0x{can_id & ~EXTENDED:08X}" if can_id & EXTENDED else f"0x{can_id:03X}"
