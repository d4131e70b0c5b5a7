"""With weights: the certificate, and the lower bound of docs/mathematics/lower-bound.md."""

from typing import NamedTuple

import numpy as np

from ssclass.workers.batch import Batch, Floats, Ints
from ssclass.workers.kernels.basics.jit import inline, kernel
from ssclass.workers.kernels.basics.lanes import get
from ssclass.workers.kernels.orders import flush


class _Side(NamedTuple):
    """A batch as a search for ones sees it, or mirrored, as a search for zeros does."""

    p: Floats  # (m, n): the chance of the outcome that is sought
    q: Floats
    edges: Ints  # (m, classes): the cuts in that outcome's points, and then the total + 1


def _sides(batch: Batch) -> tuple[_Side, _Side]:
    ends = batch.totals[:, None] + 1
    ones = _Side(batch.p, batch.q, np.hstack([batch.cuts, ends]))
    zeros = _Side(batch.q, batch.p, np.hstack([ends - batch.cuts[:, ::-1], ends]))
    return ones, zeros


def certificate_cost(batch: Batch) -> Floats:
    """Returns the expected cost of the cheapest proof of the outcome."""
    ones, zeros = _sides(batch)
    for_ones = _covers(batch.costs, ones.p, ones.q, batch.points, ones.edges)
    for_zeros = _covers(batch.costs, zeros.p, zeros.q, batch.points, zeros.edges)
    return for_ones + for_zeros


@kernel
def _covers(costs: Floats, p: Floats, q: Floats, weights: Ints, edges: Ints) -> Floats:
    """Returns the (m,) means, over every set X of ones, of least(X) for the class of X.

    least(X) is the least price of a subset of X that has the points which the class needs. A set
    is a bit mask. `edges` is as in `_Side`, and the other arrays are (m, n).
    """
    m, n = costs.shape
    out = np.zeros(m)
    score = np.zeros(1 << n, np.int64)
    price = np.zeros(1 << n)
    chance = np.empty(1 << n)
    least = np.empty(1 << n)
    for i in range(m):
        chance[0] = 1.0
        for t in range(n):
            for x in range(1 << t):
                y = x + (1 << t)
                score[y] = score[x] + weights[i, t]
                price[y] = price[x] + costs[i, t]
                chance[y], chance[x] = chance[x] * p[i, t], chance[x] * q[i, t]
        for j in range(edges.shape[1] - 1):
            for x in range(1 << n):
                least[x] = price[x] if score[x] >= edges[i, j] else np.inf
            _least_over_subsets(least, n)
            for x in range(1 << n):
                out[i] += chance[x] * least[x] if edges[i, j] <= score[x] < edges[i, j + 1] else 0.0
    return out


@inline
def _least_over_subsets(values: Floats, n: int) -> None:
    """Replaces the value of each of the 2^n sets by the least among its subsets."""
    for t in range(n):
        for x in range(1 << n):
            values[x] = min(values[x], get(values, x & ~(1 << t)))


def lower_bound(batch: Batch) -> Floats:
    """Returns the larger of the loose covers' cost and the linear program's value."""
    covers = np.zeros(len(batch))
    if batch.cuts.shape[1] == 0:
        return covers
    needs = []
    yields = []
    for p, q, edges in _sides(batch):
        need = np.zeros(len(batch))
        for j in range(batch.cuts.shape[1]):
            capped = np.minimum(batch.points, edges[:, j, None])
            order = np.argsort(batch.costs / capped, kind="stable")
            cost, chance = _loose_cover(batch.costs, p, q, batch.points, edges, j, order)
            covers += cost
            need += chance * edges[:, j]
        needs.append(need * (1 - 1e-15 * (batch.n + 20)))  # so that rounding can only lower it
        yields.append(p * np.minimum(batch.points, edges[:, -2, None]))
    with np.errstate(all="ignore"):
        return np.maximum(covers, _best_dual(_Program(batch.costs, *yields, *needs)))


@kernel
def _loose_cover(
    costs: Floats, p: Floats, q: Floats, weights: Ints, edges: Ints, j: int, order: Ints
) -> tuple[Floats, Floats]:
    """Returns what a class's points cost if part of a test will do, and the class's chance.

    The class runs from alpha = edges[j] up to edges[j + 1]. Going backwards along the order,
    reach(s) is its chance from score s, and spend(s) is the cost to come. For a test of weight a,

        reach'(s) = q reach(s) + p reach(s + a)
        spend'(s) = q spend(s) + p (spend(s + a) + c reach(s + a) min(alpha - s, a) / min(alpha, a))

    The results are (m,), `edges` is as in `_Side`, and the other arrays are (m, n).
    """
    m, n = costs.shape
    out, chances = np.empty(m), np.empty(m)
    reach, spend = np.empty(edges.max()), np.empty(edges.max())
    for i in range(m):
        alpha, end = edges[i, j], edges[i, j + 1]
        before = edges[i, -1] - 1  # the weight of the tests that come earlier
        reach[: before + 1] = 0.0
        spend[: before + 1] = 0.0
        reach[alpha:end] = 1.0
        for t in range(n - 1, -1, -1):
            test = order[i, t]
            a, one, zero = weights[i, test], p[i, test], q[i, test]
            before -= a
            per_point = costs[i, test] / min(a, alpha)
            for s in range(min(before + 1, alpha)):
                paid = per_point * min(alpha - s, a) * get(reach, s + a) + get(spend, s + a)
                spend[s] = flush(one * paid + zero * spend[s])
            for s in range(min(before + 1, end)):
                reach[s] = flush(one * get(reach, s + a) + zero * reach[s])
        out[i], chances[i] = spend[0], reach[0]
    return out, chances


class _Program(NamedTuple):
    """Asks for the least sum of x c, with sum x u >= alpha, sum x v >= beta and x in [0, 1]."""

    costs: Floats  # (m, n), like u and v
    u: Floats
    v: Floats
    alpha: Floats  # (m,), like beta
    beta: Floats


def _best_dual(program: _Program) -> Floats:
    """Finds the best price of a zero's point by bisection. Any price gives a bound."""
    best = np.zeros(len(program.costs))
    highest_price = np.where(program.v > 0, program.costs / program.v, 0).max(axis=1)
    # The bisection is on the bits of a double, which rise with it.
    low = np.zeros(len(best), np.int64)
    high = highest_price.clip(0, 1e300).view(np.int64) + 1
    for _ in range(64):
        middle = low + (high - low) // 2
        dual, zero_points = _dual_at(program, middle.view(np.float64))
        best = np.where(np.isfinite(dual), np.maximum(best, dual), best)
        is_too_low = zero_points < program.beta
        low = np.where(is_too_low, middle, low)
        high = np.where(is_too_low, high, middle)
    return best


def _dual_at(program: _Program, zero_price: Floats) -> tuple[Floats, Floats]:
    """Returns the dual's best value at this price of a zero's point, and sum x v there.

    What remains is a fractional knapsack: the tests are bought by rising net cost per point of
    ones until they hold alpha, and the last of them sets the price of such a point.
    """
    costs, u, v, alpha, beta = program
    net_costs = costs - zero_price[:, None] * v
    prices = np.where(net_costs > 0, net_costs / u, 0)
    order = np.argsort(prices, kind="stable")
    prices = np.take_along_axis(prices, order, 1)
    sorted_u = np.take_along_axis(u, order, 1)
    sorted_v = np.take_along_axis(v, order, 1)

    bought_earlier = np.pad(np.cumsum(sorted_u, axis=1)[:, :-1], [(0, 0), (1, 0)])
    missing = alpha[:, None] - bought_earlier
    needed_shares = np.where(missing > 0, np.fmin(missing / sorted_u, 1), 0)
    shares = np.where(prices == 0, 1, needed_shares)
    last_bought = (missing > 0).sum(axis=1) - 1
    one_price = np.where(alpha > 0, prices[np.arange(len(costs)), last_bought], 0)

    excess = _row_sums(np.maximum(one_price[:, None] * u - net_costs, 0))
    return one_price * alpha + zero_price * beta - excess, _row_sums(shares * sorted_v)


def _row_sums(values: Floats) -> Floats:
    """Adds up each row from left to right, so that every processor rounds alike."""
    return np.cumsum(values, axis=1)[:, -1]
