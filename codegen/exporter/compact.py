"""The compact back end: each layer becomes constant tables and a call into the runtime."""

from dataclasses import dataclass
from functools import singledispatch

import numpy as np

from bms_core import inference
from bms_core.inference import svm
from codegen.exporter.c_text import block, loop
from codegen.exporter.packed_forest import forest_statements, sum_statements
from codegen.exporter.program import Program, activate


@dataclass(frozen=True)
class LayerContext:
    """A layer's position in the program, with its input and output arrays."""

    program: Program
    tag: str  # makes the names of its tables unique
    x: str
    out: str
    inputs: int
    outputs: int

    def numbers(self, **tables: np.typing.ArrayLike) -> str:
        """Defines tables, and returns them as arguments."""
        return ", ".join(self.program.numbers(f"{self.tag}_{name}", values) for name, values in tables.items())

    def call(self, function: str, *arguments: int | str) -> str:
        rest = [f"{argument}u" if isinstance(argument, int) else argument for argument in arguments]
        return f"ml_{function}({', '.join([self.x, self.out, *rest])});"


@singledispatch
def statements(layer: inference.Layer, step: LayerContext) -> list[str]:
    """The C that fills `step.out` from `step.x`."""
    raise NotImplementedError(type(layer).__name__)


@statements.register
def _scale(layer: inference.Scale, step: LayerContext) -> list[str]:
    return [step.call("scale", step.inputs, step.numbers(offset=layer.offset, factor=layer.factor))]


@statements.register
def _clip(layer: inference.Clip, step: LayerContext) -> list[str]:
    return [step.call("clip", step.inputs, step.numbers(limits=[layer.low, layer.high]))]


@statements.register
def _dense(layer: inference.Dense, step: LayerContext) -> list[str]:
    tables = step.numbers(weights=layer.weights.T, bias=layer.bias)
    return [step.call("dense", step.inputs, step.outputs, tables), *activate(layer.activation, step.out, step.outputs)]


@statements.register
def _conv1d(layer: inference.Conv1D, step: LayerContext) -> list[str]:
    kernel, channels, filters = layer.weights.shape
    tables = step.numbers(weights=layer.weights.reshape(-1, filters).T, bias=layer.bias)
    return [
        step.call("conv1d", step.outputs // filters, kernel * channels, layer.stride * channels, filters, tables),
        *activate(layer.activation, step.out, step.outputs),
    ]


@statements.register
def _pool1d(layer: inference.Pool1D, step: LayerContext) -> list[str]:
    positions, hop = step.outputs // layer.channels, layer.stride * layer.channels
    return [step.call(f"pool_{layer.kind}", positions, layer.channels, layer.size, hop)]


@statements.register
def _forest(layer: inference.Forest, step: LayerContext) -> list[str]:
    return forest_statements(layer, step.program, step.x)


@statements.register
def _tree_sum(layer: inference.TreeSum, step: LayerContext) -> list[str]:
    return sum_statements(layer, step.program, "" if step.tag == "layer1" else f"{step.tag}_", step.x, step.out)


@statements.register
def _select(layer: inference.Select, step: LayerContext) -> list[str]:
    columns = step.program.integers(f"{step.tag}_columns", layer.columns)
    return loop(step.outputs, [f"{step.out}[i] = {step.x}[{columns}[i]];"])


@statements.register
def _impute(layer: inference.Impute, step: LayerContext) -> list[str]:
    each = [
        f"const bool missing = ml_is_nan(ml_narrow({step.x}[i]));",
        f"{step.out}[i] = missing ? {step.numbers(fill=layer.fill)}[i] : {step.x}[i];",
    ]
    flag = f"{step.out}[{step.inputs}u + i] = ml_of(missing ? 1.0f : 0.0f);"
    return loop(step.inputs, [*each, flag] if layer.indicate else each)


@statements.register
def _products(layer: inference.Products, step: LayerContext) -> list[str]:
    degree, factors = layer.factors.shape[1], step.program.integers(f"{step.tag}_factors", layer.factors)
    one_factor = [
        f"const uint32_t factor = {factors}[i * {degree}u + j];",
        *block("if (factor > 0u)", [f"{step.out}[i] = ml_mul({step.out}[i], {step.x}[factor - 1u]);"]),
    ]
    return loop(step.outputs, [f"{step.out}[i] = ml_of(1.0f);", *loop(degree, one_factor, "j")])


@statements.register
def _bins(layer: inference.Bins, step: LayerContext) -> list[str]:
    function, tables = "bin", step.numbers(knots=layer.knots)
    if isinstance(layer, inference.Interpolation):
        function, tables = "interpolated", f"{tables}, {step.numbers(values=layer.values)}"
    starts = step.program.integers(f"{step.tag}_starts", layer.starts)
    return loop(step.inputs, [f"{step.out}[i] = ml_{function}({step.x}[i], {starts}[i], {starts}[i + 1u], {tables});"])


@statements.register
def _normalise(layer: inference.Normalise, step: LayerContext) -> list[str]:
    return [step.call("normalise", step.inputs)]


@statements.register
def _gaussian_classes(layer: inference.GaussianClasses, step: LayerContext) -> list[str]:
    tables = step.numbers(means=layer.means, weights=layer.weights, bias=layer.bias)
    return [step.call("gaussian_classes", step.inputs, step.outputs, tables)]


@statements.register
def _neighbours(layer: inference.Neighbours, step: LayerContext) -> list[str]:
    program, inputs, outputs = step.program, step.inputs, step.outputs
    rows, row_of_point = np.unique(layer.values, axis=0, return_inverse=True)
    row = f"(uint32_t){program.integers(f'{step.tag}_row_of_point', row_of_point.ravel())}[nearest[i].point]"
    values = f"&{program.floats(f'{step.tag}_rows', rows)}[{row} * {outputs}u]"
    distance = f"ml_{layer.metric}({step.x}, &{step.numbers(points=layer.points)}[i * {inputs}u], {inputs}u)"
    length = "ml_sqrt(nearest[i].distance)" if layer.metric == "euclidean" else "nearest[i].distance"
    weight = "ml_of(1.0f)" if layer.weighting == "uniform" else f"ml_inverse_distance(nearest, i, {length})"
    program.working_array("nearest", layer.k, "ml_neighbour")
    weights = f"{step.tag}_weights"
    weigh = [
        f"const ml_num weight = {weight};",
        f"ml_add_weighted({step.out}, {outputs}u, weight, {values});",
        f"{weights} = ml_add({weights}, weight);",
    ]
    return [
        f"ml_forget(nearest, {layer.k}u);",
        *loop(len(layer.points), [f"ml_offer(nearest, {layer.k}u, i, {distance});"]),
        f"ml_num {weights} = ml_of(0.0f);",
        f"ml_fill({step.out}, {weights}, {outputs}u);",
        *loop(layer.k, weigh),
        f"ml_divide_all({step.out}, {outputs}u, {weights});",
    ]


@statements.register
def _support_vectors(layer: inference.SupportVectors, step: LayerContext) -> list[str]:
    classes = len(layer.counts)
    starts = step.program.integers(f"{step.tag}_starts", np.cumsum([0, *layer.counts]))
    tables = step.numbers(vectors=layer.vectors, weights=layer.weights, minus_gamma=[-layer.gamma]) + "[0]"
    add_class = step.call("support_class", step.inputs, classes, f"own, {starts}[own], {starts}[own + 1u]", tables)
    return [
        f"ml_copy({step.numbers(bias=layer.bias)}, {step.out}, {step.outputs}u);",
        *loop(classes, [f"const uint32_t own = {classes - 1}u - i;", add_class]),
    ]


@statements.register
def _votes(layer: inference.Votes, step: LayerContext) -> list[str]:
    return [step.call("votes", layer.classes, "true" if layer.break_ties else "false")]


@statements.register
def _coupling(layer: inference.Coupling, step: LayerContext) -> list[str]:
    classes = layer.classes
    q = step.program.working_array("q", classes * classes)
    curves = step.numbers(slope=layer.slope, offset=layer.offset, least=[svm.MIN_PROBABILITY])
    tolerance = step.numbers(tolerance=[svm.COUPLING_TOLERANCE])
    return [
        f"ml_quadratic_form({step.x}, {q}, {classes}u, {curves}[0]);",
        f"ml_couple({q}, {step.out}, {classes}u, {tolerance}[0], {svm.COUPLING_ROUNDS}u);",
        f"ml_count_votes({step.x}, &{step.out}[{classes}], {classes}u);",
    ]
