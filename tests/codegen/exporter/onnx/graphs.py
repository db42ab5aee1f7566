"""Small ONNX models for the tests, and onnxruntime's answers to them."""

from pathlib import Path

import numpy as np
import onnx
import onnxruntime
from onnx import numpy_helper, parser

MODELS = Path(__file__).parent / "models"


def exported(name):
    """A file that PyTorch or Keras wrote."""
    return onnx.load(MODELS / f"{name}.onnx")


def parsed(text, opset=17, **weights):
    """A graph in ONNX's text form. A weight is an array, or a shape to fill with random numbers."""
    model = parser.parse_model(f'<ir_version: 10, opset_import: ["" : {opset}]> test {text}')
    rng = np.random.default_rng(0)
    for name, value in weights.items():
        values = rng.normal(0, 0.5, value).astype(np.float32) if isinstance(value, tuple) else np.asarray(value)
        model.graph.initializer.append(numpy_helper.from_array(values, name))
    return model


def onnxruntime_scores(proto, x):
    """For a model with one input. `x` has a row for each call, with the input's shape."""
    session = onnxruntime.InferenceSession(proto.SerializeToString())
    name = session.get_inputs()[0].name
    return np.array([np.concatenate([out.ravel() for out in session.run(None, {name: row})]) for row in x])


def random_inputs(shape, rows=20):
    return np.random.default_rng(1).normal(size=(rows, *shape)).astype(np.float32)


def assert_close(found, expected):
    assert np.shape(found) == np.shape(expected)
    assert np.abs(found - expected).max() <= 1e-5 * np.abs(expected).max()
