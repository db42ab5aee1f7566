"""Removes what a graph does not need."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from bms_core.inference.graph.operations import Operation, View
from codegen.exporter.onnx.builder import Buffer, Section


def without_unused(sections: list[Section]) -> list[Section]:
    """Only the operations that the output depends on."""
    sources: dict[str, set[str]] = defaultdict(set)
    for section in sections:
        for operation in section.operations:
            sources[operation.result.memory] |= {view.memory for view in operation.operands}
    needed, waiting = set(), {"out"}
    while waiting:
        needed.add(memory := waiting.pop())
        waiting |= sources[memory] - needed
    kept = [
        replace(section, operations=[each for each in section.operations if each.result.memory in needed])
        for section in sections
    ]
    return [section for section in kept if section.operations]


def shorten_sequences(sections: list[Section], buffers: dict[str, Buffer]) -> None:
    """For a model that reads only one step of a loop's output, as in y[:, -1].

    If that is the last step, each overwrites the one before. If it is the first, as in the backward half of a
    bidirectional layer, the loop ends there.
    """
    for section in reversed(sections):
        steps = {each.result.memory: each.result.step for each in section.operations}
        reads = [
            (view.memory, view.span(each.shape, other.repeats))
            for other in sections
            for each in other.operations
            for view in each.operands
            if other is not section and view.memory in steps
        ]
        if all(span.stop <= steps[name] for name, span in reads):
            section.repeats = 1
        for name, step in steps.items():
            last = step * (section.repeats - 1)
            if step > 0 and all(span.start >= last for read, span in reads if read == name):
                buffers[name].size = step
                for other in sections:
                    other.operations = [_moved(each, name, last) for each in other.operations]


def with_fewest_axes(operation: Operation) -> Operation:
    """Without axes of size 1, and with neighbours joined where every view runs through both at one pace."""
    shape: list[int] = []
    strides: list[np.ndarray] = []  # for each axis, those of all views
    folded = 0
    for axis, size in enumerate(operation.shape):
        if size == 1:
            continue
        own, is_folded = np.array([view.strides[axis] for view in operation.views]), axis < operation.folded
        if shape and (is_folded or len(shape) > folded) and np.array_equal(strides[-1], own * size):
            shape[-1], strides[-1] = shape[-1] * size, own
        else:
            shape.append(size)
            strides.append(own)
            folded += is_folded
    result, *operands = (
        view._replace(strides=tuple(int(own[place]) for own in strides)) for place, view in enumerate(operation.views)
    )
    return Operation(operation.function, tuple(shape), folded, result, tuple(operands))


def _moved(operation: Operation, name: str, last: int) -> Operation:
    def read(view: View) -> View:
        return view._replace(offset=view.offset - last) if view.memory == name else view

    result = operation.result._replace(step=0) if operation.result.memory == name else operation.result
    return operation._replace(result=result, operands=tuple(map(read, operation.operands)))
