"""The C that leads through a sequence of layers, and the working arrays between them."""

from collections.abc import Callable, Sequence

from bms_core.inference import Branches, Clip, Forest, Layer, Model, Scale, Trees
from bms_core.inference.arithmetic import SINGLE
from bms_core.inference.branches import widths
from codegen.exporter.c_text import block, indent
from codegen.exporter.compact import LayerContext
from codegen.exporter.program import Program

Emitter = Callable[[Layer, LayerContext], list[str]]


def evaluation(model: Model, program: Program, emit: Emitter) -> list[str]:
    """Statements that lead from `x` to `out`."""
    lines, current = [], "x"
    if not model.takes_any_input:
        sizes = f"x, {model.inputs}u, out, {model.widths[-1]}u"
        mask = program.integers("takes_nan", model.nan_mask)
        refused = f"ml_refused_unless_missing({sizes}, {mask})" if model.takes_nan else f"ml_refused({sizes})"
        lines += block(f"if ({refused})", ["return;"])
    if program.ar is not SINGLE and not isinstance(model.layers[0], Trees):
        current = program.working_array("a", model.inputs)
        lines.append(f"ml_widen_all(x, {current}, {model.inputs}u);")
    current = _chain(model.layers, LayerContext(program, "layer", current, "", model.inputs, 0), emit, lines)
    return lines if current == "out" else [*lines, f"ml_narrow_all({current}, out, {model.widths[-1]}u);"]


def _chain(layers: Sequence[Layer], start: LayerContext, emit: Emitter, lines: list[str], depth: int = 0) -> str:
    """Adds to `lines`, and returns the array of the result. Each depth of branches uses two arrays in turn."""
    program, current, sizes = start.program, start.x, widths(layers, start.inputs)
    first, second = (f"{letter}{depth or ''}" for letter in "ab")
    for number, (layer, inputs, outputs) in enumerate(zip(layers, sizes, sizes[1:], strict=False), 1):
        in_place = isinstance(layer, Scale | Clip) and current in (first, second)
        target = current if in_place else second if current == first else first
        target = "out" if isinstance(layer, Forest) else program.working_array(target, outputs)  # it gives floats
        if isinstance(layer, Trees) and current != "x" and program.ar is not SINGLE:  # they take floats
            lines.append(f"ml_narrow_all({current}, {program.working_array('rounded', inputs, 'float')}, {inputs}u);")
            current = "rounded"
        step = LayerContext(program, f"{start.tag}{number}", current, target, inputs, outputs)
        lines += _branches(layer, step, emit, depth + 1) if isinstance(layer, Branches) else emit(layer, step)
        current = target
    return current


def _branches(layer: Branches, step: LayerContext, emit: Emitter, depth: int) -> list[str]:
    lines, filled = [], 0
    for number, branch in enumerate(layer.branches, 1):
        own: list[str] = []
        start = LayerContext(step.program, f"{step.tag}_branch{number}_", step.x, "", step.inputs, 0)
        result, outputs = _chain(branch, start, emit, own, depth), widths(branch, step.inputs)[-1]
        lines += ["{", *indent([*own, f"ml_copy({result}, &{step.out}[{filled}], {outputs}u);"]), "}"]
        filled += outputs
    return lines
