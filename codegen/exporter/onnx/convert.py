"""From an ONNX model to a portable one."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import onnx
import onnx.inliner

from bms_core.inference import Graph, Model, ModelError, Recurrent
from bms_core.inference.arithmetic import Array
from codegen.exporter.onnx import simplify
from codegen.exporter.onnx.builder import Buffer, Builder, Section
from codegen.exporter.onnx.memory import place_buffers
from codegen.exporter.onnx.one_step import CannotStreamError, from_loops
from codegen.exporter.onnx.reading import external_tensors
from codegen.exporter.onnx.reference import OnnxReference, Shapes
from codegen.exporter.onnx.tensors import UnsupportedError
from codegen.exporter.onnx.unrolled import from_unrolled
from codegen.exporter.onnx.walk import STANDARD_DOMAINS, SUPPORTED, Walk, nodes_of, shown, shown_error
from codegen.exporter.size import MAX_WIDTH
from plant.files.errors import InputError

MIN_OPSET = 7  # earlier ones broadcast differently
MAX_OPERATORS_NAMED = 10
BATCH_NAME = re.compile(r"batch|^[nb]$", re.IGNORECASE)
TIME_NAME = re.compile(r"seq|time|step|len|window|^[tl]$", re.IGNORECASE)


@dataclass(frozen=True)
class OnnxModel:
    """An ONNX model with its portable form. That takes all inputs as one vector, and gives all outputs as one."""

    proto: onnx.ModelProto
    model: Model
    inputs: Shapes
    outputs: Shapes

    def reference(self) -> OnnxReference:
        return OnnxReference(self.proto, self.inputs, self.outputs)


@np.errstate(all="ignore")
def convert(proto: onnx.ModelProto, input_shape: Sequence[int] | None = None) -> OnnxModel:
    """`input_shape` fixes the dynamic dimensions of the first input, and those of the same names in the others."""
    if next(external_tensors(proto), None):
        raise InputError("keeps its weights in another file, which was not loaded. Load it with onnx.load(path).")
    opset = _checked_opset(proto)
    graph = _checked_graph(proto)
    inputs = _input_shapes(graph, input_shape)
    builder = Builder()
    x = builder.allocate([_count(inputs, "inputs")], "x")
    parts = np.split(x, np.cumsum([math.prod(shape) for shape in inputs.values()]))
    given = {name: part.reshape(shape) for (name, shape), part in zip(inputs.items(), parts, strict=False)}
    results = Walk(builder, opset).outputs(graph, given)
    outputs = {value.name: result.shape for value, result in zip(graph.output, results, strict=True)}
    notes: dict[str, object] = {"inputs": inputs, "outputs": outputs}
    try:
        _write_outputs(builder, graph, results)
        sections = simplify.without_unused(builder.sections)
        try:
            layer: Graph = _as_recurrent(sections, builder.buffers, inputs)
        except CannotStreamError as reason:
            notes["cannot_stream"] = str(reason)
            simplify.shorten_sequences(sections, builder.buffers)
            layer = Graph(*place_buffers(sections, builder.buffers))
        return OnnxModel(proto, Model(x.size, [layer], notes=notes), inputs, outputs)
    except UnsupportedError as problem:
        raise InputError(f"the output {problem}.") from None
    except ModelError as error:
        raise InputError(f"{error} Use narrower layers or a shorter window.") from None


def _as_recurrent(sections: list[Section], buffers: dict[str, Buffer], inputs: Shapes) -> Recurrent:
    if any(section.states is not None for section in sections):
        return from_loops(sections, buffers)
    steps = math.prod(next(iter(inputs.values()))[:-1]) if len(inputs) == 1 else 0
    if layer := from_unrolled([each for section in sections for each in section.operations], buffers, steps):
        return layer
    raise CannotStreamError("no recurrent layer was found in it")


def _checked_opset(proto: onnx.ModelProto) -> int:
    opset = max((each.version for each in proto.opset_import if each.domain in STANDARD_DOMAINS), default=MIN_OPSET)
    if opset < MIN_OPSET:
        raise InputError(f"uses opset {opset}, and the oldest that is read is {MIN_OPSET}. Export it with a newer one.")
    return opset


def _checked_graph(proto: onnx.ModelProto) -> onnx.GraphProto:
    local = {(function.domain, function.name) for function in proto.functions}
    nodes = [*nodes_of(proto.graph), *(node for function in proto.functions for node in nodes_of(function))]
    foreign = {
        shown(node.op_type) if node.domain in STANDARD_DOMAINS else f"{shown(node.domain)}.{shown(node.op_type)}"
        for node in nodes
        if (node.domain not in STANDARD_DOMAINS or node.op_type not in SUPPORTED)
        and (node.domain, node.op_type) not in local
    }
    if foreign:
        raise InputError(
            f"uses the operator{'s' * (len(foreign) > 1)} {', '.join(sorted(foreign)[:MAX_OPERATORS_NAMED])}, "
            f"which bmsloop cannot export. {_advice(foreign)}"
        )
    if proto.graph.sparse_initializer:
        raise InputError("has sparse weights, which bmsloop cannot export. Save them as dense tensors.")
    try:
        onnx.checker.check_model(proto)
        return (onnx.inliner.inline_local_functions(proto) if local else proto).graph
    except (onnx.checker.ValidationError, RuntimeError, ValueError) as error:
        raise InputError(f"is damaged, or is not valid ONNX: {shown_error(error)}. Export it again.") from None


def _advice(operators: set[str]) -> str:
    if any(name.startswith("ai.onnx.ml.") for name in operators):
        return "If it was made from scikit-learn, XGBoost or LightGBM, export that model's own file."
    if any("Quant" in name or "Integer" in name or "QLinear" in name for name in operators):
        return "Export the float32 model, from before it was quantised."
    if operators & {"ArgMax", "ArgMin"}:
        return "End the model at its scores, and find the largest in your own code."
    return "docs/how-to/onnx.md lists the operators that it can."


def _input_shapes(graph: onnx.GraphProto, first_shape: Sequence[int] | None) -> Shapes:
    weights = {tensor.name for tensor in graph.initializer}
    named: dict[str, int] = {}
    shapes: Shapes = {}
    for value in (value for value in graph.input if value.name not in weights):
        _check_type(value, "input")
        dimensions = value.type.tensor_type.shape.dim
        declared = [each.dim_value if each.dim_value > 0 else shown(each.dim_param) or "?" for each in dimensions]
        description = f'the input "{shown(value.name)}" has the shape ({", ".join(map(str, declared))})'
        if any(each.HasField("dim_value") and each.dim_value == 0 for each in dimensions):
            raise InputError(f"{description}, and is empty.")
        if first_shape is not None and not shapes:
            pairs = list(zip(declared, first_shape, strict=False))
            if len(first_shape) != len(declared) or any(b < 1 or (isinstance(a, int) and a != b) for a, b in pairs):
                raise InputError(f"{description}, which ({', '.join(map(str, first_shape))}) does not fit.")
            named = {name: size for name, size in pairs if isinstance(name, str) and name != "?"}
            declared = list(first_shape)
        sizes = _with_batch_of_one([named.get(each, each) if isinstance(each, str) else each for each in declared])
        if any(isinstance(size, str) for size in sizes):
            example = ",".join(str(size) if isinstance(size, int) else "20" for size in sizes)
            remedy = "Export it with fixed sizes" if shapes else f"Give it, such as --input-shape {example}"
            raise InputError(f"{description}, and the C needs a fixed one. {remedy}.")
        shapes[value.name] = tuple(map(int, sizes))
    if not shapes:
        raise InputError("has no input.")
    return shapes


def _with_batch_of_one(sizes: list[int | str]) -> list[int | str]:
    """The batch is a dynamic dimension that is named so, or else the first, unless that is named as time."""
    batch = [axis for axis, size in enumerate(sizes) if isinstance(size, str) and BATCH_NAME.search(size)]
    if not batch and sizes and isinstance(sizes[0], str) and not TIME_NAME.search(sizes[0]):
        batch = [0]
    return [1 if axis in batch[:1] else size for axis, size in enumerate(sizes)]


def _check_type(value: onnx.ValueInfoProto, role: str) -> None:
    kind = value.type.tensor_type.elem_type
    if kind != onnx.TensorProto.FLOAT:
        names = {number: name.lower() for name, number in onnx.TensorProto.DataType.items() if number}
        raise InputError(
            f'the {role} "{shown(value.name)}" has the type {names.get(kind) or value.type.WhichOneof("value")}, '
            "and only float32 tensors are supported. Convert the model to float32 and export it again."
        )


def _count(shapes: Shapes, what: str) -> int:
    count = sum(math.prod(shape) for shape in shapes.values())
    if not 0 < count <= MAX_WIDTH:
        raise InputError(f"has {count:,} values in its {what}, and the limit is from 1 to {MAX_WIDTH:,}.")
    return count


def _write_outputs(builder: Builder, graph: onnx.GraphProto, results: list[Array]) -> None:
    for value in graph.output:
        _check_type(value, "output")
    builder.origin = "the output"
    out = builder.allocate([_count({str(place): each.shape for place, each in enumerate(results)}, "outputs")], "out")
    for result in (result for result in results if result.size):
        builder.copy(result, out[: result.size].reshape(result.shape))
        out = out[result.size :]
