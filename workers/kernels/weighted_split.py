"""With weights: the split bound's linear program, and a strategy's excess over it.

The notation is that of docs/mathematics/split-bound.md. Each kernel takes one instance, since its
tables are as long as its total weight W.
"""

from typing import NamedTuple

import numpy as np

from ssclass.workers.batch import Batch, Floats, Ints
from ssclass.workers.constants import HIGHEST_MARKUP, NEGLIGIBLE_SCORE, SPARE_ROOM, SWEEPS
from ssclass.workers.kernels.basics.jit import allocating, inline, kernel
from ssclass.workers.kernels.proofs import add_test
from ssclass.workers.kernels.sampling import Samples, bit_of

_NEGLIGIBLE_SCORE = float(NEGLIGIBLE_SCORE)
_SPARE_ROOM = float(SPARE_ROOM)


class _Program(NamedTuple):
    costs: Floats  # (n,)
    weights: Ints  # (n,)
    chances: Floats  # (2, n), by outcome
    spare: Ints  # (2, W + 1): the points of each outcome that the proof of a score can do without
    prices: Floats  # (2, W + 1): of one such point


def _program(batch: Batch, row: int) -> _Program:
    scores = np.arange(batch.totals[row] + 1)
    edges = np.r_[0, batch.cuts[row], len(scores)]
    classes = np.searchsorted(batch.cuts[row], scores, side="right")
    spare = np.stack([edges[classes + 1] - 1 - scores, scores - edges[classes]])
    chances = np.ascontiguousarray(batch.chances[:, row])
    return _Program(batch.costs[row], batch.points[row], chances, spare, np.zeros(spare.shape))


def bound(batch: Batch) -> Floats:
    """Returns the (m,) bounds."""
    return np.array([_solve(_program(batch, row), np.inf) for row in range(len(batch))])


def excesses(batch: Batch, samples: Samples) -> tuple[Floats, Floats]:
    """Returns the (m,) bounds, and the (m, samples) excesses of the strategy that left a trace."""
    bounds = np.empty(len(batch))
    values = np.empty(samples.paid.shape)
    for row in range(len(batch)):
        program = _program(batch, row)
        bounds[row] = _solve(program, float(HIGHEST_MARKUP))
        _fill_excesses(program, samples, row, values[row])
    return bounds, values


@allocating
def _without_each_test(program: _Program) -> Floats:
    """Returns the (n, W + 1) distributions of the other tests' sum.

    The tests are halved again and again. Row l of `outside` has all those outside the block of 2^l
    that holds the present test, so each test is added log n times and nothing is divided.
    """
    n, size = len(program.costs), program.spare.shape[1]
    depth = 0
    while 1 << depth < n:
        depth += 1
    outside = np.zeros((depth + 1, size))
    outside[depth, size - 1] = 1.0
    highest = np.zeros(depth + 1, np.int64)
    others = np.zeros((n, size))
    for test in range(n):
        for level in range(depth - 1, -1, -1):
            if test % (1 << level):
                continue
            highest[level] = highest[level + 1]
            for s in range(size):
                outside[level, s] = outside[level + 1, s]
            neighbour = (test >> level ^ 1) << level
            for other in range(neighbour, min(neighbour + (1 << level), n)):
                q, p, weight = (
                    program.chances[0, other],
                    program.chances[1, other],
                    program.weights[other],
                )
                add_test(outside[level], highest[level], p, q, weight)
                highest[level] += weight
        for s in range(highest[0] + 1):
            others[test, s] = outside[0, size - 1 - highest[0] + s]
    return others


@inline
def _worth(program: _Program, test: int, others: int, outcome: int) -> float:
    """Returns the mean price of a test's points on one outcome, if the others have this sum."""
    weight = program.weights[test]
    price = program.prices[outcome, others + outcome * weight]
    return weight * program.chances[outcome, test] * price  # type: ignore[no-any-return]


@inline
def _clearing_price(bids: Floats, demands: Floats, count: int, room: float) -> float:
    """Returns the least price at which the demands of the higher bids fit into the room.

    Of the first `count` bids it keeps those on one side of a pivot, as quickselect does.
    """
    while count:
        pivot = bids[count // 2]
        above = level = 0.0
        for at in range(count):
            above += demands[at] * (bids[at] > pivot)
            level += demands[at] * (bids[at] == pivot)
        is_higher = above > room
        if not is_higher:
            room -= above + level
            if room < 0:
                return pivot  # type: ignore[no-any-return]
        kept = 0
        for at in range(count):
            bid = bids[at]
            bids[kept], demands[kept] = bid, demands[at]
            kept += bid > pivot if is_higher else bid < pivot
        count = kept
    return 0.0


@kernel
def _solve(program: _Program, markup: float) -> float:
    """Fills in the prices, for the ones and the zeros in turn, and returns the dual's value.

    No test bids more for a point than `markup` times its own cost per point.
    """
    costs, weights, chances, spare, prices = program
    n, size = len(costs), spare.shape[1]
    others = _without_each_test(program)
    scores = chances[0, 0] * others[0]
    for s in range(size - weights[0]):
        scores[s + weights[0]] += chances[1, 0] * others[0, s]
    bids, demands = np.empty(n), np.empty(n)
    for turn in range(2 * SWEEPS):
        outcome = 1 - turn % 2
        for score in range(size):
            if scores[score] <= _NEGLIGIBLE_SCORE:
                continue
            count = 0
            for test in range(n):
                if weights[test] <= spare[outcome, score] and chances[outcome, test] > 0:
                    s = score - outcome * weights[test]
                    points = weights[test] * chances[outcome, test]
                    bid = (costs[test] - _worth(program, test, s, 1 - outcome)) / points
                    bids[count] = min(bid, markup * costs[test] / weights[test]) if bid > 0 else 0.0
                    demands[count] = points * others[test, s]
                    count += bids[count] > 0
            room = spare[outcome, score] * scores[score] * _SPARE_ROOM
            prices[outcome, score] = _clearing_price(bids, demands, count, room)
    paid = credit = 0.0
    for s in range(size):
        credit += scores[s] * (prices[0, s] * spare[0, s] + prices[1, s] * spare[1, s])
        on_this_sum = 0.0
        for test in range(n):
            cost = costs[test]
            if weights[test] <= spare[0, s]:
                cost = min(cost, _worth(program, test, s, 0) + _worth(program, test, s, 1))
            on_this_sum += others[test, s] * cost
        paid += on_this_sum
    return paid - credit * (1 + 1e-15 * (n + 20))  # so that rounding can only lower it


@kernel
def _fill_excesses(program: _Program, samples: Samples, row: int, out: Floats) -> None:
    """Sums, for each sample, the slack in each inequality that the bound rests on."""
    costs, weights, _, spare, prices = program
    for sample in range(samples.size):
        score = 0
        for test in range(len(costs)):
            score += weights[test] * bit_of(samples.outcomes, row, test, sample)
        excess = samples.paid[row, sample]
        excess += prices[0, score] * spare[0, score] + prices[1, score] * spare[1, score]
        for test, cost in enumerate(costs):
            outcome = bit_of(samples.outcomes, row, test, sample)
            if weights[test] > spare[outcome, score]:
                excess -= cost
                continue
            s = score - outcome * weights[test]
            worth = _worth(program, test, s, 0) + _worth(program, test, s, 1)
            is_skipped = 1 - bit_of(samples.taken, row, test, sample)
            excess += is_skipped * (worth - weights[test] * prices[outcome, score]) - min(
                cost, worth
            )
        out[sample] = excess
