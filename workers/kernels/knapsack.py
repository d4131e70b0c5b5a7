"""The order after Ghuge, Gupta and Nagarajan, as docs/reference/strategies.md states it."""

from fractions import Fraction

import numpy as np

from ssclass.workers.batch import Batch, Flags, Floats, Ints
from ssclass.workers.kernels.basics.jit import inline, kernel
from ssclass.workers.kernels.orders import TIE

_LOW_WORTH = 0.15


def knapsack(batch: Batch, constant: Fraction | int) -> Ints:
    """Returns the (m, n) orders."""
    # From the scale of the largest weight on, all worths only halve, and the order stays.
    levels = int(batch.points.max() - 1).bit_length() + 1
    scales = 1 << np.arange(levels)
    capped = np.minimum(batch.points[:, None, None], scales[:, None])
    chances = np.stack([batch.q, batch.p], axis=1)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        per_cost = capped / batch.costs[:, None, None]  # first, so that equal ones still tie
        worths = chances[:, :, None] * per_cost
    ranked = np.argsort(-worths, kind="stable")
    if batch.has_decimals:
        ranked = _with_ties_by_index(worths, ranked)
    return _knapsack(batch.costs, worths, ranked, float(constant))


def _with_ties_by_index(worths: Floats, ranked: Ints) -> Ints:
    """Ranks again, so that worths which differ only by rounding go by index."""
    falling = np.take_along_axis(worths, ranked, axis=-1)
    is_lower = np.zeros(ranked.shape, np.bool_)
    is_lower[..., 1:] = ~(falling[..., 1:] >= falling[..., :-1] * TIE)
    return np.take_along_axis(ranked, np.lexsort([ranked, is_lower.cumsum(axis=-1)]), axis=-1)


@kernel
def _knapsack(costs: Floats, worths: Floats, ranked: Ints, constant: float) -> Ints:
    """Places the free tests, and then a list for each outcome at each of the doubling budgets.

    `costs` and the result are (m, n). `worths` is (m, outcome, level, n), and holds
    chance x min(weight, 2^level) / cost. `ranked` is alike, and has the tests by falling worth.
    """
    m, n = costs.shape
    out = np.empty((m, n), np.int64)
    is_placed = np.empty(n, np.bool_)
    for i in range(m):
        placed, budget = _place_free_tests(costs[i], is_placed, out[i])
        while placed < n:
            for outcome in range(2):
                level, scale = 0, 1.0
                while True:
                    tests = ranked[i, outcome, level]
                    size, is_all = _prefix(
                        costs[i], tests, is_placed, budget, constant, out[i, placed:]
                    )
                    if is_all:
                        break
                    last_worth = worths[i, outcome, level, out[i, placed + size - 1]]
                    if last_worth * TIE <= _LOW_WORTH * scale / budget:
                        break
                    level = min(level + 1, ranked.shape[2] - 1)
                    scale *= 2
                for test in out[i, placed : placed + size]:
                    is_placed[test] = True
                placed += size
            budget *= 2
    return out


@inline
def _place_free_tests(costs: Floats, is_placed: Flags, order: Ints) -> tuple[int, float]:
    """Starts the order with the free tests. Returns their number, and the least other cost."""
    placed = 0
    least = np.inf
    for test in range(len(costs)):
        is_placed[test] = costs[test] == 0
        if is_placed[test]:
            order[placed] = test
            placed += 1
        else:
            least = min(least, costs[test])
    return placed, least


@inline
def _prefix(
    costs: Floats, tests: Ints, is_placed: Flags, budget: float, constant: float, out: Ints
) -> tuple[int, bool]:
    """Lists affordable tests until they cost enough. Returns how many, and whether that is all."""
    size = 0
    paid = 0.0
    for test in tests:
        if not is_placed[test] and costs[test] <= budget:
            if paid >= constant * budget * TIE:
                return size, False
            out[size] = test
            size += 1
            paid += costs[test]
    return size, True
