"""Sums in whole numbers, which do not depend on their order, and the means that they give."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol, Self

import numpy as np

from ssclass.workers.batch import Floats
from ssclass.workers.intervals import Mean

# A value is split into two limbs of this many binary places, which no window's sum can overflow.
_HIGH = 30
_LOW = 40
_UNIT = 1 << _HIGH + _LOW
_LARGEST_IN_LIMBS = 2.0 ** (44 - _HIGH)


def _exact_sum(values: Floats) -> int:
    total = 0
    if len(values) and max(-values.min(), values.max()) >= _LARGEST_IN_LIMBS:
        is_large = abs(values) >= _LARGEST_IN_LIMBS
        total = sum(int(Fraction(value) * _UNIT) for value in values[is_large])
        values = values[~is_large]
    scaled = values * 2.0**_HIGH
    high = np.rint(scaled)
    low = np.rint((scaled - high) * 2.0**_LOW)
    return total + (int(high.astype(np.int64).sum()) << _LOW) + int(low.astype(np.int64).sum())


@dataclass(frozen=True)
class Sums:
    """The sum of the finite values, and of their squared distances from a centre.

    Both are in units of 2^-70.
    """

    total: int = 0
    squares: int = 0

    @classmethod
    def of(cls, values: Floats, centre: int) -> Self:
        """Sums up to a window of values."""
        is_finite = np.isfinite(values)
        if not is_finite.all():
            values = values[is_finite]
        distances = (values - centre).clip(-1e140, 1e140)
        return cls(_exact_sum(values), _exact_sum(np.square(distances)))

    def __add__(self, other: Self) -> Self:
        return type(self)(self.total + other.total, self.squares + other.squares)

    def mean(self, count: int) -> float:
        """Returns the mean, if there were `count` values."""
        return self.total / (count * _UNIT)

    def error(self, count: int, centre: int) -> float | None:
        """Returns the standard error of the mean."""
        if count < 2:
            return None
        spread = self.squares * _UNIT * count - (self.total - centre * count * _UNIT) ** 2
        return math.sqrt(max(spread, 0) / (_UNIT**2 * count**2 * (count - 1)))


class Moments(Protocol):
    """Whatever is summed of ratios in order to give their mean."""

    def __add__(self, other: Self) -> Self: ...

    def estimate(self, count: int, minimum: float, maximum: float) -> Mean:
        """Returns the mean of `count` ratios, which rounding must not take past their ends."""


class RatioSums(Sums):
    """Sums of ratios, whose centre is 1."""

    def estimate(self, count: int, minimum: float, maximum: float) -> Mean:
        """Returns the mean of `count` ratios, which rounding must not take past their ends."""
        mean = min(max(self.mean(count), minimum), maximum)
        error = self.error(count, 1)
        if minimum == maximum and error is not None:
            error = 0.0
        return Mean(mean, error, count)
