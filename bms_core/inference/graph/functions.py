"""What an operation of a graph can compute, in float32 and from + - * / alone. In C: runtime/graph.c."""

import math
from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from bms_core.inference import functions
from bms_core.inference.arithmetic import SINGLE, Array

MIN_NORMAL = np.float32(2.0**-126)
SUBNORMAL_GAIN = np.float32(2.0**24)  # makes any subnormal number normal
ROUNDER = np.float32(1.5 * 2**23)  # adding it rounds to a whole number, which is then in the low bits
#: Coefficients, the highest power first.
SERIES = {
    "exp_series": functions.exp_series(SINGLE),
    "atanh_series": SINGLE.of([2 / (2 * n + 1) for n in reversed(range(8))]),
    "erf_series": SINGLE.of(
        [2 / math.sqrt(math.pi) * (-1) ** n / (math.factorial(n) * (2 * n + 1)) for n in reversed(range(11))]
    ),
    # Abramowitz and Stegun, "Handbook of Mathematical Functions", 7.1.26
    "erfc_series": SINGLE.of([1.061405429, -1.453152027, 1.421413741, -0.284496736, 0.254829592, 0]),
}


def polynomial(series: str, x: Array) -> Array:
    return reduce(lambda value, coefficient: value * x + coefficient, SERIES[series])


def square_root(x: Array) -> Array:
    tiny = x < MIN_NORMAL
    root = functions.sqrt(SINGLE, np.where(tiny, x * SUBNORMAL_GAIN, x))
    return np.where(x < 0, np.nan, np.where((x > 0) & (x < np.inf), np.where(tiny, root / 4096, root), x))


def log_ratio(s: Array) -> Array:
    """log((1 + s) / (1 - s)), for |s| <= 1/3."""
    return s * polynomial("atanh_series", s * s)


def log(x: Array) -> Array:
    """k ln(2) + log(m), with m within a factor of sqrt(2) of 1."""
    tiny = x < MIN_NORMAL
    bits = np.where(tiny, x * SUBNORMAL_GAIN, x).view(np.uint32) + np.uint32(0x004AFB0D)
    k = (bits >> 23).astype(np.float32) - np.where(tiny, np.float32(151), np.float32(127))
    m = ((bits & np.uint32(0x007FFFFF)) + np.uint32(0x3F3504F3)).view(np.float32)
    result = k * np.float32(functions.LN2_HIGH) + (k * np.float32(functions.LN2_LOW) + log_ratio((m - 1) / (m + 1)))
    return np.where(x < 0, np.nan, np.where(x == 0, -np.inf, np.where(x < np.inf, result, x)))


def decay(x: Array) -> Array:
    """exp(-|x|). It is much shorter than the general exp, and most of a small LSTM's time is spent here."""
    power = -np.abs(x)
    rounded = power * np.float32(1.442695) + ROUNDER
    k = rounded - ROUNDER
    r = (power - k * np.float32(functions.LN2_HIGH)) - k * np.float32(functions.LN2_LOW)
    two_to_the_k = ((rounded.view(np.uint32) + np.uint32(127)) << 23).view(np.float32)
    return np.where(power < functions.EXP_MIN, 0, polynomial("exp_series", r) * two_to_the_k)


def logistic(x: Array) -> Array:
    tail = decay(x)
    return np.where(x < 0, tail, 1) / (1 + tail)


def tanh(x: Array) -> Array:
    """Near zero, where the form with exp loses its digits, a Padé approximant."""
    square, tail = x * x, decay(x + x)
    near_zero = x * (((square + 105) * square + 945) / ((15 * square + 420) * square + 945))
    size = (1 - tail) / (1 + tail)
    return np.where(square < 0.75, near_zero, np.where(x < 0, -size, size))


def erf(x: Array) -> Array:
    square = x * x
    t = 1 / (1 + np.float32(0.3275911) * SINGLE.magnitude(x))
    size = 1 - polynomial("erfc_series", t) * decay(square)
    return np.where(square < 1, x * polynomial("erf_series", square), np.where(x < 0, -size, size))


def softplus(x: Array) -> Array:
    tail = decay(x)
    return functions.relu(SINGLE, x) + log_ratio(tail / (2 + tail))


def select(condition: Array, a: Array, b: Array) -> Array:
    return np.where(condition != 0, a, b)


#: Each function by its name, with the number of its operands. A truth value is 1 or 0.
FUNCTIONS: dict[str, tuple[Callable[..., Array], int]] = {
    "identity": (lambda x: x, 1),
    "neg": (np.negative, 1),
    "magnitude": (SINGLE.magnitude, 1),
    "square_root": (square_root, 1),
    "exp": (partial(functions.exp, SINGLE), 1),
    "log": (log, 1),
    "erf": (erf, 1),
    "relu": (partial(functions.relu, SINGLE), 1),
    "logistic": (logistic, 1),
    "tanh": (tanh, 1),
    "softplus": (softplus, 1),
    "add": (np.add, 2),
    "sub": (np.subtract, 2),
    "mul": (np.multiply, 2),
    "div": (np.divide, 2),
    "larger": (SINGLE.larger, 2),
    "smaller": (SINGLE.smaller, 2),
    "is_less": (lambda a, b: SINGLE.of(a < b), 2),
    "is_at_most": (lambda a, b: SINGLE.of(a <= b), 2),
    "is_equal": (lambda a, b: SINGLE.of(a == b), 2),
    "leaky_relu": (lambda x, slope: np.where(x < 0, x * slope, x), 2),
    "elu": (lambda x, alpha: np.where(x < 0, alpha * (decay(x) - 1), x), 2),
    "add_product": (lambda total, a, b: total + a * b, 3),
    "select": (select, 3),
}
