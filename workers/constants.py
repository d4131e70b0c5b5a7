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
