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


def as_recurrent(sections: Sequence[Section], buffers: Mapping[str, Buffer]) -> Recurrent:
    loops = [section for section in sections if section.states is not None]
    if not loops:
        raise CannotStreamError("it has no LSTM, GRU, RNN or Loop node")
    steps = loops[0].repeats
    if buffers["x"].size % steps or any(loop.repeats != steps for loop in loops):
        raise CannotStreamError("its recurrent layers do not take one step for each sample of the input")
    written = {each.result.memory for loop in loops for each in loop.operations}
    states = [name for loop in loops for name in loop.states or () if name in written]
    if not states:
        raise CannotStreamError("its loop keeps no state")
    window = _Window(buffers, steps, states)
    for section in sections:
        window.label(section)
    every_step = window.output_has_every_step()
    operations = window.last_step()
    split = 1 + max(number for number, each in enumerate(operations) if each.result.memory in states)
    parts = [Section(operations[:split]), Section(operations[split:])]
    constants, blocks = place_buffers(parts, window.step_buffers(), states)
    return Recurrent(constants, blocks, np.concatenate([window.initial[name] for name in states]), steps, every_step)


class _Window:
    def __init__(self, buffers: Mapping[str, Buffer], steps: int, states: Sequence[str]) -> None:
        self.buffers, self.steps = buffers, steps
        self.initial = {name: np.zeros(buffers[name].size, np.float32) for name in states}
        #: For each value of a buffer, the number of its sample.
        self.samples = {"x": np.arange(steps).repeat(buffers["x"].size // steps)}
        #: Each operation, with the samples as an extra first axis.
        self.operations: list[Operation] = []

    def label(self, section: Section) -> None:
        own = {each.result.memory for each in section.operations}
        for operation in section.operations:
            if section.states is not None:
                self._add(self._in_loop(operation, own))
            elif operation.result.memory in self.initial:
                self._note_initial_state(operation)
            else:
                self._add(self._outside_loop(operation))

    def output_has_every_step(self) -> bool:
        labels = self.samples["out"]
        if np.all(labels == self.steps - 1):
            return False
        if np.array_equal(labels, np.arange(self.steps).repeat(len(labels) // self.steps)):
            return True
        raise CannotStreamError("its output is neither that of the last sample, nor one for each sample in turn")

    def last_step(self) -> list[Operation]:
        ranks = {name: _ranks(labels) for name, labels in self.samples.items()}

        def for_one_sample(view: View, operation: Operation) -> View:
            if self._is_constant(view):
                return view._replace(strides=view.strides[1:])
            within_sample = ranks[view.memory][places(view.offset, view.strides, operation.shape)]
            spacing = even_spacing(within_sample[-1, ...])
            if spacing is None or np.any(within_sample != within_sample[-1]):
                raise self._refusal(operation, "does not treat each sample alike")
            return View(view.memory, *spacing)

        step = []
        for each in self.operations:
            result, *operands = (for_one_sample(view, each) for view in each.views)
            step.append(Operation(each.function, each.shape[1:], each.folded, result, tuple(operands)))
        return step

    def step_buffers(self) -> dict[str, Buffer]:
        sizes = {name: int(np.sum(labels == self.steps - 1)) for name, labels in self.samples.items()}
        return {name: replace(buffer, size=sizes.get(name, buffer.size)) for name, buffer in self.buffers.items()}

    def _add(self, over_time: Operation) -> None:
        if any(view.strides[0] for view in over_time.operands if self._is_constant(view)):
            raise self._refusal(over_time, "has other weights for each sample")
        result = over_time.result
        labels = self.samples.setdefault(result.memory, np.full(self.buffers[result.memory].size, -1))
        indices = places(result.offset, result.strides, over_time.shape)
        labels[indices] = self._along(0, indices.ndim) if result.strides[0] else self.steps - 1
        self.operations.append(over_time)

    def _note_initial_state(self, copy: Operation) -> None:
        source, target = copy.operands[0], copy.result
        if (values := self.buffers[source.memory].constant) is None:
            raise self._refusal(copy, "takes its first state from the input")
        indices = places(target.offset, target.strides, copy.shape)
        self.initial[target.memory][indices] = values[places(source.offset, source.strides, copy.shape)]
        self.samples[target.memory] = np.full(self.buffers[target.memory].size, self.steps - 1)

    def _in_loop(self, operation: Operation, own: set[str]) -> Operation:
        over_time = _with_time_axis(operation, [view.step for view in operation.views], self.steps)
        for view in over_time.operands:
            if not self._is_constant(view) and view.memory not in own:
                labels = self._labels(view, over_time.shape)
                if np.any(labels != (in_order := self._along(0, labels.ndim))):
                    backwards = np.all(labels == in_order[::-1])
                    problem = "runs backwards in time" if backwards else "does not take the samples one after another"
                    raise self._refusal(operation, problem + ", as a bidirectional layer does" * bool(backwards))
        return over_time

    def _outside_loop(self, operation: Operation) -> Operation:
        labels = [self._labels(view, operation.shape) for view in operation.operands if not self._is_constant(view)]
        if labels and all(np.all(each == self.steps - 1) for each in labels):
            return _with_time_axis(operation, [0] * len(operation.views), 1)
        for axis in range(operation.folded, len(operation.shape)):
            in_order = self._along(axis, len(operation.shape))
            if labels and operation.shape[axis] == self.steps and all(np.all(each == in_order) for each in labels):
                shape = (*operation.shape[:axis], 1, *operation.shape[axis + 1 :])
                strides = [view.strides[axis] for view in operation.views]
                return _with_time_axis(operation._replace(shape=shape), strides, self.steps)
        raise self._refusal(operation, "looks at other samples than the newest")

    def _labels(self, view: View, shape: Sequence[int]) -> Array:
        return self.samples[view.memory][places(view.offset, view.strides, shape)]

    def _along(self, axis: int, rank: int) -> Array:
        return np.arange(self.steps).reshape([-1 if other == axis else 1 for other in range(rank)])

    def _is_constant(self, view: View) -> bool:
        return self.buffers[view.memory].constant is not None

    def _refusal(self, operation: Operation, problem: str) -> CannotStreamError:
        return CannotStreamError(f"{self.buffers[operation.result.memory].origin} {problem}")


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
