"""Arithmetic, comparisons and activations."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from onnx import helper

from bms_core.inference.arithmetic import Array
from codegen.exporter.onnx.node import Node, Operator, known
from codegen.exporter.onnx.tensors import UnsupportedError, checked_shape, is_variable

MAX_MULTIPLIED_POWER = 64
Apply = Callable[..., Array]


def _clipped(apply: Apply, x: Array, low: float, high: float) -> Array:
    return apply("smaller", apply("larger", x, low), high)


def _hard_sigmoid(apply: Apply, x: Array, alpha: float, beta: float) -> Array:
    return _clipped(apply, apply("add_product", beta, x, alpha), 0, 1)


def _gelu(apply: Apply, x: Array, approximate: str) -> Array:
    if approximate == "tanh":
        factor = apply("add_product", 1, apply("mul", x, x), 0.044715)
        curve = apply("tanh", apply("mul", apply("mul", factor, x), math.sqrt(2 / math.pi)))
    else:
        curve = apply("erf", apply("mul", x, math.sqrt(0.5)))
    return apply("mul", apply("add_product", 0.5, curve, 0.5), x)


def _plain(function: str) -> Apply:
    return lambda apply, x, **settings: apply(function, x, *settings.values())


#: Each activation, with its attributes and their defaults. The recurrent operators use them too.
ACTIVATIONS: dict[str, tuple[Apply, dict[str, Any]]] = {
    "Relu": (_plain("relu"), {}),
    "Sigmoid": (_plain("logistic"), {}),
    "Tanh": (_plain("tanh"), {}),
    "Softplus": (_plain("softplus"), {}),
    "LeakyRelu": (_plain("leaky_relu"), {"alpha": 0.01}),
    "Elu": (_plain("elu"), {"alpha": 1.0}),
    "Selu": (
        lambda apply, x, alpha, gamma: apply("mul", apply("elu", x, alpha), gamma),
        {"alpha": 1.6732632423543772, "gamma": 1.0507009873554805},
    ),
    "Celu": (lambda apply, x, alpha: apply("mul", apply("elu", apply("div", x, alpha), 1), alpha), {"alpha": 1.0}),
    "ThresholdedRelu": (lambda apply, x, alpha: apply("select", apply("is_less", alpha, x), x, 0), {"alpha": 1.0}),
    "HardSigmoid": (_hard_sigmoid, {"alpha": 0.2, "beta": 0.5}),
    "HardSwish": (lambda apply, x: apply("mul", _hard_sigmoid(apply, x, 1 / 6, 0.5), x), {}),
    "Softsign": (lambda apply, x: apply("div", x, apply("add", apply("magnitude", x), 1)), {}),
    "Swish": (lambda apply, x, alpha: apply("mul", apply("logistic", apply("mul", x, alpha)), x), {"alpha": 1.0}),
    "Mish": (lambda apply, x: apply("mul", apply("tanh", apply("softplus", x)), x), {}),
    "Gelu": (_gelu, {"approximate": "none"}),
}


def _activation(node: Node) -> Array:
    activate, defaults = ACTIVATIONS[node.kind]
    x = node.input(0)
    result = activate(node.apply, x, **{name: node.get(name, default) for name, default in defaults.items()})
    return result if is_variable(x) else result.astype(x.dtype)


def _either(of_constants: Callable[..., Array], at_run_time: str | Apply) -> Callable[[Node], Array]:
    """Constants keep their own type, because shapes and indices are computed in integers."""

    def compute(node: Node) -> Array:
        checked_shape(np.broadcast_shapes(*(tensor.shape for tensor in node.inputs)))
        if not any(map(is_variable, node.inputs)):
            return of_constants(*node.inputs)
        if isinstance(at_run_time, str):
            return node.apply(at_run_time, *node.inputs)
        return at_run_time(node.apply, *node.inputs)

    return compute


def _of_many(of_constants: Callable[..., Array], function: str) -> Callable[[Node], Array]:
    return _either(lambda *xs: reduce(of_constants, xs), lambda apply, *xs: reduce(partial(apply, function), xs))


def _divide(a: Array, b: Array) -> Array:
    """ONNX rounds a quotient of integers towards zero."""
    return a / b if a.dtype.kind == "f" else (a - np.fmod(a, b)) // b


def _power(apply: Apply, x: Array, exponents: Array) -> Array:
    if len(distinct := np.unique(known(exponents, "exponent"))) != 1:
        raise UnsupportedError("has several exponents, and only one is supported")
    x, exponent = np.broadcast_arrays(x, exponents)[0], float(distinct[0])
    if exponent < 0:
        return apply("div", 1, _power(apply, x, np.array(-exponent)))
    if exponent in (0, 1):
        return x if exponent else np.ones(x.shape, np.float32)
    if exponent == 0.5:
        return apply("square_root", x)
    if not exponent.is_integer():
        return apply("exp", apply("mul", apply("log", x), exponent))
    if exponent > MAX_MULTIPLIED_POWER:
        raise UnsupportedError(f"has the exponent {exponent:g}, and the limit is {MAX_MULTIPLIED_POWER}")
    root = _power(apply, x, np.array(exponent // 2))
    return apply("mul", apply("mul", root, root), x) if exponent % 2 else apply("mul", root, root)


def _clip(node: Node) -> Array:
    x = node.input(0)
    for name, place, of_constants, function in (("min", 1, np.maximum, "larger"), ("max", 2, np.minimum, "smaller")):
        if (limit := node.get(name, node.input(place, None))) is not None:
            variable = is_variable(x) or is_variable(np.asarray(limit))
            x = node.apply(function, x, limit) if variable else np.asarray(of_constants(x, limit))
    return x


def _cast(node: Node, dtype: np.dtype) -> Array:
    """A truth value that depends on the input is already a float, 1 or 0."""
    if dtype.kind not in "biuf" or dtype.type.__module__ != "numpy":
        raise UnsupportedError(f"converts to {dtype.name}, which is not supported")
    if not is_variable(x := node.input(0)):
        return x.astype(dtype)
    if dtype not in (np.float32, np.bool_):
        raise UnsupportedError(f"converts a value that depends on the input to {dtype.name}. Only float32 is supported")
    return x if dtype == np.float32 else node.apply("select", x, 1, 0)


def _cast_like(node: Node) -> Array:
    like = node.input(1)
    return _cast(node, np.dtype(np.float32) if is_variable(like) else like.dtype)


def _mean(node: Node) -> Array:
    return node.apply("div", _of_many(np.add, "add")(node), len(node.inputs))


OPERATORS: dict[str, Operator] = {
    **dict.fromkeys(ACTIVATIONS, _activation),
    "PRelu": _either(lambda x, slope: np.where(x < 0, x * slope, x), "leaky_relu"),
    "Add": _either(np.add, "add"),
    "Sub": _either(np.subtract, "sub"),
    "Mul": _either(np.multiply, "mul"),
    "Div": _either(_divide, "div"),
    "Pow": _either(lambda x, exponent: np.power(x, exponent).astype(x.dtype), _power),
    "Neg": _either(np.negative, "neg"),
    "Abs": _either(np.abs, "magnitude"),
    "Sign": _either(np.sign, lambda apply, x: apply("sub", apply("is_less", 0, x), apply("is_less", x, 0))),
    "Reciprocal": _either(np.reciprocal, lambda apply, x: apply("div", 1, x)),
    "Sqrt": _either(np.sqrt, "square_root"),
    "Exp": _either(np.exp, "exp"),
    "Log": _either(np.log, "log"),
    "Erf": lambda node: node.apply("erf", node.input(0)),
    "Sum": _of_many(np.add, "add"),
    "Mean": _mean,
    "Max": _of_many(np.maximum, "larger"),
    "Min": _of_many(np.minimum, "smaller"),
    "Clip": _clip,
    "Equal": _either(np.equal, "is_equal"),
    "Less": _either(np.less, "is_less"),
    "LessOrEqual": _either(np.less_equal, "is_at_most"),
    "Greater": _either(np.greater, lambda apply, a, b: apply("is_less", b, a)),
    "GreaterOrEqual": _either(np.greater_equal, lambda apply, a, b: apply("is_at_most", b, a)),
    "IsNaN": _either(np.isnan, lambda apply, x: apply("sub", 1, apply("is_equal", x, x))),
    "Not": _either(np.logical_not, lambda apply, x: apply("sub", 1, x)),
    "And": _either(np.logical_and, "mul"),
    "Or": _either(np.logical_or, "larger"),
    "Where": _either(np.where, "select"),
    "Cast": lambda node: _cast(node, helper.tensor_dtype_to_np_dtype(node.get("to"))),
    "CastLike": _cast_like,
}
