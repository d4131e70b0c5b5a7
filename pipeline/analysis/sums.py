"""Sums in whole numbers, which do not depend on their order, and the mean that they give."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import numpy as np

from ssclass.workers.batch import Floats

Z95 = 1.959963984540054
_HIGH, _LOW = 30, 40  # binary places, in two limbs that a window's sum cannot overflow
_UNIT = 1 << _HIGH + _LOW


def _exact_sum(values: Floats) -> int:
    total, limit = 0, 2.0 ** (44 - _HIGH)
    if len(values) and not -limit < values.min() <= values.max() < limit:
        is_large = abs(values) >= limit
        total, values = sum(int(Fraction(x) * _UNIT) for x in values[is_large]), values[~is_large]
    high = np.rint(scaled := values * 2.0**_HIGH)
    low = np.rint((scaled - high) * 2.0**_LOW)
    return total + (int(high.astype(np.int64).sum()) << _LOW) + int(low.astype(np.int64).sum())


@dataclass(frozen=True)
class Sums:
    """Of the finite values, in units of 2^-70. The squares are of their distances from a centre."""

    total: int = 0
    squares: int = 0

    @classmethod
    def of(cls, values: Floats, centre: int) -> Self:
        if not (is_finite := np.isfinite(values)).all():
            values = values[is_finite]
        return cls(_exact_sum(values), _exact_sum(np.square((values - centre).clip(-1e140, 1e140))))

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.total + other.total, self.squares + other.squares)

    def mean(self, count: int) -> float:
        return self.total / (count * _UNIT)

    def margin(self, count: int, centre: int) -> float | None:
        """Half the width of the mean's 95% interval."""
        if count < 2:
            return None
        spread = max(self.squares * _UNIT * count - (self.total - centre * count * _UNIT) ** 2, 0)
        return Z95 * math.sqrt(spread / (_UNIT**2 * count**2 * (count - 1)))
