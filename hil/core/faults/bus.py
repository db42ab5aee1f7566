"""Faults of the frames on their way to the controller, and of the controller's supply."""

from collections.abc import Iterator
from functools import partial

from hil.core.events import InjectedFault
from hil.core.faults.kind import FaultKind, FaultValue, Override, Parts
from hil.core.loop.disturbance import CORRUPT, DELAY_MS, DROP, FREEZE, REPEAT, WRONG_CHECKSUM
from hil.core.loop.injection import ADD, AT_LEAST
from hil.core.wiring import Slot
from plant.compiled.jit import field, item
from plant.files.errors import suggest
from plant.files.messages import FieldError

FRACTION = FaultValue("the fraction of frames affected", 0, 1, required=False, default=1.0)


def _affected_slots(parts: Parts, fault: InjectedFault) -> list[Slot]:
    """The tick stands for the controller's own clock, so it is spared unless it is named."""
    slots = parts.wiring.sent
    if fault.message is None:
        return [slot for slot in slots if slot.can_id != parts.wiring.tick_id]
    if named := [slot for slot in slots if slot.message.name == fault.message]:
        return named
    names = dict.fromkeys(slot.message.name for slot in slots)
    raise FieldError("message", f'= "{fault.message}" is not sent by the simulator. {suggest(fault.message, names)}')


def _on_bus(parts: Parts, slots: list[Slot], effect: int, value: float) -> Iterator[Override]:
    yield Override(field(parts.disturbance.state, "faults"), 1, ADD)
    for can_id in {slot.can_id for slot in slots}:
        target = item(parts.disturbance.effects[parts.disturbance.ids.tolist().index(can_id)], effect)
        yield Override(target, value, AT_LEAST)


def _disturb(effect: int, scale: float, parts: Parts, fault: InjectedFault, value: float) -> Iterator[Override]:
    return _on_bus(parts, _affected_slots(parts, fault), effect, value * scale)


def _freeze(parts: Parts, fault: InjectedFault, _: float) -> Iterator[Override]:
    slots = _affected_slots(parts, fault)
    if parts.wiring.tick_id is not None:  # bmsloop's own protocol, in which every frame has a counter
        yield from _on_bus(parts, slots, FREEZE, 1)
        return
    increments = [increment for slot in slots for increment in slot.counter_increments()]
    if not increments:
        raise FieldError("kind", f'= "frozen_counter", but {fault.message or "the mapping"} has no counter.')
    yield from (Override(increment, 0) for increment in increments)


def _spoil_checksums(parts: Parts, fault: InjectedFault, fraction: float) -> Iterator[Override]:
    """The data stay right, so only firmware that checks the checksum can notice."""
    slots = [slot for slot in _affected_slots(parts, fault) if slot.checksum_byte is not None]
    if not slots:
        raise FieldError("kind", f'= "{fault.kind}", but {fault.message or "the mapping"} has no checksum.')
    return _on_bus(parts, slots, WRONG_CHECKSUM, fraction)


_kind = partial(FaultKind, may_have=("message",))

KINDS = {
    "frame_drop": _kind(partial(_disturb, DROP, 1), FRACTION),
    "frame_repeat": _kind(partial(_disturb, REPEAT, 1), FRACTION),
    "frame_corruption": _kind(partial(_disturb, CORRUPT, 1), FRACTION),
    "frame_wrong_checksum": _kind(_spoil_checksums, FRACTION),
    "frame_delay": _kind(partial(_disturb, DELAY_MS, 1000), FaultValue("the delay in seconds", 0.001, 10)),
    "frozen_counter": _kind(_freeze),
    "silence": _kind(lambda parts, fault, _: _disturb(DROP, 1, parts, fault, 1)),
    "controller_reset": FaultKind(lambda *_: (), resets_controller=True),
}
