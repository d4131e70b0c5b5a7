"""Two strategies of ideas.py under Numba, which lets the kernels call them directly."""

import numba
import numpy as np


@numba.njit
def decisive(costs, probs, cuts):
    """An order: the least cost per chance of the likelier outcome comes first."""
    keys = np.empty(len(costs))
    order = np.empty(len(costs), np.int64)
    for test in range(len(costs)):  # this sort is stable, and compiles faster than np.argsort
        keys[test] = costs[test] / max(probs[test], 1 - probs[test])
        place = test
        while place > 0 and keys[order[place - 1]] > keys[test]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = test
    return order


@numba.njit
def follow_the_forecast(costs, probs, cuts, untested, ones):
    """An adaptive rule: look for ones while the next cut is likely to be reached, else zeros."""
    next_cut = 0
    for cut in cuts[::-1]:
        if cut > ones:
            next_cut = cut
    expected = 0.0
    for test in untested:
        expected += probs[test]
    wants_ones = ones + expected >= next_cut - 0.5
    best = untested[0]
    least = np.inf
    for test in untested:
        chance = probs[test] if wants_ones else 1 - probs[test]
        if costs[test] / (chance + 1e-12) < least:
            best = test
            least = costs[test] / (chance + 1e-12)
    return best
