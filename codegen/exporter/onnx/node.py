"""One node of an ONNX graph, as an operator sees it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bms_core.inference.arithmetic import Array
from codegen.exporter.onnx.builder import Builder
from codegen.exporter.onnx.tensors import UnsupportedError, checked_shape, is_variable

REQUIRED: Any = object()


@dataclass(frozen=True)
class Node:
    kind: str
    opset: int
    given: Sequence[Array | None]  # None for an optional input that is left out
    attributes: dict[str, Any]
    output_count: int
    builder: Builder

    @property
    def inputs(self) -> list[Array]:
        return [tensor for tensor in self.given if tensor is not None]

    def input(self, place: int, default: Any = REQUIRED) -> Any:
        if place < len(self.given) and self.given[place] is not None:
            return self.given[place]
        if default is REQUIRED:
            raise UnsupportedError(f"lacks its input number {place + 1}")
        return default

    def get(self, name: str, default: Any = REQUIRED) -> Any:
        """An attribute."""
        if name not in self.attributes and default is REQUIRED:
            raise UnsupportedError(f"lacks its attribute {name}")
        return self.attributes.get(name, default)

    def setting(self, name: str, place: int, default: Any = REQUIRED) -> Any:
        """A number or a list that must be known at export. It is an attribute in older opsets, else an input."""
        if name in self.attributes:
            return self.attributes[name]
        tensor = self.input(place, default)
        return tensor if tensor is default else known(tensor, name).tolist()

    def axis(self, tensor: Array, default: Any = REQUIRED) -> int:
        return range(tensor.ndim)[self.get("axis", default)]

    def apply(self, function: str, *operands: Any) -> Array:
        return self.builder.apply(function, *operands)


Operator = Callable[[Node], Array | Sequence[Array]]


def known(tensor: Array, what: str) -> Array:
    if is_variable(tensor):
        raise UnsupportedError(f"computes its {what} from the input's values, but that must be known at export")
    return tensor


def one_kind(builder: Builder, tensors: Sequence[Array]) -> list[Array]:
    """All as addresses if any depends on the input, so that NumPy can join them."""
    return [builder.as_addresses(each) for each in tensors] if any(map(is_variable, tensors)) else list(tensors)


def padded(builder: Builder, x: Array, widths: Sequence[tuple[int, int]], value: Any) -> Array:
    if not np.any(widths):
        return x
    x, fill = one_kind(builder, [x, np.asarray(value).reshape(())])
    result = np.empty(checked_shape([a + size + b for size, (a, b) in zip(x.shape, widths, strict=True)]), x.dtype)
    result[...] = fill
    result[tuple(slice(before, before + size) for size, (before, _) in zip(x.shape, widths, strict=True))] = x
    return result
