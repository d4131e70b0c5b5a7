"""The numbers that define some strategies. A kernel and its twin share these, and nothing else."""

from fractions import Fraction

# The widths of Tan, Xu and Nagarajan's rounds, in set-up costs.
WIDTH_FOR_AND = Fraction("1.414")
WIDTH_FOR_ONE_CUT = Fraction("3.236")
WIDTH_FOR_MORE_CUTS = Fraction("10.742")

_MOST_LAYERS = 16


def layers(n: int) -> list[int]:
    """Returns the numbers of free tests for which the unit-cost problem is bounded."""
    return sorted({layer * n // _MOST_LAYERS for layer in range(_MOST_LAYERS)})


# The split bound tries theta = 0, 1/16, ..., 1.
THETA_STEPS = 16

# With weights, it sets the prices of each score so many times, unless that score is negligible.
SWEEPS = 4
NEGLIGIBLE_SCORE = Fraction(1, 10**30)
SPARE_ROOM = 1 + Fraction(1, 10**9)  # so that rounding does not decide what just fits

# Where the excess is sampled, no charge is more times its test's cost. A higher one would be rarer.
HIGHEST_MARKUP = 8
