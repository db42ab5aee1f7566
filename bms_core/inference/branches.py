"""Layers side by side. In C: the exporter writes one branch after the other."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from bms_core.inference.arithmetic import Arithmetic, Array
from bms_core.inference.layer import Layer


@dataclass(frozen=True, eq=False)
class Branches(Layer):
    """Each branch is a sequence of layers that takes the whole input. Their results follow one another."""

    branches: Sequence[Sequence[Layer]]

    def outputs(self, inputs: int) -> int:
        self.require(self.branches and all(self.branches), "there must be a branch, and each must have a layer")
        self.require(not any(layer.FINAL for branch in self.branches for layer in branch), "a layer must end the model")
        return sum(widths(branch, inputs)[-1] for branch in self.branches)

    def apply(self, ar: Arithmetic, x: Array) -> Array:
        return np.hstack([reduce(lambda values, layer: layer.apply(ar, values), own, x) for own in self.branches])


def widths(layers: Sequence[Layer], inputs: int) -> list[int]:
    """The length of the vector before each layer, and after the last."""
    found = [inputs]
    for layer in layers:
        found.append(layer.outputs(found[-1]))
    return found


def every_layer(layers: Sequence[Layer], prefix: str = "") -> Iterator[tuple[str, Layer]]:
    """Each layer with its place, those inside branches too: "1.0.2" is layer 2 of branch 0 of layer 1."""
    for index, layer in enumerate(layers):
        yield f"{prefix}{index}", layer
        for number, branch in enumerate(layer.branches if isinstance(layer, Branches) else ()):
            yield from every_layer(branch, f"{prefix}{index}.{number}.")
