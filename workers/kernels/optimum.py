"""The optima, by recursion over (set tested, ones): `opt`, `opt-verify`, `opt-nonadaptive`.

Only the tables of two set sizes are alive at a time. Several instances go side by side while
their tables are small; otherwise the same kernels take one at a time. Instances are sorted by
their cuts, so that neighbours have the same decided states and can skip them.
"""

from typing import NamedTuple

import numpy as np

from ssclass.workers.batch import Batch, Floats, Ints
from ssclass.workers.kernels import proofs, weighted_optimum
from ssclass.workers.kernels.jit import inline, kernel
from ssclass.workers.kernels.lanes import NARROW, aligned, get, put
from ssclass.workers.kernels.lattice import Lattice, lattice, successors, walk_back
from ssclass.workers.sizes import fits_side_by_side, table_size


class _Problems(NamedTuple):
    """The batch in packs of `lanes` instances."""

    costs: Floats  # (packs, groups[, lanes]), like p and q
    p: Floats
    q: Floats
    cuts: Ints  # (packs, lanes, cuts)
    undecided: Floats  # scratch ((n + 1)^2[, lanes]): 1 or 0 at t (n + 1) + k
    tables: Floats  # scratch (tables, states[, lanes])


def _pack(batch: Batch, tables: int) -> tuple[Lattice, _Problems, Ints]:
    """Also returns where each instance went among the packs' lanes."""
    sets = lattice(batch.counts)
    states = table_size(batch.counts)
    lanes = (1, NARROW) if fits_side_by_side(batch.counts) and len(batch) > 2 else ()
    width = NARROW if lanes else 1
    by_cuts = np.lexsort(batch.cuts.T)
    rows = np.concatenate([by_cuts, by_cuts[-1:].repeat(-len(batch) % width)]).reshape(-1, width)
    firsts = np.cumsum((0, *batch.counts[:-1]))
    columns = aligned((3, len(rows), len(firsts), *lanes))
    for column, values in zip(columns, batch.arrays, strict=False):
        column[:] = values[rows[:, None, :], firsts[:, None]].reshape(column.shape)
    scratch = aligned(((batch.n + 1) ** 2, *lanes)), aligned((tables, states, *lanes))
    problems = _Problems(columns[0], columns[1], columns[2], batch.cuts[rows], *scratch)
    return sets, problems, np.argsort(by_cuts)


@inline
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
    """Whether this pack can keep the flags of the one before."""
    same = pack > 0
    for lane in range(cuts.shape[1]):
        for j in range(cuts.shape[2]):
            same = same and cuts[pack, lane, j] == cuts[pack - 1, lane, j]
    return same


@inline
def _window(live: Floats, t: int) -> tuple[int, int]:
    """The range of k that the states of t - 1 tests can lead to."""
    if t == 0:
        return 0, 1
    low, high = 0, t
    while low < high and not live[t - 1, low]:
        low += 1
    while low < high and not live[t - 1, high - 1]:
        high -= 1
    return low, high + 1


def opt(batch: Batch) -> Floats:
    if batch.weights is not None:
        return weighted_optimum.opt(batch)
    if batch.cuts.shape[1] <= 1:
        reached, missed = proofs.single_cut_costs(batch)
        return np.asarray((reached + missed).sum(axis=1))
    sets, problems, places = _pack(batch, tables=2)
    return _adaptive(sets, problems, None).ravel()[places]


def opt_verify(batch: Batch) -> Floats:
    if batch.weights is not None:
        return weighted_optimum.opt_verify(batch)
    if batch.cuts.shape[1] <= 1:
        return opt(batch)
    sets, problems, places = _pack(batch, tables=4)
    total = np.zeros(len(batch))
    for j in range(batch.cuts.shape[1] + 1):
        total += _adaptive(sets, problems, j).ravel()[places]
    return total


@kernel
def _adaptive(sets: Lattice, problems: _Problems, target: int | None) -> Floats:
    """V(S, k) = min over tests i outside S of c_i M + q_i V(S + i, k) + p_i V(S + i, k + 1).

    V is 0 where decided. M is 1, or with a target class, P(that class | S, k).
    """
    cuts, undecided, tables = problems.cuts, problems.undecided, problems.tables
    n, first, last = len(sets.starts) - 2, 0, cuts.shape[2]
    if target is not None:
        first, last = max(target - 1, 0), min(target + 1, last)
    out, inside = np.empty((len(cuts), *tables.shape[2:])), np.empty((n + 1, *tables.shape[2:]))
    live = np.empty((n + 1, n + 1))
    groups, rows = np.empty(len(sets.strides), np.int64), np.empty(len(sets.strides), np.int64)
    for pack in range(len(cuts)):
        costs, p, q = problems.costs[pack], problems.p[pack], problems.q[pack]
        if not _same_cuts(cuts, pack):
            _mark_undecided(cuts[pack], first, last, undecided, live)
            if target is not None:
                _mark_class(cuts[pack], target, inside.reshape(n + 1, -1))
        for t in range(n, -1, -1):
            value, later, is_live = tables[t % 2], tables[1 - t % 2], live[t]
            mass, later_mass = tables[-1 - t % 2], tables[t % 2 - 2]
            flags = undecided[t * (n + 1) :]
            low, high = _window(live, t)
            for place in range(sets.starts[t], sets.starts[t + 1]):
                count = successors(sets, place, t + 2, groups, rows)
                row = (place - sets.starts[t]) * (t + 1)
                if target is not None:
                    for k in range(low, high):
                        # Exactly 0 or 1 in a decided lane, whatever its neighbours need.
                        chance = get(inside, k) * (1.0 - get(flags, k))
                        if get(is_live, k):
                            g, to = get(groups, 0), get(rows, 0) + k
                            zero, one = get(later_mass, to), get(later_mass, to + 1)
                            chance = chance + get(flags, k) * (get(q, g) * zero + get(p, g) * one)
                        put(mass, row + k, chance)
                k = low
                while k < high:
                    if not get(is_live, k):
                        put(value, row + k, 0.0)
                        k += 1
                        continue
                    # Two values of k share most of their loads. If k is alone, k2 is k again,
                    # and its result is overwritten.
                    k2 = k + 1 if k + 1 < high and get(is_live, k + 1) else k
                    best = best2 = get(flags, k) + np.inf
                    for choice in range(count):
                        g, to = get(groups, choice), get(rows, choice)
                        paid = paid2 = get(costs, g)
                        if target is not None:
                            paid, paid2 = paid * get(mass, row + k), paid * get(mass, row + k2)
                        zero, one, middle = get(q, g), get(p, g), get(later, to + k + 1)
                        best = min(best, paid + zero * get(later, to + k) + one * middle)
                        best2 = min(best2, paid2 + zero * middle + one * get(later, to + k2 + 1))
                    put(value, row + k2, best2 * get(flags, k2))
                    put(value, row + k, best * get(flags, k))
                    k = k2 + 1
        put(out, pack, get(tables[0], 0))
    return out


@inline
def _mark_class(cuts: Ints, target: int, inside: Floats) -> None:
    """inside[score, lane] is 1 if the score is in the target class, else 0."""
    n = len(inside) - 1
    for lane in range(len(cuts)):
        alpha, beta = proofs.needs(cuts[lane], target, n)
        for score in range(n + 1):
            inside[score, lane] = alpha <= score <= n - beta


def best_order(batch: Batch) -> Ints:
    """An order of the least expected cost."""
    if batch.cuts.shape[1] == 0:
        return np.tile(np.arange(batch.n), (len(batch), 1))
    if batch.weights is not None:
        return weighted_optimum.best_order(batch)
    sets, problems, places = _pack(batch, tables=2)
    paths = aligned((2, len(sets.codes), *problems.tables.shape[2:]))
    return _best_order(sets, problems, np.array(batch.counts), paths[0], paths[1])[places]


@kernel
def _best_order(
    sets: Lattice, problems: _Problems, counts: Ints, length: Floats, waiting: Floats
) -> Ints:
    """A shortest path: L(S) = min over i in S of L(S - i) + c_i P(undecided after S - i).

    A code here is the set still untested, so the lattice's successors are the sets S - i.
    `length` and `waiting` hold L and P(undecided) by place; the tables hold P(k ones in S).
    """
    cuts, undecided, tables = problems.cuts, problems.undecided, problems.tables
    n, lanes = len(sets.starts) - 2, cuts.shape[1]
    out, live = np.empty((len(cuts) * lanes, n), np.int64), np.empty((n + 1, n + 1))
    groups, rows = np.empty(len(counts), np.int64), np.empty(len(counts), np.int64)
    for pack in range(len(cuts)):
        costs, p, q = problems.costs[pack], problems.p[pack], problems.q[pack]
        if not _same_cuts(cuts, pack):
            _mark_undecided(cuts[pack], 0, cuts.shape[2], undecided, live)
        put(tables[0], 0, 1.0)
        put(length, len(length) - 1, 0.0)
        put(waiting, len(length) - 1, 1.0)
        for t in range(1, n + 1):
            ones, earlier, before = tables[t % 2], tables[1 - t % 2], sets.starts[n - t + 1]
            for place in range(sets.starts[n - t], before):
                count = successors(sets, place, 1, groups, rows)
                row, source = (place - sets.starts[n - t]) * (t + 1), get(rows, 0) * t
                one, zero = get(p, get(groups, 0)), get(q, get(groups, 0))
                carry = chance = one * 0.0
                for k in range(t):
                    here = carry + zero * get(earlier, source + k)
                    carry = one * get(earlier, source + k)
                    put(ones, row + k, here)
                    chance = chance + here * get(undecided, t * (n + 1) + k)
                put(ones, row + t, carry)
                put(waiting, place, chance + carry * get(undecided, t * (n + 1) + t))
                best = one + np.inf
                for choice in range(count):
                    to = before + get(rows, choice)
                    step = get(costs, get(groups, choice)) * get(waiting, to)
                    best = min(best, get(length, to) + step)
                put(length, place, best)
        paths = length.reshape(-1, lanes), waiting.reshape(-1, lanes), costs.reshape(-1, lanes)
        for lane in range(lanes):
            walk_back(sets, counts, *paths, lane, out[pack * lanes + lane])
    return out
