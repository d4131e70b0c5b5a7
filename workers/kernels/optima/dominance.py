"""The optima over only the states that the rules of docs/mathematics/optimum.md leave.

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
from ssclass.workers.kernels import proofs
from ssclass.workers.kernels.basics.jit import allocating, inline, kernel
from ssclass.workers.kernels.basics.lanes import WIDTH, Lanes, bit_count, get, put, where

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
    """A level is a number of tests taken. A mask here has a bit for each number of ones."""

    several: Ints  # (n,): a mask of where two or more cuts are open
    longer: Ints  # at t (n + 1) + u: a mask of where every path takes over u more tests
    starts: Ints  # the sets of level t are those from starts[t] to starts[t + 1]


class _Sets(NamedTuple):
    """The sets that are reached, level after level. The first five arrays go by set."""

    left: Ints  # a mask of the untested tests
    ones: Ints  # a mask of the numbers of ones
    rows: NDArray[Any]  # the cost with k ones is at this + k in its level's values
    rivals: NDArray[Any]  # the fewest tests that any one of the set does not dominate
    firsts: NDArray[Any]  # of its moves. The first takes the test with the fewest rivals
    moves: NDArray[Any]  # the next set's place in its level, times 64, plus the test
    table: NDArray[Any]  # a hash table of the places in the next level


class _Values(NamedTuple):
    """What is known of the states of one level."""

    costs: Floats  # to come
    shares: Floats  # the chances of the class that is verified. Empty for `opt`


class _Scratch(NamedTuple):
    """Room for sixteen sets side by side."""

    chances: Floats  # (n + 2, WIDTH)
    lefts: Ints  # (1, WIDTH)
    rows: Ints  # (WIDTH,)


def _sorted(batch: Batch) -> _Tests:
    """Numbers the tests by P1. Free tests lead P0 and P1, and each settles the other's ties."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        per_one = np.where(batch.costs > 0, batch.costs / batch.p, 0)
        per_zero = np.where(batch.costs > 0, batch.costs / batch.q, 0)
    p1 = np.lexsort([per_zero, per_one])

    def by_p1(values: Floats) -> Floats:
        return np.take_along_axis(values, p1, 1)

    p0 = np.argsort(by_p1(per_zero), kind="stable")
    # For the test at each place of P0, these are masks of the tests that follow it.
    from_here_in_p0 = np.cumsum(1 << p0[:, ::-1], axis=1)[:, ::-1]
    later_in_p1 = -2 << p0
    dominated = np.empty_like(p0)
    np.put_along_axis(dominated, p0, from_here_in_p0 & later_in_p1, 1)
    return _Tests(by_p1(batch.costs), by_p1(batch.p), by_p1(batch.q), p0, dominated)


def dominating_pairs(batch: Batch) -> Ints:
    """Counts, for each instance, the pairs of tests in which one dominates the other."""
    return np.asarray(np.bitwise_count(_sorted(batch).dominated).sum(axis=1, dtype=np.int64))


def solve(batch: Batch, *, with_costs: bool = True) -> tuple[Floats, Ints]:
    """Returns the optima and the numbers of states.

    Where an instance passes the batch's budget, they are NaN and a number over the budget.
    """
    return _solve(_sorted(batch), batch.cuts, batch.budget, with_costs, False)


def verify(batch: Batch, *, with_costs: bool = True) -> tuple[Floats, Ints]:
    """Returns the (m, classes) least costs of proving each class, and the most states of any."""
    tests = _sorted(batch)
    reached, missed = proofs.single_cut_costs(batch)
    middle = [
        _solve(tests, batch.cuts[:, j : j + 2].copy(), batch.budget, with_costs, True)
        for j in range(batch.cuts.shape[1] - 1)
    ]
    costs, states = zip(*middle, strict=True)
    return np.column_stack([missed[:, 0], *costs, reached[:, -1]]), np.max(states, axis=0)


@kernel
def _solve(
    every: _Tests, cuts: Ints, budget: int, with_costs: bool, verifies: bool
) -> tuple[Floats, Ints]:
    """Runs both passes on each instance. `cuts` is (m, classes - 1), and the results are (m,).

    If it `verifies`, there are two cuts, and only the outcomes between them count.
    The arrays serve every instance in turn, and take memory only as far as they are used.
    """
    m, n = every.costs.shape
    costs = np.full(m, np.nan)
    states = np.empty(m, np.int64)
    size = budget + 64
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
    counted = size if verifies else 0
    values = _Values(np.empty(size), np.empty(counted))
    spare = _Values(np.empty(size), np.empty(counted))
    for i in range(m):
        tests = _Tests(every.costs[i], every.p[i], every.q[i], every.p0[i], every.dominated[i])
        _mark_levels(cuts[i], levels)
        states[i] = _explore(tests, levels, sets, budget)
        if with_costs and states[i] <= budget:
            costs[i] = _come_back(tests, cuts[i], levels, sets, values, spare)
    return costs, states


@inline
def _mark_levels(cuts: Ints, levels: _Levels) -> None:
    """Fills in `several` and `longer`, from the shortest proof of any class in each state."""
    n = len(levels.several)
    for t in range(n):
        left = n - t
        several = 0
        longer = levels.longer[t * (n + 1) :]
        for u in range(left + 1):
            put(longer, u, 0)
        for k in range(t + 1):
            open_cuts = 0
            shortest = left
            below = 0  # the ones that the last open cut misses
            for cut in cuts:
                if 0 < cut - k <= left:
                    shortest = min(shortest, below + left - (cut - k) + 1)
                    open_cuts += 1
                    below = cut - k
            if open_cuts > 1:
                several |= 1 << k
                u = min(shortest, below) - 1
                put(longer, u, get(longer, u) | 1 << k)
        for u in range(left - 1, -1, -1):
            put(longer, u, get(longer, u) | get(longer, u + 1))
        put(levels.several, t, several)


@inline
def _slot(sets: _Sets, left: int, bits: int) -> int:
    """Returns where the table of 2^bits slots has this set, or has room for it."""
    slot: Any = np.int64(np.uint64(left) * _MIXER >> np.uint64(64 - bits))
    while True:
        place: Any = np.int64(get(sets.table, slot))
        if place == 0 or get(sets.left, place) == left:
            return slot  # type: ignore[no-any-return]
        slot = (slot + 1) & ((1 << bits) - 1)


@inline
def _rebuild_table(sets: _Sets, bits: int, begin: int, end: int) -> None:
    """Makes a table of 2^bits slots that holds the sets from `begin` up to `end`."""
    sets.table[: 1 << bits] = 0
    for place in range(begin, end):
        put(sets.table, _slot(sets, get(sets.left, place), bits), place)


@inline
def _list_undominated(dominated: Ints, left: int, front: Ints) -> tuple[int, int]:
    """Lists a set's undominated tests, starting with one that has the fewest rivals.

    Returns their number, and that of its rivals: the other tests that it does not dominate.
    """
    rest = left
    count = 0
    fewest = 1 << 20  # the number of rivals times 64, plus the place in the list
    while rest:
        test = trailing_zeros(rest)
        others = ~get(dominated, test) ^ 1 << test
        fewest = min(fewest, bit_count(left & others) << 6 | count)
        put(front, count, test)
        rest &= others
        count += 1
    best = get(front, fewest & 63)
    put(front, fewest & 63, get(front, 0))
    put(front, 0, best)
    return count, fewest >> 6


@inline
def _ones_after(ones: int, p: float, q: float) -> int:
    """Returns the mask of the numbers of ones that a test can lead to from this mask."""
    after_zero = ones if q > 0 else 0
    after_one = ones << 1 if p > 0 else 0
    return after_zero | after_one


@allocating
def _explore(tests: _Tests, levels: _Levels, sets: _Sets, budget: int) -> int:
    """Makes the first pass. Returns the number of states, or stops once that is over the budget."""
    n = len(tests.costs)
    front = np.empty(64, np.int64)
    sets.left[0], sets.ones[0] = (1 << n) - 1, 1
    levels.starts[0] = 0
    end = 1  # of the sets that are listed so far
    moves = 0
    states = 0
    for t in range(n + 1):
        begin, stop = levels.starts[t], end
        levels.starts[t + 1] = stop
        row = 1
        bits = 0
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
                _rebuild_table(sets, bits, stop, end)
            count, rivals = _list_undominated(tests.dominated, left, front)
            put(sets.rivals, at, rivals)
            # Where every path is longer than the rivals last, only the first test is tried.
            unforced = live & ~get(levels.longer, t * (n + 1) + rivals)
            for choice in range(count if unforced else 1):
                test = get(front, choice)
                slot = _slot(sets, left ^ 1 << test, bits)
                to: Any = np.int64(get(sets.table, slot))
                if to == 0:
                    to = end
                    end += 1
                    put(sets.table, slot, to)
                    put(sets.left, to, left ^ 1 << test)
                    put(sets.ones, to, 0)
                after = _ones_after(live, get(tests.p, test), get(tests.q, test))
                put(sets.ones, to, get(sets.ones, to) | after)
                put(sets.moves, moves, (to - stop) << 6 | test)
                moves += 1
                live = unforced
        states += row - 1
    put(sets.firsts, end, moves)
    return states


@allocating
def _come_back(
    tests: _Tests, cuts: Ints, levels: _Levels, sets: _Sets, values: _Values, later: _Values
) -> float:
    """Makes the second pass, and returns the optimum. `values` and `later` take turns by level."""
    n = len(tests.costs)
    scratch = _Scratch(
        np.empty((n + 2, WIDTH)), np.empty((1, WIDTH), np.int64), np.empty(WIDTH, np.int64)
    )
    for t in range(n - 1, -1, -1):
        begin, stop = levels.starts[t], levels.starts[t + 1]
        if begin == stop:
            continue
        values, later = later, values
        # An outcome that cannot happen is read all the same, and must be finite.
        end = get(sets.rows, stop - 1) + 65 - leading_zeros(get(sets.ones, stop - 1))
        values.costs[:end] = 0.0
        values.shares[:end] = 0.0
        reached = _several_cuts(tests, levels, sets, t, later, values)
        with_one_cut = reached & ~get(levels.several, t)
        for k in range(t + 1):
            if with_one_cut >> k & 1:
                missing = n
                for cut in cuts:
                    missing = min(missing, cut - k) if cut > k else missing
                ones, zeros = missing, n - t + 1 - missing
                if len(values.shares):  # the class lies on one side of this cut
                    ones, zeros = (ones, 0) if k < cuts[0] else (0, zeros)
                _one_cut(tests, sets, begin, stop, k, ones, zeros, values, scratch)
    return get(values.costs, 1)  # type: ignore[no-any-return]


@inline
def _several_cuts(
    tests: _Tests, levels: _Levels, sets: _Sets, t: int, later: _Values, values: _Values
) -> int:
    """Solves the states of level t that have several open cuts.

        V(S, k) = min over the moves i of c_i M(S, k) + q_i V(S - i, k) + p_i V(S - i, k + 1)

    M is 1, or the chance of the class that is verified.
    Returns the mask of all the numbers of ones that the level is reached with.
    """
    n = len(tests.costs)
    begin, stop = levels.starts[t], levels.starts[t + 1]
    several = get(levels.several, t)
    reached = 0
    for at in range(begin, stop):
        reached |= get(sets.ones, at)
        live = get(sets.ones, at) & several
        row = get(sets.rows, at)
        first = get(sets.firsts, at)
        for index in range(first, get(sets.firsts, at + 1)):
            move: Any = np.int64(get(sets.moves, index))
            test, to = move & 63, get(sets.rows, stop + (move >> 6))
            c, one, zero = get(tests.costs, test), get(tests.p, test), get(tests.q, test)
            rest = live
            while rest:
                k = trailing_zeros(rest)
                cost = c
                if len(values.shares):
                    share = zero * get(later.shares, to + k) + one * get(later.shares, to + k + 1)
                    put(values.shares, row + k, share)
                    cost = c * share
                cost = cost + zero * get(later.costs, to + k) + one * get(later.costs, to + k + 1)
                best = cost if index == first else min(cost, get(values.costs, row + k))
                put(values.costs, row + k, best)
                rest &= rest - 1
            live &= ~get(levels.longer, t * (n + 1) + get(sets.rivals, at))
    return reached


@inline
def _one_cut(
    tests: _Tests,
    sets: _Sets,
    begin: int,
    stop: int,
    k: int,
    ones: int,
    zeros: int,
    values: _Values,
    scratch: _Scratch,
) -> None:
    """Solves a level's states with k ones by the formula for one cut, sixteen sets side by side.

    The cut is reached with `ones` more ones, and missed with `zeros` more zeros. A 0 leaves that
    side out.
    """
    chances, lefts, rows = scratch
    at = begin
    while at < stop:
        count = 0
        while at < stop and count < WIDTH:
            lefts[0, count] = get(sets.left, at)
            put(rows, count, get(sets.rows, at) + k)
            count += get(sets.ones, at) >> k & 1
            at += 1
        if not count:
            return
        union = 0
        for lane in range(count):
            union |= lefts[0, lane]
        cost = share = where(get(lefts, 0), 0.0, 0.0)
        for side in range(2):
            wanted = zeros if side else ones
            if wanted:
                spent, share = _search(tests, side, get(lefts, 0), union, wanted, chances)
                cost = cost + spent
        put(chances, 0, cost)
        put(chances, 1, share)
        for lane in range(count):
            put(values.costs, get(rows, lane), chances[0, lane])
            if len(values.shares):
                put(values.shares, get(rows, lane), chances[1, lane])


@inline
def _search(
    tests: _Tests, side: int, lefts: Lanes, union: int, wanted: int, chances: Floats
) -> tuple[Lanes, Lanes]:
    """Returns what P1 pays on the outcomes with `wanted` ones, and their chance.

    On side 1 it is P0 that seeks zeros.
    chances[j + 1] is P(j hits so far), and a test makes it miss P(j) + hit P(j - 1). A test that a
    set lacks is free, and shows nothing. `union` has the tests of all the sets.
    """
    total = found = paid = where(lefts, 0.0, 0.0)
    put(chances, 0, 0.0)
    put(chances, 1, 1.0)
    step = 0
    spare = bit_count(union) - wanted
    for place in range(len(tests.costs)):
        test = get(tests.p0, place) if side else place
        if not union >> test & 1:
            continue
        has = lefts & 1 << test
        p, q = get(tests.p, test), get(tests.q, test)
        hit, miss = where(has, q if side else p, 0.0), where(has, p if side else q, 1.0)
        paid = paid + where(has, get(tests.costs, test), 0.0)
        if step + 1 >= wanted:
            total = total + paid * hit * get(chances, wanted)
            found = found + hit * get(chances, wanted)
        else:
            put(chances, step + 2, 0.0)
        step += 1
        low = max(step - spare, 0)
        fewer = get(chances, low)
        for j in range(low + 1, min(step + 1, wanted) + 1):
            same = get(chances, j)
            put(chances, j, miss * same + hit * fewer)
            fewer = same
    return total, found
