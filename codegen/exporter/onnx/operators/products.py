"""Matrix products."""

import string
from typing import Any

import numpy as np

from bms_core.inference.arithmetic import Array
from codegen.exporter.onnx.builder import Builder
from codegen.exporter.onnx.node import Node, Operator
from codegen.exporter.onnx.tensors import UnsupportedError, is_variable


def matrix_product(builder: Builder, a: Array, b: Array, start: Any = 0) -> Array:
    """start + a @ b, for matrices or stacks of them. `a` may be a vector."""
    if a.ndim == 1:
        return matrix_product(builder, a[None], b, start).squeeze(-2)
    if a.shape[-1] != b.shape[-2]:
        raise UnsupportedError(f"cannot multiply the shapes {a.shape} and {b.shape}")
    rank = max(a.ndim, b.ndim)
    a, b = (matrix[(None,) * (rank - matrix.ndim)] for matrix in (a, b))
    return builder.fold("add_product", start, a[..., None], b[..., None, :, :], axes=[-2])


def _matmul(node: Node) -> Array:
    a, b = _floats(node)
    result = matrix_product(node.builder, a, b[:, None] if b.ndim == 1 else b)
    return result.squeeze(-1) if b.ndim == 1 else result


def _gemm(node: Node) -> Array:
    a, b = _floats(node)[:2]
    a = a.swapaxes(-1, -2) if node.get("transA", 0) and a.ndim > 1 else a
    b = b.T if node.get("transB", 0) else b
    alpha, beta, bias = node.get("alpha", 1), node.get("beta", 1), node.input(2, 0)
    bias = 0 if beta == 0 else bias if beta == 1 else node.apply("mul", bias, beta)
    if alpha == 1:
        return matrix_product(node.builder, a, b, bias)
    return node.apply("add_product", bias, matrix_product(node.builder, a, b), alpha)


def _einsum(node: Node) -> Array:
    operands = _floats(node)
    left, arrow, right = node.get("equation").replace(" ", "").partition("->")
    terms = left.split(",")
    if len(operands) > 2:
        raise UnsupportedError("has more than two operands")
    unnamed = [operand.ndim - len(term.replace("...", "")) for term, operand in zip(terms, operands, strict=True)]
    spare = string.digits[: max(unnamed)]  # names for the axes that "..." stands for
    terms = [term.replace("...", spare[len(spare) - count :]) for term, count in zip(terms, unnamed, strict=True)]
    if any(len(set(term)) < len(term) for term in terms):
        raise UnsupportedError("takes a diagonal, which is not supported")
    once = sorted(letter for letter in left if letter.isalpha() and left.count(letter) == 1)
    kept = list(right.replace("...", spare)) if arrow else [*spare, *once]
    summed = sorted(set("".join(terms)) - set(kept))
    aligned = [_with_axes(operand, term, summed + kept) for term, operand in zip(terms, operands, strict=True)]
    return node.builder.fold("add_product" if len(operands) == 2 else "add", 0, *aligned, axes=range(len(summed)))


def _with_axes(tensor: Array, own: str, wanted: list[str]) -> Array:
    in_order = tensor.transpose([own.index(letter) for letter in wanted if letter in own])
    return np.expand_dims(in_order, [axis for axis, letter in enumerate(wanted) if letter not in own])


def _floats(node: Node) -> list[Array]:
    if any(not is_variable(tensor) and tensor.dtype != np.float32 for tensor in node.inputs):
        raise UnsupportedError("is supported only for float32")
    return node.inputs


OPERATORS: dict[str, Operator] = {"MatMul": _matmul, "Gemm": _gemm, "Einsum": _einsum}
