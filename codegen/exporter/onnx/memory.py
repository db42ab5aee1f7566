"""Gives each buffer its place. Buffers that are not needed at the same time share working memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from bms_core.inference.arithmetic import Array
from bms_core.inference.graph.operations import Block, Operation, View
from codegen.exporter.onnx.builder import Buffer, Section
from codegen.exporter.onnx.simplify import with_fewest_axes

Place = tuple[str, int]  # a memory, and an offset in it


@dataclass(eq=False)
class Lifetime:
    """From the first operation that needs some memory to the last, by their numbers."""

    first: float
    last: float
    size: int


def place_buffers(
    sections: Sequence[Section], buffers: Mapping[str, Buffer], states: Sequence[str] = ()
) -> tuple[Array, list[Block]]:
    """The constants and the blocks of a graph. `states` are kept from one call to the next, in this order."""
    used = dict.fromkeys(view.memory for section in sections for each in section.operations for view in each.views)
    constants = {name: values for name in used if (values := buffers[name].constant) is not None}
    places: dict[str, Place] = {"x": ("x", 0), "out": ("out", 0)}
    for memory, names in {"constants": list(constants), "state": states}.items():
        offsets = accumulate((buffers[name].size for name in names), initial=0)
        places |= {name: (memory, offset) for name, offset in zip(names, offsets, strict=False)}
    lifetimes = _lifetimes(sections, {name: buffers[name].size for name in used if name not in places})
    _work_in_place([each for section in sections for each in section.operations], lifetimes)
    offsets_in_work = _packed(list(dict.fromkeys(lifetimes.values())))
    places |= {name: ("work", offsets_in_work[lifetime]) for name, lifetime in lifetimes.items()}

    def placed(view: View) -> View:
        memory, offset = places[view.memory]
        return view._replace(memory=memory, offset=offset + view.offset)

    def finished(each: Operation) -> Operation:
        return with_fewest_axes(each._replace(result=placed(each.result), operands=tuple(map(placed, each.operands))))

    blocks = [Block(each.repeats, tuple(filter(_has_effect, map(finished, each.operations)))) for each in sections]
    return np.concatenate(list(constants.values()) or [np.zeros(1, np.float32)]), blocks


def _has_effect(operation: Operation) -> bool:
    return operation.function != "identity" or operation.operands != (operation.result,)


def _lifetimes(sections: Sequence[Section], sizes: Mapping[str, int]) -> dict[str, Lifetime]:
    lifetimes: dict[str, Lifetime] = {}
    loops, number = [], 0
    for section in sections:
        if section.repeats > 1:
            loops.append((number - 0.5, number + len(section.operations) - 0.5))
        for operation in section.operations:
            for name in (view.memory for view in operation.views if view.memory in sizes):
                lifetimes.setdefault(name, Lifetime(number, number, sizes[name])).last = number
            number += 1
    for start, end in loops:  # what enters or leaves a loop must last through all its repeats
        for lifetime in lifetimes.values():
            if lifetime.first < start < lifetime.last or lifetime.first < end < lifetime.last:
                lifetime.first, lifetime.last = min(lifetime.first, start), max(lifetime.last, end)
    return lifetimes


def _work_in_place(operations: Sequence[Operation], lifetimes: dict[str, Lifetime]) -> None:
    """A result takes over an operand that is not needed again, if each element replaces the one that it came from."""
    for number, operation in enumerate(operations):
        new = lifetimes.get(operation.result.memory)
        if new is None or new.first != number:
            continue
        for operand in operation.operands[: 1 if operation.folded else None]:
            old = lifetimes.get(operand.memory)
            readers = [view for view in operation.operands if view.memory == operand.memory]
            same_places = all(view[1:] == operation.result[1:] for view in readers)
            if old and (old.last, old.size) == (number, new.size) and same_places:
                if operation.folded and len(readers) > 1:
                    continue
                old.last, lifetimes[operation.result.memory] = new.last, old
                break


def _packed(lifetimes: list[Lifetime]) -> dict[Lifetime, int]:
    """The largest first, each at the lowest offset that is free for its whole life."""
    offsets: dict[Lifetime, int] = {}
    for new in sorted(lifetimes, key=lambda lifetime: -lifetime.size):
        offset = 0
        taken = ((start, old.size) for old, start in offsets.items() if old.first <= new.last and new.first <= old.last)
        for start, size in sorted(taken):
            if offset + new.size <= start:
                break
            offset = max(offset, start + size)
        offsets[new] = offset
    return offsets
