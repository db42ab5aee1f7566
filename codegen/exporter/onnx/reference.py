"""onnxruntime's answers, in the same form as an export's."""

import math
import warnings
from functools import cached_property
from typing import Any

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
        self._proto, self._inputs = proto, inputs
        self._input_ends = np.cumsum([math.prod(shape) for shape in inputs.values()])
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
        try:
            return np.array([self._row(self._session, row) for row in x]).reshape(len(x), sum(self.output_sizes))
        except Exception as error:
            raise _cannot_run(error) from None

    def second_opinion(self, row: Array) -> Array:
        """From the onnx package's own evaluator, whose activations are not approximated. NaN if it gives none."""
        try:
            with warnings.catch_warnings(action="ignore"):
                return self._row(self._evaluator, row).reshape(sum(self.output_sizes))
        except Exception:  # it does not run every valid model
            return np.full(sum(self.output_sizes), np.nan)

    @cached_property
    def _evaluator(self) -> Any:
        from onnx.reference import ReferenceEvaluator

        return ReferenceEvaluator(self._proto)

    def _row(self, runner: Any, row: Array) -> Array:
        parts = np.split(row, self._input_ends)
        feed = {name: part.reshape(shape) for (name, shape), part in zip(self._inputs.items(), parts, strict=False)}
        return np.concatenate([output.ravel() for output in runner.run(None, feed)], dtype=np.float64)


def _cannot_run(error: Exception) -> InputError:
    return InputError(
        f"The model cannot be verified, because onnxruntime {onnxruntime.__version__} cannot run it: "
        f"{shown_error(error)}. Export it again, perhaps with an older opset."
    )
