"""Rewrites a recurrent graph over a window as a graph that takes one sample.

Each value is labelled with the sample that it belongs to. The graph can stream if every operation either does the same
for each sample on its own, or uses only the last; only the states of the loops may lead from one sample to the next.
What is computed for the last sample is then the step.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bms_core.inference import Recurrent
from bms_core.inference.arithmetic import Array
from bms_core.inference.graph.operations import Operation, View
from codegen.exporter.onnx.builder import Buffer, Section
from codegen.exporter.onnx.memory import place_buffers
from codegen.exporter.onnx.tensors import even_spacing, places


class CannotStreamError(Exception):
    """Says why."""


def from_loops(sections: Sequence[Section], buffers: Mapping[str, Buffer]) -> Recurrent:
    loops = [section for section in sections if section.states is not None]
    steps = loops[0].repeats
    if buffers["x"].size % steps or any(loop.repeats != steps for loop in loops):
        raise CannotStreamError("its recurrent layers do not take one step for each sample of the input")
    written = {each.result.memory for loop in loops for each in loop.operations}
    states = {name: buffers[name].size for loop in loops for name in loop.states or () if name in written}
    if not states:
        raise CannotStreamError("its loop keeps no state")
    window, initial = Window(buffers, steps), {name: np.zeros(size, np.float32) for name, size in states.items()}
    operations = []
    for section in sections:
        own = {each.result.memory for each in section.operations}
        for each in section.operations:
            if section.states is not None:
                operations.append(window.in_loop(each, own))
            elif each.result.memory in initial:
                _fill_initial_state(window, each, initial[each.result.memory])
            elif window.samples_read(each) == {steps - 1}:
                operations.append(window.for_one_sample(each, steps - 1))
            else:
                operations.append(window.for_each_sample(each))
    return window.recurrent(operations, initial)


def _fill_initial_state(window: "Window", copy: Operation, state: Array) -> None:
    source, target = copy.operands[0], copy.result
    if (values := window.buffers[source.memory].constant) is None:
        raise window.refusal(copy, "takes its first state from the input")
    state[_places(target, copy.shape)] = values[_places(source, copy.shape)]
    window.for_one_sample(copy, window.steps - 1)


class Window:
    """Labels the results of operations. It gives each operation back with the samples as an extra first axis."""

    def __init__(self, buffers: Mapping[str, Buffer], steps: int) -> None:
        self.buffers, self.steps = buffers, steps
        #: For each value of a buffer, the number of its sample.
        self.samples = {"x": np.arange(steps).repeat(buffers["x"].size // steps)}

    def operand_labels(self, operation: Operation) -> list[Array]:
        variables = (view for view in operation.operands if not self.is_constant(view))
        return [self.samples[view.memory][_places(view, operation.shape)] for view in variables]

    def samples_read(self, operation: Operation) -> set[int]:
        return {sample for labels in self.operand_labels(operation) for sample in np.unique(labels).tolist()}

    def for_one_sample(self, operation: Operation, sample: int) -> Operation:
        return self._labelled(_with_time_axis(operation, [0] * len(operation.views), 1), sample)

    def for_each_sample(self, operation: Operation) -> Operation:
        labels = self.operand_labels(operation)
        for axis in range(operation.folded, len(operation.shape)):
            in_order = self._along(axis, len(operation.shape))
            if labels and operation.shape[axis] == self.steps and all(np.all(each == in_order) for each in labels):
                shape = (*operation.shape[:axis], 1, *operation.shape[axis + 1 :])
                strides = [view.strides[axis] for view in operation.views]
                return self._labelled(_with_time_axis(operation._replace(shape=shape), strides, self.steps))
        raise self.refusal(operation, "looks at other samples than the newest")

    def in_loop(self, operation: Operation, own: set[str]) -> Operation:
        """`own` names the buffers that the loop writes."""
        over_time = _with_time_axis(operation, [view.step for view in operation.views], self.steps)
        outer = over_time._replace(operands=tuple(view for view in over_time.operands if view.memory not in own))
        in_order = self._along(0, len(over_time.shape))
        for labels in self.operand_labels(outer):
            if self.steps > 1 and np.all(labels == in_order[::-1]):
                raise self.refusal(operation, "runs backwards in time, as a bidirectional layer does")
            if np.any(labels != in_order):
                raise self.refusal(operation, "does not take the samples one after another")
        return self._labelled(over_time)

    def recurrent(self, over_time: Sequence[Operation], initial: Mapping[str, Array]) -> Recurrent:
        """The layer whose step is what these operations do for the last sample."""
        every_step = self._output_has_every_step()
        ranks = {name: _ranks(labels) for name, labels in self.samples.items()}
        step = [self._for_last_sample(each, ranks) for each in over_time]
        split = 1 + max(number for number, each in enumerate(step) if each.result.memory in initial)
        buffers = {**self.buffers} | {
            name: replace(self.buffers[name], size=int(ranks[name].max()) + 1) for name in ranks
        }
        constants, blocks = place_buffers([Section(step[:split]), Section(step[split:])], buffers, list(initial))
        return Recurrent(constants, blocks, np.concatenate(list(initial.values())), self.steps, every_step)

    def is_constant(self, view: View) -> bool:
        return self.buffers[view.memory].constant is not None

    def refusal(self, operation: Operation, problem: str) -> CannotStreamError:
        return CannotStreamError(f"{self.buffers[operation.result.memory].origin} {problem}")

    def _labelled(self, over_time: Operation, sample: int | None = None) -> Operation:
        if any(view.strides[0] for view in over_time.operands if self.is_constant(view)):
            raise self.refusal(over_time, "has other weights for each sample")
        result = over_time.result
        labels = self.samples.setdefault(result.memory, np.full(self.buffers[result.memory].size, -1))
        indices, latest = _places(result, over_time.shape), self.steps - 1 if sample is None else sample
        labels[indices] = self._along(0, indices.ndim) if result.strides[0] else latest
        return over_time

    def _output_has_every_step(self) -> bool:
        labels = self.samples["out"]
        if np.all(labels == self.steps - 1):
            return False
        if np.array_equal(labels, np.arange(self.steps).repeat(len(labels) // self.steps)):
            return True
        raise CannotStreamError("its output is neither that of the last sample, nor one for each sample in turn")

    def _for_last_sample(self, over_time: Operation, ranks: Mapping[str, Array]) -> Operation:
        """Each buffer keeps only the values of one sample, so a value's place becomes its rank among those."""
        views = []
        for view in over_time.views:
            if self.is_constant(view):
                views.append(view._replace(strides=view.strides[1:]))
                continue
            within_sample = ranks[view.memory][_places(view, over_time.shape)]
            spacing = even_spacing(within_sample[-1, ...])
            if spacing is None or np.any(within_sample != within_sample[-1]):
                raise self.refusal(over_time, "does not treat each sample alike")
            views.append(View(view.memory, *spacing))
        return Operation(over_time.function, over_time.shape[1:], over_time.folded, views[0], tuple(views[1:]))

    def _along(self, axis: int, rank: int) -> Array:
        return np.arange(self.steps).reshape([-1 if other == axis else 1 for other in range(rank)])


def _places(view: View, shape: Sequence[int]) -> Array:
    return places(view.offset, view.strides, shape)


def _with_time_axis(operation: Operation, strides: Sequence[int], steps: int) -> Operation:
    result, *operands = (
        View(view.memory, view.offset, (stride, *view.strides))
        for view, stride in zip(operation.views, strides, strict=True)
    )
    return operation._replace(shape=(steps, *operation.shape), result=result, operands=tuple(operands))


def _ranks(labels: Array) -> Array:
    """For each value, how many values of the same sample come before it."""
    order = np.argsort(labels, kind="stable")
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order)) - np.searchsorted(labels[order], labels[order])
    return ranks
