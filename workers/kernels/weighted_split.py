"""With weights or levels: the split bound's linear program, and with weights a rule's excess.

The notation is that of docs/mathematics/split-bound.md. Each kernel takes one instance, since its
tables are as long as its total weight W.
"""

from typing import NamedTuple

import numpy as np

from ssclass.workers.batch import Batch, Floats, Ints, Outcomes
from ssclass.workers.constants import HIGHEST_MARKUP, NEGLIGIBLE_SCORE, SPARE_ROOM, SWEEPS
from ssclass.workers.kernels.basics.jit import allocating, inline, kernel
from ssclass.workers.kernels.proofs import add_outcomes, add_test
from ssclass.workers.kernels.sampling import Samples, bit_of

_NEGLIGIBLE_SCORE = float(NEGLIGIBLE_SCORE)
_SPARE_ROOM = float(SPARE_ROOM)


class _Program(NamedTuple):
    costs: Floats  # (n,)
    weights: Ints  # (n,)
    outcomes: Outcomes  # of this instance alone
    spare: Ints  # (2, W + 1): the points of each outcome that the proof of a score can do without
    prices: Floats  # (2, W + 1): of one such point


def _program(batch: Batch, row: int) -> _Program:
    scores = np.arange(batch.totals[row] + 1)
    edges = np.r_[0, batch.cuts[row], len(scores)]
    classes = np.searchsorted(batch.cuts[row], scores, side="right")
    spare = np.stack([edges[classes + 1] - 1 - scores, scores - edges[classes]])
    chances, points = batch.all_outcomes
    outcomes = Outcomes(chances[:, row, None].copy(), points[:, row, None].copy())
    return _Program(batch.costs[row], batch.points[row], outcomes, spare, np.zeros(spare.shape))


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


@inline
def _add(program: _Program, test: int, scores: Floats, highest: int) -> None:
    chances, weight = program.outcomes.chances, program.weights[test]
    if len(chances) == 2:
        add_test(scores, highest, chances[1, 0, test], chances[0, 0, test], weight)
    else:
        add_outcomes(scores, highest, 0.0, 0.0, weight, program.outcomes, 0, test)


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
                _add(program, other, outside[level], highest[level])
                highest[level] += program.weights[other]
        for s in range(highest[0] + 1):
            others[test, s] = outside[0, size - 1 - highest[0] + s]
    return others


@inline
def _worth(program: _Program, test: int, others: int, outcome: int) -> float:
    """Returns the mean price of a test's points of one kind, if the others have this sum."""
    worth = 0.0
    for x in range(outcome, outcome + len(program.outcomes.chances) - 1):
        price = program.prices[outcome, others + program.outcomes.points[x, 0, test]]
        worth += _mean_points(program, test, x, outcome) * price
    return worth


@inline
def _mean_points(program: _Program, test: int, x: int, outcome: int) -> float:
    """Returns the points that level x loses (outcome 0) or wins (1), times its chance."""
    won = program.outcomes.points[x, 0, test]
    points = won if outcome else program.weights[test] - won
    return points * program.outcomes.chances[x, 0, test]  # type: ignore[no-any-return]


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


@inline
def _bid(
    program: _Program,
    others: Floats,
    yields: Floats,
    markup: float,
    outcome: int,
    score: int,
    bids: Floats,
    demands: Floats,
) -> int:
    """Fills in what the tests would pay for a score's spare points of one kind, and counts them."""
    costs, weights, spare = program.costs, program.weights, program.spare
    count = 0
    for x in range(outcome, outcome + len(program.outcomes.chances) - 1):
        for test in range(len(costs)):
            won = program.outcomes.points[x, 0, test]
            points = _mean_points(program, test, x, outcome)
            if won <= spare[1, score] and weights[test] - won <= spare[0, score] and points > 0:
                saving = costs[test] - _worth(program, test, score - won, 1 - outcome)
                bid = saving / yields[outcome, test]
                bids[count] = min(bid, markup * costs[test] / weights[test]) if bid > 0 else 0.0
                demands[count] = points * others[test, score - won]
                count += bids[count] > 0
    return count


@kernel
def _solve(program: _Program, markup: float) -> float:
    """Fills in the prices, for the ones and the zeros in turn, and returns the dual's value.

    No test bids more for a point than `markup` times its own cost per point.
    """
    costs, weights, (chances, levels), spare, prices = program
    n, size = len(costs), spare.shape[1]
    others = _without_each_test(program)
    scores = np.zeros(size)
    yields = np.zeros((2, n))
    for x in range(len(chances)):
        for s in range(size - weights[0]):
            scores[s + levels[x, 0, 0]] += chances[x, 0, 0] * others[0, s]
        for test in range(n):
            for outcome in range(2):
                yields[outcome, test] += _mean_points(program, test, x, outcome)
    bids, demands = np.empty(n * len(chances)), np.empty(n * len(chances))
    for turn in range(2 * SWEEPS):
        outcome = 1 - turn % 2
        for score in range(size):
            if scores[score] <= _NEGLIGIBLE_SCORE:
                continue
            count = _bid(program, others, yields, markup, outcome, score, bids, demands)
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
