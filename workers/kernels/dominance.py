"""`opt` over only the states that the rules of docs/optimum.md leave.

A set of untested tests is a bit mask, with the tests numbered by their place in P1. A first pass
goes down from the full set, one size at a time, and lists the sets that are reached, each with a
mask of the numbers of ones that it is reached with. It uses no floating point. A second pass comes
back up with the costs, and looks nothing up: the first has left it the moves.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros
from numpy.typing import NDArray

from ssclass.workers.batch import Batch, Floats, Ints
from ssclass.workers.kernels.jit import inline, kernel
from ssclass.workers.kernels.lanes import WIDTH, Lanes, bit_count, get, put, where

_MOVES_PER_STATE = 2  # of the budget
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class _Tests(NamedTuple):
    """Each array is (n,) in the order of P1, or (instances, n)."""

    costs: Floats
    p: Floats
    q: Floats
    p0: Ints  # the tests in the order of P0
    dominated: Ints  # a mask of those that come later in both


class _Levels(NamedTuple):
    """By the number of tests taken. A mask here has a bit for each number of ones."""

    several: Ints  # two or more cuts are open
    longer: Ints  # at t (n + 1) + u: every path takes over u more tests
    starts: Ints  # the sets of level t are those from starts[t] to starts[t + 1]


class _Sets(NamedTuple):
    left: Ints
    ones: Ints
    rows: NDArray[Any]  # the cost with k ones is at this + k in its level's values
    rivals: NDArray[Any]  # the fewest tests that any one of the set does not dominate
    firsts: NDArray[Any]  # of its moves. The first takes the test with the fewest rivals
    moves: NDArray[Any]  # the next set's place in its level, times 64, plus the test
    table: NDArray[Any]  # a hash table of the places in the next level


def _sorted(batch: Batch) -> _Tests:
    """Free tests lead both sequences, and a tie in one is settled by the other."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        one, zero = (np.where(batch.costs > 0, batch.costs / x, 0) for x in (batch.p, batch.q))
    p1 = np.lexsort([zero, one])
    costs, p, q, zero = (np.take_along_axis(x, p1, 1) for x in (*batch.arrays[:3], zero))
    p0 = np.argsort(zero, kind="stable")
    later, dominated = np.cumsum(1 << p0[:, ::-1], axis=1)[:, ::-1], np.empty_like(p0)
    np.put_along_axis(dominated, p0, later & -2 << p0, 1)
    return _Tests(costs, p, q, p0, dominated)


def dominating_pairs(batch: Batch) -> Ints:
    return np.asarray(np.bitwise_count(_sorted(batch).dominated).sum(axis=1, dtype=np.int64))


def solve(batch: Batch, *, with_costs: bool = True) -> tuple[Floats, Ints]:
    """The optima and the numbers of states. Past the batch's budget they are NaN and over it."""
    return _solve(_sorted(batch), batch.cuts, batch.budget, with_costs)


@kernel
def _solve(every: _Tests, cuts: Ints, budget: int, with_costs: bool) -> tuple[Floats, Ints]:
    """The arrays serve every instance in turn, and take memory only as far as they are used."""
    m, n = every.costs.shape
    costs, states, size = np.full(m, np.nan), np.empty(m, np.int64), budget + 64
    levels = _Levels(
        np.empty(n, np.int64), np.empty(n * (n + 1), np.int64), np.empty(n + 2, np.int64)
    )
    sets = _Sets(
        np.empty(size, np.int64),
        np.empty(size, np.int64),
        np.empty(size, np.int32),
        np.empty(size, np.uint8),
        np.empty(size, np.int32),
        np.empty(_MOVES_PER_STATE * size, np.uint32),
        np.empty(8 * size, np.int32),
    )
    values, spare = np.empty(size), np.empty(size)
    for i in range(m):
        tests = _Tests(every.costs[i], every.p[i], every.q[i], every.p0[i], every.dominated[i])
        _mark_levels(cuts[i], levels)
        states[i] = _explore(tests, levels, sets, budget)
        if with_costs and states[i] <= budget:
            costs[i] = _come_back(tests, cuts[i], levels, sets, values, spare)
    return costs, states


@inline
def _mark_levels(cuts: Ints, levels: _Levels) -> None:
    n = len(levels.several)
    for t in range(n):
        several, longer, left = 0, levels.longer[t * (n + 1) :], n - t
        for u in range(left + 1):
            put(longer, u, 0)
        for k in range(t + 1):
            count, shortest, below = 0, left, 0  # below: what the last open cut misses
            for cut in cuts:
                if 0 < cut - k <= left:
                    shortest = min(shortest, below + left - (cut - k) + 1)
                    count, below = count + 1, cut - k
            if count > 1:
                several |= 1 << k
                u = min(shortest, below) - 1
                put(longer, u, get(longer, u) | 1 << k)
        for u in range(left - 1, -1, -1):
            put(longer, u, get(longer, u) | get(longer, u + 1))
        put(levels.several, t, several)


@inline
def _slot(sets: _Sets, left: int, bits: int) -> int:
    """Where the table has this set, or has room for it."""
    slot: Any = np.int64(np.uint64(left) * _MIXER >> np.uint64(64 - bits))
    while True:
        found: Any = np.int64(get(sets.table, slot))
        if found == 0 or get(sets.left, found) == left:
            return slot  # type: ignore[no-any-return]
        slot = slot + 1 & (1 << bits) - 1


@inline
def _explore(tests: _Tests, levels: _Levels, sets: _Sets, budget: int) -> int:
    """The first pass. Returns the number of states, or stops once that is over the budget."""
    n, front = len(tests.costs), np.empty(64, np.int64)
    sets.left[0], sets.ones[0], levels.starts[0] = (1 << n) - 1, 1, 0
    end, moves, states = 1, 0, 0
    for t in range(n + 1):
        begin, stop, row, bits = levels.starts[t], end, 1, 0
        levels.starts[t + 1] = stop
        for at in range(begin, stop):
            left, ones = get(sets.left, at), get(sets.ones, at)
            put(sets.rows, at, row - trailing_zeros(ones))
            put(sets.firsts, at, moves)
            row += 64 - leading_zeros(ones) - trailing_zeros(ones)
            if max(states + row - 1, end, moves // _MOVES_PER_STATE) > budget:
                return budget + 1
            live = ones & get(levels.several, t)
            if not live:
                continue
            if 2 * (end - stop + n) > 1 << bits:
                bits = max(bits + 1, 65 - leading_zeros(stop - begin + n))
                sets.table[: 1 << bits] = 0
                for other in range(stop, end):
                    put(sets.table, _slot(sets, get(sets.left, other), bits), other)
            rest, count, fewest = left, 0, 1 << 20
            while rest:
                test = trailing_zeros(rest)
                others = ~get(tests.dominated, test) ^ 1 << test
                fewest = min(fewest, bit_count(left & others) << 6 | count)
                put(front, count, test)
                rest, count = rest & others, count + 1
            best = get(front, fewest & 63)
            put(front, fewest & 63, get(front, 0))
            put(front, 0, best)
            put(sets.rivals, at, fewest >> 6)
            unforced = live & ~get(levels.longer, t * (n + 1) + (fewest >> 6))
            for choice in range(count if unforced else 1):
                test = get(front, choice)
                slot = _slot(sets, left ^ 1 << test, bits)
                to: Any = np.int64(get(sets.table, slot))
                if to == 0:
                    to, end = end, end + 1
                    put(sets.table, slot, to)
                    put(sets.left, to, left ^ 1 << test)
                    put(sets.ones, to, 0)
                after = live * (get(tests.q, test) > 0) | live * (get(tests.p, test) > 0) << 1
                put(sets.ones, to, get(sets.ones, to) | after)
                put(sets.moves, moves, to - stop << 6 | test)
                moves, live = moves + 1, unforced
        states += row - 1
    put(sets.firsts, end, moves)
    return states


@inline
def _come_back(
    tests: _Tests, cuts: Ints, levels: _Levels, sets: _Sets, values: Floats, later: Floats
) -> float:
    """V(S, k) = min over the moves i of c_i + q_i V(S - i, k) + p_i V(S - i, k + 1)."""
    n = len(tests.costs)
    scratch = np.empty((n + 2, WIDTH)), np.empty((1, WIDTH), np.int64), np.empty(WIDTH, np.int64)
    for t in range(n - 1, -1, -1):
        begin, stop, reached = levels.starts[t], levels.starts[t + 1], 0
        if begin == stop:
            continue
        values, later, several = later, values, get(levels.several, t)
        # An outcome that cannot happen is read all the same, and must be finite.
        values[: get(sets.rows, stop - 1) + 65 - leading_zeros(get(sets.ones, stop - 1))] = 0.0
        for at in range(begin, stop):
            reached |= get(sets.ones, at)
            live, row, first = (
                get(sets.ones, at) & several,
                get(sets.rows, at),
                get(sets.firsts, at),
            )
            for index in range(first, get(sets.firsts, at + 1)):
                move: Any = np.int64(get(sets.moves, index))
                test, to = move & 63, get(sets.rows, stop + (move >> 6))
                c, one, zero = get(tests.costs, test), get(tests.p, test), get(tests.q, test)
                rest = live
                while rest:
                    k = trailing_zeros(rest)
                    cost = c + zero * get(later, to + k) + one * get(later, to + k + 1)
                    put(
                        values, row + k, cost if index == first else min(cost, get(values, row + k))
                    )
                    rest &= rest - 1
                live &= ~get(levels.longer, t * (n + 1) + get(sets.rivals, at))
        for k in range(t + 1):
            if (reached & ~several) >> k & 1:
                missing = n
                for cut in cuts:
                    missing = min(missing, cut - k) if cut > k else missing
                _one_cut(
                    tests, sets, begin, stop, k, missing, n - t + 1 - missing, values, *scratch
                )
    return get(values, 1)  # type: ignore[no-any-return]


@inline
def _one_cut(
    tests: _Tests,
    sets: _Sets,
    begin: int,
    stop: int,
    k: int,
    ones: int,
    zeros: int,
    values: Floats,
    found: Floats,
    lefts: Ints,
    rows: Ints,
) -> None:
    """The closed form for a level's states with k ones, sixteen sets side by side."""
    at = begin
    while at < stop:
        count = 0
        while at < stop and count < WIDTH:
            lefts[0, count] = get(sets.left, at)
            put(rows, count, get(sets.rows, at) + k)
            at, count = at + 1, count + (get(sets.ones, at) >> k & 1)
        if not count:
            return
        union = 0
        for lane in range(count):
            union |= lefts[0, lane]
        cost = where(get(lefts, 0), 0.0, 0.0)
        for side in range(2):
            cost = cost + _search(tests, side, get(lefts, 0), union, zeros if side else ones, found)
        put(found, 0, cost)
        for lane in range(count):
            put(values, get(rows, lane), found[0, lane])


@inline
def _search(
    tests: _Tests, side: int, lefts: Lanes, union: int, wanted: int, found: Floats
) -> Lanes:
    """What P1 pays on the outcomes with `wanted` ones, or on side 1 what P0 pays for zeros.

    found[j + 1] is the chance of j so far. A test that a set lacks is free, and shows nothing.
    """
    total = paid = where(lefts, 0.0, 0.0)
    put(found, 0, 0.0)
    put(found, 1, 1.0)
    step, spare = 0, bit_count(union) - wanted
    for place in range(len(tests.costs)):
        test = get(tests.p0, place) if side else place
        if not union >> test & 1:
            continue
        has, p, q = lefts & 1 << test, get(tests.p, test), get(tests.q, test)
        hit, miss = where(has, q if side else p, 0.0), where(has, p if side else q, 1.0)
        paid = paid + where(has, get(tests.costs, test), 0.0)
        if step + 1 >= wanted:
            total = total + paid * hit * get(found, wanted)
        else:
            put(found, step + 2, 0.0)
        step += 1
        low = max(step - spare, 0)
        fewer = get(found, low)
        for j in range(low + 1, min(step + 1, wanted) + 1):
            same = get(found, j)
            put(found, j, miss * same + hit * fewer)
            fewer = same
    return total
