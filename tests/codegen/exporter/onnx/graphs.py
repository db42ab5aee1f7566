"""Small ONNX models for the tests, and the answers of onnxruntime and of the C."""

from pathlib import Path

import cffi
import numpy as np
import onnx
import onnxruntime
from onnx import numpy_helper, parser

from codegen.exporter.sources import model_sources
from codegen.toolchain import STRICT_FLAGS, build_shared_library

MODELS = Path(__file__).parent / "models"


def exported(name):
    """A file that PyTorch or Keras wrote."""
    return onnx.load(MODELS / f"{name}.onnx")


def parsed(shape, nodes, opset=17, **weights):
    """A graph from x to y, in ONNX's text form. A weight is an array, or a shape to fill with random numbers."""
    signature = f"(float[{', '.join(map(str, shape))}] x) => (float[?] y)"
    model = parser.parse_model(f'<ir_version: 10, opset_import: ["" : {opset}]> test {signature} {{ {nodes} }}')
    rng = np.random.default_rng(0)
    for name, value in weights.items():
        values = rng.normal(0, 0.5, value).astype(np.float32) if isinstance(value, tuple) else np.asarray(value)
        model.graph.initializer.append(numpy_helper.from_array(values, name))
    return model


def onnxruntime_scores(proto, x):
    """For a model with one input. `x` has a row for each call, with the input's shape."""
    options = onnxruntime.SessionOptions()
    options.log_severity_level, options.intra_op_num_threads = 3, 1
    session = onnxruntime.InferenceSession(proto.SerializeToString(), options)
    name = session.get_inputs()[0].name
    return np.array([np.concatenate([out.ravel() for out in session.run(None, {name: row})]) for row in x])


def c_scores(calls):
    """For each pair of a model and its rows of inputs. One build for all is much quicker than one for each."""
    units = [model_sources(model, f"m{number}") for number, (model, _) in enumerate(calls)]
    headers = {name: text for unit in units for name, text in unit.items() if name.endswith(".h")}
    code = "\n".join(text for unit in units for name, text in unit.items() if name.endswith(".c"))
    code = "\n".join(line for line in code.splitlines() if not line.startswith("#pragma GCC"))  # slow when repeated
    ffi = cffi.FFI()
    ffi.cdef("".join(f"void m{number}_scores(const float *, float *);" for number in range(len(calls))))
    library = ffi.dlopen(str(build_shared_library({**headers, "all.c": code}, [*STRICT_FLAGS, "-O0"])))
    results = [np.empty((len(x), model.outputs), np.float32) for model, x in calls]
    for number, ((_, x), scores) in enumerate(zip(calls, results, strict=True)):
        for row, out in zip(np.ascontiguousarray(x, np.float32), scores, strict=True):
            getattr(library, f"m{number}_scores")(ffi.from_buffer("float[]", row), ffi.from_buffer("float[]", out))
    return results


def random_inputs(shape, rows=20):
    return np.random.default_rng(1).normal(size=(rows, *shape)).astype(np.float32)


def assert_close(found, expected, what=""):
    assert np.shape(found) == np.shape(expected), what
    assert np.abs(found - expected).max() <= 1e-5 * np.abs(expected).max(), what
