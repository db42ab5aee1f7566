import contextlib
import sys

import numpy as np
import onnx
import pytest

from codegen.exporter import VerificationError, export_model
from codegen.exporter.model_files import load_estimator
from codegen.exporter.onnx import reading
from codegen.exporter.onnx.operators import OPERATORS
from codegen.exporter.sources import model_sources
from codegen.toolchain import BuildError
from plant.files.errors import InputError
from tests.codegen.exporter.onnx.graphs import MODELS, parsed

DENSE = parsed([1, 30], "y = MatMul(x, w)", w=(30, 20))


def with_type(proto, kind):
    proto.graph.input[0].type.tensor_type.elem_type = kind
    return proto


REFUSED = {
    "operators": (parsed([4], "a = Tan(x) y = CumSum(a, i)", i=0), "uses the operators CumSum, Tan, which"),
    "domain": (parsed([4], "y = com.microsoft.Relu(x)"), "the operator com.microsoft.Relu"),
    "trees": (parsed([4], "y = ai.onnx.ml.TreeEnsembleRegressor(x)"), "export that model's own file"),
    "quantised": (parsed([4], "y = QuantizeLinear(x, x)"), "from before it was quantised"),
    "doubles": (with_type(parsed([4], "y = Relu(x)"), onnx.TensorProto.DOUBLE), 'input "x" has the type double'),
    "old": (parsed([4], "y = Relu(x)", opset=6), "uses opset 6"),
    "dynamic": (parsed(["batch", "steps", 3], "y = Relu(x)"), r"\(batch, steps, 3\).*--input-shape 1,20,3"),
    "time first": (parsed(["seq_len", 1, 3], "y = Relu(x)"), "--input-shape 20,1,3"),
    "indices": (parsed([4], "i = Cast <to = 7> (x) y = Gather(x, i)"), "Cast node number 1 converts .* to int64"),
    "sine": (parsed([4], "y = Sin(x)"), "Sin node number 1 is supported only for constants"),
    "shapes": (parsed([4], "y = Add(x, w)", w=(3,)), r"Add node number 1 does not fit .* \(4,\), \(3,\)"),
    "diverged": (parsed([1], "y = Add(x, w)", w=np.float32("nan")), "NaN among its weights"),
    "unknown name": (parsed([4], "y = Add(x, missing)"), "is not valid ONNX"),
    "wide": (parsed([70_000], "y = Relu(x)"), "70,000 values in its inputs"),
    "huge": (parsed([1], "y = Expand(x, s)", s=[10**6, 10**6]), "tensor of 1,000,000,000,000 values"),
    "slow": (
        parsed([1], "a = Expand(x, s) y = MatMul(a, a)", s=[1000, 1000]),
        "limit of 300,000,000 multiplications",
    ),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_model_is_refused_with_the_cause(tmp_path, case):
    proto, message = REFUSED[case]
    onnx.save(proto, tmp_path / "net.onnx")
    with pytest.raises(InputError, match=f"net.onnx: .*{message}"):
        load_estimator(tmp_path / "net.onnx")


def test_dynamic_dimensions_are_a_batch_of_one_or_are_given(tmp_path):
    onnx.save(parsed([7, "batch_size", 3], "y = Relu(x)"), path := tmp_path / "named by its content")
    assert load_estimator(path).model.inputs == 21
    assert load_estimator(path, [7, 2, 3]).model.inputs == 42
    with pytest.raises(InputError, match=r"\(7, batch_size, 3\), which \(1, 7, 3\) does not fit"):
        load_estimator(path, [1, 7, 3])


def test_weights_in_another_file_are_read_from_beside_the_model(tmp_path, monkeypatch):
    (folder := tmp_path / "model").mkdir()
    path, proto = folder / "net.onnx", onnx.load_from_string(DENSE.SerializeToString())
    onnx.save(proto, path, save_as_external_data=True, location="net.onnx.data")
    weights = onnx.numpy_helper.to_array(DENSE.graph.initializer[0])
    assert load_estimator(path).model.scores(np.eye(30)).tolist() == weights.tolist()
    with pytest.raises(InputError, match="another file, which was not loaded"):
        export_model(onnx.load(path, load_external_data=False), "m")
    with monkeypatch.context() as patch:
        patch.setattr(reading, "MAX_BYTES", 2000)
        with pytest.raises(InputError, match="larger than the limit"):
            load_estimator(path)
    (tmp_path / "outside").write_bytes(content := (folder / "net.onnx.data").read_bytes())
    (folder / "net.onnx.data").write_bytes(content[:100])
    with pytest.raises(InputError, match=r'cannot be read from "net\.onnx\.data"'):
        load_estimator(path)
    (folder / "net.onnx.data").unlink()
    with pytest.raises(InputError, match=r'"net\.onnx\.data", which is missing'):
        load_estimator(path)
    proto.graph.initializer[0].external_data[0].value = "../outside"
    path.write_bytes(proto.SerializeToString())
    with pytest.raises(InputError, match=r'cannot be read from "\.\./outside"'):
        load_estimator(path)


def test_a_damaged_file_is_refused_or_read_but_never_crashes(tmp_path):
    rng, refused = np.random.default_rng(0), 0
    for name in ("pytorch_dynamo_tcn", "pytorch_dynamo_cnn", "keras_rnn") * 25:
        content = bytearray((MODELS / f"{name}.onnx").read_bytes())
        content[rng.integers(len(content))] = rng.integers(256)
        (tmp_path / "net.onnx").write_bytes(content[: rng.choice([len(content), rng.integers(1, len(content))])])
        refused += 1
        with contextlib.suppress(InputError):
            load_estimator(tmp_path / "net.onnx")
            refused -= 1
    assert 30 < refused < 75


def test_names_stay_text_in_the_header(tmp_path):
    proto = parsed([4], "y = Relu(x)")
    proto.graph.input[0].name = proto.graph.node[0].input[0] = "*/ #error \x1b[2J"
    onnx.save(proto, tmp_path / "net.onnx")
    header = model_sources(load_estimator(tmp_path / "net.onnx").model, "m")["m.h"]
    assert r'"\u002a/ #error \u001b[2J": [4]' in header


@pytest.mark.parametrize(
    ("option", "message"), [({"precision": "paired"}, "float32"), ({"backend": "m2cgen"}, "compact")]
)
def test_other_arithmetic_is_refused(option, message):
    with pytest.raises(InputError, match=message):
        export_model(DENSE, "m", **option)


def test_a_wrong_conversion_is_not_verified(monkeypatch):
    monkeypatch.setitem(OPERATORS, "Neg", lambda node: node.apply("mul", node.input(0), -1.00003))
    with pytest.raises(VerificationError, match=r"differ in their scores, by \d\.\de-05"):
        export_model(parsed([4], "y = Neg(x)"), "m")


def test_a_difference_that_comes_from_onnxruntime_is_counted_and_not_hidden():
    """Its sigmoid is right to about 1e-7, which is a large part of a small result."""
    proto = parsed([1], "s = Sigmoid(x) y = Log(s)")
    checked = export_model(proto, "m", samples=[-12, -3, -2, -1, 0, 1, 2, 3]).verification
    assert checked.ties > 0
    assert checked.arithmetic_error <= 1e-5 < checked.largest_error


def test_a_model_that_gives_no_number_is_not_verified():
    with pytest.raises(VerificationError, match="Too little was verified"):
        export_model(parsed([4], "a = Sub(x, x) y = Log(a)"), "m")


def test_without_the_extra_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    with pytest.raises(BuildError, match="needs the extra onnx: pip install"):
        load_estimator(MODELS / "keras_mlp.onnx")
