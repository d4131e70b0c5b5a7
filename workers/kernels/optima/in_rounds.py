"""The best adaptive rounds, and the best fixed ones. Both try all 3^n pairs of a set and a round.

With V(S, k) the least cost to come once the set S is tested with the score k, and 0 if decided:

    V(S, k) = the least over rounds T of  setup + cost(T) + E[V(S + T, k + score of T)]

Once V(U, .) is final, the kernel walks the subsets T of U depth first. Adding test i to T turns the
expectation G into q G(k) + p G(k + a), which is then offered to the set U - T.

Only the tests after the first three are walked. Each of those three is already tested, in the
round, or untested after it, and these 27 ways lie side by side in two rows of lanes.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ssclass.workers.batch import Batch, Floats, Ints, Outcomes
from ssclass.workers.kernels import orders
from ssclass.workers.kernels.basics.jit import allocating, inline, kernel
from ssclass.workers.kernels.basics.lanes import WIDTH, aligned, bit_count, get, put
from ssclass.workers.kernels.proofs import add_outcomes
from ssclass.workers.kernels.rounds import chance_undecided

_LOW = 3  # tests that go into the lanes
_LOW_SETS = 1 << _LOW
_ROWS = 2  # of lanes, for each score
_LANES = _ROWS * WIDTH
# With the low tests S tested and T in the round, the lane is _DIGITS[S] + 2 _DIGITS[T].
_DIGITS = np.array([0, 1, 3, 4, 9, 10, 12, 13])


class _Tests(NamedTuple):
    """One instance. The arrays are by test."""

    costs: Floats
    p: Floats
    q: Floats
    weights: Ints
    setup: float


class _Windows(NamedTuple):
    """For each set of the other tests, the scores at which some state can be undecided."""

    left: Ints  # the weight of the tests outside the set
    low: Ints
    end: Ints
    base: Ints  # score k has the rows from _ROWS (base + k) on among the offers


def opt(batch: Batch) -> Floats:
    """Returns the expected cost of the best adaptive choice of rounds."""
    if batch.cuts.shape[1] == 0:
        return np.zeros(len(batch))
    padding = ((0, 0), (0, max(_LOW - batch.n, 0)))  # with free tests that count for nothing
    costs = np.pad(batch.costs, padding)
    weights = np.pad(batch.points, padding)
    p = np.pad(batch.p, padding)
    q = np.pad(batch.q, padding, constant_values=1)
    high = costs.shape[1] - _LOW
    windows = _Windows(*np.empty((4, 1 << high), np.int64))
    offers = aligned((_ROWS * _most_scores(weights, batch.cuts, windows), WIDTH))
    stack = aligned((high + 1, _ROWS * (int(batch.totals.max()) + int(weights.max()) + 1), WIDTH))
    return _opt(costs, p, q, weights, batch.cuts, batch.setups, windows, offers, stack)


@inline
def _fill_windows(weights: Ints, cuts: Ints, windows: _Windows) -> int:
    """Returns how many scores all windows have together."""
    total = 0
    for weight in weights:
        total += weight
    low_weight = weights[0] + weights[1] + weights[2]
    size = 0
    for tested in range(len(windows.left)):
        left = total
        if tested:
            left = windows.left[tested & (tested - 1)] - weights[_LOW + trailing_zeros(tested)]
        low = max(cuts[0] - left, 0)
        end = min(total - left + low_weight + 1, cuts[-1])
        windows.left[tested], windows.low[tested], windows.end[tested] = left, low, end
        windows.base[tested] = size - low
        size += end - low
    return size


@kernel
def _most_scores(weights: Ints, cuts: Ints, windows: _Windows) -> int:
    most = 0
    for i in range(len(weights)):
        most = max(most, _fill_windows(weights[i], cuts[i], windows))
    return most


@kernel
def _opt(
    costs: Floats,
    p: Floats,
    q: Floats,
    weights: Ints,
    cuts: Ints,
    setups: Floats,
    windows: _Windows,
    offers: Floats,
    stack: Floats,
) -> Floats:
    """Returns V(nothing, 0) for each instance. `stack` has G for each depth of the walk."""
    m, n = costs.shape
    out = np.empty(m)
    gaps = np.empty(stack.shape[1] // _ROWS)
    low_costs = np.zeros(_LOW_SETS)
    low_weights = np.zeros(_LOW_SETS, np.int64)
    path = np.empty((2, n), np.int64)
    prices = np.empty(n)
    for i in range(m):
        tests = _Tests(costs[i], p[i], q[i], weights[i], setups[i])
        for low_set in range(1, _LOW_SETS):
            first = trailing_zeros(low_set)
            low_costs[low_set] = low_costs[low_set & (low_set - 1)] + costs[i, first]
            low_weights[low_set] = low_weights[low_set & (low_set - 1)] + weights[i, first]
        orders.fill_gaps(cuts[i], gaps)
        for row in range(_ROWS * _fill_windows(weights[i], cuts[i], windows)):
            put(offers, row, np.inf)
        for depth in range(len(stack)):  # above the last cut, G stays 0
            for row in range(_ROWS * cuts[i, -1], stack.shape[1]):
                put(stack[depth], row, 0.0)
        for tested in range(len(windows.left) - 1, -1, -1):
            _settle(tests, low_costs, low_weights, gaps, windows, tested, offers, stack[0])
            _offer(tests, windows, tested, offers, stack, path, prices)
        out[i] = stack[0, 0, 0]
    return out


@allocating
def _settle(
    tests: _Tests,
    low_costs: Floats,
    low_weights: Ints,
    gaps: Floats,
    windows: _Windows,
    tested: int,
    offers: Floats,
    values: Floats,
) -> None:
    """Makes V final for one set of the other tests, and fills the 27 lanes of `values` with G.

    A round has some of the other tests, and then it is among the offers, or only low ones.
    """
    flat = values.ravel()
    offered = offers.ravel()
    low, end, base = windows.low[tested], windows.end[tested], windows.base[tested]
    for row in range(_ROWS * low, _ROWS * min(end + low_weights[-1], len(gaps))):
        put(values, row, 0.0)
    for taken in range(_LOW_SETS - 1, -1, -1):
        left = windows.left[tested] - low_weights[taken]
        own = _DIGITS[taken]
        for k in range(low, end):
            put(flat, _LANES * k + own, get(offered, _LANES * (base + k) + own))
        untaken = (_LOW_SETS - 1) ^ taken
        now = untaken & -untaken
        while now:
            test = trailing_zeros(now)
            lane = own + 2 * _DIGITS[now]
            after = lane - _DIGITS[1 << test]  # where that test is tested already
            shift = _LANES * tests.weights[test]
            one, zero, cost = tests.p[test], tests.q[test], low_costs[now]
            for k in range(low, end):
                at = _LANES * k
                mean = zero * get(flat, at + after) + one * get(flat, at + shift + after)
                put(flat, at + lane, mean)
                best = min(tests.setup + mean, get(offered, _LANES * base + at + lane))
                put(flat, at + own, min(get(flat, at + own), cost + best))
            now = (now - untaken) & untaken
        for k in range(low, end):
            if gaps[k] > left:
                put(flat, _LANES * k + own, 0.0)


@allocating
def _offer(
    tests: _Tests,
    windows: _Windows,
    tested: int,
    offers: Floats,
    stack: Floats,
    path: Ints,
    prices: Floats,
) -> None:
    """Offers each round that ends at this set to the set at which it begins.

    By depth, `path` has that set and the tests that may still join the round. Only lower tests join
    later, so the offers go down through memory.
    """
    path[0, 0] = path[1, 0] = tested
    prices[0] = tests.setup
    rows = stack.reshape(-1, WIDTH)
    depth = 0
    while depth >= 0:
        candidates = path[1, depth]
        if candidates == 0:
            depth -= 1
            continue
        path[1, depth] = candidates & (candidates - 1)
        test = _LOW + trailing_zeros(candidates)
        parent = path[0, depth]
        bit = candidates & -candidates
        child = parent ^ bit
        price = prices[depth] + tests.costs[test]
        one, zero, shift = tests.p[test], tests.q[test], _ROWS * tests.weights[test]
        source = depth * stack.shape[1]
        target = source + stack.shape[1]
        base = _ROWS * windows.base[child]
        end = _ROWS * windows.end[child]
        middle = min(_ROWS * windows.low[parent], end)  # below it, the parent's G is 0
        for row in range(_ROWS * windows.low[child], middle):
            mean = get(rows, source + row + shift) * one
            put(rows, target + row, mean)
            put(offers, base + row, min(get(offers, base + row), mean + price))
        for row in range(middle, end):
            mean = get(rows, source + row) * zero + get(rows, source + row + shift) * one
            put(rows, target + row, mean)
            put(offers, base + row, min(get(offers, base + row), mean + price))
        if child & (bit - 1):
            depth += 1
            path[0, depth], path[1, depth], prices[depth] = child, child & (bit - 1), price


def best_order(batch: Batch) -> Ints:
    """Returns the tests of the best fixed sequence of rounds, one round after another."""
    highest = int(batch.totals.max())
    return _best_order(
        *batch.arrays,
        batch.points,
        batch.totals,
        highest,
        batch.setups,
        batch.slack,
        batch.outcomes,
    )


@kernel
def _best_order(
    costs: Floats,
    p: Floats,
    q: Floats,
    cuts: Ints,
    weights: Ints,
    totals: Ints,
    highest: int,
    setups: Floats,
    slack: float,
    outcomes: Outcomes | None,
) -> Ints:
    """Solves R(S) = the least over rounds T of  u(S) (setup + cost(T)) + R(S + T).

    u(S) is the chance that the class is undecided once the set S is tested. The result is (m, n).
    """
    m, n = costs.shape
    everything = (1 << n) - 1
    out = np.empty((m, n), np.int64)
    gaps = np.empty(highest + 1)
    ones = np.empty((n + 1, highest + 1))  # the distribution of the score, after so many tests
    seen = np.zeros(n + 1, np.int64)
    chances = np.empty(1 << n)
    prices = np.empty(1 << n)
    rest = np.empty(1 << n)
    for i in range(m):
        orders.fill_gaps(cuts[i], gaps[: totals[i] + 1])
        ones[0, -1] = 1.0
        prices[0] = setups[i]
        chances[0] = chance_undecided(ones[0], 0, gaps, totals[i])
        for tested in range(1, 1 << n):
            # The latest set with one test fewer is this one without its lowest test.
            test, size = trailing_zeros(tested), bit_count(tested)
            prices[tested] = prices[tested & (tested - 1)] + costs[i, test]
            for k in range(highest - seen[size - 1], highest + 1):
                ones[size, k] = ones[size - 1, k]
            one, zero, weight = p[i, test], q[i, test], weights[i, test]
            add_outcomes(ones[size], seen[size - 1], one, zero, weight, outcomes, i, test)
            seen[size] = seen[size - 1] + weights[i, test]
            chances[tested] = chance_undecided(ones[size], seen[size], gaps, totals[i] - seen[size])
        rest[everything] = 0.0
        for tested in range(everything - 1, -1, -1):
            rest[tested] = _least(chances[tested], prices, rest, tested, everything ^ tested)
        tested = place = 0
        while tested != everything:
            tests = untested = everything ^ tested
            least = rest[tested] * (1 + slack)
            while chances[tested] * prices[tests] + rest[tested | tests] > least:
                tests = (tests - 1) & untested
            tested |= tests
            while tests:
                out[i, place] = trailing_zeros(tests)
                place += 1
                tests &= tests - 1
    return out


@inline
def _least(chance: float, prices: Floats, rest: Floats, tested: int, untested: int) -> float:
    """Returns R of a set. It keeps two minima, so that neither waits for the other."""
    first = untested & -untested
    others = untested ^ first
    with_it = chance * get(prices, first) + get(rest, tested | first)
    without = np.inf
    tests = others
    while tests:
        without = min(without, chance * get(prices, tests) + get(rest, tested | tests))
        both = tests | first
        with_it = min(with_it, chance * get(prices, both) + get(rest, tested | both))
        tests = (tests - 1) & others
    return min(with_it, without)
