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
_NEGLIGIBLE = 1e-280


@inline
def flush(x: float) -> float:
    """Returns x, or 0 if it is negligible."""
    return x if x > _NEGLIGIBLE else 0.0


@inline
def weight_of(weights: Ints | None, i: int, test: int) -> int:
    """Returns a test's weight. A kernel is compiled apart for None, where this is a constant."""
    if weights is None:
        return 1
    return weights[i, test]  # type: ignore[no-any-return]


def _by_ratio(costs: Floats, chances: Floats) -> Ints:
    """Sorts the tests by cost / chance. No chance comes last, and ties go to the lower index."""
    keys = np.divide(costs, chances, out=np.full(costs.shape, np.inf), where=chances > 0)
    return np.argsort(keys, kind="stable")


def _per_point(batch: Batch) -> Floats:
    """Returns cost / weight. Dividing by it first lets equal quotients round alike, and so tie."""
    return batch.costs if batch.weights is None else batch.costs / batch.weights


def zeros_first(batch: Batch) -> Ints:
    """Returns P0, the tests by increasing c / (1 - p). Like every order, it is (m, n)."""
    return batch.order("zeros-first", lambda batch: _by_ratio(_per_point(batch), batch.q))


def ones_first(batch: Batch) -> Ints:
    """Returns P1, the tests by increasing c / p."""
    return batch.order("ones-first", lambda batch: _by_ratio(_per_point(batch), batch.p))


def cheapest_first(batch: Batch) -> Ints:
    """Returns Pc, the tests by increasing c."""
    return batch.order("cheapest-first", lambda batch: np.argsort(_per_point(batch), kind="stable"))


def rr3(batch: Batch) -> Ints:
    """Returns the order of RR, the paper's Algorithm 2."""
    return batch.order("rr3", lambda batch: merge(batch, [1, 1, 1]))


def rr2(batch: Batch) -> Ints:
    """Returns the order of RR2, the paper's Algorithm 3."""
    return batch.order("rr2", lambda batch: merge(batch, [1, 1]))


def rr3_weighted(batch: Batch) -> Ints:
    """Returns the order of the round robin over P0, P1 and Pc with weights 1, 1 and sqrt 2."""
    return batch.order("rr3-weighted", lambda batch: merge(batch, [1, 1, np.sqrt(2)]))


def shuffled(batch: Batch) -> Ints:
    """Returns a random order, which depends only on the batch's key and the instance's index."""
    draws = uniforms(np.uint64(batch.key), batch.indices, streams.SHUFFLE, batch.n)
    return shuffles(draws, batch.n)


def merge(batch: Batch, weights: list[float]) -> Ints:
    """Returns the order of a round robin over P0, P1 and Pc. A weight of 0 leaves one out."""
    sequences = []
    used_weights = []
    for sequence, weight in zip((zeros_first, ones_first, cheapest_first), weights, strict=False):
        if weight != 0:
            sequences.append(sequence(batch))
            used_weights.append(weight)
    return _round_robin(batch.costs, np.stack(sequences), np.array(used_weights, np.float64))


@kernel
def _round_robin(costs: Floats, sequences: Ints, weights: Floats) -> Ints:
    """Takes the head with the least (spent + cost) / weight, and charges only its sequence.

    `costs` and the result are (m, n), `sequences` is (s, m, n), and `weights` is (s,).
    """
    m, n = costs.shape
    out = np.empty((m, n), np.int64)
    taken_by = np.full(n, -1)  # the last instance that took each test
    heads = np.empty(len(weights), np.int64)
    spent = np.empty(len(weights))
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
            out[i, t] = test
            taken_by[test] = i
            spent[winner] += costs[i, test]
    return out


@inline
def fill_gaps(cuts: Ints, gaps: Floats) -> None:
    """Sets gaps[k] to the points that take score k to the next cut, or to infinity.

    With score k and `left` points untested, the class is undecided just if gaps[k] <= left.
    """
    j = 0
    for k in range(len(gaps)):
        if j < len(cuts) and cuts[j] == k:
            j += 1
        gaps[k] = cuts[j] - k if j < len(cuts) else np.inf


def order_cost(batch: Batch, orders: Ints) -> Floats:
    """Returns the expected cost of each instance's order."""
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
    """Returns W(0, 0), where W(t, k) is the cost to come after t tests with score k.

        W(t, k) = c + q W(t + 1, k) + p W(t + 1, k + a) if undecided, else 0

    c, p, q and the weight a are those of the order's next test. `cuts` is (m, classes - 1),
    `totals` and the result are (m,), and the other arrays are (m, n). Going backwards needs no sum
    over k, so the inner loop vectorizes without being reordered.
    """
    m, n = costs.shape
    out = np.empty(m)
    gaps = np.empty(totals.max() + 1)
    rest = np.empty(totals.max() + 1)  # W(t, k), by k
    for i in range(m):
        before = totals[i]
        fill_gaps(cuts[i], gaps[: before + 1])
        rest[: before + 1] = 0.0
        for t in range(n - 1, -1, -1):
            test = orders[i, t]
            cost, one, zero = costs[i, test], p[i, test], q[i, test]
            weight = weight_of(weights, i, test)
            before -= weight
            left = float(totals[i] - before)
            for k in range(before + 1):
                value = flush(cost + zero * rest[k] + one * get(rest, k + weight))
                rest[k] = value if gaps[k] <= left else 0.0
        out[i] = rest[0]
    return out
