"""onnxruntime's answers, in the same form as an export's."""

import math

import numpy as np
import onnx
import onnxruntime

from bms_core.inference.arithmetic import Array
from codegen.exporter.onnx.walk import shown_error
from plant.files.errors import InputError

Shapes = dict[str, tuple[int, ...]]
FATAL_ONLY = 4  # of its log levels; an error also comes as an exception


class OnnxReference:
    """Runs the model as it was given, so that it shares nothing with the conversion."""

    def __init__(self, proto: onnx.ModelProto, inputs: Shapes, outputs: Shapes) -> None:
        self._inputs = inputs
        self.output_sizes = [math.prod(shape) for shape in outputs.values()]
        onnxruntime.disable_telemetry_events()
        options = onnxruntime.SessionOptions()
        options.log_severity_level, options.intra_op_num_threads = FATAL_ONLY, 1
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
        try:
            content = proto.SerializeToString()
            self._session = onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"], enable_fallback=0)
        except Exception as error:  # its exceptions have no common base
            raise _cannot_run(error) from None

    def scores(self, x: Array) -> Array:
        ends = np.cumsum([math.prod(shape) for shape in self._inputs.values()])
        try:
            return np.array([self._row(np.split(row, ends)) for row in x]).reshape(len(x), sum(self.output_sizes))
        except Exception as error:
            raise _cannot_run(error) from None

    def _row(self, parts: list[Array]) -> Array:
        feed = {name: part.reshape(shape) for (name, shape), part in zip(self._inputs.items(), parts, strict=False)}
        return np.concatenate([output.ravel() for output in self._session.run(None, feed)], dtype=np.float64)


def _cannot_run(error: Exception) -> InputError:
    return InputError(
        f"The model cannot be verified, because onnxruntime {onnxruntime.__version__} cannot run it: "
        f"{shown_error(error)}. Export it again, perhaps with an older opset."
    )
