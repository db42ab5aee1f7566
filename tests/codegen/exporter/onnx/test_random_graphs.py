"""Random graphs, in which a mistake in addresses, in sharing memory or in finding the step gives a wrong answer."""

import numpy as np
import pytest

from codegen.exporter.onnx.convert import convert
from tests.codegen.exporter.onnx.graphs import assert_close, c_scores, onnxruntime_scores, parsed, random_inputs

STEPS, MAX_SIZE = 4, 200


class RandomGraph:
    """Every node takes tensors of the shape (a, b, c) from among the earlier ones."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.shapes, self.nodes, self.weights = {"x": (STEPS, 1, 4)}, [], {}
        kinds = [self.activate, self.combine, self.dense, self.recur, self.recur]
        kinds += [self.transpose, self.reshape, self.cut, self.gather, self.join, self.reduce, self.pad]
        for _ in range(self.rng.integers(2, 9)):
            name = list(self.shapes)[-min(self.rng.geometric(0.8), len(self.shapes))]
            if np.prod(self.shapes[name]) <= MAX_SIZE:
                self.rng.choice(kinds)(name, self.shapes[name], int(self.rng.integers(3)))
        self.nodes.append(f"y = Identity({list(self.shapes)[-1]})")
        self.proto = parsed(self.shapes["x"], " ".join(self.nodes), **self.weights)

    def add(self, node, shape):
        self.shapes[name := f"t{len(self.nodes)}"] = tuple(shape)
        self.nodes.append(f"{name} = {node}")
        return name

    def weight(self, value):
        self.weights[name := f"w{len(self.weights)}"] = value
        return name

    def alike(self, shape):
        return self.rng.choice([name for name, other in self.shapes.items() if other == shape])

    def activate(self, x, shape, axis):
        self.add(f"{self.rng.choice(['Tanh', 'Neg', 'Softsign', f'Softmax <axis = {axis}>'])}({x})", shape)

    def combine(self, x, shape, axis):
        other = self.alike(shape) if self.rng.random() < 0.6 else self.weight(shape[axis:])
        self.add(f"{self.rng.choice(['Add', 'Mul', 'Max'])}({other}, {x})", shape)

    def dense(self, x, shape, axis):
        outputs = (shape[2], 3, 9)[axis]
        self.add(f"MatMul({x}, {self.weight((shape[2], outputs))})", (*shape[:2], outputs))

    def recur(self, x, shape, axis):
        kind, gates = [("RNN", 1), ("GRU", 3), ("LSTM", 4)][axis]
        weights = ", ".join(self.weight(each) for each in ((1, gates * 4, shape[2]), (1, gates * 4, 4), (1, gates * 8)))
        direction = "reverse" if self.rng.random() < 0.2 else "forward"
        every, last = f"every{len(self.nodes)}", f"last{len(self.nodes)}"
        self.nodes.append(f'{every}, {last} = {kind} <hidden_size = 4, direction = "{direction}"> ({x}, {weights})')
        if self.rng.random() < 0.3:
            self.add(f"Identity({last})", (1, shape[1], 4))
        else:
            self.add(f"Squeeze({every}, {self.weight([1])})", (*shape[:2], 4))

    def transpose(self, x, shape, axis):
        order = self.rng.permutation(3).tolist()
        self.add(f"Transpose <perm = {order}> ({x})", np.take(shape, order).tolist())

    def reshape(self, x, shape, axis):
        sizes = self.rng.permutation(shape).tolist()
        self.add(f"Reshape({x}, {self.weight(sizes)})", sizes)

    def cut(self, x, shape, axis):
        start, step = int(self.rng.integers(shape[axis])), int(self.rng.choice([-2, -1, 1, 2]))
        settings = ", ".join(self.weight([value]) for value in (start, 1000 * step, axis, step))
        self.add(f"Slice({x}, {settings})", _with(shape, axis, len(range(shape[axis])[start::step])))

    def gather(self, x, shape, axis):
        indices = self.rng.integers(shape[axis], size=shape[axis]).tolist() if self.rng.random() < 0.5 else [-1]
        self.add(f"Gather <axis = {axis}> ({x}, {self.weight(indices)})", _with(shape, axis, len(indices)))

    def join(self, x, shape, axis):
        self.add(f"Concat <axis = {axis}> ({x}, {self.alike(shape)})", _with(shape, axis, 2 * shape[axis]))

    def reduce(self, x, shape, axis):
        self.add(f"{self.rng.choice(['ReduceMean', 'ReduceMax'])} <axes = [{axis}]> ({x})", _with(shape, axis, 1))

    def pad(self, x, shape, axis):
        pads, mode = [*_with((0, 0, 0), axis, 1), 0, 0, 0], self.rng.choice(["constant", "edge"])
        self.add(f'Pad <mode = "{mode}"> ({x}, {self.weight(pads)})', _with(shape, axis, shape[axis] + 1))


def _with(shape, axis, size):
    return (*shape[:axis], size, *shape[axis + 1 :])


def check(seeds):
    """Returns how many of the graphs stream."""
    graphs, x = [RandomGraph(seed) for seed in seeds], random_inputs((STEPS, 1, 4), 4)
    calls = [(convert(graph.proto).model, x.reshape(4, -1)) for graph in graphs]
    for graph, (model, rows), found in zip(graphs, calls, c_scores(calls), strict=True):
        assert found.tobytes() == model.scores(rows).tobytes(), graph.nodes
        assert_close(found, onnxruntime_scores(graph.proto, x), graph.nodes)
    return sum(model.streams for model, _ in calls)


@pytest.mark.long
def test_the_c_gives_the_answers_of_onnxruntime_and_the_bits_of_python():
    assert 5 <= check(range(100)) <= 50
