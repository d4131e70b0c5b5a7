"""A lower bound on `opt` in O(n^2) time. docs/lower-bound.md has the proof and the notation."""

import numpy as np

from ssclass.workers.batch import Batch, Floats, Ints
from ssclass.workers.exact.bounds import layers
from ssclass.workers.kernels import orders, proofs, weighted_bounds
from ssclass.workers.kernels.jit import inline, kernel
from ssclass.workers.kernels.proofs import add_test, keep_later, needs, search_cost


def lower_bound(batch: Batch) -> Floats:
    if batch.weights is not None:
        return weighted_bounds.lower_bound(batch)
    if batch.cuts.shape[1] == 0:
        return np.zeros(len(batch))
    reached, missed = proofs.single_cut_costs(batch)
    by_class = missed[:, 0] + reached[:, -1]
    if batch.cuts.shape[1] > 1:
        cheapest, free = orders.cheapest_first(batch), np.array([*layers(batch.n), batch.n])
        zeros = batch.costs, batch.q, batch.p, batch.n + 1 - batch.cuts[:, ::-1]
        by_class += _openings(*batch.arrays, cheapest)
        for costs, p, q, cuts in (batch.arrays, zeros):
            likeliest = np.argsort(-p, kind="stable")
            by_class += _unit_layers(costs, p, q, cuts, cheapest, likeliest, free)
            by_class += _top_layer(costs, p, q, cuts, cheapest)
    by_cut = np.max(reached + missed, axis=1)
    return np.asarray(np.max([by_class, by_cut, proofs.certificate_cost(batch)], axis=0))


@kernel
def _openings(costs: Floats, p: Floats, q: Floats, cuts: Ints, cheapest: Ints) -> Floats:
    """Over the middle classes: P(class) times the cost of the alpha + beta cheapest tests."""
    m, n = costs.shape
    out, ones, paid = np.zeros(m), np.empty(n + 1), np.zeros(n + 1)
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
    costs: Floats, p: Floats, q: Floats, cuts: Ints, cheapest: Ints, likeliest: Ints, free: Ints
) -> Floats:
    """Each layer's height, times the tests past the (alpha + beta)-th that finding ones takes.

    In a layer the f cheapest tests are free and come first; the others follow by falling p.
    That order is the same for every class, so one pass serves them all.
    """
    m, n = costs.shape
    out, ones, heights = np.zeros(m), np.empty(n + 1), np.empty(cuts.shape[1])
    place, order = np.empty(n, np.int64), np.empty(n, np.int64)
    for i in range(m):
        for t in range(n):
            place[cheapest[i, t]] = t
        for layer in range(len(free) - 1):
            f, is_used = free[layer], False
            floor = costs[i, cheapest[i, f - 1]] if f else 0.0
            for j in range(1, cuts.shape[1]):
                alpha, beta = needs(cuts[i], j, n)
                heights[j] = costs[i, cheapest[i, min(free[layer + 1] - 1, alpha + beta)]] - floor
                is_used = is_used or heights[j] > 0
            if not is_used:
                continue
            for t in range(f):
                order[t] = cheapest[i, t]
            keep_later(likeliest[i], place, f, order[f:])
            ones[n] = 1.0
            for t, test in enumerate(order):
                for j in range(1, cuts.shape[1]):
                    alpha, beta = needs(cuts[i], j, n)
                    if f <= alpha + beta <= t:
                        last_one_here = ones[n - t + alpha - 1] * p[i, test]
                        out[i] += heights[j] * last_one_here * (t + 1 - alpha - beta)
                add_test(ones, t, p[i, test], q[i, test], 1)
    return out


@kernel
def _top_layer(costs: Floats, p: Floats, q: Floats, cuts: Ints, cheapest: Ints) -> Floats:
    """What finding ones costs Algorithm 1, once all costs are lowered by the (m + 1)-th least."""
    m, n = costs.shape
    out, ones, reach, spend = np.zeros(m), np.empty(n + 1), np.empty(n + 1), np.empty(n + 1)
    lowered, keys, rest = np.empty(n), np.empty(n), np.empty(n, np.int64)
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
    """One step of an insertion sort by cost / p."""
    key = cost / p if p > 0 else np.inf
    while count and keys[count - 1] > key:
        keys[count], tests[count] = keys[count - 1], tests[count - 1]
        count -= 1
    keys[count], tests[count] = key, test
