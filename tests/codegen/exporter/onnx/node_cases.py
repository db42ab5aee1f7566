"""The onnx package's own test cases for the operators that bmsloop supports.

`python -m tests.codegen.exporter.onnx.node_cases` prints how many pass and why the others are refused.
"""

import re
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
from onnx import ModelProto, TensorProto, helper, numpy_helper
from onnx.backend.test.case.node import collect_testcases

from bms_core.inference import Model
from codegen.exporter.onnx.convert import MIN_OPSET, convert
from codegen.exporter.onnx.walk import SUPPORTED, nodes_of
from plant.files.errors import InputError

WRITTEN_TO_FOUR_DECIMALS = {"test_averagepool_2d_ceil_last_window_starts_on_pad"}


class Case(NamedTuple):
    name: str
    operator: str  # empty for a function that is written out as other operators
    model: Model | None
    x: np.ndarray
    expected: list[np.ndarray]
    refusal: str = ""
    at_export: bool = False  # whether no input could stay an input, so that the C only holds the result

    def is_met_by(self, scores):
        parts = np.split(scores, np.cumsum([output.size for output in self.expected]))
        tolerance = 1e-3 if self.name in WRITTEN_TO_FOUR_DECIMALS else 1e-5
        return not parts[-1].size and all(_close(*pair, tolerance) for pair in zip(parts, self.expected, strict=False))


def node_cases():
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        every = collect_testcases()
    return [_converted(case) for case in every if {node.op_type for node in nodes_of(case.model.graph)} <= SUPPORTED]


def _converted(case):
    """The cases pass everything as inputs, even shapes. An export needs those as constants, as frameworks write them.

    So as many as possible stay inputs: all that are finite float32, or else the first, or else none.
    """
    given, expected = ([_array(value) for value in values] for values in case.data_sets[0])
    operator = "" if "_expanded" in case.name else case.model.graph.node[-1].op_type
    floats = [place for place, value in enumerate(given) if _is_plain_float32(value)]
    for variable in (floats, floats[:1], []):
        try:
            model = convert(_with_constants(case.model, given, variable)).model
        except InputError as error:
            refusal = str(error)
        else:
            x = np.concatenate([given[place].ravel() for place in variable] or [np.zeros(1, np.float32)])
            outputs = [value.astype(np.float32).ravel() for value in expected]
            return Case(case.name, operator, model, x, outputs, at_export=not variable)
    return Case(case.name, operator, None, np.zeros(0), [], refusal)


def _with_constants(original, given, variable):
    (model := ModelProto()).CopyFrom(original)
    graph = model.graph
    for opset in model.opset_import:  # a case has the opset in which its operator last changed
        opset.version = max(opset.version, MIN_OPSET)
    for place, (value, declared) in enumerate(zip(given, graph.input, strict=True)):
        if place not in variable and isinstance(value, np.ndarray):
            graph.initializer.append(numpy_helper.from_array(value, declared.name))
    if not variable:
        graph.input.append(helper.make_tensor_value_info("unused", TensorProto.FLOAT, [1]))
    for output in graph.output:  # only float32 can leave a model, so shapes and truth values are converted
        if output.type.tensor_type.elem_type in (TensorProto.BOOL, TensorProto.INT32, TensorProto.INT64):
            graph.node.append(helper.make_node("Cast", [output.name], [f"{output.name}_float"], to=TensorProto.FLOAT))
            output.name, output.type.tensor_type.elem_type = f"{output.name}_float", TensorProto.FLOAT
    return model


def _array(value):
    if isinstance(value, TensorProto):
        return numpy_helper.to_array(value)
    return np.asarray(value) if isinstance(value, np.generic) else value


def _is_plain_float32(value):
    return isinstance(value, np.ndarray) and value.dtype == np.float32 and value.size and np.isfinite(value).all()


def _close(found, expected, tolerance):
    scale = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    return np.allclose(found, expected, rtol=0, atol=tolerance * scale, equal_nan=True)


if __name__ == "__main__":
    cases = node_cases()
    for kind, own in (("single nodes", True), ("expanded functions", False)):
        part = [case for case in cases if bool(case.operator) == own]
        ran = [case for case in part if case.model]
        wrong = [case.name for case in ran if not case.is_met_by(case.model.scores(case.x))]
        print(
            f"{kind}: {len(ran) - len(wrong)} pass, {len(part) - len(ran)} are refused, {len(wrong)} are wrong", *wrong
        )
        print(f"  of those that pass, {sum(case.at_export for case in ran)} are computed wholly at export")
        reasons = Counter(re.sub(r'".*?"| number \d+|(?<=type )\w+', "", case.refusal) for case in part if case.refusal)
        print(*(f"  {count:4} {reason}" for reason, count in reasons.most_common()), sep="\n")
    print("no passing case:", *sorted(SUPPORTED - {case.operator for case in cases if case.model}))
