"""From a score's own units to the normal form, whose weights are whole and positive."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Self

from ssclass.schemas.limits import MAX_WEIGHT
from ssclass.schemas.numbers import exact, plain

# As a share of all the weights together: several hundred roundings of a double.
ROUNDING = Fraction(1, 2**44)


@dataclass(frozen=True)
class Scale:
    """The score s of the normal form is `lowest + unit * s`, for s from 0 to `total`."""

    lowest: Fraction
    unit: Fraction
    total: int

    @classmethod
    def of(cls, weights: Sequence[Fraction], counts: Sequence[int] | None = None) -> Self:
        """Finds the scale of these weights. Raises `ValueError` if none is within the limit."""
        if not counts:
            counts = [1] * len(weights)
        pairs = list(zip(weights, counts, strict=True))
        unit = _common_unit(weights)
        if unit == 0:
            raise ValueError("all are 0, so no test tells anything; give some test a weight")
        span = sum(abs(weight) * count for weight, count in pairs)
        if span > unit * MAX_WEIGHT:
            step = Decimal(10) ** math.ceil(_log10(span / MAX_WEIGHT) + 0.5)
            raise ValueError(
                f"they add up to over {MAX_WEIGHT:,} times their common unit, which is the limit; "
                f'round them to multiples of {step:g} or more, or write fractions like "1/3"'
            )
        lowest = sum(min(weight, Fraction(0)) * count for weight, count in pairs)
        return cls(Fraction(lowest), unit, int(span / unit))

    def step(self, cut: Fraction | int) -> int:
        """Returns the lowest score of the normal form that reaches the cut."""
        return math.ceil((cut - self.lowest) / self.unit)

    def settled(self, cuts: Sequence[Fraction | int]) -> list[Fraction | int]:
        """Lowers each cut that is a double, and above a score only by rounding, to that score.

        The double 0.4 + 0.8 is 1.2000000000000002, which the score 1.2 would not reach. A cut
        stays where it is if that score is the lowest one, or is another cut.
        """
        settled: list[Fraction | int] = []
        for cut in cuts:
            below = self.score(self.step(cut) - 1)
            is_close = cut - below <= ROUNDING * self.unit * self.total
            is_free = below > self.lowest and below not in cuts
            if is_close and is_free and is_a_double(cut):
                settled.append(below)
            else:
                settled.append(cut)
        return settled

    def score(self, step: int) -> Fraction:
        """Converts a score of the normal form to the user's units."""
        return self.lowest + self.unit * step

    def as_text(self, step: int) -> str:
        """Spells a score of the normal form in the user's units."""
        return str(plain(self.score(step)))


def _common_unit(weights: Sequence[Fraction]) -> Fraction:
    """Returns the weights' greatest common divisor, or stops at a unit that is already too fine."""
    largest = max(map(abs, weights))
    unit = Fraction(0)
    for weight in set(weights):
        numerator = math.gcd(unit.numerator, weight.numerator)
        denominator = math.lcm(unit.denominator, weight.denominator)
        unit = Fraction(numerator, denominator)
        if unit > 0 and largest > unit * MAX_WEIGHT:
            break  # the denominator could grow without bound
    return unit


def is_a_double(number: Fraction | int) -> bool:
    """Says whether a number has no more digits than a double's shortest decimal."""
    is_short = 10**9 % number.denominator == 0 and abs(number.numerator) < 10**6
    return is_short or exact(float(number)) == number


def _log10(number: Fraction | float) -> float:
    """Takes the logarithm of a number that may be beyond the range of a double."""
    numerator, denominator = number.as_integer_ratio()
    return math.log10(numerator) - math.log10(denominator)
