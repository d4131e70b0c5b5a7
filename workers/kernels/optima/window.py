"""With equal costs: the least cost of proving each class, by the window of docs/mathematics.

A middle class misses m ones and zeros in all. First the middle tests are taken, which every path
needs. The tests that are left get *seats* in the order in which the window reaches them: at first
it has w, and each step opens two more. So a set of tests can be reached just if its j-th seat is
below w + 2 j for each j, and the sets are numbered without a hash table. Costs are in tests.
"""

from typing import NamedTuple

import numpy as np

from ssclass.workers.batch import Batch, Floats, Ints
from ssclass.workers.kernels import proofs
from ssclass.workers.kernels.basics.jit import allocating, inline, kernel
from ssclass.workers.kernels.basics.lanes import get
from ssclass.workers.kernels.orders import flush
from ssclass.workers.kernels.proofs import add_test


class _Core(NamedTuple):
    """What is left of a class's problem after the middle tests."""

    chances: Floats  # (2, tests): q and p, by falling p
    paid: int  # the number of middle tests
    missing: int  # m
    fewest: int  # of the ones that can be missing, while zeros are too
    most: int


def class_costs(batch: Batch) -> Floats:
    """Returns the (m, classes) least costs of proving each class. There are at least three."""
    reached, missed = proofs.single_cut_costs(batch)
    likeliest = np.lexsort([batch.q, -batch.p])
    p, q = (np.take_along_axis(chances, likeliest, 1) for chances in (batch.p, batch.q))
    middle = batch.costs[:, :1] * _middle_classes(p, q, batch.cuts)
    return np.hstack([missed[:, :1], middle, reached[:, -1:]])


@kernel
def _middle_classes(p: Floats, q: Floats, cuts: Ints) -> Floats:
    """Returns the (m, classes - 2) costs. `p` and `q` are (m, n), by falling p."""
    m, n = p.shape
    out = np.zeros((m, cuts.shape[1] - 1))
    ones, scratch = np.empty(n + 1), np.empty(n + 2)
    for i in range(m):
        for j in range(1, cuts.shape[1]):
            alpha, beta = proofs.needs(cuts[i], j, n)
            spare = n - alpha - beta
            paid = max(n - 2 * spare, 0)
            chances = np.empty((2, n - paid))
            for rank in range(n - paid):
                test = rank if rank < spare else rank + paid
                chances[0, rank], chances[1, rank] = q[i, test], p[i, test]
            ones[n] = 1.0
            for t in range(paid):
                add_test(ones, t, p[i, spare + t], q[i, spare + t], 1)
            missing = alpha + beta - paid
            core = _Core(chances, paid, missing, max(alpha - paid, 1), min(alpha, missing - 1))
            searched = _search(core)
            for k in range(paid + 1):
                a = alpha - k
                if 0 < a < missing:
                    cost = searched[a]
                else:
                    outcome, wanted = (1, a) if a > 0 else (0, missing - a)
                    cost = _finding(chances, n - paid, outcome, wanted, paid, scratch)
                out[i, j - 1] += ones[n - paid + k] * cost
    return out


@inline
def _finding(
    chances: Floats, count: int, outcome: int, wanted: int, paid: int, hits: Floats
) -> float:
    """Returns E[tests in all; found], as P1 or P0 seeks so many ones or zeros in `count` tests."""
    if wanted == 0 or wanted > count:
        return float(paid) if wanted == 0 else 0.0
    hits[0] = 1.0
    for k in range(1, wanted):
        hits[k] = 0.0
    total = 0.0
    for step in range(count):
        rank = step if outcome else count - 1 - step
        hit, miss = chances[outcome, rank], chances[1 - outcome, rank]
        total += (paid + step + 1) * hit * get(hits, wanted - 1)
        fewer = 0.0
        for k in range(wanted):
            same = hits[k]
            hits[k] = flush(miss * same + hit * fewer)
            fewer = same
    return total


@inline
def _one_of_each(chances: Floats, count: int, paid: int, costs: Floats) -> float:
    """Returns the least E[tests in all; found] where a one and a zero are missing, in O(count).

    After its first test a strategy follows P1 or P0 without that test. Its cost there is a part
    before that test's place and a part after it, which `costs` (2, count) sums for every choice.
    """
    for outcome in range(2):
        by_rank = costs[outcome]
        found = spent = 0.0  # among the tests that come later
        for step in range(count - 1, -1, -1):
            rank = step if outcome else count - 1 - step
            by_rank[rank] = spent + (paid + 1 + step) * found
            hit, miss = chances[outcome, rank], chances[1 - outcome, rank]
            found = hit + miss * found
            spent = found + miss * spent
        unfound = 1.0
        spent = 0.0  # among the tests that come earlier
        for step in range(count):
            rank = step if outcome else count - 1 - step
            hit, miss = chances[outcome, rank], chances[1 - outcome, rank]
            by_rank[rank] = miss * (spent + unfound * by_rank[rank])
            spent += (paid + 2 + step) * unfound * hit
            unfound = flush(unfound * miss)
    best = np.inf
    for rank in range(count):
        best = min(best, costs[0, rank] + costs[1, rank])
    return best


@allocating
def _numbering(width: int, steps: int, seats: int) -> Ints:
    """Returns, at [t, x], how many sets of t tests can be reached within the first x seats.

    A set's number is the sum of [j + 1, its j-th seat].
    """
    below = np.zeros((steps + 1, seats + 1), np.int64)
    below[0] = 1
    for t in range(1, steps + 1):
        for x in range(seats):
            below[t, x + 1] = below[t, x] + (below[t - 1, x] if x < width + 2 * (t - 1) else 0)
    return below


@inline
def _next_set(taken: Ints, t: int, width: int) -> None:
    """Turns the t rising seats of a set into those of the set with the next number."""
    for j in range(t):
        if taken[j] + 1 < width + 2 * j and (j == t - 1 or taken[j] + 1 < taken[j + 1]):
            taken[j] += 1
            return
        taken[j] = j


@allocating
def _search(core: _Core) -> Floats:
    """Returns V({}, a) by a. V(S, a) is the least E[tests in all; class] with a ones missing:

        V(S, a) = min over the window's tests i of q_i V(S + i, a) + p_i V(S + i, a - 1)

    It is P0's cost at a = 0, and P1's where no zero is missing. A table has a row for each set.
    """
    later = values = np.zeros((1, 1))
    if core.missing < 2:
        return values.ravel()
    n = core.chances.shape[1]
    width = n + 2 - 2 * core.missing
    ranks = np.empty(n, np.int64)  # by seat
    for seat in range(n):
        step, is_high = divmod(seat - width, 2)
        outer = core.missing - 2 - step if is_high else core.missing - 1 + width + step
        ranks[seat] = core.missing - 1 + seat if seat < width else outer
    below = _numbering(width, core.missing - 1, n)
    taken = np.empty(n, np.int64)
    is_left = np.ones(n, np.bool_)  # by rank
    left, costs, hits = np.empty((2, n + 1)), np.empty((2, n)), np.empty(n + 1)
    for t in range(core.missing - 2, -1, -1):
        missing, paid = core.missing - t, core.paid + t
        fewest, most = max(core.fewest - t, 0), min(core.most, missing)
        later, values = values, np.empty((below[t, n], missing + 1))
        for j in range(t):
            taken[j] = j
        for row in range(len(values)):
            for j in range(t):
                is_left[ranks[taken[j]]] = False
            count = 0
            for rank in range(n):
                left[0, count], left[1, count] = core.chances[0, rank], core.chances[1, rank]
                count += is_left[rank]
                is_left[rank] = True
            if fewest == 0:
                values[row, 0] = _finding(left, count, 0, missing, paid, hits)
            if most == missing:
                values[row, missing] = _finding(left, count, 1, missing, paid, hits)
            if missing == 2:
                values[row, 1] = _one_of_each(left, count, paid, costs)
            else:
                for a in range(1, missing):
                    values[row, a] = np.inf
                j, number = t, row  # j seats lie below this one; those above move up by one
                for seat in range(width + 2 * t - 1, -1, -1):
                    if j and taken[j - 1] == seat:
                        number += below[j + 1, seat] - below[j, seat]
                        j -= 1
                        continue
                    to = number + below[j + 1, seat]
                    zero, one = core.chances[0, ranks[seat]], core.chances[1, ranks[seat]]
                    for a in range(max(fewest, 1), min(most, missing - 1) + 1):
                        cost = zero * later[to, a] + one * later[to, a - 1]
                        values[row, a] = min(values[row, a], cost)
            _next_set(taken, t, width)
    return values.ravel()
