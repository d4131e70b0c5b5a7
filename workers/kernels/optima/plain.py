"""The optima, by recursion over (set tested, ones): `opt`, `opt-verify`, `opt-nonadaptive`.

Only the tables of two set sizes are alive at a time. Several instances go side by side while
their tables are small; otherwise the same kernels take one at a time. Instances are sorted by
their cuts, so that neighbours have the same decided states and can skip them.
"""

from typing import NamedTuple

import numpy as np

from ssclass.workers.batch import Batch, Floats, Ints, first_tests
from ssclass.workers.kernels import proofs
from ssclass.workers.kernels.basics.jit import allocating, inline, kernel
from ssclass.workers.kernels.basics.lanes import NARROW, Lanes, aligned, get, put
from ssclass.workers.kernels.optima.lattice import (
    Lattice,
    lattice,
    successor,
    successors,
    walk_back,
)
from ssclass.workers.sizes import fits_side_by_side, table_size

_MOST_COLUMNS = 3  # that `_fill_values` takes at once; more would not fit the registers of AVX2


class _Problems(NamedTuple):
    """The batch in packs of `lanes` instances."""

    costs: Floats  # (packs, groups[, lanes]), like p and q
    p: Floats
    q: Floats
    cuts: Ints  # (packs, lanes, cuts)
    undecided: Floats  # scratch ((n + 1)^2[, lanes]): 1 or 0 at t (n + 1) + k
    tables: Floats  # scratch (tables, states[, lanes])


class _Level(NamedTuple):
    """The sets of one size. In a table, the state (S, k) is at k size + rank(S)."""

    start: int  # the place of the first set
    size: int  # the number of sets
    later_size: int  # the number of sets with one more test
    undecided: Floats  # (ones[, lanes]): 1 or 0
    is_later_live: Floats  # (ones,): 1 where any lane is undecided after one more test


def _pack(batch: Batch, tables: int) -> tuple[Lattice, _Problems, Ints]:
    """Returns the sets, the packs, and the place of each instance among all the packs' lanes."""
    lane_shape: tuple[int, ...] = ()
    lanes = 1
    if fits_side_by_side(batch.counts) and len(batch) > 2:
        lane_shape = (1, NARROW)
        lanes = NARROW
    by_cuts = np.lexsort(batch.cuts.T)
    filling = by_cuts[-1:].repeat(-len(batch) % lanes)  # of the last pack
    rows = np.concatenate([by_cuts, filling]).reshape(-1, lanes)
    firsts = first_tests(batch.counts)
    columns = aligned((3, len(rows), len(firsts), *lane_shape))
    for column, values in zip(columns, (batch.costs, batch.p, batch.q), strict=True):
        by_group = values if len(firsts) == batch.n else values.take(firsts, axis=1)
        by_lane = column.reshape(len(rows), len(firsts), lanes).swapaxes(1, 2)
        by_lane[:] = by_group.take(rows, axis=0)
    problems = _Problems(
        costs=columns[0],
        p=columns[1],
        q=columns[2],
        cuts=batch.cuts.take(rows, axis=0),
        undecided=aligned(((batch.n + 1) ** 2, *lane_shape)),
        tables=aligned((tables, table_size(batch.counts), *lane_shape)),
    )
    places = np.empty_like(by_cuts)
    places[by_cuts] = np.arange(len(batch))
    return lattice(batch.counts), problems, places


@allocating
def _mark_undecided(cuts: Ints, first: int, last: int, flags: Floats, live: Floats) -> None:
    """Flags the states where one of cuts[first:last] is open; `live` is their union over lanes."""
    n = len(live) - 1
    by_lane = flags.reshape(n + 1, n + 1, len(cuts))
    for t in range(n + 1):
        for k in range(t + 1):
            live[t, k] = 0.0
            for lane in range(len(cuts)):
                flag = 0.0
                for j in range(first, last):
                    flag = 1.0 if 0 < cuts[lane, j] - k <= n - t else flag
                by_lane[t, k, lane] = flag
                live[t, k] = max(live[t, k], flag)


@inline
def _same_cuts(cuts: Ints, pack: int) -> bool:
    """Says whether this pack can keep the flags of the one before."""
    same = pack > 0
    for lane in range(cuts.shape[1]):
        for j in range(cuts.shape[2]):
            same = same and cuts[pack, lane, j] == cuts[pack - 1, lane, j]
    return same


@inline
def _window(live: Floats, t: int) -> tuple[int, int]:
    """Returns the range of k that the states of t - 1 tests can lead to."""
    if t == 0:
        return 0, 1
    low, high = 0, t
    while low < high and not live[t - 1, low]:
        low += 1
    while low < high and not live[t - 1, high - 1]:
        high -= 1
    return low, high + 1


def opt(batch: Batch) -> Floats:
    """Returns the expected cost of the best adaptive strategy."""
    if batch.cuts.shape[1] <= 1:
        reached, missed = proofs.single_cut_costs(batch)
        return np.asarray((reached + missed).sum(axis=1))
    sets, problems, places = _pack(batch, tables=2)
    return _adaptive(sets, problems, None).ravel()[places]


def best_verifications(batch: Batch) -> Floats:
    """Returns the (m, classes) least costs of proving each class."""
    if batch.cuts.shape[1] == 0:
        return np.zeros((len(batch), 1))
    if batch.cuts.shape[1] == 1:
        reached, missed = proofs.single_cut_costs(batch)
        return np.hstack([missed, reached])
    sets, problems, places = _pack(batch, tables=4)
    classes = range(batch.cuts.shape[1] + 1)
    return np.column_stack([_adaptive(sets, problems, j).ravel()[places] for j in classes])


@kernel
def _adaptive(sets: Lattice, problems: _Problems, target: int | None) -> Floats:
    """Returns V({}, 0), as (packs[, lanes]). V(S, k) is the cost to come after k ones in S:

        V(S, k) = min over tests i outside S of c_i M(S, k) + q_i V(S + i, k) + p_i V(S + i, k + 1)

    V is 0 where decided. M is 1, or with a target class, P(that class | S, k). The first two
    tables hold V for sets of even and odd size t, and the last two hold M. A table has a column for
    each k, with an entry for each set. A column of V that is decided in all lanes is neither
    written nor read.
    """
    cuts, undecided, tables = problems.cuts, problems.undecided, problems.tables
    n = len(sets.starts) - 2
    first, last = 0, cuts.shape[2]  # the cuts that matter
    if target is not None:
        first, last = max(target - 1, 0), min(target + 1, last)
    out = np.empty((len(cuts), *tables.shape[2:]))
    inside = np.empty((n + 1, *tables.shape[2:]))
    live = np.empty((n + 1, n + 1))
    for pack in range(len(cuts)):
        costs, p, q = problems.costs[pack], problems.p[pack], problems.q[pack]
        if not _same_cuts(cuts, pack):
            _mark_undecided(cuts[pack], first, last, undecided, live)
            if target is not None:
                _mark_class(cuts[pack], target, inside.reshape(n + 1, -1))
        for t in range(n, -1, -1):
            start = sets.starts[t]
            end = sets.starts[t + 1]
            later_t = min(t + 1, n)  # the last level is decided, and looks no further
            later_size = sets.starts[later_t + 1] - end
            level = _Level(start, end - start, later_size, undecided[t * (n + 1) :], live[later_t])
            value, later = tables[t % 2], tables[1 - t % 2]
            mass, later_mass = tables[-1 - t % 2], tables[t % 2 - 2]
            low, high = _window(live, t)
            if target is not None:
                for k in range(low, high):
                    _fill_mass(sets, level, k, live[t, k], p, q, inside, later_mass, mass)
            k = low
            while k < high:
                width = 1
                if live[t, k]:
                    while width < min(_MOST_COLUMNS, high - k) and live[t + 1, k + width]:
                        width += 1
                    _fill_values(sets, level, k, width, costs, p, q, target, mass, later, value)
                k += width
        put(out, pack, get(tables[0], 0) + 0.0)  # a cost of -0.0 must give 0.0
    return out


@inline
def _fill_mass(
    sets: Lattice,
    level: _Level,
    k: int,
    is_live: float,
    p: Floats,
    q: Floats,
    inside: Floats,
    later: Floats,
    mass: Floats,
) -> None:
    """Fills one column with M(S, k) = q_i M(S + i, k) + p_i M(S + i, k + 1), for any one i."""
    undecided = get(level.undecided, k)
    # Exactly 0 or 1 in a decided lane, whatever its neighbours need.
    if_decided = get(inside, k) * (1.0 - undecided)
    for rank in range(level.size):
        chance = if_decided
        if is_live:
            place = level.start + rank
            g, later_rank = successor(sets, place, np.int64(get(sets.unfinished, place)))
            to = k * level.later_size + later_rank
            mean = get(q, g) * get(later, to) + get(p, g) * get(later, to + level.later_size)
            chance = chance + undecided * mean
        put(mass, k * level.size + rank, chance)


@inline
def _fill_values(
    sets: Lattice,
    level: _Level,
    k: int,
    width: int,
    costs: Floats,
    p: Floats,
    q: Floats,
    target: int | None,
    mass: Floats,
    later: Floats,
    value: Floats,
) -> None:
    """Fills one to three columns, from k on, with V(S, k), by trying each successor of each set.

    Neighbouring columns share their loads. Of the later columns that they lead to, only the first
    and the last may be decided in all lanes. The names' digits count the ones beyond k.
    """
    size = level.size
    step = level.later_size
    is_first_live = level.is_later_live[k]
    last_live = width if level.is_later_live[k + width] else width - 1
    infinity = get(level.undecided, k) + np.inf
    for rank in range(size):
        place = level.start + rank
        state = k * size + rank
        best0 = best1 = best2 = infinity
        untried = np.int64(get(sets.unfinished, place))
        while untried:
            g, later_rank = successor(sets, place, untried)
            untried &= untried - 1
            to = k * step + later_rank
            cost = get(costs, g)
            zero, one = get(q, g), get(p, g)
            total = _paid(cost, target, mass, state)
            if is_first_live:
                total = total + zero * get(later, to)
            if last_live == 0:
                best0 = min(best0, total)
                continue
            later1 = get(later, to + step)
            best0 = min(best0, total + one * later1)
            if width == 1:
                continue
            total = _paid(cost, target, mass, state + size) + zero * later1
            if last_live == 1:
                best1 = min(best1, total)
                continue
            later2 = get(later, to + 2 * step)
            best1 = min(best1, total + one * later2)
            if width == 2:
                continue
            total = _paid(cost, target, mass, state + 2 * size) + zero * later2
            if last_live == 3:
                total = total + one * get(later, to + 3 * step)
            best2 = min(best2, total)
        put(value, state, best0 * get(level.undecided, k))
        if width > 1:
            put(value, state + size, best1 * get(level.undecided, k + 1))
        if width > 2:
            put(value, state + 2 * size, best2 * get(level.undecided, k + 2))


@inline
def _paid(cost: Lanes, target: int | None, mass: Floats, state: int) -> Lanes:
    """Returns c_i M(S, k)."""
    if target is None:
        return cost
    return cost * get(mass, state)


@inline
def _mark_class(cuts: Ints, target: int, inside: Floats) -> None:
    """Sets inside[score, lane] to 1 if the score is in the target class, and else to 0."""
    n = len(inside) - 1
    for lane in range(len(cuts)):
        alpha, beta = proofs.needs(cuts[lane], target, n)
        for score in range(n + 1):
            inside[score, lane] = alpha <= score <= n - beta


def best_order(batch: Batch) -> Ints:
    """Returns (m, n) orders of the least expected cost."""
    if batch.cuts.shape[1] == 0:
        return np.tile(np.arange(batch.n), (len(batch), 1))
    sets, problems, places = _pack(batch, tables=2)
    length, waiting = aligned((2, len(sets.codes), *problems.tables.shape[2:]))
    return _best_order(sets, problems, np.array(batch.counts), length, waiting, batch.slack)[places]


@kernel
def _best_order(
    sets: Lattice, problems: _Problems, counts: Ints, length: Floats, waiting: Floats, slack: float
) -> Ints:
    """Returns (packs x lanes, n) orders, each a shortest path through the sets of tests.

        L(S) = min over tests i in S of L(S - i) + c_i P(undecided after S - i)

    A code here is the set still untested, so the lattice's successors are the sets S - i.
    `length` and `waiting` are (sets[, lanes]), and hold L and P(undecided) by place. The tables
    hold P(k ones in S).
    """
    cuts, undecided, tables = problems.cuts, problems.undecided, problems.tables
    n = len(sets.starts) - 2
    lanes = cuts.shape[1]
    out = np.empty((len(cuts) * lanes, n), np.int64)
    live = np.empty((n + 1, n + 1))
    groups, rows = np.empty(len(counts), np.int64), np.empty(len(counts), np.int64)
    for pack in range(len(cuts)):
        costs, p, q = problems.costs[pack], problems.p[pack], problems.q[pack]
        if not _same_cuts(cuts, pack):
            _mark_undecided(cuts[pack], 0, cuts.shape[2], undecided, live)
        put(tables[0], 0, 1.0)
        put(length, len(length) - 1, 0.0)
        put(waiting, len(length) - 1, 1.0)
        for t in range(1, n + 1):
            ones, earlier = tables[t % 2], tables[1 - t % 2]
            flags = undecided[t * (n + 1) :]
            before = sets.starts[n - t + 1]
            for place in range(sets.starts[n - t], before):
                count = successors(sets, place, 1, groups, rows)
                row, source = (place - sets.starts[n - t]) * (t + 1), get(rows, 0) * t
                one, zero = get(p, get(groups, 0)), get(q, get(groups, 0))
                put(waiting, place, _add_test(earlier, source, t, one, zero, flags, ones, row))
                best = one + np.inf
                for choice in range(count):
                    to = before + get(rows, choice)
                    step = get(costs, get(groups, choice)) * get(waiting, to)
                    best = min(best, get(length, to) + step)
                put(length, place, best)
        paths = length.reshape(-1, lanes), waiting.reshape(-1, lanes), costs.reshape(-1, lanes)
        for lane in range(lanes):
            walk_back(sets, counts, *paths, lane, slack, out[pack * lanes + lane])
    return out


@inline
def _add_test(
    earlier: Floats, source: int, t: int, p: Lanes, q: Lanes, flags: Floats, ones: Floats, row: int
) -> Lanes:
    """Fills a row with P(k) = q P'(k) + p P'(k - 1) for t tests, and returns P(undecided).

    P' is the row at `source` in `earlier`. `flags` is 1 for each undecided k, and else 0.
    """
    carry = undecided = p * 0.0
    for k in range(t):
        chance = carry + q * get(earlier, source + k)
        carry = p * get(earlier, source + k)
        put(ones, row + k, chance)
        undecided = undecided + chance * get(flags, k)
    put(ones, row + t, carry)
    return undecided + carry * get(flags, t)
