"""LSTM, GRU and RNN, each as a loop over the equations in the ONNX specification."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bms_core.inference.arithmetic import Array
from codegen.exporter.onnx.node import Node, Operator
from codegen.exporter.onnx.operators.elementwise import ACTIVATIONS
from codegen.exporter.onnx.operators.products import matrix_product
from codegen.exporter.onnx.tensors import UnsupportedError, checked_shape

X, WEIGHTS, RECURRENCE, BIAS, LENGTHS, FIRST_STATE, PEEPHOLES = 0, 1, 2, 3, 4, 5, 7  # places among the inputs
Activation = Callable[[Array], Array]


class Cell:
    """The weights of one direction. Each gate is computed on its own, so that few values are needed at a time."""

    def __init__(self, node: Node, direction: int, gates: int, activations: list[Activation]) -> None:
        self.node, self.direction, self.activations = node, direction, activations
        self.weights = np.split(node.input(WEIGHTS)[direction].T, gates, axis=1)
        self.recurrence = np.split(node.input(RECURRENCE)[direction].T, gates, axis=1)
        bias = node.input(BIAS, None)
        self.input_bias, self.state_bias = (
            np.zeros((2, gates), np.float32) if bias is None else bias[direction].reshape(2, gates, -1)
        )
        self.bias = node.apply("add", self.input_bias, self.state_bias)

    def from_input(self, gate: int, x: Array, start: Any) -> Array:
        return matrix_product(self.node.builder, x, self.weights[gate], start)

    def from_state(self, gate: int, h: Array, start: Any) -> Array:
        return matrix_product(self.node.builder, h, self.recurrence[gate], start)

    def sums(self, gate: int, x: Array, h: Array) -> Array:
        return self.from_state(gate, h, self.from_input(gate, x, self.bias[gate]))

    def activate(self, which: int, sums: Array) -> Array:
        if (limit := self.node.get("clip", None)) is not None:
            sums = self.node.apply("smaller", self.node.apply("larger", sums, -limit), limit)
        return self.activations[which](sums)


def _rnn(cell: Cell, x: Array, h: Array) -> list[Array]:
    return [cell.activate(0, cell.sums(0, x, h))]


def _gru(cell: Cell, x: Array, h: Array) -> list[Array]:
    apply, (update, reset, hidden) = cell.node.apply, range(3)
    opening = cell.activate(0, cell.sums(reset, x, h))
    if cell.node.get("linear_before_reset", 0):
        remembered = apply("mul", opening, cell.from_state(hidden, h, cell.state_bias[hidden]))
        sums = cell.from_input(hidden, x, apply("add", remembered, cell.input_bias[hidden]))
    else:
        sums = cell.sums(hidden, x, apply("mul", opening, h))
    candidate = cell.activate(1, sums)
    kept = cell.activate(0, cell.sums(update, x, h))
    fresh = apply("mul", candidate, apply("sub", 1, kept))
    return [apply("add_product", fresh, kept, h)]


def _lstm(cell: Cell, x: Array, h: Array, c: Array) -> list[Array]:
    apply, (input_gate, output_gate, forget_gate, cell_gate) = cell.node.apply, range(4)
    peepholes = cell.node.input(PEEPHOLES, None)

    def gate(number: int, seen: Array) -> Array:
        sums = cell.sums(number, x, h)
        if peepholes is not None:
            sums = apply("add_product", sums, peepholes[cell.direction].reshape(3, -1)[number], seen)
        return cell.activate(0, sums)

    let_in = gate(input_gate, c)
    fresh = apply("mul", cell.activate(1, cell.sums(cell_gate, x, h)), let_in)
    kept = apply("sub", 1, let_in) if cell.node.get("input_forget", 0) else gate(forget_gate, c)
    c = apply("add_product", fresh, kept, c)
    return [apply("mul", gate(output_gate, c), cell.activations[2](c)), c]


def _layer(step: Callable[..., list[Array]], gates: int, states: int, default: list[str], node: Node) -> list[Array]:
    batch_first = node.get("layout", 0)
    x = node.builder.even(node.input(X).swapaxes(0, 1) if batch_first else node.input(X))
    if any(length != len(x) for length in node.setting("sequence_lens", LENGTHS, [])):
        raise UnsupportedError("has sequences that are shorter than its input, which is not supported")
    directions = {"forward": [1], "reverse": [-1], "bidirectional": [1, -1]}[node.get("direction", "forward")]
    activations = _activations(node, node.get("activations", default * len(directions)))
    zeros = np.zeros(checked_shape((len(directions), x.shape[1], node.input(RECURRENCE).shape[-1])), np.float32)
    given = [node.input(FIRST_STATE + state, None) for state in range(states)]
    first = [zeros if state is None else state.swapaxes(0, 1) if batch_first else state for state in given]
    results = []
    for direction, order in enumerate(directions):
        cell = Cell(node, direction, gates, activations[direction * len(default) :])

        def body(time: int, old: list[Array], cell: Cell = cell, samples: Array = x[::order]) -> tuple[Any, Any]:
            new = step(cell, samples[time], *old)
            return new, new[:1]

        last, (sequence,) = node.builder.loop(len(x), [state[direction] for state in first], body, regular=True)
        results.append([sequence[::order], *last])
    sequences, *lasts = (np.stack(parts) for parts in zip(*results, strict=True))
    if batch_first:
        return [sequences.transpose(2, 1, 0, 3), *(state.swapaxes(0, 1) for state in lasts)]
    return [sequences.swapaxes(0, 1), *lasts]


def _activations(node: Node, names: list[str]) -> list[Activation]:
    """Each activation that has an alpha or a beta takes the next from the node's lists."""
    listed = {setting: iter(node.get(f"activation_{setting}", [])) for setting in ("alpha", "beta")}
    known = {name.casefold(): entry for name, entry in ACTIVATIONS.items()}
    activations: list[Activation] = []
    for name in names:
        if name.casefold() not in known:
            raise UnsupportedError(f"has the activation {name!a}, which is not supported")
        function, defaults = known[name.casefold()]
        settings = {key: next(listed.get(key, iter(())), default) for key, default in defaults.items()}
        activations.append(partial(function, node.apply, **settings))
    return activations


OPERATORS: dict[str, Operator] = {
    "RNN": partial(_layer, _rnn, 1, 1, ["Tanh"]),
    "GRU": partial(_layer, _gru, 3, 1, ["Sigmoid", "Tanh"]),
    "LSTM": partial(_layer, _lstm, 4, 2, ["Sigmoid", "Tanh", "Tanh"]),
}
