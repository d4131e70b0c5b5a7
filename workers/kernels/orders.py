"""The three sequences, the round robins over them, and the exact cost of an order."""

import numpy as np

from ssclass.workers import streams
from ssclass.workers.batch import Batch, Floats, Ints
from ssclass.workers.kernels.jit import inline, kernel
from ssclass.workers.kernels.lanes import get
from ssclass.workers.kernels.philox import shuffles, uniforms

# Sums that are equal on paper can differ by rounding. Closer than this, they tie.
TIE = 1 - 1e-12
# Smaller terms are dropped, because subnormal numbers are very slow.
NEGLIGIBLE = 1e-280


@inline
def flush(x: float) -> float:
    return x if x > NEGLIGIBLE else 0.0


@inline
def weight_of(weights: Ints | None, i: int, test: int) -> int:
    """A kernel is compiled once for None, where this is a constant, and once for weights."""
    if weights is None:
        return 1
    return weights[i, test]  # type: ignore[no-any-return]


def by_ratio(costs: Floats, chances: Floats) -> Ints:
    """The tests by increasing cost / chance; no chance comes last, ties go to the lower index."""
    keys = np.divide(costs, chances, out=np.full(costs.shape, np.inf), where=chances > 0)
    return np.argsort(keys, kind="stable")


def _per_point(batch: Batch) -> Floats:
    """Divided first, so that equal quotients round alike and still tie."""
    return batch.costs if batch.weights is None else batch.costs / batch.weights


def zeros_first(batch: Batch) -> Ints:
    return batch.order("zeros-first", lambda b: by_ratio(_per_point(b), b.q))


def ones_first(batch: Batch) -> Ints:
    return batch.order("ones-first", lambda b: by_ratio(_per_point(b), b.p))


def cheapest_first(batch: Batch) -> Ints:
    return batch.order("cheapest-first", lambda b: np.argsort(_per_point(b), kind="stable"))


def rr3(batch: Batch) -> Ints:
    """Algorithm 2 of the paper."""
    return batch.order("rr3", lambda b: merge(b, [1, 1, 1]))


def rr2(batch: Batch) -> Ints:
    """Algorithm 3 of the paper."""
    return batch.order("rr2", lambda b: merge(b, [1, 1]))


def rr3_weighted(batch: Batch) -> Ints:
    return batch.order("rr3-weighted", lambda b: merge(b, [1, 1, np.sqrt(2)]))


def shuffled(batch: Batch) -> Ints:
    draws = uniforms(np.uint64(batch.key), batch.indices, streams.SHUFFLE, batch.n)
    return shuffles(draws, batch.n)


def merge(batch: Batch, weights: list[float]) -> Ints:
    """The round robin over P0, P1 and Pc with these weights. 0 leaves a sequence out."""
    pairs = zip((zeros_first, ones_first, cheapest_first), weights, strict=False)
    sequences = np.stack([sequence(batch) for sequence, weight in pairs if weight])
    return _round_robin(batch.costs, sequences, np.array([*filter(None, weights)], np.float64))


@kernel
def _round_robin(costs: Floats, sequences: Ints, weights: Floats) -> Ints:
    """Takes the head with the least (spent + cost) / weight, and charges only its sequence."""
    m, n = costs.shape
    out = np.empty((m, n), np.int64)
    taken_by = np.full(n, -1)  # the last instance that took each test
    heads, spent = np.empty(len(weights), np.int64), np.empty(len(weights))
    for i in range(m):
        for s in range(len(weights)):
            heads[s], spent[s] = 0, 0.0
        for t in range(n):
            least, winner = np.inf, 0
            for s in range(len(weights)):
                while taken_by[sequences[s, i, heads[s]]] == i:
                    heads[s] += 1
                load = (spent[s] + costs[i, sequences[s, i, heads[s]]]) / weights[s]
                if load < least * TIE:
                    least, winner = load, s
            test = sequences[winner, i, heads[winner]]
            out[i, t], taken_by[test] = test, i
            spent[winner] += costs[i, test]
    return out


@inline
def fill_gaps(cuts: Ints, gaps: Floats) -> None:
    """gaps[k] is how many more points take score k to the next cut, or infinity.

    With score k and `left` points untested, the class is undecided just if gaps[k] <= left.
    """
    j = 0
    for k in range(len(gaps)):
        if j < len(cuts) and cuts[j] == k:
            j += 1
        gaps[k] = cuts[j] - k if j < len(cuts) else np.inf


def order_cost(batch: Batch, orders: Ints) -> Floats:
    return _order_cost(*batch.arrays, batch.weights, batch.totals, orders)


@kernel
def _order_cost(
    costs: Floats,
    p: Floats,
    q: Floats,
    cuts: Ints,
    weights: Ints | None,
    totals: Ints,
    orders: Ints,
) -> Floats:
    """W(t, k) = c + q W(t + 1, k) + p W(t + 1, k + a) if undecided, else 0; the cost is W(0, 0).

    Going backwards needs no sum over k, so the inner loop vectorizes without being reordered.
    """
    m, n = costs.shape
    out, gaps, rest = np.empty(m), np.empty(totals.max() + 1), np.empty(totals.max() + 1)
    for i in range(m):
        before = totals[i]
        fill_gaps(cuts[i], gaps[: before + 1])
        rest[: before + 1] = 0.0
        for t in range(n - 1, -1, -1):
            test = orders[i, t]
            cost, one, zero, a = costs[i, test], p[i, test], q[i, test], weight_of(weights, i, test)
            before -= a
            left = float(totals[i] - before)
            for k in range(before + 1):
                value = flush(cost + zero * rest[k] + one * get(rest, k + a))
                rest[k] = value if gaps[k] <= left else 0.0
        out[i] = rest[0]
    return out
