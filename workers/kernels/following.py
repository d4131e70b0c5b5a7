"""Follows any adaptive rule, a level of its decision tree at a time, over a whole batch."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ssclass.workers import kernels
from ssclass.workers.batch import Batch, Flags, Floats, Ints

if TYPE_CHECKING:
    from ssclass.workers.kernels.sampling import Samples, Simulator

# From undecided states (the batch's rows, what is untested, the score so far) to their next tests.
Rule: TypeAlias = Callable[[Ints, Flags, Ints], Ints]

_SETS_AT_A_TIME = 2**22


def _undecided(batch: Batch, rows: Ints, untested: Flags, score: Ints) -> Flags:
    """Of states that have all taken equally many tests."""
    missing, left = batch.cuts[rows] - score[:, None], untested[:1].sum()
    if batch.weights is not None:
        left = (untested * batch.weights[rows]).sum(axis=1)[:, None]
    return np.asarray(((missing > 0) & (missing <= left)).any(axis=1))


def exact_cost(batch: Batch, rule: Rule, counts: tuple[int, ...]) -> Floats:
    """Carries the chance of each state that the rule reaches, merging paths that meet.

    The rule must take the tests of each group in `counts` in the order of their indices.
    """
    *strides, sets = np.cumprod([1, *(count + 1 for count in counts)]).tolist()
    n, total, scores = batch.n, np.zeros(len(batch)), int(batch.totals.max()) + 1
    step = max(1, _SETS_AT_A_TIME // min(sets, 2 ** (10 + sets.bit_length() // 4)))
    jumps = np.repeat(strides, counts) * scores  # a state's key is (row, set, score)
    for first in range(0, len(batch), step):
        keys = np.arange(first, min(first + step, len(batch))) * sets * scores
        chances: Floats = np.ones(len(keys))
        untested: Flags = np.ones((len(keys), n), np.bool_)
        for _ in range(n):
            rows, ones = keys // (sets * scores), keys % scores
            live = np.flatnonzero(_undecided(batch, rows, untested, ones) & (chances > 0))
            if not len(live):
                break
            rows, keys, chances, untested = rows[live], keys[live], chances[live], untested[live]
            tests = rule(rows, untested, ones[live])
            total += np.bincount(rows, chances * batch.costs[rows, tests], len(batch))
            untested[np.arange(len(rows)), tests] = False
            after = (keys + jumps[tests])[:, None] + batch.points[rows, tests, None] * (0, 1)
            shares = np.stack([batch.q[rows, tests], batch.p[rows, tests]], 1) * chances[:, None]
            keys, parents, merged = np.unique(after.ravel(), return_index=True, return_inverse=True)
            chances = np.bincount(merged, shares.ravel()).astype(np.float64, copy=False)
            untested = untested[parents // 2]
    return total


def simulator(batch: Batch, rule: Rule) -> "Simulator":
    """Samples that have seen the same outcomes share a node, which the rule is asked about once."""

    def simulate(part: slice, samples: "Samples", tallies: Floats) -> None:
        count, n = len(tallies), batch.n
        paid = np.zeros((count, samples.size))
        owner, sample = np.indices(paid.shape).reshape(2, -1)
        node, rows = owner, np.arange(count) + part.start
        ones, untested = np.zeros(count, np.int64), np.ones((count, n), np.bool_)
        for _ in range(n):
            live, tests = _undecided(batch, rows, untested, ones), np.zeros(len(rows), np.int64)
            if not live.any():
                break
            tests[live] = rule(rows[live], untested[live], ones[live])
            untested[np.arange(len(rows)), tests] = False
            owner, sample, node = (array[live[node]] for array in (owner, sample, node))
            paid[owner, sample] += batch.costs[rows[node], tests[node]]
            words = samples.outcomes[owner, tests[node], sample // 64].view(np.int64)
            children, node = np.unique(2 * node + (words >> sample % 64 & 1), return_inverse=True)
            parents = children // 2
            rows, untested = rows[parents], untested[parents]
            ones = ones[parents] + children % 2 * batch.points[rows, tests[parents]]
        kernels.sampling.record_each(tallies, paid)

    return simulate
