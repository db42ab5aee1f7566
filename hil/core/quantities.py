"""A signal's value as text for people: with the unit that ends its name, and sensibly rounded."""

import math
import re
from collections.abc import Iterable

SOC_SIGNAL = re.compile(r"soc_(min|max|spread|error|estimate)|model_soc|(cell|row)\d+_soc(_estimate)?")
UNITS = {  # by the last word of a name: the symbol, and the decimals that matter
    "v": ("V", 3),
    "a": ("A", 3),
    "w": ("W", 1),
    "c": ("°C", 2),
    "ah": ("Ah", 3),
    "wh": ("Wh", 2),
    "s": ("s", 3),
    "ms": ("ms", 2),
}
DEFAULT_DECIMALS = 4
MAX_DECIMALS = 12


def quantity_text(name: str, value: float, limits: Iterable[float] = ()) -> str:
    """More decimals are shown where rounding would make the value look equal to one of `limits`."""
    if math.isnan(value):
        return "unknown"
    symbol, decimals = UNITS.get(name.rpartition("_")[2], ("", DEFAULT_DECIMALS))
    symbol, decimals, scale = ("%", 2, 100) if SOC_SIGNAL.fullmatch(name) else (symbol, decimals, 1)
    others = [limit * scale for limit in limits if limit != value]
    value *= scale
    while decimals < MAX_DECIMALS and any(round(value, decimals) == round(other, decimals) for other in others):
        decimals += 1
    return f"{round(value, decimals) + 0.0:,.15g} {symbol}".rstrip()  # adding zero turns -0 into 0


def limit_text(name: str, limit: float) -> str:
    """With all the decimals that the user wrote."""
    return quantity_text(name, limit, [limit * (1 + 1e-9)])
