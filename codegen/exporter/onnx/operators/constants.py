"""Operators that are computed at export: shapes, indices, masks and position codes. They leave nothing in the C."""

from collections.abc import Callable

import numpy as np

from bms_core.inference.arithmetic import Array
from codegen.exporter.onnx.node import Node, Operator, known
from codegen.exporter.onnx.tensors import UnsupportedError, checked_shape, is_variable


def _constant(node: Node) -> Array:
    ((kind, value),) = node.attributes.items()
    if kind in ("sparse_value", "value_string", "value_strings"):
        raise UnsupportedError(f"has a {kind}, which is not supported")
    return np.asarray(value, np.float32 if kind.startswith("value_float") else None)


def _constant_of_shape(node: Node) -> Array:
    value = node.get("value", np.zeros(1, np.float32))
    return np.full(checked_shape(node.setting("shape", 0)), value.reshape(()))


def _range(node: Node) -> Array:
    start, limit, delta = (known(tensor, "range").reshape(()) for tensor in node.inputs)
    (count,) = checked_shape([max(np.ceil((float(limit) - float(start)) / float(delta)), 0)])
    return start + np.arange(count, dtype=start.dtype) * delta


def _modulo(node: Node) -> Array:
    return _of_constants(np.fmod if node.get("fmod", 0) else np.mod)(node)


def _triangle(node: Node) -> Array:
    part = np.triu if node.get("upper", 1) else np.tril
    return _of_constants(lambda x, diagonal=0: part(x, np.asarray(diagonal).item()))(node)


def _of_constants(function: Callable[..., Array]) -> Callable[[Node], Array]:
    def compute(node: Node) -> Array:
        if any(map(is_variable, node.inputs)):
            raise UnsupportedError("is supported only for constants, and here it depends on the input's values")
        checked_shape(np.broadcast_shapes(*(tensor.shape for tensor in node.inputs)))
        return function(*node.inputs)

    return compute


OPERATORS: dict[str, Operator] = {
    "Constant": _constant,
    "ConstantOfShape": _constant_of_shape,
    "Shape": lambda node: np.array(node.input(0).shape[node.get("start", 0) : node.get("end", None)], np.int64),
    "Size": lambda node: np.array(node.input(0).size, np.int64),
    "Range": _range,
    "Mod": _modulo,
    "Trilu": _triangle,
    "Floor": _of_constants(np.floor),
    "Ceil": _of_constants(np.ceil),
    "Sin": _of_constants(np.sin),
    "Cos": _of_constants(np.cos),
}
