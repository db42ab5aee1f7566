"""What each ONNX operator becomes. Loop and If, which hold graphs of their own, are in convert.py."""

from codegen.exporter.onnx.node import Operator
from codegen.exporter.onnx.operators import constants, elementwise, products, recurrent, reductions, shapes, windows

OPERATORS: dict[str, Operator] = {
    **constants.OPERATORS,
    **shapes.OPERATORS,
    **elementwise.OPERATORS,
    **reductions.OPERATORS,
    **products.OPERATORS,
    **windows.OPERATORS,
    **recurrent.OPERATORS,
}
