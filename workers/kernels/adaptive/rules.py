"""Walks through the decision trees of the rules in `choices`, for their costs and their samples."""

from functools import partial

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ssclass.workers.batch import Batch, Floats, Ints, Words
from ssclass.workers.effort import model
from ssclass.workers.kernels.adaptive import following
from ssclass.workers.kernels.adaptive.choices import (
    Tests,
    describe,
    mark,
    new_view,
    next_test,
    start,
)
from ssclass.workers.kernels.basics.jit import inline, kernel
from ssclass.workers.kernels.basics.lanes import WIDTH, any_bit, count_bits, get, put
from ssclass.workers.kernels.counters import spread
from ssclass.workers.kernels.sampling import Samples, Simulator, record
from ssclass.workers.states import Followed, Rule, States


@kernel
def _choose_all(tests: Tests, states: States) -> Ints:
    """Returns the next test in each state. The view changes only where neighbours differ."""
    n = tests.yields.shape[2]
    out = np.empty(len(states.rows), np.int64)
    view = new_view(tests)
    viewed = np.empty(states.untested.shape[1], np.int64)  # the view's untested tests, as bits
    for s, i in enumerate(states.rows):
        if s == 0 or i != states.rows[s - 1]:
            start(tests, i, view)
            viewed[:] = -1
            viewed[-1] = (2 << (n - 1) % 64) - 1
        for word in range(len(viewed)):
            bits = np.int64(states.untested[s, word])
            changed = bits ^ viewed[word]
            viewed[word] = bits
            while changed:
                bit = trailing_zeros(changed)
                mark(tests, i, view, 64 * word + bit, bits >> bit & 1 == 1)
                changed &= changed - 1
        out[s] = next_test(tests, i, view, states.left[s], states.scores[s])
    return out


def rule(batch: Batch, name: str) -> Rule:
    """Returns the rule of this name, so that it can be followed."""
    return partial(_choose_all, describe(batch, name))


def follow(batch: Batch, name: str) -> Followed:
    """Returns the expected cost of the rule of this name.

    A small decision tree is walked whole. In a larger one, paths that meet are merged.
    """
    if batch.n <= model.MOST_TESTS_FOR_A_TREE:
        costs = tree_cost(describe(batch, name), batch.prices, batch.p, batch.q)
        return Followed(costs, np.full(len(batch), 2**batch.n))
    budget = model.budget_of_states(batch.shape, merges_groups=True)
    return following.exact_cost(batch, rule(batch, name), budget)


def simulator(batch: Batch, name: str) -> Simulator:
    """Returns the simulator of the rule of this name."""
    tests = describe(batch, name)

    def simulate(rows: slice, samples: Samples, tallies: Floats) -> None:
        _walk(tests, batch.prices, rows.start, samples, tallies)

    return simulate


@inline
def _note_paid(words: Words, cost: float, paid: Floats) -> None:
    """Enters a leaf's cost into the trace, for each sample that has a bit in these words."""
    for word in range(WIDTH):
        bits = np.int64(words[word])
        while bits:
            paid[64 * word + trailing_zeros(bits)] = cost
            bits &= bits - 1


@kernel
def _walk(tests: Tests, costs: Floats, first: int, samples: Samples, tallies: Floats) -> None:
    """Goes depth first through the part of each decision tree that the samples reach.

    `costs` is (m, n). The samples and the (instances, 4) tallies are of the rows from `first` on.
    """
    n = costs.shape[1]
    view = new_view(tests)
    trace = samples.taken.reshape(len(samples.taken) * n, WIDTH)
    # These describe the path to the current node, by depth.
    here = np.empty((n + 1, WIDTH), np.uint64)  # a bit for each sample that gets there
    paid = np.zeros(n + 1)
    taken = np.empty(n, np.int64)
    branch = np.zeros(n + 1, np.int64)  # the outcome to follow next, or 2 after both
    ones = np.zeros(n + 1, np.int64)
    for i in range(first, first + len(tallies)):
        outcomes, tally = samples.outcomes[i - first], tallies[i - first]
        start(tests, i, view)
        put(here, 0, get(samples.used, 0))
        branch[0] = 0
        t = 0
        while t >= 0:
            if branch[t] == 0:
                test = next_test(tests, i, view, n - t, ones[t])
                if test < 0:
                    record(tally, paid[t], count_bits(get(here, t)))
                    if len(samples.paid):
                        _note_paid(here[t], paid[t], samples.paid[i - first])
                    t -= 1
                    continue
                taken[t] = test
                paid[t + 1] = paid[t] + costs[i, test]
                if len(samples.paid):
                    row = (i - first) * n + test
                    put(trace, row, get(trace, row) | get(here, t))
                mark(tests, i, view, test, False)
            elif branch[t] == 2:
                mark(tests, i, view, taken[t], True)
                t -= 1
                continue
            put(here, t + 1, get(here, t) & (get(outcomes, taken[t]) ^ spread(1 - branch[t], 0)))
            ones[t + 1] = ones[t] + branch[t]
            branch[t + 1] = 0
            branch[t] += 1
            t += 1 if any_bit(get(here, t + 1)) else 0


@kernel
def tree_cost(tests: Tests, costs: Floats, p: Floats, q: Floats) -> Floats:
    """Sums each node's chance times its test's cost, depth first through the whole decision tree.

    `costs`, `p` and `q` are (m, n), and the result is (m,). The path is kept as in `_walk`.
    """
    m, n = costs.shape
    out = np.zeros(m)
    view = new_view(tests)
    chance = np.ones(n + 1)
    taken, branch, ones = np.zeros((3, n + 1), np.int64)
    for i in range(m):
        start(tests, i, view)
        branch[0] = 0
        t = 0
        while t >= 0:
            if branch[t] == 0:
                taken[t] = next_test(tests, i, view, n - t, ones[t])
                if taken[t] < 0:
                    t -= 1
                    continue
                out[i] += chance[t] * costs[i, taken[t]]
                mark(tests, i, view, taken[t], False)
            elif branch[t] == 2:
                mark(tests, i, view, taken[t], True)
                t -= 1
                continue
            chance[t + 1] = chance[t] * (p[i, taken[t]] if branch[t] else q[i, taken[t]])
            ones[t + 1] = ones[t] + branch[t]
            branch[t + 1] = 0
            branch[t] += 1
            t += 1 if chance[t + 1] > 0 else 0
    return out
