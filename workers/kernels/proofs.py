"""Exact costs of proving a class: the paper's verifiers, one cut's optimum, the certificate.

Class j is proved by alpha_j ones and beta_j zeros. Everything here takes O(n^2) time and O(n)
memory, and treats zeros by swapping p with q.
"""

import numpy as np

from ssclass.workers.batch import Batch, Floats, Ints
from ssclass.workers.kernels import orders, weighted_bounds
from ssclass.workers.kernels.jit import inline, kernel
from ssclass.workers.kernels.lanes import get, put
from ssclass.workers.kernels.orders import flush


@inline
def needs(cuts: Ints, j: int, n: int) -> tuple[int, int]:
    """(alpha_j, beta_j)."""
    return cuts[j - 1] if j else 0, n + 1 - cuts[j] if j < len(cuts) else 0


@inline
def add_test(ones: Floats, t: int, p: float, q: float, weight: int) -> None:
    """Extends the distribution of a score of up to t by one test.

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
def search_cost(
    costs: Floats, p: Floats, q: Floats, order: Ints, reach: Floats, spend: Floats
) -> None:
    """Looks for r ones along `order`, for every r up to its length.

    With w tests in the order, reach[w - r] is the chance that r ones are there, and
    spend[w - r] is the expected cost of finding them, counted on those outcomes only.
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
    """Algorithm 1 of the paper, summed over classes, with phase 1 taken from `opening`."""
    sequences = orders.ones_first(batch), orders.zeros_first(batch)
    return _verifier_cost(*batch.arrays, opening, *sequences)


@kernel
def _verifier_cost(
    costs: Floats, p: Floats, q: Floats, cuts: Ints, opening: Ints, p1: Ints, p0: Ints
) -> Floats:
    """After the first alpha + beta tests, at most one of ones and zeros is short."""
    m, n = costs.shape
    out = np.zeros(m)
    ones, reach, spend = np.empty(n + 1), np.empty(n + 1), np.empty(n + 1)
    place, rest = np.empty(n, np.int64), np.empty(n, np.int64)
    for i in range(m):
        for t in range(n):
            place[opening[i, t]] = t
        ones[n], paid = 1.0, 0.0
        for t in range(1, n + 1):
            test = opening[i, t - 1]
            add_test(ones, t - 1, p[i, test], q[i, test], 1)
            paid += costs[i, test]
            for j in range(cuts.shape[1] + 1):
                alpha, beta = needs(cuts[i], j, n)
                if alpha + beta != t:
                    continue
                out[i] += paid * ones[n - t + alpha]
                for sign in range(-1, 2, 2):  # short of ones, then of zeros
                    sequence, hit, miss = (p1, p, q) if sign < 0 else (p0, q, p)
                    w = keep_later(sequence[i], place, t, rest)
                    search_cost(costs[i], hit[i], miss[i], rest[:w], reach, spend)
                    for short in range(1, min(w, alpha if sign < 0 else beta) + 1):
                        chance = ones[n - t + alpha + sign * short]
                        out[i] += chance * (paid * reach[w - short] + spend[w - short])
    return out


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
    """P1's cost on the outcomes that reach each cut, and P0's on those that do not: (m, cuts).

    Their sum is what the best adaptive strategy would cost if that cut were the only one.
    """
    ones = _search_costs(batch.costs, batch.p, batch.q, orders.ones_first(batch))
    zeros = _search_costs(batch.costs, batch.q, batch.p, orders.zeros_first(batch))
    rows = np.arange(len(batch))[:, None]
    return ones[rows, batch.n - batch.cuts], zeros[rows, batch.cuts - 1]


@kernel
def _search_costs(costs: Floats, p: Floats, q: Floats, sequence: Ints) -> Floats:
    m, n = costs.shape
    reach, spend = np.empty(n + 1), np.empty((m, n + 1))
    for i in range(m):
        search_cost(costs[i], p[i], q[i], sequence[i], reach, spend[i])
    return spend


def certificate_cost(batch: Batch) -> Floats:
    """The cheapest proof holds the alpha cheapest ones and the beta cheapest zeros."""
    if batch.weights is not None:
        return weighted_bounds.certificate_cost(batch)
    cheapest = orders.cheapest_first(batch)
    ones = _cheapest_ones(batch.costs, batch.p, batch.q, batch.cuts, cheapest)
    return ones + _cheapest_ones(batch.costs, batch.q, batch.p, batch.n + 1 - batch.cuts, cheapest)


@kernel
def _cheapest_ones(costs: Floats, p: Floats, q: Floats, cuts: Ints, cheapest: Ints) -> Floats:
    """A 1 after `a` cheaper ones is in the proof if the score reaches the next cut above a.

    Going backwards, reach[a] is the chance of that and spend[a] the cost still to come.
    """
    m, n = costs.shape
    out, is_cut = np.empty(m), np.empty(n + 1)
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
