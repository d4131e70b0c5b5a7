"""With weights: the certificate, and the lower bound that docs/lower-bound.md proves."""

from collections.abc import Iterator

import numpy as np

from ssclass.workers.batch import Batch, Floats, Ints
from ssclass.workers.kernels.jit import kernel
from ssclass.workers.kernels.lanes import get
from ssclass.workers.kernels.orders import flush


def _sides(batch: Batch) -> Iterator[tuple[Floats, Floats, Ints]]:
    """For the ones and then the zeros: the chances, and the classes' edges in their points."""
    ends = batch.totals[:, None] + 1
    yield batch.p, batch.q, np.hstack([batch.cuts, ends])
    yield batch.q, batch.p, np.hstack([ends - batch.cuts[:, ::-1], ends])


def certificate_cost(batch: Batch) -> Floats:
    ones, zeros = (_covers(batch.costs, p, q, batch.points, edges) for p, q, edges in _sides(batch))
    return ones + zeros


@kernel
def _covers(costs: Floats, p: Floats, q: Floats, weights: Ints, edges: Ints) -> Floats:
    """Over every set of ones, the cheapest part of it that has the points which its class needs."""
    m, n = costs.shape
    out, price, chance, least = np.zeros(m), np.zeros(1 << n), np.empty(1 << n), np.empty(1 << n)
    score = np.zeros(1 << n, np.int64)
    for i in range(m):
        chance[0] = 1.0
        for t in range(n):
            for x in range(1 << t):
                y = x + (1 << t)
                score[y], price[y] = score[x] + weights[i, t], price[x] + costs[i, t]
                chance[y], chance[x] = chance[x] * p[i, t], chance[x] * q[i, t]
        for j in range(edges.shape[1] - 1):
            for x in range(1 << n):
                least[x] = price[x] if score[x] >= edges[i, j] else np.inf
            for t in range(n):
                for x in range(1 << n):
                    least[x] = min(least[x], get(least, x & ~(1 << t)))
            for x in range(1 << n):
                out[i] += chance[x] * least[x] if edges[i, j] <= score[x] < edges[i, j + 1] else 0.0
    return out


def lower_bound(batch: Batch) -> Floats:
    covers, needs, yields = np.zeros(len(batch)), [], []
    if batch.cuts.shape[1] == 0:
        return covers
    for p, q, edges in _sides(batch):
        need = np.zeros(len(batch))
        for j in range(batch.cuts.shape[1]):
            order = np.argsort(
                batch.costs / np.minimum(batch.points, edges[:, j, None]), kind="stable"
            )
            cost, chance = _loose_cover(batch.costs, p, q, batch.points, edges, j, order)
            covers, need = covers + cost, need + chance * edges[:, j]
        needs.append(need * (1 - 1e-15 * (batch.n + 20)))  # so that rounding can only lower it
        yields.append(p * np.minimum(batch.points, edges[:, -2, None]))
    with np.errstate(all="ignore"):
        return np.maximum(covers, _program(batch.costs, *yields, *needs))


@kernel
def _loose_cover(
    costs: Floats, p: Floats, q: Floats, weights: Ints, edges: Ints, j: int, order: Ints
) -> tuple[Floats, Floats]:
    """On class j, what its points cost along the order if a part of a test will do; its chance.

    Going backwards, reach[s] is the class's chance from score s, and spend[s] the cost to come.
    """
    m, n = costs.shape
    out, chances = np.empty(m), np.empty(m)
    reach, spend = np.empty(edges.max()), np.empty(edges.max())
    for i in range(m):
        x, end, before = edges[i, j], edges[i, j + 1], edges[i, -1] - 1
        reach[: before + 1], spend[: before + 1] = 0.0, 0.0
        reach[x:end] = 1.0
        for t in range(n - 1, -1, -1):
            test = order[i, t]
            a, one, zero = weights[i, test], p[i, test], q[i, test]
            before, each = before - a, costs[i, test] / min(a, x)
            for s in range(min(before + 1, x)):
                paid = each * min(x - s, a) * get(reach, s + a) + get(spend, s + a)
                spend[s] = flush(one * paid + zero * spend[s])
            for s in range(min(before + 1, end)):
                reach[s] = flush(one * get(reach, s + a) + zero * reach[s])
        out[i], chances[i] = spend[0], reach[0]
    return out, chances


def _total(values: Floats) -> Floats:
    return np.cumsum(values, axis=1)[:, -1]  # in one order on every processor


def _program(costs: Floats, ones: Floats, zeros: Floats, alpha: Floats, beta: Floats) -> Floats:
    """The dual of the linear program. Any prices give a bound; bisection finds the best mu."""
    rows, best = np.arange(len(costs)), np.zeros(len(costs))
    low = np.zeros(len(costs), np.int64)  # the bits of a double, which rise with it
    high = np.where(zeros > 0, costs / zeros, 0).max(axis=1).clip(0, 1e300).view(np.int64) + 1
    for _ in range(64):
        mu = (middle := low + (high - low) // 2).view(np.float64)
        rest = costs - mu[:, None] * zeros
        prices = np.where(rest > 0, rest / ones, 0)
        order = np.argsort(prices, kind="stable")
        prices, found, lost = (np.take_along_axis(x, order, 1) for x in (prices, ones, zeros))
        missing = alpha[:, None] - np.pad(np.cumsum(found, axis=1)[:, :-1], [(0, 0), (1, 0)])
        shares = np.where(prices == 0, 1, np.where(missing > 0, np.fmin(missing / found, 1), 0))
        lam = np.where(alpha > 0, prices[rows, (missing > 0).sum(axis=1) - 1], 0)
        dual = lam * alpha + mu * beta - _total(np.maximum(lam[:, None] * ones - rest, 0))
        best = np.where(np.isfinite(dual), np.maximum(best, dual), best)
        rises = _total(shares * lost) < beta
        low, high = np.where(rises, middle, low), np.where(rises, high, middle)
    return best
