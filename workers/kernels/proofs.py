"""Exact costs of proving a class: the paper's verifiers, one cut's optimum, the certificate.

Class j is proved by alpha_j ones and beta_j zeros. Everything here takes O(n^2) time and O(n)
memory, and treats zeros by swapping p with q. Costs, chances and orders have the shape (m, n),
and cuts the shape (m, classes - 1). An inlined helper takes one instance's rows of them.
"""

import numpy as np

from ssclass.workers.batch import Batch, Floats, Ints, Outcomes
from ssclass.workers.kernels import orders
from ssclass.workers.kernels.basics.jit import inline, kernel
from ssclass.workers.kernels.basics.lanes import get, put
from ssclass.workers.kernels.orders import flush


@inline
def needs(cuts: Ints, j: int, n: int) -> tuple[int, int]:
    """Returns (alpha_j, beta_j), where n is the highest score."""
    alpha = cuts[j - 1] if j > 0 else 0
    beta = n + 1 - cuts[j] if j < len(cuts) else 0
    return alpha, beta


@inline
def add_test(ones: Floats, t: int, p: float, q: float, weight: int) -> None:
    """Extends the distribution of a score of up to t by one test.

        P'(k) = q P(k) + p P(k - weight)

    P(k) is at ones[n - t + k], n + 1 being the array's length: with the array growing downwards,
    the update runs upwards in place and vectorizes.
    """
    window = ones[len(ones) - t - 1 - weight :]
    for k in range(weight):
        window[k] = 0.0
    for k in range(t + 1):
        window[k] = flush(p * window[k] + q * get(window, k + weight))
    for k in range(t + 1, t + 1 + weight):
        put(window, k, flush(p * get(window, k)))


@inline
def add_outcomes(
    ones: Floats,
    t: int,
    p: float,
    q: float,
    weight: int,
    outcomes: Outcomes | None,
    i: int,
    test: int,
) -> None:
    """Does the same for a test of instance i that may have levels, and then needs no p and q."""
    if outcomes is None:
        add_test(ones, t, p, q, weight)
    else:
        window = ones[len(ones) - t - 1 - weight :]
        for k in range(t + 1 + weight):
            chance = 0.0
            for x in range(len(outcomes.chances)):
                before = k - outcomes.points[x, i, test]
                if 0 <= before <= t:
                    chance += outcomes.chances[x, i, test] * window[before + weight]
            window[k] = flush(chance)


@inline
def search_cost(
    costs: Floats, p: Floats, q: Floats, order: Ints, reach: Floats, spend: Floats
) -> None:
    """Looks for r ones along `order`, for every r up to its length.

    With w tests in the order, reach[w - r] is the chance that r ones are there, and
    spend[w - r] is the expected cost of finding them, counted on those outcomes only.
    Putting a test in front of the order gives

        reach'(r) = q reach(r) + p reach(r - 1)
        spend'(r) = c reach'(r) + q spend(r) + p spend(r - 1)
    """
    w = len(order)
    for d in range(w + 1):
        reach[d], spend[d] = 0.0, 0.0
    reach[w] = 1.0
    for t in range(w - 1, -1, -1):
        cost, one, zero = costs[order[t]], p[order[t]], q[order[t]]
        chance, paid = reach[t:], spend[t:]
        for d in range(w - t):
            chance[d] = flush(zero * chance[d] + one * chance[d + 1])
            paid[d] = flush(cost * chance[d] + zero * paid[d] + one * paid[d + 1])


def verifier_cost(batch: Batch, opening: Ints) -> Floats:
    """Returns the cost of the paper's Algorithm 1, summed over classes. Phase 1 is `opening`."""
    totals, _ = _verify(batch, opening)
    return totals


def verifier_costs(batch: Batch, opening: Ints) -> Floats:
    """Returns the (m, classes) costs of the same on each class."""
    _, by_class = _verify(batch, opening)
    return by_class


def _verify(batch: Batch, opening: Ints) -> tuple[Floats, Floats]:
    p1 = orders.ones_first(batch)
    p0 = orders.zeros_first(batch)
    return _verifier_costs(*batch.arrays, opening, p1, p0)


@kernel
def _verifier_costs(
    costs: Floats, p: Floats, q: Floats, cuts: Ints, opening: Ints, p1: Ints, p0: Ints
) -> tuple[Floats, Floats]:
    """Returns the (m,) costs, and their (m, classes) parts.

    After alpha + beta tests, at most one of ones and zeros is short.
    With P(k) the chance of k ones in those tests, and `paid` their cost, a class adds

        P(alpha) paid + the sum over r > 0 of P(alpha - r) (paid reach(r) + spend(r))

    for the search along the rest of P1, and a like sum over P(alpha + r) for the rest of P0.
    """
    m, n = costs.shape
    out = np.zeros(m)
    by_class = np.zeros((m, cuts.shape[1] + 1))
    ones = np.empty(n + 1)
    reach, spend = np.empty(n + 1), np.empty(n + 1)
    place = np.empty(n, np.int64)
    rest = np.empty(n, np.int64)
    for i in range(m):
        for t in range(n):
            place[opening[i, t]] = t
        ones[n] = 1.0
        paid = 0.0
        for t in range(1, n + 1):
            test = opening[i, t - 1]
            add_test(ones, t - 1, p[i, test], q[i, test], 1)
            paid += costs[i, test]
            for j in range(cuts.shape[1] + 1):
                alpha, beta = needs(cuts[i], j, n)
                if alpha + beta != t:
                    continue
                by_class[i, j] = paid * ones[n - t + alpha]
                out[i] += by_class[i, j]
                for sign in range(-1, 2, 2):  # short of ones, then of zeros
                    sequence, hit, miss = (p1, p, q) if sign < 0 else (p0, q, p)
                    left = keep_later(sequence[i], place, t, rest)
                    search_cost(costs[i], hit[i], miss[i], rest[:left], reach, spend)
                    for short in range(1, min(left, alpha if sign < 0 else beta) + 1):
                        chance = ones[n - t + alpha + sign * short]
                        term = chance * (paid * reach[left - short] + spend[left - short])
                        by_class[i, j] += term
                        out[i] += term
    return out, by_class


@inline
def keep_later(sequence: Ints, place: Ints, t: int, out: Ints) -> int:
    """Copies the tests whose place is t or later, and counts them."""
    count = 0
    for test in sequence:
        if place[test] >= t:
            out[count] = test
            count += 1
    return count


def single_cut_costs(batch: Batch) -> tuple[Floats, Floats]:
    """Returns P1's cost on the outcomes that reach each cut, and P0's on those that do not.

    Each is (m, cuts). Their sum is what `opt` would be if that cut were the only one.
    """
    ones = _search_costs(batch.costs, batch.p, batch.q, orders.ones_first(batch))
    zeros = _search_costs(batch.costs, batch.q, batch.p, orders.zeros_first(batch))
    rows = np.arange(len(batch))[:, None]
    return ones[rows, batch.n - batch.cuts], zeros[rows, batch.cuts - 1]


@kernel
def _search_costs(costs: Floats, p: Floats, q: Floats, sequence: Ints) -> Floats:
    """Returns (m, n + 1) costs: at n - r, what `search_cost` spends on finding r ones."""
    m, n = costs.shape
    reach = np.empty(n + 1)
    spend = np.empty((m, n + 1))
    for i in range(m):
        search_cost(costs[i], p[i], q[i], sequence[i], reach, spend[i])
    return spend


def certificate_cost(batch: Batch) -> Floats:
    """Returns the mean cost of the cheapest proof: the alpha cheapest ones, and the beta zeros."""
    cheapest = orders.cheapest_first(batch)
    ones = _cheapest_ones(batch.costs, batch.p, batch.q, batch.cuts, cheapest)
    zeros = _cheapest_ones(batch.costs, batch.q, batch.p, batch.n + 1 - batch.cuts, cheapest)
    return ones + zeros


@kernel
def _cheapest_ones(costs: Floats, p: Floats, q: Floats, cuts: Ints, cheapest: Ints) -> Floats:
    """Returns the (m,) mean costs of the ones in the cheapest proof.

    A 1 after `a` cheaper ones is in the proof if the score reaches the next cut above a. Going
    backwards through Pc, reach(a) is the chance of that, and spend(a) is the cost still to come:

        used = p if a + 1 is a cut, else p reach(a + 1)
        reach'(a) = used + q reach(a)
        spend'(a) = c used + p spend(a + 1) + q spend(a)
    """
    m, n = costs.shape
    out = np.empty(m)
    is_cut = np.empty(n + 1)
    reach, spend = np.empty(n + 1), np.empty(n + 1)
    for i in range(m):
        for a in range(n + 1):
            is_cut[a], reach[a], spend[a] = 0.0, 0.0, 0.0
        for cut in cuts[i]:
            is_cut[cut] = 1.0
        for t in range(n - 1, -1, -1):
            test = cheapest[i, t]
            cost, one, zero = costs[i, test], p[i, test], q[i, test]
            for a in range(t + 1):
                used = one * max(is_cut[a + 1], reach[a + 1])
                reach[a] = flush(used + zero * reach[a])
                spend[a] = flush(cost * used + one * spend[a + 1] + zero * spend[a])
        out[i] = spend[0]
    return out
