"""The 95% confidence interval of a mean, and when it should not be trusted."""

import math
from functools import lru_cache
from typing import NamedTuple

Z95 = 1.959963984540054
PLAINLY_FEW = 30  # below so many values, an unreliable interval is marked but gets no notice

_MOST_DEGREES_FOR_THE_SERIES = 300  # from here on, the expansion is right to twelve digits
_MOST_SHARE_OF_THE_VARIANCE = 0.2
_FEWEST_IF_ALL_ARE_EQUAL = 60  # so many miss an exception of one in twenty only 5% of the time
_ROUNDING = 1e-9


class Mean(NamedTuple):
    """The mean of some values, with its standard error if there are several."""

    value: float
    error: float | None
    size: int
    is_by_student: bool = True  # or else by the normal distribution, as older runs state it

    @property
    def margin(self) -> float | None:
        """Half the width of the mean's 95% interval."""
        if self.error is None:
            return None
        return (t95(self.size - 1) if self.is_by_student else Z95) * self.error

    def is_unreliable(self, *extremes: float) -> bool:
        """Says whether the interval may cover far less than 95%, from the most extreme values.

        That is so if one of them makes much of the variance: the values are then few, or have a
        heavy tail, of which the sample has seen too little.
        """
        if self.error is None:
            return False
        if self.error * math.sqrt(self.size) < _ROUNDING:
            return self.size < _FEWEST_IF_ALL_ARE_EQUAL
        farthest = max((abs(extreme - self.value) for extreme in extremes), default=0)
        root_of_squares = self.error * math.sqrt(self.size * (self.size - 1))
        return farthest > math.sqrt(_MOST_SHARE_OF_THE_VARIANCE) * root_of_squares


@lru_cache(maxsize=1024)
def t95(degrees: int) -> float:
    """Returns the 97.5% quantile of Student's t distribution.

    Releases store what follows from it. So it takes only arithmetic and square roots, which give
    the same bits on every machine, as a library's function need not.
    """
    if degrees > _MOST_DEGREES_FOR_THE_SERIES:
        return _by_expansion(degrees)
    low = Z95
    high = 13.0
    for _ in range(52):
        middle = (low + high) / 2
        if _two_tails(middle, degrees) > 0.05:
            low = middle
        else:
            high = middle
    return high


def _two_tails(t: float, degrees: int) -> float:
    """Returns P(|T| > t), which is sin x times the sum of a[j] cos^j x over j = d, d + 2, ...

    Here tan x = t / sqrt(d), a[0] = 1, a[1] = 2 / pi, and a[j] = a[j - 2] (j - 1) / j.
    """
    cos_squared = degrees / (degrees + t * t)
    j = degrees % 2
    term = 2 / math.pi * math.sqrt(cos_squared) if j else 1.0
    total = 0.0
    while j < degrees or term > 1e-18:
        if j >= degrees:
            total += term
        j += 2
        term *= cos_squared * (j - 1) / j
    return t / math.sqrt(degrees + t * t) * total


def _by_expansion(degrees: int) -> float:
    """Returns the quantile by Fisher's expansion in powers of 1 / degrees."""
    square = Z95 * Z95
    first = (square + 1) / 4
    second = ((5 * square + 16) * square + 3) / 96
    third = (((3 * square + 19) * square + 17) * square - 15) / 384
    fourth = ((((79 * square + 776) * square + 1482) * square - 1920) * square - 945) / 92160
    return Z95 * (1 + (first + (second + (third + fourth / degrees) / degrees) / degrees) / degrees)
