"""Operators that only move values. They work alike on constants and on addresses."""

import math

import numpy as np

from bms_core.inference.arithmetic import Array
from codegen.exporter.onnx.node import Node, Operator, known, one_kind, padded
from codegen.exporter.onnx.tensors import UnsupportedError, checked_shape


def _reshape(node: Node) -> Array:
    x, shape = node.input(0), node.setting("shape", 1)
    keeps = not node.get("allowzero", 0)
    return x.reshape([x.shape[axis] if size == 0 and keeps else size for axis, size in enumerate(shape)])


def _flatten(node: Node) -> Array:
    x, axis = node.input(0), node.get("axis", 1)
    return x.reshape(math.prod(x.shape[:axis]), math.prod(x.shape[axis:]))


def _squeeze(node: Node) -> Array:
    axes = node.setting("axes", 1, None)
    return np.squeeze(node.input(0), tuple(axes) if axes else None)


def _concat(node: Node) -> Array:
    checked_shape([sum(tensor.size for tensor in node.inputs)])
    return np.concatenate(one_kind(node.builder, node.inputs), node.get("axis"))


def _split(node: Node) -> list[Array]:
    x = node.input(0)
    axis = node.axis(x, 0)
    sizes = node.setting("split", 1, None) or [math.ceil(x.shape[axis] / node.output_count)] * node.output_count
    return np.split(x, np.cumsum(sizes[:-1], dtype=int), axis)


def _slice(node: Node) -> Array:
    x, starts, ends = node.input(0), node.setting("starts", 1), node.setting("ends", 2)
    axes, steps = node.setting("axes", 3, range(len(starts))), node.setting("steps", 4, [1] * len(starts))
    parts = [slice(None)] * x.ndim
    for axis, start, end, step in zip(axes, starts, ends, steps, strict=True):
        parts[axis] = slice(max(start, -x.shape[axis]), end, step)  # going backwards, ONNX clamps to the first element
    return x[tuple(parts)]


def _gather(node: Node) -> Array:
    x, indices = node.input(0), known(node.input(1), "indices")
    axis = node.axis(x, 0)
    checked_shape([*x.shape[:axis], indices.size, *x.shape[axis + 1 :]])
    return x[(*[slice(None)] * axis, indices, ...)]


def _expand(node: Node) -> Array:
    x = node.input(0)
    return np.broadcast_to(x, checked_shape(np.broadcast_shapes(x.shape, tuple(node.setting("shape", 1)))))


def _tile(node: Node) -> Array:
    x, repeats = node.input(0), node.setting("repeats", 1)
    checked_shape([x.size, *repeats])
    return np.tile(x, repeats)


def _pad(node: Node) -> Array:
    """A negative pad removes values."""
    x, pads, mode = node.input(0), node.setting("pads", 1), node.get("mode", "constant")
    axes, both_ends = node.setting("axes", 3, range(x.ndim)), np.zeros((x.ndim, 2), np.int64)
    both_ends[list(axes)] = np.reshape(pads, (2, len(axes))).T
    added, removed = np.maximum(both_ends, 0).tolist(), np.maximum(-both_ends, 0).tolist()

    def cropped(tensor: Array) -> Array:
        return tensor[tuple(slice(first, -last or None) for first, last in removed)]

    if mode == "constant":
        return cropped(padded(node.builder, x, added, node.get("value", node.input(2, 0))))
    x = cropped(x)
    checked_shape([size + sum(width) for size, width in zip(x.shape, added, strict=True)])
    return x.ravel()[np.pad(np.arange(x.size).reshape(x.shape), added, mode)]


def _dropout(node: Node) -> list[Array]:
    if node.setting("training_mode", 2, False) and node.setting("ratio", 1, 0.5):
        raise UnsupportedError("is in training mode, and so is random. Call model.eval() before exporting")
    return [node.input(0), np.ones(node.input(0).shape, bool)]


OPERATORS: dict[str, Operator] = {
    "Identity": lambda node: node.input(0),
    "Dropout": _dropout,
    "Reshape": _reshape,
    "Flatten": _flatten,
    "Squeeze": _squeeze,
    "Unsqueeze": lambda node: np.expand_dims(node.input(0), node.setting("axes", 1)),
    "Transpose": lambda node: np.transpose(node.input(0), node.get("perm", None)),
    "Concat": _concat,
    "Split": _split,
    "Slice": _slice,
    "Gather": _gather,
    "Expand": _expand,
    "Tile": _tile,
    "Pad": _pad,
}
