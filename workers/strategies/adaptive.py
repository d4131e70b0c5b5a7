"""Follows any adaptive rule, a level of its decision tree at a time, over a whole batch."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ssclass.workers import kernels
from ssclass.workers.batch import Batch, Flags, Floats, Ints
from ssclass.workers.strategies import effort

if TYPE_CHECKING:
    from ssclass.workers.kernels.sampling import Samples, Simulator

# From undecided states (the batch's rows, what is untested, the ones so far) to their next tests.
Rule: TypeAlias = Callable[[Ints, Flags, Ints], Ints]

_SETS_AT_A_TIME = 2**22


def _undecided(cuts: Ints, ones: Ints, left: int) -> Flags:
    missing = cuts - ones[:, None]
    return np.asarray(((missing > 0) & (missing <= left)).any(axis=1))


def exact_cost(batch: Batch, rule: Rule, counts: tuple[int, ...]) -> Floats:
    """Carries the chance of each state that the rule reaches, merging paths that meet.

    The rule must take the tests of each group in `counts` in the order of their indices.
    """
    *strides, sets = np.cumprod([1, *(count + 1 for count in counts)]).tolist()
    n, total = batch.n, np.zeros(len(batch))
    step = max(1, _SETS_AT_A_TIME // min(sets, 2 ** (10 + sets.bit_length() // 4)))
    jumps = np.repeat(strides, counts) * (n + 1)  # a state's key is (row, set, ones)
    for first in range(0, len(batch), step):
        keys = np.arange(first, min(first + step, len(batch))) * sets * (n + 1)
        chances: Floats = np.ones(len(keys))
        untested: Flags = np.ones((len(keys), n), np.bool_)
        for left in range(n, 0, -1):
            rows, ones = keys // (sets * (n + 1)), keys % (n + 1)
            live = np.flatnonzero(_undecided(batch.cuts[rows], ones, left) & (chances > 0))
            if not len(live):
                break
            rows, keys, chances, untested = rows[live], keys[live], chances[live], untested[live]
            tests = rule(rows, untested, ones[live])
            total += np.bincount(rows, chances * batch.costs[rows, tests], len(batch))
            untested[np.arange(len(rows)), tests] = False
            after = (keys + jumps[tests])[:, None] + (0, 1)
            shares = np.stack([batch.q[rows, tests], batch.p[rows, tests]], 1) * chances[:, None]
            keys, parents, merged = np.unique(after.ravel(), return_index=True, return_inverse=True)
            chances = np.bincount(merged, shares.ravel()).astype(np.float64, copy=False)
            untested = untested[parents // 2]
    return total


def built_in_cost(batch: Batch, *, is_greedy: bool) -> Floats:
    tests = kernels.rules.describe(batch, is_greedy=is_greedy)
    if batch.n <= effort.MOST_TESTS_FOR_A_TREE:
        return kernels.rules.tree_cost(tests, batch.costs, batch.p, batch.q)
    return exact_cost(batch, lambda *state: kernels.rules.choose(tests, *state), batch.counts)


def simulator(batch: Batch, rule: Rule) -> "Simulator":
    """Samples that have seen the same outcomes share a node, which the rule is asked about once."""

    def simulate(part: slice, samples: "Samples", tallies: Floats) -> None:
        count, n = len(tallies), batch.n
        paid = np.zeros((count, samples.size))
        owner, sample = np.indices(paid.shape).reshape(2, -1)
        node, rows = owner, np.arange(count) + part.start
        ones, untested = np.zeros(count, np.int64), np.ones((count, n), np.bool_)
        for left in range(n, 0, -1):
            live, tests = _undecided(batch.cuts[rows], ones, left), np.zeros(len(rows), np.int64)
            if not live.any():
                break
            tests[live] = rule(rows[live], untested[live], ones[live])
            untested[np.arange(len(rows)), tests] = False
            owner, sample, node = (array[live[node]] for array in (owner, sample, node))
            paid[owner, sample] += batch.costs[rows[node], tests[node]]
            words = samples.outcomes[owner, tests[node], sample // 64].view(np.int64)
            children, node = np.unique(2 * node + (words >> sample % 64 & 1), return_inverse=True)
            parents = children // 2
            rows, ones, untested = rows[parents], ones[parents] + children % 2, untested[parents]
        kernels.sampling.record_each(tallies, paid)

    return simulate
