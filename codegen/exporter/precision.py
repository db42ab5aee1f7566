"""When `auto` takes paired precision without trying single, and what that costs."""

from typing import TYPE_CHECKING

import numpy as np

from bms_core.inference import Interpolation, Model, Neighbours, Trees
from bms_core.inference.arithmetic import Array
from bms_core.inference.branches import every_layer
from codegen.exporter.inputs import known_regions

if TYPE_CHECKING:
    from codegen.exporter.reference import Reference

M4_TIMES, M0_TIMES = 5, 17  # the cycles of single precision, for the network in benchmarks/bench_export.py


def reason_for_paired(reference: "Reference", samples: Array | None) -> str:
    steps = Neighbours | Interpolation if reference.is_folded else Neighbours | Interpolation | Trees
    if any(isinstance(layer, steps) or layer.RANKS_APART for _, layer in every_layer(reference.model.layers)):
        return "the scores move in steps, which a rounding error could cross"
    if not reference.is_folded and not known_regions(reference.model, reference.first, samples):
        return "the model does not say how large its inputs are; with samples, single precision may be enough"
    return ""


def cost_of_paired(model: Model) -> str:
    layers = [layer for _, layer in every_layer(model.layers)]
    weights = sum(
        getattr(layer, name).size for layer in layers for name, (kind, _) in layer.ARRAYS.items() if kind is np.float64
    )
    where = " outside the trees" * any(isinstance(layer, Trees) for layer in layers)
    return (
        f"{8 * weights:,} bytes of weights instead of {4 * weights:,}, and{where} typically {M4_TIMES} times the "
        f"cycles of single precision on a Cortex-M4, or {M0_TIMES} times without an FPU"
    )
