"""The number that a float32 stands for."""

import numpy as np

from bms_core.inference.arithmetic import Array

DIGITS = 6  # float32 keeps every decimal of this length apart
MAX_THOUSANDTHS = 16_384  # and up to here, every number of three decimals
LOW_BITS = 0xFF  # are zero in a value of at most 16 significant bits
MAX_EXACT_POWER = 22  # of ten, in a double


def as_written(x: Array) -> Array:
    """Float32 values as doubles: 3.7 for the float32 nearest to 3.7, and not 3.70000005.

    A value that no short decimal rounds to is left as it is. So is an ADC's reading, such as 3789 / 1024.
    Each result rounds back to its float32, which keeps them in order.
    """
    with np.errstate(all="ignore"):
        exact = x.astype(np.float64)
        places = DIGITS - 1 - np.floor(np.log10(np.abs(exact)))
        places = np.where(np.abs(exact) < MAX_THOUSANDTHS, np.maximum(places, 3), places)
        power = 10 ** np.abs(places)
        decimal = np.where(places > 0, np.rint(exact * power) / power, np.rint(exact / power) * power)
        is_decimal = (np.abs(places) <= MAX_EXACT_POWER) & (decimal.astype(np.float32) == x)
    return np.where(is_decimal & (x.view(np.int32) & LOW_BITS != 0), decimal, exact)
