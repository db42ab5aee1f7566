"""The C of a graph, its streaming interface, and their verification. Nothing here needs the onnx package."""
