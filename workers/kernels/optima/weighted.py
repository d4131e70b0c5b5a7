"""The optima with weights, by recursion over (set tested, score).

Instances differ in their scores, so they go one at a time, and neighbouring scores side by side.
Only the tables of two set sizes are alive. A set's row is at its rank times its size's stride.
"""

from typing import NamedTuple

import numpy as np

from ssclass.schemas.errors import RunError
from ssclass.workers.batch import Batch, Floats, Ints, Outcomes, first_tests
from ssclass.workers.kernels.basics.jit import inline, kernel
from ssclass.workers.kernels.basics.lanes import NARROW, Lanes, get, get_run, put, put_run, where
from ssclass.workers.kernels.optima.lattice import Lattice, lattice, successors, walk_back
from ssclass.workers.kernels.proofs import needs
from ssclass.workers.sizes import MOST_MEMORY, ROW_PADDING, weighted_table_sizes

_FAR = 2**40


class _Problems(NamedTuple):
    """The batch by groups, and the room to solve one of its instances."""

    costs: Floats  # (m, groups), like the next three
    p: Floats
    q: Floats
    weights: Ints
    cuts: Ints  # (m, classes - 1)
    totals: Ints  # (m,)
    strides: Ints  # (m, n + 2), by the size of the set
    tables: Floats  # scratch (tables, states of one size)
    gaps: Ints  # scratch, by score: the points to the next cut
    sums: Ints  # scratch (2, sets of one size): their weights


def _pack(batch: Batch, tables: int) -> tuple[Lattice, _Problems]:
    sets = lattice(batch.counts)
    size = int(weighted_table_sizes(batch.counts, batch.points).max())
    if 8 * tables * size > MOST_MEMORY:
        raise RunError(f"these weights need over {MOST_MEMORY >> 30} GiB; round them, or lower n")
    heaviest_first = np.sort(batch.points)[:, ::-1]
    heaviest_sets = np.cumsum(np.pad(heaviest_first, [(0, 0), (1, 1)]), axis=1)
    firsts = first_tests(batch.counts)
    problems = _Problems(
        costs=batch.costs.take(firsts, 1),
        p=batch.p.take(firsts, 1),
        q=batch.q.take(firsts, 1),
        weights=batch.points.take(firsts, 1),
        cuts=batch.cuts,
        totals=batch.totals,
        strides=heaviest_sets + ROW_PADDING,
        tables=np.zeros((tables, size)),
        gaps=np.empty(batch.totals.max() + ROW_PADDING, np.int64),
        sums=np.empty((2, np.diff(sets.starts).max()), np.int64),
    )
    return sets, problems


def _by_group(batch: Batch) -> Outcomes | None:
    """Returns the outcomes of each group's tests, if there are over two."""
    if not batch.outcomes:
        return None
    firsts = first_tests(batch.counts)
    return Outcomes(batch.outcomes.chances.take(firsts, 2), batch.outcomes.points.take(firsts, 2))


def opt(batch: Batch) -> Floats:
    """Returns the cost of the best adaptive strategy, or NaN where the tables would not fit."""
    if batch.cuts.shape[1] == 0:
        return np.zeros(len(batch))
    tables = 2
    fits = 8 * tables * weighted_table_sizes(batch.counts, batch.points) <= MOST_MEMORY
    costs = np.full(len(batch), np.nan)
    if fits.any():
        sets, problems = _pack(batch.take(fits), tables)
        costs[fits] = _adaptive(sets, problems, None, _by_group(batch.take(fits)))
    return costs


def best_verifications(batch: Batch) -> Floats:
    """Returns the (m, classes) least costs of proving each class."""
    if batch.cuts.shape[1] == 0:
        return np.zeros((len(batch), 1))
    sets, problems = _pack(batch, tables=4)
    classes = range(batch.shape.classes)
    return np.column_stack([_adaptive(sets, problems, j, _by_group(batch)) for j in classes])


def best_order(batch: Batch) -> Ints:
    """Returns (m, n) orders of the least expected cost."""
    if batch.cuts.shape[1] == 0:
        return np.tile(np.arange(batch.n), (len(batch), 1))
    sets, problems = _pack(batch, tables=2)
    length, waiting = np.empty((2, len(sets.codes), 1))
    counts = np.array(batch.counts)
    return _best_order(sets, problems, counts, length, waiting, batch.slack, _by_group(batch))


@inline
def _fill_gaps(problems: _Problems, i: int) -> None:
    """Sets gaps[s] to the points that take score s to the next cut, or to `_FAR`."""
    cuts = problems.cuts[i]
    j = 0
    for score in range(problems.totals[i] + ROW_PADDING):
        if j < len(cuts) and cuts[j] == score:
            j += 1
        problems.gaps[score] = cuts[j] - score if j < len(cuts) else _FAR


@inline
def _fill_full_set(problems: _Problems, i: int, n: int, target: int | None) -> None:
    """Fills the rows of the set of all tests: V is 0, and M is 1 just within the target class."""
    tables, total = problems.tables, problems.totals[i]
    problems.sums[n % 2, 0] = total
    tables[n % 2, : total + ROW_PADDING] = 0.0
    if target is not None:
        alpha, beta = needs(problems.cuts[i], target, total)
        tables[-1 - n % 2, : total + ROW_PADDING] = 0.0
        tables[-1 - n % 2, alpha : total + 1 - beta] = 1.0


@inline
def _mean_after(
    later: Floats,
    at: int,
    p: Floats,
    q: Floats,
    weights: Ints,
    outcomes: Outcomes | None,
    i: int,
    g: int,
) -> Lanes:
    """Returns the mean of later[s + the points of a test in group g], for s from `at` on."""
    if outcomes is None:
        mean = get(q, g) * get_run(later, at) + get(p, g) * get_run(later, at + get(weights, g))
    else:
        mean = outcomes.chances[0, i, g] * get_run(later, at)
        for x in range(1, len(outcomes.chances)):
            mean = mean + outcomes.chances[x, i, g] * get_run(later, at + outcomes.points[x, i, g])
    return mean


@kernel
def _adaptive(
    sets: Lattice, problems: _Problems, target: int | None, outcomes: Outcomes | None
) -> Floats:
    """Returns V({}, 0), as (m,). V(S, s) is the cost to come after score s in the set S:

        V(S, s) = min over tests i outside S of c_i M + q_i V(S + i, s) + p_i V(S + i, s + a_i)

    V is 0 where decided. M is 1, or with a target class, P(that class | S, s). The first two
    tables hold V for sets of even and odd size, and the last two hold M. Lanes past a set's
    weight hold finite numbers that no state reads.
    """
    tables, gaps = problems.tables, problems.gaps
    n = len(sets.starts) - 2
    out = np.empty(len(problems.cuts))
    groups, rows = np.empty(len(sets.strides), np.int64), np.empty(len(sets.strides), np.int64)
    for i in range(len(out)):
        costs, p, q, weights = problems.costs[i], problems.p[i], problems.q[i], problems.weights[i]
        total = problems.totals[i]
        first_cut, last_cut = problems.cuts[i, 0], problems.cuts[i, -1]
        _fill_gaps(problems, i)
        _fill_full_set(problems, i, n, target)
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
                    share = best = where(get_run(gaps, s), 0.0, 0.0)  # 0 in every lane
                    if target is not None:
                        g, to = get(groups, 0), get(rows, 0) * later_stride + s
                        share = _mean_after(later_mass, to, p, q, weights, outcomes, i, g)
                        put_run(mass, at, share)
                    if s < last_cut and s + NARROW + left > first_cut:
                        best = best + np.inf
                        for choice in range(count):
                            g, to = get(groups, choice), get(rows, choice) * later_stride + s
                            cost = _mean_after(later, to, p, q, weights, outcomes, i, g)
                            if target is not None:
                                best = min(best, cost + get(costs, g) * share)
                            else:
                                best = min(best, cost + get(costs, g))
                        is_decided = (left - get_run(gaps, s)) >> 63
                        best = where(is_decided, 0.0, best)
                    put_run(value, at, best)
        out[i] = tables[0, 0]
    return out


@kernel
def _best_order(
    sets: Lattice,
    problems: _Problems,
    counts: Ints,
    length: Floats,
    waiting: Floats,
    slack: float,
    outcomes: Outcomes | None,
) -> Ints:
    """Returns (m, n) orders, each a shortest path through the sets of tests.

        L(S) = min over tests i in S of L(S - i) + c_i P(undecided after S - i)

    A code here is the set still untested. `length` and `waiting` are (sets, 1), and hold L and
    P(undecided) by place. The tables hold the distribution of each set's score.
    """
    tables, gaps, sums = problems.tables, problems.gaps, problems.sums
    n = len(sets.starts) - 2
    out = np.empty((len(problems.cuts), n), np.int64)
    groups, rows = np.empty(len(counts), np.int64), np.empty(len(counts), np.int64)
    for i in range(len(out)):
        costs = problems.costs[i]
        _fill_gaps(problems, i)
        tables[0, 0] = 1.0
        sums[0, 0] = 0
        length[-1, 0] = 0.0
        waiting[-1, 0] = 1.0
        for t in range(1, n + 1):
            before = sets.starts[n - t + 1]
            for rank, place in enumerate(range(sets.starts[n - t], before)):
                count = successors(sets, place, 1, groups, rows)
                g, had = groups[0], sums[1 - t % 2, rows[0]]
                weight, one, zero = problems.weights[i, g], problems.p[i, g], problems.q[i, g]
                earlier = tables[1 - t % 2, rows[0] * problems.strides[i, t - 1] :]
                scores = tables[t % 2, rank * problems.strides[i, t] :]
                sums[t % 2, rank] = had + weight
                left = problems.totals[i] - had - weight
                if outcomes is None:
                    chance = _add_test(earlier, had, one, zero, weight, gaps, left, scores)
                else:
                    chance = _add_levels(earlier, had, outcomes, i, g, gaps, left, scores)
                waiting[place, 0] = chance
                best = np.inf
                for choice in range(count):
                    to = before + rows[choice]
                    best = min(best, length[to, 0] + costs[groups[choice]] * waiting[to, 0])
                length[place, 0] = best
        walk_back(sets, counts, length, waiting, costs.reshape(-1, 1), 0, slack, out[i])
    return out


@inline
def _add_test(
    earlier: Floats, had: int, p: float, q: float, weight: int, gaps: Ints, left: int, out: Floats
) -> float:
    """Sets out[s] = q earlier[s] + p earlier[s - weight], and returns P(undecided).

    `earlier` goes up to the score `had`, and `left` points remain untested.
    """
    undecided = 0.0
    for s in range(had + weight + 1):
        after_zero = q * earlier[s] if s <= had else 0.0
        after_one = p * get(earlier, s - weight) if s >= weight else 0.0
        out[s] = after_zero + after_one
        undecided += out[s] if gaps[s] <= left else 0.0
    return undecided


@inline
def _add_levels(
    earlier: Floats,
    had: int,
    outcomes: Outcomes,
    i: int,
    g: int,
    gaps: Ints,
    left: int,
    out: Floats,
) -> float:
    """Does the same for a test of group g that has levels."""
    undecided = 0.0
    for s in range(had + outcomes.points[-1, i, g] + 1):
        out[s] = 0.0
        for x in range(len(outcomes.chances)):
            before = s - outcomes.points[x, i, g]
            if 0 <= before <= had:
                out[s] += outcomes.chances[x, i, g] * earlier[before]
        undecided += out[s] if gaps[s] <= left else 0.0
    return undecided
