"""The optima with weights, by recursion over (set tested, score).

Instances differ in their scores, so they go one at a time, and neighbouring scores side by side.
Only the tables of two set sizes are alive. A set's row is at its rank times its size's stride.
"""

from typing import NamedTuple

import numpy as np

from ssclass.schemas.errors import RunError
from ssclass.workers.batch import Batch, Floats, Ints
from ssclass.workers.kernels.jit import inline, kernel
from ssclass.workers.kernels.lanes import NARROW, get, get_run, put, put_run, where
from ssclass.workers.kernels.lattice import Lattice, lattice, successors, walk_back
from ssclass.workers.kernels.proofs import needs
from ssclass.workers.sizes import MOST_MEMORY, ROW_PADDING, weighted_table_sizes

_FAR = 2**40


class _Problems(NamedTuple):
    costs: Floats  # (m, groups), like the next three
    p: Floats
    q: Floats
    weights: Ints
    cuts: Ints
    totals: Ints
    strides: Ints  # (m, n + 2), by the size of the set
    tables: Floats  # scratch
    gaps: Ints  # scratch, by score: the points to the next cut
    sums: Ints  # scratch (2, sets of one size): their weights


def _pack(batch: Batch, tables: int) -> tuple[Lattice, _Problems]:
    sets, firsts = lattice(batch.counts), np.cumsum((0, *batch.counts[:-1]))
    size = int(weighted_table_sizes(batch.counts, batch.points).max())
    if 8 * tables * size > MOST_MEMORY:
        raise RunError(f"these weights need over {MOST_MEMORY >> 30} GiB; round them, or lower n")
    heaviest = np.cumsum(np.pad(np.sort(batch.points)[:, ::-1], [(0, 0), (1, 1)]), axis=1)
    costs, p, q = (array.take(firsts, 1) for array in batch.arrays[:3])
    scratch = (
        np.zeros((tables, size)),
        np.empty(batch.totals.max() + ROW_PADDING, np.int64),
        np.empty((2, np.diff(sets.starts).max()), np.int64),
    )
    weights, strides = batch.points.take(firsts, 1), heaviest + ROW_PADDING
    return sets, _Problems(costs, p, q, weights, batch.cuts, batch.totals, strides, *scratch)


def opt(batch: Batch) -> Floats:
    """NaN where the tables would not fit."""
    costs = np.zeros(len(batch))
    if batch.cuts.shape[1]:
        fits = 16 * weighted_table_sizes(batch.counts, batch.points) <= MOST_MEMORY
        costs[~fits] = np.nan
        if fits.any():
            costs[fits] = _adaptive(*_pack(batch.take(fits), 2), None)
    return costs


def opt_verify(batch: Batch) -> Floats:
    total = np.zeros(len(batch))
    if batch.cuts.shape[1]:
        sets, problems = _pack(batch, 4)
        for j in range(batch.cuts.shape[1] + 1):
            total += _adaptive(sets, problems, j)
    return total


def best_order(batch: Batch) -> Ints:
    sets, problems = _pack(batch, 2)
    length, waiting = np.empty((2, len(sets.codes), 1))
    return _best_order(sets, problems, np.array(batch.counts), length, waiting)


@inline
def _fill_gaps(problems: _Problems, i: int) -> None:
    cuts, j = problems.cuts[i], 0
    for score in range(problems.totals[i] + ROW_PADDING):
        j += j < len(cuts) and cuts[j] == score
        problems.gaps[score] = cuts[j] - score if j < len(cuts) else _FAR


@kernel
def _adaptive(sets: Lattice, problems: _Problems, target: int | None) -> Floats:
    """V(S, s) = min over tests i outside S of c_i M + q_i V(S + i, s) + p_i V(S + i, s + a_i).

    V is 0 where decided. M is 1, or with a target class, P(that class | S, s). Lanes past a set's
    weight hold finite numbers that no state reads.
    """
    tables, gaps, n = problems.tables, problems.gaps, len(sets.starts) - 2
    out = np.empty(len(problems.cuts))
    groups, rows = np.empty(len(sets.strides), np.int64), np.empty(len(sets.strides), np.int64)
    for i in range(len(out)):
        costs, p, q, weights = problems.costs[i], problems.p[i], problems.q[i], problems.weights[i]
        total, first_cut, last_cut = problems.totals[i], problems.cuts[i, 0], problems.cuts[i, -1]
        _fill_gaps(problems, i)
        tables[n % 2, : total + ROW_PADDING], problems.sums[n % 2, 0] = 0.0, total
        if target is not None:
            alpha, beta = needs(problems.cuts[i], target, total)
            tables[-1 - n % 2, : total + ROW_PADDING] = 0.0
            tables[-1 - n % 2, alpha : total + 1 - beta] = 1.0
        for t in range(n - 1, -1, -1):
            value, later = tables[t % 2], tables[1 - t % 2]
            mass, later_mass = tables[-1 - t % 2], tables[t % 2 - 2]
            sums, later_sums = problems.sums[t % 2], problems.sums[1 - t % 2]
            stride, later_stride = problems.strides[i, t], problems.strides[i, t + 1]
            for rank in range(sets.starts[t + 1] - sets.starts[t]):
                count = successors(sets, sets.starts[t] + rank, 1, groups, rows)
                taken = get(later_sums, get(rows, 0)) - get(weights, get(groups, 0))
                put(sums, rank, taken)
                left = total - taken
                for s in range(0, taken + 1, NARROW):
                    at = rank * stride + s
                    share = best = where(get_run(gaps, s), 0.0, 0.0)
                    if target is not None:
                        g, to = get(groups, 0), get(rows, 0) * later_stride + s
                        share = get(q, g) * get_run(later_mass, to)
                        share = share + get(p, g) * get_run(later_mass, to + get(weights, g))
                        put_run(mass, at, share)
                    if s < last_cut and s + NARROW + left > first_cut:
                        best = best + np.inf
                        for choice in range(count):
                            g, to = get(groups, choice), get(rows, choice) * later_stride + s
                            cost = get(q, g) * get_run(later, to)
                            cost = cost + get(p, g) * get_run(later, to + get(weights, g))
                            if target is not None:
                                best = min(best, cost + get(costs, g) * share)
                            else:
                                best = min(best, cost + get(costs, g))
                        best = where((left - get_run(gaps, s)) >> 63, 0.0, best)
                    put_run(value, at, best)
        out[i] = tables[0, 0]
    return out


@kernel
def _best_order(
    sets: Lattice, problems: _Problems, counts: Ints, length: Floats, waiting: Floats
) -> Ints:
    """A shortest path, as without weights. The tables hold the distribution of a set's score."""
    tables, gaps, n = problems.tables, problems.gaps, len(sets.starts) - 2
    out = np.empty((len(problems.cuts), n), np.int64)
    groups, rows = np.empty(len(counts), np.int64), np.empty(len(counts), np.int64)
    for i in range(len(out)):
        costs = problems.costs[i]
        _fill_gaps(problems, i)
        tables[0, 0], problems.sums[0, 0], length[-1, 0], waiting[-1, 0] = 1.0, 0, 0.0, 1.0
        for t in range(1, n + 1):
            before = sets.starts[n - t + 1]
            for rank, place in enumerate(range(sets.starts[n - t], before)):
                count = successors(sets, place, 1, groups, rows)
                g, had = groups[0], problems.sums[1 - t % 2, rows[0]]
                a, one, zero = problems.weights[i, g], problems.p[i, g], problems.q[i, g]
                earlier = tables[1 - t % 2, rows[0] * problems.strides[i, t - 1] :]
                scores, chance = tables[t % 2, rank * problems.strides[i, t] :], 0.0
                problems.sums[t % 2, rank] = had + a
                for s in range(had + a + 1):
                    same = zero * earlier[s] if s <= had else 0.0
                    scores[s] = same + (one * get(earlier, s - a) if s >= a else 0.0)
                    chance += scores[s] if gaps[s] <= problems.totals[i] - had - a else 0.0
                waiting[place, 0], length[place, 0] = chance, np.inf
                for choice in range(count):
                    to = before + rows[choice]
                    step = length[to, 0] + costs[groups[choice]] * waiting[to, 0]
                    length[place, 0] = min(length[place, 0], step)
        walk_back(sets, counts, length, waiting, costs.reshape(-1, 1), 0, out[i])
    return out
