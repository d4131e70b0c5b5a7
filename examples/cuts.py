"""Variants of `thresholds`, which docs/records.md hunts.

All but `soft` make the optimal k-of-n move for some open cut, so none of those costs more than 2
times `opt`. `soft` is the built-in rule of that name, as a user would write it.
"""

import numba
import numpy as np


@numba.njit
def _price(cost, chance):
    return cost / chance if chance > 0 else np.inf


@numba.njit
def _ranks(costs, chances, untested):
    """Returns each untested test's place by rising cost per chance. A tie goes by index."""
    prices = np.array([_price(costs[test], chances[test]) for test in untested])
    ranks = np.zeros(len(untested), np.int64)
    for later in range(len(untested)):
        for earlier in range(later):
            ranks[later if prices[earlier] <= prices[later] else earlier] += 1
    return ranks


@numba.njit
def _move(costs, probs, untested, missing):
    """Returns the k-of-n move for a cut that misses this many ones."""
    in_p0 = _ranks(costs, 1 - probs, untested)
    in_p1 = _ranks(costs, probs, untested)
    in_p1[in_p0 > len(untested) - missing] = len(untested)
    return untested[in_p1.argmin()]


@numba.njit
def _missing(cuts, untested, ones):
    """Returns the ones that each open cut misses."""
    return np.array([cut - ones for cut in cuts if 0 < cut - ones <= len(untested)])


@numba.njit
def nearest(costs, probs, cuts, untested, ones):
    """Works on the cut that is nearest to the expected score, and so the most in doubt."""
    missing = _missing(cuts, untested, ones)
    distances = np.abs(missing - 0.5 - probs[untested].sum())
    return _move(costs, probs, untested, missing[distances.argmin()])


@numba.njit
def cheapest(costs, probs, cuts, untested, ones):
    """Looks at the move of every open cut, and makes the cheapest."""
    moves = np.array([_move(costs, probs, untested, k) for k in _missing(cuts, untested, ones)])
    return moves[costs[moves].argmin()]


@numba.njit
def shared(costs, probs, cuts, untested, ones):
    """Of the tests that are a k-of-n move for the most open cuts, takes the cheapest."""
    in_p0 = _ranks(costs, 1 - probs, untested)
    in_p1 = _ranks(costs, probs, untested)
    served = np.zeros(len(untested), np.int64)
    for missing in _missing(cuts, untested, ones):
        served += (in_p1 < missing) & (in_p0 <= len(untested) - missing)
    candidates = untested[served == served.max()]
    return candidates[costs[candidates].argmin()]


@numba.njit
def _fit(costs, chances, untested, wanted):
    """Returns 1 for a test among the first `wanted` by price, and else how near its price is."""
    prices = np.array([_price(costs[test], chances[test]) for test in untested])
    bar = prices[(_ranks(costs, chances, untested) == wanted - 1).argmax()]
    return np.array([1.0 if price <= bar else bar / price for price in prices])


@numba.njit
def soft(costs, probs, cuts, untested, ones):
    """Like `shared`, but a test that is nearly a k-of-n move counts in part. No bound is proven."""
    served = np.zeros(len(untested))
    for missing in _missing(cuts, untested, ones):
        for_ones = _fit(costs, probs, untested, missing)
        for_zeros = _fit(costs, 1 - probs, untested, len(untested) + 1 - missing)
        served += for_ones * for_zeros
    candidates = untested[served == served.max()]
    return candidates[costs[candidates].argmin()]
