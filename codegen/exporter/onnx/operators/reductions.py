"""Sums and extremes along axes, and the normalisations that are built from them."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from bms_core.inference.arithmetic import Array
from codegen.exporter.onnx.builder import Builder
from codegen.exporter.onnx.node import Node, Operator
from codegen.exporter.onnx.tensors import UnsupportedError, is_variable

#: Each keeps the reduced axes, with the size 1.
Reduction = Callable[[Builder, Array, Sequence[int]], Array]
DEFAULT_EPSILON = 1e-5


def total(builder: Builder, x: Array, axes: Sequence[int]) -> Array:
    return np.expand_dims(builder.fold("add", 0, x, axes=axes), tuple(axes))


def largest(builder: Builder, x: Array, axes: Sequence[int], function: str = "larger") -> Array:
    if not x.size:
        raise UnsupportedError("computes with an empty tensor")
    x = builder.even(x) if is_variable(x) else x
    first = x[(*(0 if axis in axes else slice(None) for axis in range(x.ndim)), ...)]
    return np.expand_dims(builder.fold(function, first, x, axes=axes), tuple(axes))


def softmax(builder: Builder, x: Array, axes: Sequence[int]) -> Array:
    powers = builder.apply("exp", builder.apply("sub", x, largest(builder, x, axes)))
    return builder.apply("div", powers, total(builder, powers, axes))


def _mean(builder: Builder, x: Array, axes: Sequence[int]) -> Array:
    return builder.apply("div", total(builder, x, axes), math.prod(x.shape[axis] for axis in axes))


def _product(builder: Builder, x: Array, axes: Sequence[int]) -> Array:
    return np.expand_dims(builder.fold("mul", 1, x, axes=axes), tuple(axes))


def _sum_of_squares(builder: Builder, x: Array, axes: Sequence[int]) -> Array:
    return np.expand_dims(builder.fold("add_product", 0, x, x, axes=axes), tuple(axes))


def _length(builder: Builder, x: Array, axes: Sequence[int]) -> Array:
    return builder.apply("square_root", _sum_of_squares(builder, x, axes))


def _log_softmax(builder: Builder, x: Array, axes: Sequence[int]) -> Array:
    shifted = builder.apply("sub", x, largest(builder, x, axes))
    return builder.apply("sub", shifted, builder.apply("log", total(builder, builder.apply("exp", shifted), axes)))


def _reduce(reduction: Reduction, of_constants: Callable[..., Array] | None, node: Node) -> Array:
    x, given = node.input(0), node.setting("axes", 1, None)
    every_axis = [] if node.get("noop_with_empty_axes", 0) else range(x.ndim)
    axes = tuple(sorted({range(x.ndim)[axis] for axis in given or every_axis}))
    if is_variable(x) or (x.dtype == np.float32 and x.size):
        result = reduction(node.builder, x, axes)
    elif of_constants and x.size:  # such as the product of a shape
        result = np.asarray(of_constants(x, axes, keepdims=True), x.dtype)
    else:
        raise UnsupportedError("computes with an empty tensor" if of_constants else "is supported only for float32")
    return result if node.get("keepdims", 1) else result.squeeze(axes)


def _along_axis(function: Reduction, node: Node) -> Array:
    """Before opset 13, the axis and all those after it count as one."""
    x = node.input(0)
    return function(node.builder, x, [node.axis(x, -1)] if node.opset >= 13 else range(node.axis(x, 1), x.ndim))


def _over_positions(reduction: Reduction, node: Node) -> Array:
    return reduction(node.builder, node.input(0), tuple(range(2, node.input(0).ndim)))


def _inverse_rms(node: Node, x: Array, axes: Sequence[int]) -> Array:
    mean_square = node.apply("div", _sum_of_squares(node.builder, x, axes), math.prod(x.shape[axis] for axis in axes))
    return _inverse_deviation(node, mean_square)


def _inverse_deviation(node: Node, variance: Array) -> Array:
    return node.apply(
        "div", 1, node.apply("square_root", node.apply("add", variance, node.get("epsilon", DEFAULT_EPSILON)))
    )


def _standardised(node: Node, x: Array, axes: Sequence[int]) -> tuple[Array, Array, Array]:
    """With the mean, and one over the deviation."""
    mean = _mean(node.builder, x, axes)
    centred = node.apply("sub", x, mean)
    inverse = _inverse_rms(node, centred, axes)
    return node.apply("mul", centred, inverse), mean, inverse


def _for_channels(x: Array, values: Array) -> Array:
    return values.reshape(-1, *[1] * (x.ndim - 2))


def _batch_normalisation(node: Node) -> Array:
    if node.get("training_mode", 0) or node.output_count > 1 or not node.get("spatial", 1):
        raise UnsupportedError("is in training mode. Call model.eval() before exporting")
    x = node.input(0)
    scale, bias, mean, variance = (_for_channels(x, node.input(place)) for place in range(1, 5))
    factor = node.apply("mul", scale, _inverse_deviation(node, variance))
    return node.apply("add_product", bias, node.apply("sub", x, mean), factor)


def _layer_normalisation(node: Node) -> list[Array]:
    x = node.input(0)
    standard, mean, inverse = _standardised(node, x, tuple(range(node.axis(x, -1), x.ndim)))
    return [node.apply("add_product", node.input(2, 0), standard, node.input(1)), mean, inverse]


def _rms_normalisation(node: Node) -> Array:
    x = node.input(0)
    inverse = _inverse_rms(node, x, tuple(range(node.axis(x, -1), x.ndim)))
    return node.apply("mul", node.apply("mul", x, inverse), node.input(1))


def _instance_normalisation(node: Node) -> Array:
    x = node.input(0)
    standard = _standardised(node, x, tuple(range(2, x.ndim)))[0]
    return node.apply("add_product", _for_channels(x, node.input(2)), standard, _for_channels(x, node.input(1)))


OPERATORS: dict[str, Operator] = {
    "ReduceSum": partial(_reduce, total, np.sum),
    "ReduceProd": partial(_reduce, _product, np.prod),
    "ReduceMax": partial(_reduce, largest, np.max),
    "ReduceMin": partial(_reduce, partial(largest, function="smaller"), np.min),
    "ReduceMean": partial(_reduce, _mean, None),
    "ReduceSumSquare": partial(_reduce, _sum_of_squares, None),
    "ReduceL2": partial(_reduce, _length, None),
    "GlobalAveragePool": partial(_over_positions, _mean),
    "GlobalMaxPool": partial(_over_positions, largest),
    "Softmax": partial(_along_axis, softmax),
    "LogSoftmax": partial(_along_axis, _log_softmax),
    "BatchNormalization": _batch_normalisation,
    "LayerNormalization": _layer_normalisation,
    "RMSNormalization": _rms_normalisation,
    "InstanceNormalization": _instance_normalisation,
}
