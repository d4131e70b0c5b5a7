"""How large the tables are of a recursion over all sets of tests."""

import math
from functools import lru_cache

import numpy as np

from ssclass.workers.batch import Ints

_MOST_STATES_SIDE_BY_SIDE = 2**18  # of one set size: 32 MiB a table
ROW_PADDING = 17  # score 0, and room for the last lanes
MOST_MEMORY = 8 * 2**30


def level_sizes(counts: tuple[int, ...]) -> Ints:
    """Returns how many sets of tests there are of each size."""
    sizes = np.ones(1, np.int64)
    for count in counts:
        sizes = np.convolve(sizes, np.ones(count + 1, np.int64))
    return sizes


@lru_cache(maxsize=256)
def table_size(counts: tuple[int, ...]) -> int:
    """Returns the most states (set, ones) that one set size has."""
    return int(np.max(level_sizes(counts) * np.arange(1, sum(counts) + 2)))


def fits_side_by_side(counts: tuple[int, ...]) -> bool:
    """Says whether the tables are small enough to solve several instances at once."""
    return max(table_size(counts), sum(counts) ** 2) <= _MOST_STATES_SIDE_BY_SIDE


def weighted_table_sizes(counts: tuple[int, ...], weights: Ints) -> Ints:
    """Returns the most numbers that one set size has, for each row of weights.

    Every set has a row of scores, as long as the heaviest set of its size needs.
    """
    heaviest_first = np.sort(weights)[:, ::-1]
    row_lengths = np.cumsum(heaviest_first, axis=1) + ROW_PADDING
    return np.asarray((row_lengths * level_sizes(counts)[1:]).max(axis=1))


@lru_cache(maxsize=4096)
def window_states(n: int, alpha: int, beta: int) -> int:
    """Returns the states of the window's search, for a class that needs these ones and zeros.

    One with many tests left counts as several. Any count above 2^40 stands for all larger ones.
    """
    left = min(n, 2 * (n - alpha - beta))  # after the middle tests, which every path takes
    missing = alpha + beta - (n - left)
    width = left + 2 - 2 * missing
    fewest_ones, most_ones = max(alpha - (n - left), 1), min(alpha, missing - 1)
    states = 0
    for t in range(missing - 1):
        sets = width * math.comb(width + 2 * t, t) // (width + 2 * t)
        states += sets * (min(most_ones, missing - t - 1) - max(fewest_ones - t, 1) + 1)
        if states > 2**40:
            break
    return states * max(left, 32) // 32
