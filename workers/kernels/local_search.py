"""Improves an order by moving one test at a time."""

import numpy as np

from ssclass.workers.batch import Batch, Floats, Ints, Outcomes
from ssclass.workers.kernels import orders, rounds
from ssclass.workers.kernels.basics.jit import allocating, inline, kernel
from ssclass.workers.kernels.basics.lanes import get
from ssclass.workers.kernels.proofs import add_outcomes

_GAIN = 1 - 1e-9  # a smaller fall could be rounding, and the search might never end


def local_search(batch: Batch, starts: list[Ints]) -> Ints:
    """Returns the best of these (m, n) orders, after improving it."""
    best = starts[0].copy()
    least = rounds.order_cost(batch, best)
    for start in starts[1:]:
        cost = rounds.order_cost(batch, start)
        wins = cost < least * _GAIN
        best[wins] = start[wins]
        least[wins] = cost[wins]
    _improve(*batch.arrays, batch.weights, batch.totals, batch.setup, batch.outcomes, best)
    return best


@kernel
def _improve(
    costs: Floats,
    p: Floats,
    q: Floats,
    cuts: Ints,
    weights: Ints | None,
    totals: Ints,
    setups: Floats | None,
    outcomes: Outcomes | None,
    best: Ints,
) -> None:
    """Puts each test in turn at its best place, until n tests in a row stay where they are.

    without[t] is P(undecided) after the first t other tests, and with_it[t] is that after the moved
    test too. They give the cost of every place in one pass, or with `setups` in one split for each.

    `cuts` is (m, classes - 1), `totals` is (m,), and the other arrays are (m, n). The orders in
    `best` change in place.
    """
    m, n = costs.shape
    gaps = np.empty(totals.max() + 1)
    ones = np.empty(totals.max() + 1)
    others = np.empty(n, np.int64)
    without, with_it = np.empty(n), np.empty(n)
    by_place = np.empty(n)
    for i in range(m):
        orders.fill_gaps(cuts[i], gaps[: totals[i] + 1])
        order = best[i]
        test = 0
        unmoved = 0
        while unmoved < n:
            place = _remove(order, test, others)
            weight = orders.weight_of(weights, i, test)
            ones[-1] = 1.0
            seen = 0
            for t in range(n):
                before, after_zero, after_one = _undecided(ones, seen, gaps, totals[i], weight)
                without[t] = before
                with_it[t] = q[i, test] * after_zero + p[i, test] * after_one
                if outcomes is not None:
                    with_it[t] = 0.0
                    for x in range(len(outcomes.chances)):
                        left = totals[i] - seen - weight
                        won = outcomes.points[x, i, test]
                        chance = rounds.chance_undecided(ones, seen, gaps[won:], left)
                        with_it[t] += outcomes.chances[x, i, test] * chance
                if t < n - 1:
                    other = others[t]
                    other_weight = orders.weight_of(weights, i, other)
                    one, zero = p[i, other], q[i, other]
                    add_outcomes(ones, seen, one, zero, other_weight, outcomes, i, other)
                    seen += other_weight
            if setups is None:
                _fill_costs(costs, i, test, others, without, with_it, by_place)
            else:
                _fill_split_costs(costs[i], setups[i], test, others, without, with_it, by_place)
            target = place
            for t in range(n):
                if by_place[t] < by_place[target] * _GAIN:
                    target = t
            _insert(others, test, target, order)
            unmoved = unmoved + 1 if target == place else 0
            test = (test + 1) % n


@inline
def _undecided(
    ones: Floats, seen: int, gaps: Floats, total: int, weight: int
) -> tuple[float, float, float]:
    """Returns P(undecided) as it stands, after a 0 of this weight, and after a 1.

    `ones` is the distribution of a score of up to `seen`, as `add_test` lays it out.
    """
    before, after_zero, after_one = 0.0, 0.0, 0.0
    left = total - seen
    for k in range(seen + 1):
        chance = get(ones, len(ones) - 1 - seen + k)
        before += chance if gaps[k] <= left else 0.0
        after_zero += chance if gaps[k] <= left - weight else 0.0
        after_one += chance if get(gaps, k + weight) <= left - weight else 0.0
    return before, after_zero, after_one


@inline
def _fill_costs(
    costs: Floats, i: int, test: int, others: Ints, without: Floats, with_it: Floats, out: Floats
) -> None:
    """Sets out[t] to the order's cost with the test at place t. c_s are the others' costs.

    out[t] = (sum over s < t of c_s without[s]) + c without[t] + (sum over s >= t of c_s with_it[s])
    """
    n = len(out)
    out[n - 1] = 0.0
    for t in range(n - 2, -1, -1):
        out[t] = out[t + 1] + costs[i, others[t]] * with_it[t]
    earlier = 0.0
    for t in range(n - 1):
        out[t] += earlier + costs[i, test] * without[t]
        earlier += costs[i, others[t]] * without[t]
    out[n - 1] += earlier + costs[i, test] * without[n - 1]


@allocating
def _fill_split_costs(
    costs: Floats,
    setup: float,
    test: int,
    others: Ints,
    without: Floats,
    with_it: Floats,
    out: Floats,
) -> None:
    """Sets out[t] to the cost of the order's best rounds, with the test at place t."""
    n = len(out)
    chances, in_order = np.empty((2, n))
    rest = np.empty(n + 1)
    ends = np.empty(n, np.int64)
    for place in range(n):
        for t in range(n):
            chances[t] = with_it[t - 1] if t > place else without[t]
            in_order[t] = costs[test if t == place else others[t - 1 if t > place else t]]
        out[place] = rounds.split(chances, in_order, setup, rest, ends)


@inline
def _remove(order: Ints, test: int, others: Ints) -> int:
    """Copies the order without the test, and returns where it was."""
    place = len(order)
    for t in range(len(order)):
        if order[t] == test:
            place = t
        else:
            others[t - 1 if t > place else t] = order[t]
    return place


@inline
def _insert(others: Ints, test: int, place: int, order: Ints) -> None:
    """Fills the order with the others, and the test at this place among them."""
    for t in range(len(order)):
        order[t] = test if t == place else others[t - 1 if t > place else t]
