"""The order after Ghuge, Gupta and Nagarajan, as docs/weights.md states it."""

from fractions import Fraction

import numpy as np

from ssclass.workers.batch import Batch, Flags, Floats, Ints
from ssclass.workers.exact import covers
from ssclass.workers.kernels.jit import inline, kernel
from ssclass.workers.kernels.orders import TIE


def knapsack(batch: Batch, constant: Fraction | int) -> Ints:
    def compute(batch: Batch) -> Ints:
        if batch.typed:
            return np.array([covers.knapsack(each, constant) for each in batch.typed])
        # From the scale of the largest weight on, all worths only halve, and the order stays.
        scales = 1 << np.arange(int(batch.points.max() - 1).bit_length() + 1)
        capped = np.minimum(batch.points[:, None, None], scales[:, None])
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            per_cost = capped / batch.costs[:, None, None]  # first, so that equal ones still tie
            worths = np.stack([batch.q, batch.p], 1)[:, :, None] * per_cost
        return _knapsack(batch.costs, worths, np.argsort(-worths, kind="stable"), float(constant))

    return batch.order(f"knapsack {constant}", compute)


@kernel
def _knapsack(costs: Floats, worths: Floats, ranked: Ints, constant: float) -> Ints:
    """`worths` is (m, outcome, scale, n): t r / c. `ranked` has the tests by falling worth."""
    m, n = costs.shape
    out, is_placed = np.empty((m, n), np.int64), np.empty(n, np.bool_)
    for i in range(m):
        placed, budget = 0, np.inf
        for test in range(n):
            is_placed[test] = costs[i, test] == 0
            out[i, min(placed, n - 1)] = test
            placed += is_placed[test]
            budget = budget if is_placed[test] else min(budget, costs[i, test])
        while placed < n:
            for outcome in range(2):
                level, scale = 0, 1.0
                while True:
                    tests = ranked[i, outcome, level]
                    size, is_all = _prefix(
                        costs[i], tests, is_placed, budget, constant, out[i, placed:]
                    )
                    if (
                        is_all
                        or worths[i, outcome, level, out[i, placed + size - 1]] * TIE
                        <= 0.15 * scale / budget
                    ):
                        break
                    level, scale = min(level + 1, ranked.shape[2] - 1), 2 * scale
                for test in out[i, placed : placed + size]:
                    is_placed[test] = True
                placed += size
            budget *= 2
    return out


@inline
def _prefix(
    costs: Floats, tests: Ints, is_placed: Flags, budget: float, constant: float, out: Ints
) -> tuple[int, bool]:
    """Lists affordable tests until they cost enough. Also says whether that is all of them."""
    size, paid = 0, 0.0
    for test in tests:
        if not is_placed[test] and costs[test] <= budget:
            if paid >= constant * budget * TIE:
                return size, False
            out[size], size, paid = test, size + 1, paid + costs[test]
    return size, True
