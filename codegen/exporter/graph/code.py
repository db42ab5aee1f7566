"""The operations of a graph as C loops."""

from collections.abc import Iterable, Mapping, Sequence

from bms_core.inference import Graph, Recurrent
from bms_core.inference.graph.functions import SERIES
from bms_core.inference.graph.operations import Operation, View
from codegen.exporter.c_text import block, function, loop
from codegen.exporter.compact import LayerContext, statements
from codegen.exporter.program import Program

INDICES = "ijklmnpqrsuv"
REPEAT = "t"
C_NAMES = {"logistic": "graph_logistic", "tanh": "graph_tanh"}  # other layers have functions of these names
MIN_SUMS_FOR_KERNEL = 8  # as many as ml_add_products takes at a time


@statements.register
def _graph(layer: Graph, step: LayerContext) -> list[str]:
    names = _memory_names(layer, step.program, step.tag) | {"x": step.x, "out": step.out}
    if layer.sizes["work"]:
        step.program.working_array("work", layer.sizes["work"])
    lines = [] if "x" in layer.sizes else [f"(void){step.x};"]
    for repeats, operations in layer.blocks:
        body = _statements(operations, names)
        moves = any(view.step for operation in operations for view in operation.views)
        lines += loop(repeats, body, REPEAT) if repeats > 1 or moves else body
    return lines


@statements.register
def _recurrent(layer: Recurrent, step: LayerContext) -> list[str]:
    """Steps through the window, so that no layer's sequence of outputs is ever stored."""
    program, advance = step.program, f"{step.tag}_advance"
    names = _memory_names(layer, program, step.tag) | {name: name for name in ("x", "out", "state")}
    program.functions[advance] = "/* One sample. Without `out`, it only updates the state. */\n" + function(
        f"static void ml_{advance}(float *state, const float *x, float *out, float *work)",
        [
            *(f"(void){name};" for name in ("state", "x", "work") if not layer.sizes.get(name)),
            *_statements(layer.update, names),
            *block("if (out)", _statements(layer.readout, names)),
        ],
    )
    state = program.working_array("state", len(layer.initial_state))
    work = program.working_array("work", max(layer.sizes["work"], 1))
    sample = f"&{step.x}[{step.inputs // layer.steps}u * {REPEAT}]"
    last_only = f"{REPEAT} == {layer.steps - 1}u ? {step.out} : 0"
    out = f"&{step.out}[{layer.sizes['out']}u * {REPEAT}]" if layer.every_step else last_only
    return [
        *reset_statements(layer, program, step.tag, state),
        *loop(layer.steps, [f"ml_{advance}({state}, {sample}, {out}, {work});"], REPEAT),
    ]


def reset_statements(layer: Recurrent, program: Program, tag: str, state: str) -> list[str]:
    if layer.initial_state.view("u4").any():
        initial = program.floats(f"{tag}_initial_state", layer.initial_state)
        return [f"ml_copy({initial}, {state}, {len(layer.initial_state)}u);"]
    return [f"ml_fill({state}, 0.0f, {len(layer.initial_state)}u);"]


def _memory_names(layer: Graph, program: Program, tag: str) -> dict[str, str]:
    for name, series in SERIES.items():
        program.floats(name, series)
    return {"constants": program.floats(f"{tag}_constants", layer.constants), "work": "work"}


def _statements(operations: Iterable[Operation], names: Mapping[str, str]) -> list[str]:
    return [line for each in operations for line in _with_kernel(each, names) or _as_loops(each, names)]


def _as_loops(operation: Operation, names: Mapping[str, str]) -> list[str]:
    result, first, *others = (_element(view, names) for view in operation.views)
    axes, call = range(len(operation.shape)), f"ml_{C_NAMES.get(operation.function, operation.function)}"
    if operation.folded:
        terms = _nested(operation, axes[: operation.folded], [f"value = {call}({', '.join(['value', *others])});"])
        body = [f"float value = {first};", *terms, f"{result} = value;"]
        return _nested(operation, axes[operation.folded :], body) if axes[operation.folded :] else block("", body)
    value = first if operation.function == "identity" else f"{call}({', '.join([first, *others])})"
    return _nested(operation, axes, [f"{result} = {value};"])


def _with_kernel(operation: Operation, names: Mapping[str, str]) -> list[str] | None:
    """A vector times a matrix, which is where nearly all the time goes. None for any other operation."""
    if operation.function != "add_product" or not 0 < operation.folded < len(operation.shape):
        return None
    result, start, x, weights = operation.views
    term, last = operation.folded - 1, len(operation.shape) - 1
    count, terms = operation.shape[last], operation.shape[term]
    if (
        count < MIN_SUMS_FOR_KERNEL
        or (weights.strides[term], weights.strides[last], x.strides[last]) != (count, 1, 0)
        or min(x.strides[term], result.strides[last]) < 0
    ):
        return None
    sums, vector, matrix = (f"&{_element(view, names, without=(term, last))}" for view in (result, x, weights))
    call = (
        f"ml_add_products({sums}, {count}u, {result.strides[last]}u, {vector}, {terms}u, {x.strides[term]}u, {matrix});"
    )
    begin = _nested(operation, [last], [f"{_element(result, names)} = {_element(start, names)};"])
    body = [*(begin if start != result else []), *_nested(operation, range(term), [call])]
    return _nested(operation, range(operation.folded, last), body)


def _nested(operation: Operation, axes: Sequence[int], body: list[str]) -> list[str]:
    for axis in reversed(axes):
        body = loop(operation.shape[axis], body, INDICES[axis])
    return body


def _element(view: View, names: Mapping[str, str], without: Sequence[int] = ()) -> str:
    strides = {INDICES[axis]: stride for axis, stride in enumerate(view.strides) if axis not in without}
    place = f"{view.offset}u"
    for index, stride in ({REPEAT: view.step} | strides).items():
        if stride:
            place += (" + " if stride > 0 else " - ") + (index if abs(stride) == 1 else f"{abs(stride)}u * {index}")
    return f"{names[view.memory]}[{place.removeprefix('0u + ')}]"
