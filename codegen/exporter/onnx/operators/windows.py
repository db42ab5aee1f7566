"""Convolution and pooling, along any number of axes: Keras writes even a 1-D layer with two."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bms_core.inference.arithmetic import FLOAT_MAX, Array
from codegen.exporter.onnx.node import Node, Operator, padded
from codegen.exporter.onnx.operators.reductions import largest
from codegen.exporter.onnx.tensors import UnsupportedError, checked_shape, is_variable


@dataclass(frozen=True)
class Axis:
    """How a window slides along one axis."""

    span: int
    stride: int
    dilation: int
    before: int
    after: int
    overhang: int  # of the last window beyond the padding, with ceil_mode


def _axes(node: Node, kernel: Sequence[int]) -> list[Axis]:
    count, automatic = len(kernel), node.get("auto_pad", "NOTSET")
    pads = node.get("pads", [0] * 2 * count) if automatic == "NOTSET" else [0] * 2 * count
    strides, dilations = node.get("strides", [1] * count), node.get("dilations", [1] * count)
    if min(*kernel, *strides, *dilations) < 1 or min(pads) < 0:
        raise UnsupportedError("has a kernel, stride or dilation below 1, or a negative pad")
    axes, sizes = [], node.input(0).shape[2:]
    for size, taps, stride, dilation, before, after in zip(
        sizes, kernel, strides, dilations, pads[:count], pads[count:], strict=True
    ):
        span, overhang = (taps - 1) * dilation + 1, 0
        if automatic.startswith("SAME"):
            both = max((math.ceil(size / stride) - 1) * stride + span - size, 0)
            before = both // 2 if automatic == "SAME_UPPER" else both - both // 2
            after = both - before
        elif node.get("ceil_mode", 0):
            last_start = math.ceil((before + size + after - span) / stride) * stride
            if last_start < before + size:  # no window may begin in the padding
                overhang = last_start + span - (before + size + after)
        axes.append(Axis(span, stride, dilation, before, after, overhang))
    return axes


def _windows(node: Node, x: Array, axes: Sequence[Axis], fill: float) -> Array:
    """With the shape (batch, channel, *positions, *kernel)."""
    x = padded(node.builder, x, [(0, 0), (0, 0), *((axis.before, axis.after + axis.overhang) for axis in axes)], fill)
    x = node.builder.even(x) if is_variable(x) else x
    every = sliding_window_view(x, [axis.span for axis in axes], tuple(range(2, x.ndim)))
    steps = [1, 1] + [axis.stride for axis in axes] + [axis.dilation for axis in axes]
    windows = every[tuple(slice(None, None, step) for step in steps)]
    checked_shape(windows.shape)
    return windows


def _convolution(node: Node) -> Array:
    x, weights, groups = node.input(0), node.input(1), node.get("group", 1)
    filters, channels, *kernel = weights.shape
    if x.shape[1] != channels * groups:
        raise UnsupportedError(f"has weights for {channels * groups} channels, and is given {x.shape[1]}")
    rank = len(kernel)
    windows = _windows(node, x, _axes(node, kernel), 0)
    positions = windows.shape[2 : 2 + rank]
    # Both as (batch, group, channel, *positions, *kernel, filter). With the filters last, the C takes several at once.
    windows = windows.reshape(len(x), groups, channels, *positions, *kernel, 1)
    weights = np.moveaxis(weights.reshape(1, groups, filters // groups, channels, *[1] * rank, *kernel), 2, -1)
    bias = node.input(2, np.zeros(filters, np.float32)).reshape(groups, *[1] * rank, -1)
    sums = node.builder.fold("add_product", bias, windows, weights, axes=[*range(-1 - rank, -1), 2])
    return np.moveaxis(sums, -1, 2).reshape(len(x), filters, *positions)


def _max_pool(node: Node) -> Array:
    if node.output_count > 1:
        raise UnsupportedError("gives indices, which are not supported")
    x, axes = node.input(0), _axes(node, node.get("kernel_shape"))
    taps = tuple(range(x.ndim, x.ndim + len(axes)))
    return largest(node.builder, _windows(node, x, axes, -FLOAT_MAX), taps).squeeze(taps)


def _average_pool(node: Node) -> Array:
    x, axes = node.input(0), _axes(node, node.get("kernel_shape"))
    taps = tuple(range(x.ndim, x.ndim + len(axes)))
    counted, counted_axes = np.ones((1, 1, *x.shape[2:]), np.float32), axes
    if node.get("count_include_pad", 0):
        if any(axis.overhang and axis.dilation > 1 for axis in axes):  # implementations differ in what they count here
            raise UnsupportedError("has dilations with ceil_mode and count_include_pad, which is not supported")
        counted = padded(node.builder, counted, [(0, 0), (0, 0), *((axis.before, axis.after) for axis in axes)], 1)
        counted_axes = [replace(axis, before=0, after=0) for axis in axes]
    sums = node.builder.fold("add", 0, _windows(node, x, axes, 0), axes=taps)
    return node.apply("div", sums, _windows(node, counted, counted_axes, 0).sum(taps))


OPERATORS: dict[str, Operator] = {"Conv": _convolution, "MaxPool": _max_pool, "AveragePool": _average_pool}
