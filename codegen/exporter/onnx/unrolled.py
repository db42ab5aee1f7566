"""Finds the step of a recurrent layer that was written out once for each sample.

PyTorch does that with nn.RNN and with cells in a Python loop, and Keras with unroll=True. A buffer is a state if the
last sample reads it from the sample before, and computes one in the same way itself. The exporter may have folded the
first state into the first step, so it is taken to be zero, and the result is tried against the graph.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from bms_core.inference import Recurrent
from bms_core.inference.graph.operations import Operation, View, run
from codegen.exporter.onnx.builder import Buffer
from codegen.exporter.onnx.one_step import CannotStreamError, Window

MIN_STEPS = 3  # the first step is unlike the others, and two must be compared
TRIAL_SIZES = (0.1, 1, 10, 1000)  # of random inputs


def from_unrolled(operations: Sequence[Operation], buffers: Mapping[str, Buffer], steps: int) -> Recurrent | None:
    """None if the graph is not of this kind."""
    if steps < MIN_STEPS:
        return None
    try:
        window = Window(buffers, steps)
        labelled = [_label(window, operation) for operation in operations]
        versions = _versions(window, labelled)
        step, states = _last_step(window, labelled, versions)
        layer = window.recurrent(step, {name: np.zeros(buffers[name].size, np.float32) for name in states})
    except CannotStreamError:
        return None
    return layer if _computes_the_same(layer, operations, buffers, [versions[name] for name in states]) else None


def _label(window: Window, operation: Operation) -> tuple[int | None, Operation]:
    """With the newest sample that it depends on, or None if it works on each."""
    read = window.samples_read(operation)
    if read and max(read) - min(read) <= 1:
        return max(read), window.for_one_sample(operation, max(read))
    return None, window.for_each_sample(operation)


def _versions(window: Window, labelled: Sequence[tuple[int | None, Operation]]) -> dict[str, dict[int, str]]:
    """For each buffer of one sample, those that are computed in the same way, by their samples."""
    forms: dict[str, int] = {}
    numbers: dict[object, int] = {}
    alike: dict[int, dict[int, str]] = {}

    def form(view: View, sample: int) -> object:
        if window.is_constant(view):
            return view
        if window.samples[view.memory][view.offset] != sample:
            return "earlier"
        return (forms[view.memory], *view[1:]) if view.memory in forms else (view.memory, view.strides)

    for sample, each in labelled:
        if sample is not None and np.all(window.samples[each.result.memory] == sample):
            key = (
                each.function,
                each.shape,
                window.buffers[each.result.memory].size,
                *(form(view, sample) for view in each.operands),
            )
            forms[each.result.memory] = number = numbers.setdefault(key, len(numbers))
            alike.setdefault(number, {})[sample] = each.result.memory
    return {name: alike[number] for name, number in forms.items()}


def _last_step(
    window: Window, labelled: Sequence[tuple[int | None, Operation]], versions: Mapping[str, Mapping[int, str]]
) -> tuple[list[Operation], list[str]]:
    """Its operations, and its states. What leads from an old state to the last sample, such as h @ R, is part of it."""
    last = window.steps - 1
    step: list[Operation] = []
    states: list[str] = []
    needed = set()  # buffers of the sample before the last
    for sample, each in reversed(labelled):
        name = each.result.memory
        if name in needed and last in versions[name]:
            states += [name] * (name not in states)
        elif sample in (None, last) or name in needed:
            step.insert(0, each)
            for view in (view for view in each.operands if sample is not None and not window.is_constant(view)):
                labels = window.operand_labels(each._replace(operands=(view,)))[0]
                if np.any(labels != last):
                    if view.memory not in versions or np.any(labels != last - 1):
                        raise CannotStreamError
                    needed.add(view.memory)
    if not states:
        raise CannotStreamError
    involved = {*states, *(versions[name][last] for name in states)}
    place = 1 + max(
        number
        for number, each in enumerate(step)
        if each.result.memory in involved or any(view.memory in states for view in each.operands)
    )
    step[place:place] = [_copy(versions[name][last], name, window.buffers[name].size) for name in states]
    return step, states


def _copy(source: str, target: str, size: int) -> Operation:
    return Operation("identity", (1, size), 0, View(target, 0, (0, 1)), (View(source, 0, (0, 1)),))


def _computes_the_same(
    layer: Recurrent,
    operations: Sequence[Operation],
    buffers: Mapping[str, Buffer],
    states: Sequence[Mapping[int, str]],
) -> bool:
    """Whether the output, and the state after each step but the first, are exactly those of the whole graph."""
    rows = len(TRIAL_SIZES)
    memories = {
        name: np.zeros((buffer.size, rows), np.float32) if buffer.constant is None else buffer.constant[:, None]
        for name, buffer in buffers.items()
    }
    memories["x"][:] = np.random.default_rng(0).normal(size=memories["x"].shape) * TRIAL_SIZES
    run(operations, memories)
    state, outputs = np.zeros((len(layer.initial_state), rows), np.float32), []
    for number, sample in enumerate(memories["x"].reshape(layer.steps, -1, rows)):
        outputs.append(layer.step(state, sample))
        if number and not (
            all(number in names for names in states)
            and np.array_equal(state, np.vstack([memories[names[number]] for names in states]), equal_nan=True)
        ):
            return False
    expected = memories["out"]
    found = np.vstack(outputs)[-len(expected) :]
    return bool(np.isfinite(expected).any()) and np.array_equal(found, expected, equal_nan=True)
