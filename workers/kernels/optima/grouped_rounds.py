"""The best adaptive rounds for groups of equal tests, or with levels, as in `in_rounds.py`.

A set, and so a round, is a count for each group. Its code is those counts in mixed radix.
"""

from typing import NamedTuple

import numpy as np

from ssclass.workers.batch import Batch, Floats, Ints, first_tests
from ssclass.workers.kernels import orders
from ssclass.workers.kernels.basics.jit import inline, kernel


class _Groups(NamedTuple):
    """One instance."""

    costs: Floats  # (groups,)
    chances: Floats  # (outcomes, groups)
    points: Ints  # (outcomes, groups)
    strides: Ints  # (groups,): what one more test of each group adds to a code


class _Walk(NamedTuple):
    """The rounds that end at one set, by depth. Each has one test more than the one before."""

    means: Floats  # (n + 1, scores): the mean of V after the round, by the score before it
    prices: Floats
    groups: Ints  # of the test that joins the round next


def opt(batch: Batch) -> Floats:
    """Returns the expected cost of the best adaptive choice of rounds."""
    if batch.cuts.shape[1] == 0:
        return np.zeros(len(batch))
    firsts = first_tests(batch.counts)
    strides = np.cumprod([1, *(count + 1 for count in batch.counts)])
    last_cut = int(batch.cuts.max())
    depths = batch.n + 1
    means = np.empty((depths, last_cut + int(batch.points.max())))
    return _opt(
        batch.costs.take(firsts, axis=1),
        batch.chances.take(firsts, axis=2),
        batch.outcome_points.take(firsts, axis=2),
        batch.cuts,
        batch.setups,
        batch.totals,
        strides,
        np.empty((strides[-1], last_cut)),
        _Walk(means, np.empty(depths), np.empty(depths, np.int64)),
    )


@kernel
def _opt(
    costs: Floats,
    chances: Floats,
    points: Ints,
    cuts: Ints,
    setups: Floats,
    totals: Ints,
    strides: Ints,
    values: Floats,
    walk: _Walk,
) -> Floats:
    """Returns V(nothing, 0) for each instance. `values` has the best offers so far."""
    out = np.empty(len(costs))
    taken = np.empty(costs.shape[1], np.int64)
    gaps = np.empty(values.shape[1])
    for i in range(len(costs)):
        groups = _Groups(costs[i], chances[:, i], points[:, i], strides)
        last_cut = cuts[i, -1]
        orders.fill_gaps(cuts[i], gaps)
        values.fill(np.inf)
        walk.means.fill(0.0)  # from the last cut on, they stay so
        walk.prices[0] = setups[i]
        for code in range(len(values) - 1, -1, -1):
            highest = 0
            for g in range(len(taken)):
                taken[g] = code % strides[g + 1] // strides[g]
                highest += taken[g] * points[-1, i, g]
            for k in range(min(highest + 1, last_cut)):
                walk.means[0, k] = values[code, k] if gaps[k] <= totals[i] - highest else 0.0
            _offer(groups, taken, code, highest, last_cut, values, walk)
        out[i] = walk.means[0, 0]
    return out


@inline
def _offer(
    groups: _Groups,
    taken: Ints,
    code: int,
    highest: int,
    last_cut: int,
    values: Floats,
    walk: _Walk,
) -> None:
    """Offers each round that ends at a set to the set at which it begins.

    `taken`, `code` and `highest` describe that beginning as the walk goes on. The groups of a
    round's tests never fall, so each round comes up once.
    """
    depth = 0
    walk.groups[0] = 0
    while True:
        g = walk.groups[depth]
        if g == len(taken):
            if depth == 0:
                return
            depth -= 1
            g = walk.groups[depth]
            taken[g] += 1
            code += groups.strides[g]
            highest += groups.points[-1, g]
            walk.groups[depth] += 1
        elif taken[g] == 0:
            walk.groups[depth] += 1
        else:
            taken[g] -= 1
            code -= groups.strides[g]
            highest -= groups.points[-1, g]
            depth += 1
            walk.groups[depth] = g
            walk.prices[depth] = walk.prices[depth - 1] + groups.costs[g]
            for k in range(min(highest + 1, last_cut)):
                mean = 0.0
                for x in range(len(groups.chances)):
                    mean += groups.chances[x, g] * walk.means[depth - 1, k + groups.points[x, g]]
                walk.means[depth, k] = mean
                values[code, k] = min(values[code, k], walk.prices[depth] + mean)
