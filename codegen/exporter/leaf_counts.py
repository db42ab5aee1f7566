"""A classifier's leaves as the sample counts behind them, which is smaller and loses nothing."""

import math
from collections import Counter
from collections.abc import Callable
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from bms_core.inference.arithmetic import Array

CERTAIN = 2**31  # a probability of 1, in an integer leaf
MAX_FLOAT_SAMPLES = 2**24  # float32 holds every count up to here
MAX_INTEGER_SAMPLES = 2**16 - 1  # with more, ml_add_counts would overflow

Simplest = Callable[[float, int], Fraction]


class Counts(NamedTuple):
    records: list[bytes]
    #: For integer leaves, each share of one sample that the records refer to, in units of 2^-16.
    shares: Array


def as_counts(rows: Array) -> Counts | None:
    """For each row of a Forest or a TreeSum, the record from which the C computes the same bits, if all have one."""
    is_float = rows.dtype == np.float32
    one, samples_of = (1, _float_samples) if is_float else (CERTAIN, _integer_samples)
    if rows.min() < 0 or rows.max() > one or rows.shape[1] == 1:
        return None
    simplest = cache(lambda value, limit: Fraction(value).limit_denominator(limit))
    found = []
    for row in rows:
        if (samples := samples_of(row[row > 0], simplest)) is None:
            return None
        found.append(samples)
    distinct = [] if is_float else [samples for samples, _ in Counter(found).most_common()]
    place = {samples: index for index, samples in enumerate(distinct)}
    records = []
    for row, samples in zip(rows, found, strict=True):
        counts = np.rint(row[row > 0].astype(float) / one * samples).astype(int).tolist()
        if is_float:
            numbers = b"".join(map(_varint, [samples, *counts]))
        elif max(counts, default=0) <= 0xFF:
            numbers = _varint(2 * place[samples]) + bytes(counts)
        else:
            numbers = b"".join(map(_varint, [2 * place[samples] + 1, *counts]))
        records.append(np.packbits(row > 0, bitorder="little").tobytes() + numbers)
    return Counts(records, (CERTAIN << 16) // np.array(distinct, np.int64))


def _float_samples(values: Array, simplest: Simplest) -> int | None:
    """Above a few thousand samples, a float32 also matches simpler fractions, so a search follows the guess."""
    guess = min(math.lcm(*(simplest(value, 4096).denominator for value in values.tolist())), MAX_FLOAT_SAMPLES)
    for candidates in (range(guess, guess + 1), range(1, 2**16), range(MAX_FLOAT_SAMPLES, MAX_FLOAT_SAMPLES + 1)):
        samples = np.arange(candidates.start, candidates.stop)
        for value in values:
            samples = samples[(np.rint(samples * float(value)) / samples).astype(np.float32) == value]
        if len(samples):
            return int(samples[0])
    return None


def _integer_samples(values: Array, simplest: Simplest) -> int:
    """Any leaf can be given as counts of 2^31 samples, which takes more bytes."""
    samples = math.lcm(*(simplest(value / CERTAIN, MAX_INTEGER_SAMPLES).denominator for value in values.tolist()))
    if samples > MAX_INTEGER_SAMPLES:
        return CERTAIN
    counts = np.rint(values / CERTAIN * samples).astype(np.int64)
    return samples if np.array_equal((counts * ((CERTAIN << 16) // samples) + 0x8000) >> 16, values) else CERTAIN


def _varint(count: int, more: int = 0) -> bytes:
    return (_varint(count >> 7, 0x80) if count >= 0x80 else b"") + bytes([count & 0x7F | more])
