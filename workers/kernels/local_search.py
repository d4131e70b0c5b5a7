"""Improves an order by moving one test at a time."""

import numpy as np

from ssclass.workers.batch import Batch, Floats, Ints
from ssclass.workers.kernels import orders
from ssclass.workers.kernels.jit import inline, kernel
from ssclass.workers.kernels.knapsack import knapsack
from ssclass.workers.kernels.lanes import get
from ssclass.workers.kernels.proofs import add_test

_GAIN = 1 - 1e-9  # a smaller fall could be rounding, and the search might never end


def local_search(batch: Batch) -> Ints:
    more = [] if batch.weights is None else [knapsack(batch, 1)]
    best = orders.rr3(batch).copy()
    least = orders.order_cost(batch, best)
    for other in orders.rr2(batch), orders.rr3_weighted(batch), *more:
        cost = orders.order_cost(batch, other)
        wins = cost < least * _GAIN
        best[wins], least[wins] = other[wins], cost[wins]
    _improve(*batch.arrays, batch.weights, batch.totals, best)
    return best


@kernel
def _improve(
    costs: Floats, p: Floats, q: Floats, cuts: Ints, weights: Ints | None, tops: Ints, best: Ints
) -> None:
    """Puts each test in turn at its best place, until n tests in a row stay where they are.

    Among the other tests, `without[t]` and `with_it[t]` are P(undecided) after the first t, and
    after those and the moved one. They give the cost of every place in one pass.
    """
    m, n = costs.shape
    gaps, ones, others = np.empty(tops.max() + 1), np.empty(tops.max() + 1), np.empty(n, np.int64)
    without, with_it, totals = np.empty(n), np.empty(n), np.empty(n)
    for i in range(m):
        orders.fill_gaps(cuts[i], gaps[: tops[i] + 1])
        order, test, unmoved = best[i], 0, 0
        while unmoved < n:
            place = _remove(order, test, others)
            ones[-1], seen, a = 1.0, 0, orders.weight_of(weights, i, test)
            for t in range(n):
                now, after_zero, after_one = 0.0, 0.0, 0.0
                left = tops[i] - seen
                for k, chance in enumerate(ones[len(ones) - 1 - seen :]):
                    now += chance if gaps[k] <= left else 0.0
                    after_zero += chance if gaps[k] <= left - a else 0.0
                    after_one += chance if get(gaps, k + a) <= left - a else 0.0
                without[t], with_it[t] = now, q[i, test] * after_zero + p[i, test] * after_one
                if t < n - 1:
                    weight = orders.weight_of(weights, i, others[t])
                    add_test(ones, seen, p[i, others[t]], q[i, others[t]], weight)
                    seen += weight
            totals[n - 1], before = 0.0, 0.0
            for t in range(n - 2, -1, -1):
                totals[t] = totals[t + 1] + costs[i, others[t]] * with_it[t]
            for t in range(n):
                totals[t] += before + costs[i, test] * without[t]
                before += costs[i, others[t]] * without[t] if t < n - 1 else 0.0
            target = place
            for t in range(n):
                if totals[t] < totals[target] * _GAIN:
                    target = t
            for t in range(n):
                order[t] = test if t == target else others[t - (t > target)]
            test, unmoved = (test + 1) % n, unmoved + 1 if target == place else 0


@inline
def _remove(order: Ints, test: int, others: Ints) -> int:
    """Copies the order without the test, and returns where it was."""
    place = len(order)
    for t in range(len(order)):
        if order[t] == test:
            place = t
        else:
            others[t - (t > place)] = order[t]
    return place
