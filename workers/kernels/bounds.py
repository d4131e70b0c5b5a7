"""A lower bound on `opt` in O(n^2) time, in the notation of docs/mathematics/lower-bound.md.

Costs, chances and orders have the shape (m, n), and cuts the shape (m, classes - 1). Each kernel
returns one part of the bound, summed over the middle classes, with the shape (m,).
"""

import numpy as np

from ssclass.workers.batch import Batch, Floats, Ints
from ssclass.workers.constants import layers
from ssclass.workers.kernels import orders, proofs
from ssclass.workers.kernels.basics.jit import inline, kernel
from ssclass.workers.kernels.proofs import add_test, keep_later, needs, search_cost


def lower_bound(batch: Batch) -> Floats:
    """Returns the largest of the bounds by class, by a single cut and by the certificate."""
    if batch.cuts.shape[1] == 0:
        return np.zeros(len(batch))
    reached, missed = proofs.single_cut_costs(batch)
    by_class = missed[:, 0] + reached[:, -1]  # the bottom class and the top class
    if batch.cuts.shape[1] > 1:
        cheapest = orders.cheapest_first(batch)
        free_counts = np.array([*layers(batch.n), batch.n])
        mirrored = (batch.costs, batch.q, batch.p, batch.n + 1 - batch.cuts[:, ::-1])
        by_class += _openings(*batch.arrays, cheapest)
        for costs, p, q, cuts in (batch.arrays, mirrored):
            likeliest = np.argsort(-p, kind="stable")
            by_class += _unit_layers(costs, p, q, cuts, cheapest, likeliest, free_counts)
            by_class += _top_part(costs, p, q, cuts, cheapest)
    by_cut = np.max(reached + missed, axis=1)
    return np.asarray(np.max([by_class, by_cut, proofs.certificate_cost(batch)], axis=0))


@kernel
def _openings(costs: Floats, p: Floats, q: Floats, cuts: Ints, cheapest: Ints) -> Floats:
    """Sums P(class) times the cost of the alpha + beta cheapest tests."""
    m, n = costs.shape
    out = np.zeros(m)
    ones = np.empty(n + 1)
    paid = np.zeros(n + 1)
    for i in range(m):
        ones[n] = 1.0
        for t, test in enumerate(cheapest[i]):
            add_test(ones, t, p[i, test], q[i, test], 1)
            paid[t + 1] = paid[t] + costs[i, test]
        for j in range(1, cuts.shape[1]):
            alpha, beta = needs(cuts[i], j, n)
            for score in range(alpha, n + 1 - beta):
                out[i] += ones[score] * paid[alpha + beta]
    return out


@kernel
def _unit_layers(
    costs: Floats,
    p: Floats,
    q: Floats,
    cuts: Ints,
    cheapest: Ints,
    likeliest: Ints,
    free_counts: Ints,
) -> Floats:
    """Sums each layer's height times E[T1 - alpha - beta], where that is positive and finite.

    T1 is the step that shows the alpha-th one. In layer l the free_counts[l] cheapest tests are
    free and come first, and the others follow by falling p. That order is the same for every
    class, so one pass serves them all. `free_counts` is (layers + 1,), and ends with n.
    """
    m, n = costs.shape
    out = np.zeros(m)
    ones = np.empty(n + 1)
    heights = np.empty(cuts.shape[1])  # of one layer, by class
    place = np.empty(n, np.int64)
    order = np.empty(n, np.int64)
    for i in range(m):
        for t in range(n):
            place[cheapest[i, t]] = t
        for layer in range(len(free_counts) - 1):
            free = free_counts[layer]
            floor = costs[i, cheapest[i, free - 1]] if free else 0.0
            is_used = False
            for j in range(1, cuts.shape[1]):
                alpha, beta = needs(cuts[i], j, n)
                top = min(free_counts[layer + 1] - 1, alpha + beta)
                heights[j] = costs[i, cheapest[i, top]] - floor
                is_used = is_used or heights[j] > 0
            if not is_used:
                continue
            for t in range(free):
                order[t] = cheapest[i, t]
            keep_later(likeliest[i], place, free, order[free:])
            ones[n] = 1.0
            for t, test in enumerate(order):
                for j in range(1, cuts.shape[1]):
                    alpha, beta = needs(cuts[i], j, n)
                    if free <= alpha + beta <= t:
                        last_one_here = ones[n - t + alpha - 1] * p[i, test]
                        out[i] += heights[j] * last_one_here * (t + 1 - alpha - beta)
                add_test(ones, t, p[i, test], q[i, test], 1)
    return out


@kernel
def _top_part(costs: Floats, p: Floats, q: Floats, cuts: Ints, cheapest: Ints) -> Floats:
    """Sums what finding ones costs Algorithm 1, with costs lowered by the (t + 1)-th least.

    t is alpha + beta. With P(k) the chance of k ones in the t cheapest tests, a class adds the sum
    over r > 0 of P(alpha - r) spend(r), for the search along the other tests by lowered cost / p.
    """
    m, n = costs.shape
    out = np.zeros(m)
    ones = np.empty(n + 1)
    reach, spend = np.empty(n + 1), np.empty(n + 1)
    lowered = np.empty(n)
    keys = np.empty(n)
    rest = np.empty(n, np.int64)
    for i in range(m):
        ones[n] = 1.0
        for t, threshold in enumerate(cheapest[i]):
            for j in range(1, cuts.shape[1]):
                alpha, beta = needs(cuts[i], j, n)
                if alpha + beta != t:
                    continue
                for count, test in enumerate(cheapest[i, t:]):
                    lowered[test] = costs[i, test] - costs[i, threshold]
                    _insert(keys, rest, count, lowered[test], p[i, test], test)
                search_cost(lowered, p[i], q[i], rest[: n - t], reach, spend)
                for short in range(1, min(n - t, alpha) + 1):
                    out[i] += ones[n - t + alpha - short] * spend[n - t - short]
            add_test(ones, t, p[i, threshold], q[i, threshold], 1)
    return out


@inline
def _insert(keys: Floats, tests: Ints, count: int, cost: float, p: float, test: int) -> None:
    """Inserts a test among the first `count`, which are sorted by cost / p."""
    key = cost / p if p > 0 else np.inf
    while count and keys[count - 1] > key:
        keys[count], tests[count] = keys[count - 1], tests[count - 1]
        count -= 1
    keys[count], tests[count] = key, test
