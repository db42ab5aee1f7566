"""How large a model is, and whether it fits."""

import io
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bms_core.inference import (
    Backend,
    Branches,
    Conv1D,
    Graph,
    Layer,
    Model,
    Neighbours,
    Pool1D,
    Products,
    SupportVectors,
    Trees,
    TreeSum,
)
from bms_core.inference.arithmetic import PAIRED
from bms_core.inference.branches import widths
from codegen.cortex_m import build_image
from codegen.exporter.executor import FLAGS
from codegen.exporter.sources import entry_points
from codegen.installation import install_command
from codegen.toolchain import BuildError, Sources
from plant.files.errors import InputError

MAX_CONSTANTS = {"compact": 2_000_000, "m2cgen": 400_000}  # m2cgen's code would take many minutes to compile
MAX_M2CGEN_TERMS = 10_000  # in one sum, over which it recurses
MAX_LEAF_VALUES = 20_000_000
MAX_LAYERS = 1000
MAX_WIDTH = 65_536  # its working arrays must fit this computer's stack
MAX_OPERATIONS = 30_000_000
DEFAULT_TREE_DEPTH = 12
PAIRED_COST = 10  # times that of single precision
SHRINK_ADVICE = "Fit a smaller model: fewer or shallower trees, narrower layers, fewer stored points"


class TooLargeError(RuntimeError):
    """The model does not fit the stated flash. The command line prints the message and exits with 1."""

    def __init__(self, size: str, budget_bytes: int, advice: str) -> None:
        super().__init__(f"The model needs {size} bytes of flash, and the budget is {budget_bytes:,}. {advice}.")


def operations(model: Model) -> int:
    """Roughly the work of one call, in multiplications or comparisons of single floats."""
    return _count_operations(model) * (PAIRED_COST if model.arithmetic("compact") is PAIRED else 1)


def check_size(model: Model, backend: Backend, budget_bytes: int | None = None) -> None:
    """Rejects a model that cannot fit, or would take too long to build and verify, before any C is written."""
    sized = list(_with_outputs(model.layers, model.inputs))
    layers, widest = [layer for layer, _ in sized], max(model.inputs, *(outputs for _, outputs in sized))
    leaves = sum(layer.leaves.size for layer in layers if isinstance(layer, Trees))
    values = sum(layer.values.size for layer in layers if isinstance(layer, Neighbours))
    check_tables(constants(model), leaves + values, backend, budget_bytes)
    _check(len(layers), MAX_LAYERS, "layers")
    _check(widest, MAX_WIDTH, "values in one input or layer")
    if not model.has_graph:  # a graph has a limit of its own
        _check(_count_operations(model), MAX_OPERATIONS, "multiplications or comparisons in one call")
    if backend == "m2cgen":
        vectors = (len(layer.vectors) for layer in layers if isinstance(layer, SupportVectors))
        boosted = (layer for layer in layers if isinstance(layer, TreeSum) and layer.leaves.shape[1] == 1)
        trees = (int(np.bincount(layer.first_output).max()) for layer in boosted)
        _check(max([widest, *vectors, *trees]), MAX_M2CGEN_TERMS, "terms in one sum for the m2cgen back end")


def constants(model: Model) -> int:
    """The number of weights, coordinates and thresholds."""
    return sum(_constants(layer) for layer, _ in _with_outputs(model.layers, model.inputs))


def check_tables(constants: int, leaf_values: int, backend: Backend, budget_bytes: int | None) -> None:
    if budget_bytes is not None and 4 * constants > budget_bytes:  # a split with its leaf takes as much as a weight
        raise TooLargeError(f"more than {4 * constants:,}", budget_bytes, SHRINK_ADVICE)
    _check(constants, MAX_CONSTANTS[backend], f"weights or thresholds for the {backend} back end")
    _check(leaf_values, MAX_LEAF_VALUES, "outputs stored in leaves or neighbours")


def check_flash(sources: Sources, name: str, model: Model, backend: Backend, budget_bytes: int) -> int:
    """The flash that the export adds to a Cortex-M4 image at -Os, if that is within the budget."""
    size = _flash_bytes(build_image(sources, "cortex-m4", flags=FLAGS, keep=entry_points(model, name)))
    size -= _flash_bytes(build_image({}, "cortex-m4", flags=FLAGS, keep=[]))
    if size > budget_bytes:
        advice = "Use the compact back end" if backend == "m2cgen" else SHRINK_ADVICE
        if model.arithmetic(backend) is PAIRED:
            advice += ". The precision single would halve its weights"
        raise TooLargeError(f"{size:,}", budget_bytes, advice)
    return size


def _check(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"The model has {count:,} {what}, and the limit is {limit:,}. {SHRINK_ADVICE}.")


def _count_operations(model: Model) -> int:
    total = model.inputs
    for layer, outputs in _with_outputs(model.layers, model.inputs):
        total += outputs
        if isinstance(layer, Trees):
            total += len(layer.roots) * (DEFAULT_TREE_DEPTH + layer.leaves.shape[1])
        elif isinstance(layer, Graph):
            total += layer.cost
        elif isinstance(layer, Products):
            total += layer.factors.size
        elif isinstance(layer, Pool1D):
            total += layer.size * outputs
        else:
            total += _constants(layer) * (outputs // len(layer.bias) if isinstance(layer, Conv1D) else 1)
    return total


def _with_outputs(layers: Sequence[Layer], inputs: int) -> Iterator[tuple[Layer, int]]:
    """Each layer, those inside branches too, and the length of its result."""
    sizes = widths(layers, inputs)
    for layer, given, outputs in zip(layers, sizes, sizes[1:], strict=False):
        yield layer, outputs
        for branch in layer.branches if isinstance(layer, Branches) else ():
            yield from _with_outputs(branch, given)


def _constants(layer: Layer) -> int:
    if isinstance(layer, Trees):
        return int(np.count_nonzero(layer.right))
    if isinstance(layer, Graph):
        return layer.constants.size
    return sum(getattr(layer, name).size for name, (dtype, _) in layer.ARRAYS.items() if dtype is np.float64)


def _flash_bytes(image: Path) -> int:
    try:
        from elftools.elf.elffile import ELFFile
    except ImportError:
        raise BuildError(f"Measuring flash needs the microcontroller tools: {install_command('mcu')}") from None
    return sum(segment["p_filesz"] for segment in ELFFile(io.BytesIO(image.read_bytes())).iter_segments("PT_LOAD"))
