"""Converts the nodes of an ONNX graph in order, with the graphs inside Loop and If."""

from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from onnx import (
    AttributeProto,
    FunctionProto,
    GraphProto,
    NodeProto,
    TensorProto,
    TypeProto,
    ValueInfoProto,
    defs,
    helper,
    numpy_helper,
)

from bms_core.inference.arithmetic import Array
from codegen.exporter.onnx.builder import Builder
from codegen.exporter.onnx.node import Node, known
from codegen.exporter.onnx.operators import OPERATORS
from codegen.exporter.onnx.tensors import UnsupportedError, checked_shape, is_variable
from plant.files.errors import InputError

EXPANDED = ("Attention", "GroupNormalization")  # the specification defines these by other operators
SUPPORTED = {*OPERATORS, *EXPANDED, "Loop", "If"}
STANDARD_DOMAINS = ("", "ai.onnx")
MAX_NAME_CHARACTERS = 80
MAX_NODES_CONVERTED = 300_000  # counting each repeat of a loop
# What NumPy raises for shapes and attributes that do not fit together
MISFITS = (ValueError, LookupError, TypeError, ArithmeticError, AttributeError)


def nodes_of(graph: GraphProto) -> Iterator[NodeProto]:
    for node in graph.node:
        yield node
        for attribute in node.attribute:
            yield from nodes_of(attribute.g)


def shown(name: str | bytes) -> str:
    """A name from the file, fit for a terminal."""
    return ascii(name[:MAX_NAME_CHARACTERS]).lstrip("b")[1:-1]


def shown_error(error: Exception) -> str:
    return ascii(" ".join(str(error).split())[:300].rstrip("."))[1:-1]


class Walk:
    def __init__(self, builder: Builder, opset: int) -> None:
        self.builder, self.opset = builder, opset
        self._converted = 0

    def outputs(self, graph: GraphProto, given: Mapping[str, Array]) -> list[Array]:
        """`given` holds the inputs, and what the graphs around this one have computed."""
        values = ChainMap({tensor.name: _array(tensor) for tensor in graph.initializer}, dict(given))
        outer = self.builder.origin
        for number, node in enumerate(graph.node, 1):
            origin = f"the {node.op_type} node " + (f"'{shown(node.name)}'" if node.name else f"number {number}")
            self.builder.origin = origin
            try:
                results = self._convert(node, values)
                values.update(zip(node.output, map(np.asarray, results[: len(node.output)]), strict=True))
            except UnsupportedError as problem:
                raise InputError(f"{origin} {problem}.") from None
            except InputError:
                raise
            except MISFITS as error:
                shapes = ", ".join(str(values[name].shape) for name in node.input if name in values)
                raise InputError(
                    f"{origin} does not fit its inputs, of the shapes {shapes}: {shown_error(error)}."
                ) from None
        self.builder.origin = outer
        return [values[output.name] for output in graph.output]

    def _convert(self, proto: NodeProto, values: Mapping[str, Array]) -> Sequence[Array]:
        self._converted += 1
        if self._converted > MAX_NODES_CONVERTED:
            raise UnsupportedError(f"takes the model past the limit of {MAX_NODES_CONVERTED:,} nodes, with all repeats")
        inputs = [values[name] if name else None for name in proto.input]
        attributes = {attribute.name: _attribute(attribute) for attribute in proto.attribute}
        node = Node(proto.op_type, self.opset, inputs, attributes, len(proto.output), self.builder)
        if proto.op_type == "If":
            branch = "then_branch" if known(node.input(0), "condition").item() else "else_branch"
            return self.outputs(node.get(branch), values)
        if proto.op_type == "Loop":
            return self._loop(node, values)
        if proto.op_type in EXPANDED:
            return self._expanded(proto, node)
        if proto.op_type not in OPERATORS:  # within such a definition
            raise UnsupportedError("is not supported")
        results = OPERATORS[proto.op_type](node)
        return results if isinstance(results, list) else [np.asarray(results)]

    def _expanded(self, proto: NodeProto, node: Node) -> list[Array]:
        schema: Any = defs.get_schema(proto.op_type, self.opset)
        types = [_type_of(tensor).SerializeToString() for tensor in node.given]
        definition = FunctionProto.FromString(schema.get_context_dependent_function(proto.SerializeToString(), types))
        settings = {name: each.default_value for name, each in schema.attributes.items() if each.default_value.name}
        settings |= {attribute.name: attribute for attribute in proto.attribute}
        for inner in definition.node:
            inner.name = proto.name
            for attribute in [attribute for attribute in inner.attribute if attribute.ref_attr_name]:
                name, source = attribute.name, attribute.ref_attr_name
                attribute.CopyFrom(settings[source])
                attribute.name = name
        wanted = [name for name, own in zip(definition.output, proto.output, strict=False) if own]
        graph = helper.make_graph(definition.node, "", [], [ValueInfoProto(name=name) for name in wanted])
        given = {name: value for name, value in zip(definition.input, node.given, strict=False) if value is not None}
        results = iter(self.outputs(graph, given))
        return [next(results) if name else np.zeros(0) for name in proto.output]

    def _loop(self, node: Node, outer: Mapping[str, Array]) -> list[Array]:
        """How Keras writes a recurrent layer. Counters and conditions are computed now, so the count must be fixed."""
        body, carried = node.get("body"), [node.input(place) for place in range(2, len(node.given))]
        repeats, names = known(node.input(0), "count of steps").item(), [value.name for value in body.input]
        aliases = {each.output[0]: each.input[0] for each in body.node if each.op_type == "Identity"}
        returned = [aliases.get(value.name, value.name) for value in body.output[1:]]
        changing = [
            place
            for place, value in enumerate(carried)
            if (is_variable(value) or value.dtype == np.float32) and returned[place] != names[2 + place]
        ]
        read = {name for each in nodes_of(body) for name in each.input if name in outer and is_variable(outer[name])}
        around = {**outer, **{name: self.builder.even(outer[name]) for name in sorted(read)}}
        condition = node.input(1, np.array(True))

        def step(repeat: int, states: list[Array]) -> tuple[list[Array], list[Array]]:
            nonlocal condition
            if not known(condition, "condition").item():
                raise UnsupportedError("ends before its count of steps, which is not supported")
            for place, state in zip(changing, states, strict=True):
                carried[place] = state
            given = dict(zip(names, [np.array(repeat), condition, *carried], strict=True))
            condition, *results = self.outputs(body, around | given)
            carried[:] = results[: len(carried)]
            if any(not is_variable(output) and output.dtype != np.float32 for output in results[len(carried) :]):
                raise UnsupportedError("collects values that are not float32")
            return [carried[place] for place in changing], results[len(carried) :]

        last, sequences = self.builder.loop(repeats, [carried[place] for place in changing], step)
        for place, state in zip(changing, last, strict=True):
            carried[place] = state
        return [*carried, *sequences]


def _array(tensor: TensorProto) -> Array:
    try:
        checked_shape(tensor.dims)
        array = numpy_helper.to_array(tensor)
        if array.dtype.kind not in "biuf" or array.dtype.type.__module__ != "numpy":
            raise UnsupportedError(f"has the type {TensorProto.DataType.Name(tensor.data_type).lower()}, not float32")
    except UnsupportedError as problem:
        raise InputError(f'the constant "{shown(tensor.name)}" {problem}.') from None
    except MISFITS as error:
        raise InputError(f'the constant "{shown(tensor.name)}" is damaged: {shown_error(error)}.') from None
    return array


def _type_of(tensor: Array | None) -> TypeProto:
    if tensor is None:
        return TypeProto()
    kind = TensorProto.FLOAT if is_variable(tensor) else helper.np_dtype_to_tensor_dtype(tensor.dtype)
    return helper.make_tensor_type_proto(kind, tensor.shape)


def _attribute(attribute: AttributeProto) -> Any:
    value = helper.get_attribute_value(attribute)
    if attribute.type == AttributeProto.TENSOR:
        return _array(value)
    if attribute.type == AttributeProto.STRINGS:
        return [text.decode() for text in value]
    return value.decode() if attribute.type == AttributeProto.STRING else value
