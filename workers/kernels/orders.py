"""The three sequences, the round robins over them, and the exact cost of an order."""

import numpy as np

from ssclass.workers import streams
from ssclass.workers.batch import Batch, Floats, Ints, Outcomes
from ssclass.workers.kernels.basics.jit import inline, kernel
from ssclass.workers.kernels.basics.lanes import NARROW, get, put
from ssclass.workers.kernels.basics.philox import shuffles, uniforms

# Sums that are equal on paper can differ by rounding. Closer than this, they tie.
TIE = 1 - 1e-12
# Smaller terms are dropped, because subnormal numbers are very slow.
_NEGLIGIBLE = 1e-280
# Up to this many tests, comparing all pairs is quicker than a sort, which mispredicts its branches.
_MOST_TESTS_BY_PAIRS = 32
_MOST_TESTS_SIDE_BY_SIDE = 64  # in the cost of an order. With more, its own scores fill the lanes
_SEATS = 8  # for instances that take turns in a round robin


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


def _by_key(keys: Floats) -> Ints:
    """Sorts the tests by (m, n) keys. Ties go to the lower index."""
    if keys.shape[1] > _MOST_TESTS_BY_PAIRS:
        return np.argsort(keys, kind="stable")
    return _by_pairs(np.ascontiguousarray(keys.T))


@kernel
def _by_pairs(keys: Floats) -> Ints:
    """Returns (m, n) orders for (n, m) keys. A test's place is the number of tests that precede it.

    The innermost loops go over the instances, so that they vectorize.
    """
    n, m = keys.shape
    out = np.empty((m, n), np.int64)
    places = np.empty(m, np.int64)
    for test in range(n):
        places[:] = 0
        for other in range(test):
            for i in range(m):
                places[i] += 1 if keys[other, i] <= keys[test, i] else 0
        for other in range(test + 1, n):
            for i in range(m):
                places[i] += 1 if keys[other, i] < keys[test, i] else 0
        for i in range(m):
            out[i, places[i]] = test
    return out


def by_ratio(costs: Floats, chances: Floats) -> Ints:
    """Sorts the tests by cost / chance. No chance comes last, and ties go to the lower index."""
    keys = np.divide(costs, chances, out=np.full(costs.shape, np.inf), where=chances > 0)
    return _by_key(keys)


def _per_point(batch: Batch) -> Floats:
    """Returns cost / weight. Dividing by it first lets equal quotients round alike, and so tie."""
    return batch.costs if batch.weights is None else batch.costs / batch.weights


def _sequence(batch: Batch, name: str, chances: Floats | None) -> Ints:
    """Sorts by cost / (weight x chance), unless the batch has that sequence already."""
    if name not in batch.sequences:
        costs = _per_point(batch)
        batch.sequences[name] = _by_key(costs) if chances is None else by_ratio(costs, chances)
    return batch.sequences[name]


def zeros_first(batch: Batch) -> Ints:
    """Returns P0, the tests by increasing c / (1 - p). Like every order, it is (m, n)."""
    return _sequence(batch, "zeros-first", batch.q)


def ones_first(batch: Batch) -> Ints:
    """Returns P1, the tests by increasing c / p."""
    return _sequence(batch, "ones-first", batch.p)


def cheapest_first(batch: Batch) -> Ints:
    """Returns Pc, the tests by increasing c."""
    return _sequence(batch, "cheapest-first", None)


def rr3(batch: Batch) -> Ints:
    """Returns the order of RR, the paper's Algorithm 2."""
    return merge(batch, [1, 1, 1])


def rr2(batch: Batch) -> Ints:
    """Returns the order of RR2, the paper's Algorithm 3."""
    return merge(batch, [1, 1])


def rr3_weighted(batch: Batch) -> Ints:
    """Returns the order of the round robin over P0, P1 and Pc with weights 1, 1 and sqrt 2."""
    return merge(batch, [1, 1, np.sqrt(2)])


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
            used_weights.append(float(weight))
    costs = np.ascontiguousarray(batch.costs)
    return _round_robin(costs, np.stack(sequences), tuple(used_weights))


@kernel
def _round_robin(costs: Floats, sequences: Ints, weights: tuple[float, ...]) -> Ints:
    """Takes the head with the least (spent + cost) / weight, and charges only its sequence.

    `costs` and the result are (m, n), and `sequences` is (s, m, n). The s weights are a tuple, so
    that the loops over them are unrolled. The untaken tests of a sequence form a ring with the
    dummy test n, so that its head is found without a search. A step must wait for the one before,
    so a few instances take turns.
    """
    m, n = costs.shape
    count = len(weights)
    out = np.empty((m, n), np.int64)
    # Sequence s of the instance in a seat has the ring number seat count + s.
    after = np.empty(_SEATS * count * (n + 1), np.int64)  # at ring (n + 1) + test
    before = np.empty_like(after)
    spent = np.empty(_SEATS * count)  # by ring
    flat_costs = costs.ravel()
    for first in range(0, m, _SEATS):
        seats = min(_SEATS, m - first)
        for seat in range(seats):
            for s in range(count):
                ring = seat * count + s
                spent[ring] = 0.0
                _link(sequences[s, first + seat], ring * (n + 1), after, before)
        for t in range(n):
            for seat in range(seats):
                i = first + seat
                least = np.inf
                choice = 0.0  # a float, which the compiler picks without a branch to mispredict
                for s in range(count):
                    ring = seat * count + s
                    head = get(after, ring * (n + 1) + n)
                    load = (get(spent, ring) + get(flat_costs, i * n + head)) / weights[s]
                    if load < least * TIE:
                        least, choice = load, float(s)
                winner = seat * count + int(choice)
                test = get(after, winner * (n + 1) + n)
                out[i, t] = test
                put(spent, winner, get(spent, winner) + get(flat_costs, i * n + test))
                for s in range(count):
                    _unlink(test, (seat * count + s) * (n + 1), after, before)
    return out


@inline
def _link(sequence: Ints, ring: int, after: Ints, before: Ints) -> None:
    """Joins the dummy and the tests of a sequence in a ring, whose links begin at `ring`."""
    dummy = len(sequence)
    previous = dummy
    for t in range(len(sequence)):
        put(after, ring + previous, sequence[t])
        put(before, ring + sequence[t], previous)
        previous = sequence[t]
    put(after, ring + previous, dummy)


@inline
def _unlink(test: int, ring: int, after: Ints, before: Ints) -> None:
    previous = get(before, ring + test)
    following = get(after, ring + test)
    put(after, ring + previous, following)
    put(before, ring + following, previous)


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
    if batch.weights is None and batch.n <= _MOST_TESTS_SIDE_BY_SIDE and len(batch) >= NARROW:
        return _order_costs_side_by_side(*batch.arrays, orders)
    highest = int(batch.totals.max())  # in a kernel, `max` would make loading it import SciPy
    return _order_cost(*batch.arrays, batch.weights, batch.totals, highest, orders, batch.outcomes)


@kernel
def _order_cost(
    costs: Floats,
    p: Floats,
    q: Floats,
    cuts: Ints,
    weights: Ints | None,
    totals: Ints,
    highest: int,
    orders: Ints,
    outcomes: Outcomes | None,
) -> Floats:
    """Returns W(0, 0), where W(t, k) is the cost to come after t tests with score k.

        W(t, k) = c + q W(t + 1, k) + p W(t + 1, k + a) if undecided, else 0

    c, p, q and the weight a are those of the order's next test. With levels, the sum is over
    its outcomes. `cuts` is (m, classes - 1),
    `totals` and the result are (m,), and the other arrays are (m, n). Going backwards needs no sum
    over k, so the inner loop vectorizes without being reordered.
    """
    m, n = costs.shape
    out = np.empty(m)
    gaps = np.empty(highest + 1)
    rest = np.empty(highest + 1)  # W(t, k), by k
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
                value = cost + zero * rest[k] + one * get(rest, k + weight)
                if outcomes is not None:
                    value = cost
                    for x in range(len(outcomes.chances)):
                        won = outcomes.points[x, i, test]
                        value += outcomes.chances[x, i, test] * get(rest, k + won)
                rest[k] = flush(value) if gaps[k] <= left else 0.0
        out[i] = rest[0]
    return out


@kernel
def _order_costs_side_by_side(
    costs: Floats, p: Floats, q: Floats, cuts: Ints, orders: Ints
) -> Floats:
    """Returns the same bits as `_order_cost` without weights, with an instance in each lane."""
    m, n = costs.shape
    out = np.empty(m)
    numbers = np.zeros((3 * n, 1, NARROW))  # c, p and q of each step
    lane_cuts = np.zeros((cuts.shape[1], 1, NARROW))
    gaps, rest = np.empty((n + 1, 1, NARROW)), np.empty((n + 1, 1, NARROW))
    for first in range(0, m, NARROW):
        lanes = min(NARROW, m - first)
        for lane in range(lanes):
            i = first + lane
            for t in range(n):
                test = np.uint64(orders[i, t])
                numbers[3 * t, 0, lane] = costs[i, test]
                numbers[3 * t + 1, 0, lane] = p[i, test]
                numbers[3 * t + 2, 0, lane] = q[i, test]
            for j in range(cuts.shape[1]):
                lane_cuts[j, 0, lane] = cuts[i, j]
        for k in range(n + 1):
            put(rest, k, 0.0)
            put(gaps, k, n + 1.0)
            for j in range(cuts.shape[1]):
                gap = get(lane_cuts, j) - float(k)
                put(gaps, k, min(get(gaps, k), gap + (gap <= 0.0) * (2.0 * n)))
        for t in range(n - 1, -1, -1):
            cost, one, zero = get(numbers, 3 * t), get(numbers, 3 * t + 1), get(numbers, 3 * t + 2)
            for k in range(t + 1):
                value = cost + zero * get(rest, k) + one * get(rest, k + 1)
                put(rest, k, value * ((value > _NEGLIGIBLE) * (get(gaps, k) <= float(n - t))))
        for lane in range(lanes):
            out[first + lane] = rest[0, 0, lane] + 0.0
    return out
