"""Networks of any shape, as a list of loops over arrays. ONNX models are converted to these."""

from bms_core.inference.graph.layers import Graph, Recurrent, Stream

__all__ = ["Graph", "Recurrent", "Stream"]
