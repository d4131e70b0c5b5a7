"""The choice of `two-covers` at one node of the walk in `covers.py`.

Along a path, a cover's set of tests only shrinks. So its budget only rises, and a test that shows 1
changes only the covers of the zeros.
"""

from typing import NamedTuple

import numpy as np

from ssclass.workers.batch import Batch, Flags, Floats, Ints
from ssclass.workers.kernels import orders
from ssclass.workers.kernels.basics.jit import inline

_TIED = 1 + 1e-12


class Covers(NamedTuple):
    """The tests of m instances as the rule sees them. The axis of length 2 is the outcome."""

    prices: Floats  # (m, 2, n). A free test has the price 0, so it only lowers the targets
    weights: Floats  # (m, n)
    sequences: Ints  # (m, 2, n): the tests by price / weight
    places: Ints  # (m, 2, n): where each test stands in them
    by_cost: Ints  # (m, n): the tests by cost / weight
    targets: Floats  # (m, 2, cuts)
    least_costs: Floats  # (m,): of the tests that are not free
    # The rest is room for the path.
    shown: Ints  # (n,): the outcome of each test that was taken
    votes: Ints  # (n,)
    budgets: Floats  # (n + 1, 2, cuts), by depth. Infinite if no budget succeeds
    ends: Ints  # (n + 1, 2, cuts): the place after the cover's last test


def describe(batch: Batch, rows: slice | Flags) -> Covers:
    """Prepares some of a batch's instances."""
    costs = batch.costs[rows][:, None]
    chances = np.stack([batch.q[rows], batch.p[rows]], axis=1)
    with np.errstate(divide="ignore", over="ignore"):
        prices = np.divide(costs, chances, out=np.zeros(chances.shape), where=costs > 0)
    sequences = np.stack([orders.zeros_first(batch)[rows], orders.ones_first(batch)[rows]], axis=1)
    is_paid = np.take_along_axis(prices, sequences, axis=2) > 0
    sequences = np.take_along_axis(sequences, is_paid.argsort(kind="stable"), axis=2)
    cuts = batch.cuts[rows].astype(np.float64)
    path = (batch.n + 1, 2, cuts.shape[1])
    return Covers(
        prices=prices,
        weights=batch.points[rows].astype(np.float64),
        sequences=sequences,
        places=sequences.argsort(),
        by_cost=np.ascontiguousarray(orders.cheapest_first(batch)[rows]),
        targets=np.stack([batch.totals[rows][:, None] + 1 - cuts, cuts], axis=1),
        least_costs=costs.min(axis=(1, 2), where=costs > 0, initial=np.inf),
        shown=np.zeros(batch.n, np.int64),
        votes=np.zeros(batch.n, np.int64),
        budgets=np.empty(path),
        ends=np.empty(path, np.int64),
    )


@inline
def _find_cover(
    covers: Covers, i: int, outcome: int, target: float, budget: float, untested: Flags
) -> tuple[float, int]:
    """Returns the first budget from this one on that succeeds, and the end of its cover."""
    n = len(untested)
    prices, weights = covers.prices[i, outcome], covers.weights[i]
    while budget < np.inf:
        limit = budget * _TIED
        needed = target
        spent = 0.0
        can_help = False  # whether a larger budget could succeed
        for place in range(n):
            test = covers.sequences[i, outcome, place]
            is_in = untested[test] | (covers.shown[test] == outcome)
            is_taken = is_in & (prices[test] <= limit)
            can_help |= is_in & (prices[test] > limit) & (prices[test] < np.inf)
            if is_taken & (weights[test] >= needed):
                if spent + prices[test] * needed / weights[test] <= limit:
                    return budget, place + 1
                can_help = True
                break
            needed -= weights[test] if is_taken else 0.0
            spent += prices[test] if is_taken else 0.0
        budget = 2 * budget if can_help else np.inf
    return budget, n


@inline
def vote(
    covers: Covers, i: int, d: int, last: int, score: float, left: float, untested: Flags
) -> int:
    """Counts for each test the open cuts whose two covers hold it, and returns one cut, or -1.

    The node has the depth d, and follows the test `last`.
    """
    budgets, ends = covers.budgets, covers.ends
    prices, places = covers.prices[i], covers.places[i]
    covers.votes[:] = 0
    open_cut = -1
    for j in range(budgets.shape[2]):
        if not 0 < covers.targets[i, 1, j] - score <= left:
            continue
        open_cut = j
        for outcome in range(2):
            budget = budgets[d - 1, outcome, j] if d else covers.least_costs[i]
            end = ends[d - 1, outcome, j] if d else 0
            if d == 0 or (covers.shown[last] != outcome and places[outcome, last] < end):
                target = covers.targets[i, outcome, j]
                budget, end = _find_cover(covers, i, outcome, target, budget, untested)
            budgets[d, outcome, j], ends[d, outcome, j] = budget, end
        limit0, limit1 = budgets[d, 0, j] * _TIED, budgets[d, 1, j] * _TIED
        end0, end1 = ends[d, 0, j], ends[d, 1, j]
        for test in range(len(untested)):
            for_zeros = (prices[0, test] <= limit0) & (places[0, test] < end0)
            for_ones = (prices[1, test] <= limit1) & (places[1, test] < end1)
            covers.votes[test] += for_zeros & for_ones
    return open_cut


@inline
def choose(covers: Covers, i: int, untested: Flags) -> int:
    """Returns a free test, or else the first by cost / weight of those with the most votes."""
    chosen = -1
    most = -1
    for test in covers.by_cost[i]:
        if untested[test] and covers.prices[i, 0, test] == 0:
            return test  # type: ignore[no-any-return]
        votes = covers.votes[test] if untested[test] else -1
        if votes > most:
            chosen, most = test, votes
    return chosen
