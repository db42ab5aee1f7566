import re

import numpy as np
import pytest
from onnx import TensorProto, helper

from codegen.exporter.onnx.convert import convert
from codegen.exporter.onnx.walk import SUPPORTED
from tests.codegen.exporter.onnx.graphs import assert_close, c_scores, onnxruntime_scores, parsed, random_inputs
from tests.codegen.exporter.onnx.node_cases import node_cases
from tests.conftest import ROOT

MIN_PASSING_CASES = 900
REASONS = "type|float32|converts to|empty|in its outputs|NaN|training mode|indices|each of its steps|dilations with"

# What the onnx package has no case for: (the input's shape, the nodes, the weights)
RECURRENT = {"w": (1, 27, 3), "r": (1, 27, 9), "b": (1, 54)}
LSTM = {"w": (2, 36, 3), "r": (2, 36, 9), "b": (2, 72), "h": (2, 2, 9), "c": (2, 2, 9), "p": (2, 27)}
GRAPHS = {
    "the GRU of PyTorch": ([5, 2, 3], "y = GRU <hidden_size = 9, linear_before_reset = 1> (x, w, r, b)", RECURRENT),
    "a reversed GRU": ([5, 2, 3], 'y = GRU <hidden_size = 9, direction = "reverse"> (x, w, r, b)', RECURRENT),
    "the gates of old Keras": (
        [5, 2, 3],
        'y = GRU <hidden_size = 9, activations = ["HardSigmoid", "LeakyRelu"], activation_alpha = [0.3, 0.1], '
        "activation_beta = [0.4]> (x, w, r, b)",
        RECURRENT,
    ),
    "an LSTM with every input": (
        [5, 2, 3],
        'a, e, y = LSTM <hidden_size = 9, direction = "bidirectional", clip = 0.7> (x, w, r, b, , h, c, p)',
        LSTM,
    ),
    "an LSTM with coupled gates": (
        [5, 2, 3],
        'y = LSTM <hidden_size = 9, direction = "bidirectional", input_forget = 1> (x, w, r, b)',
        LSTM,
    ),
    "a wide convolution in groups": (
        [1, 4, 11],
        "y = Conv <group = 2, strides = [2], dilations = [2], pads = [3, 1]> (x, w, b)",
        {"w": (18, 2, 3), "b": (18,)},
    ),
    "the last, partial window of PyTorch": (
        [1, 2, 8],
        "y = AveragePool <kernel_shape = [3], strides = [2], pads = [1, 1], ceil_mode = 1, count_include_pad = 1> (x)",
        {},
    ),
    "the projections of Keras": ([1, 5, 3], 'y = Einsum <equation = "abc,cde->abde"> (x, w)', {"w": (3, 2, 9)}),
    "attention as a sum": ([2, 5, 3], 'y = Einsum <equation = "...qd,...kd->...qk"> (x, x)', {}),
    "an implicit sum": ([2, 5], 'y = Einsum <equation = "ba,bc"> (x, w)', {"w": (2, 3)}),
    "truth values": ([7], "a = Cast <to = 9> (x) b = Less(x, w) c = And(a, b) y = CastLike(c, x)", {"w": (7,)}),
    "powers": (
        [7],
        "a = Abs(x) b = Pow(a, p) c = Pow(x, q) y = Add(b, c)",
        {"p": np.float32(-1.5), "q": np.float32(5)},
    ),
    "softmax before opset 13": ([2, 3, 4], "y = Softmax(x)", {}),
}


@pytest.fixture(scope="module")
def cases():
    return node_cases()


@pytest.mark.long
def test_each_case_of_the_onnx_package_passes_or_is_refused_for_a_stated_limit(cases):
    ran = [case for case in cases if case.model]
    assert [case.name for case in ran if not case.is_met_by(case.model.scores(case.x))] == []
    assert [case.refusal for case in cases if case.refusal and not re.search(REASONS, case.refusal)] == []
    assert len(ran) >= MIN_PASSING_CASES
    # Their cases have other types, or a loop that changes from step to step. Other tests cover them.
    assert SUPPORTED - {case.operator for case in ran} <= {"Cast", "CastLike", "Einsum", "Loop"}


@pytest.mark.long
def test_the_c_passes_those_cases_with_the_bits_of_python(cases):
    ran = [case for case in cases if case.model and case.operator and not case.at_export]
    for case, (found,) in zip(ran, c_scores([(case.model, case.x[None]) for case in ran]), strict=True):
        assert case.is_met_by(found), case.name
        assert found.tobytes() == case.model.scores(case.x).tobytes(), case.name


def test_forms_that_those_cases_lack():
    calls, expected = [], []
    for name, (shape, nodes, weights) in GRAPHS.items():
        proto = parsed(shape, nodes, 11 if "before opset 13" in name else 19, **weights)
        x = random_inputs(shape, 5)
        calls.append((convert(proto).model, x.reshape(5, -1)))
        expected.append(onnxruntime_scores(proto, x))
    for name, (model, x), found, wanted in zip(GRAPHS, calls, c_scores(calls), expected, strict=True):
        assert found.tobytes() == model.scores(x).tobytes(), name
        assert_close(found, wanted, name)


def test_the_manual_lists_the_supported_operators():
    table = (ROOT / "docs/how-to/onnx.md").read_text(encoding="utf-8").partition("| Kind | Operators |")[2]
    assert set(re.findall(r"`(\w+)`", table.partition("\n\n")[0])) == SUPPORTED


def test_a_function_in_the_file_is_inlined():
    proto = parsed([4], "y = own.Twice(x)")
    twice = helper.make_node("Add", ["a", "a"], ["b"])
    proto.functions.append(helper.make_function("own", "Twice", ["a"], ["b"], [twice], proto.opset_import))
    proto.opset_import.append(helper.make_opsetid("own", 1))
    assert convert(proto).model.scores([1, 2, 3, 4]).tolist() == [2, 4, 6, 8]


def test_inputs_and_outputs_follow_one_another():
    proto = parsed([2], "y = Sub(x, other) z = Neg(other)")
    proto.graph.input.append(helper.make_tensor_value_info("other", TensorProto.FLOAT, ["batch"]))
    proto.graph.output.append(helper.make_tensor_value_info("z", TensorProto.FLOAT, [1]))
    assert convert(proto).model.scores([5, 7, 1]).tolist() == [4, 6, -1]
