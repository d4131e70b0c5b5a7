"""Cuts orders into rounds.

An order in rounds costs what the same order costs one test at a time, if the first test of each
round is charged for the whole round and the others for nothing. So its exact cost and its sampling
need no kernels of their own.
"""

from dataclasses import replace

import numpy as np

from ssclass.workers.batch import Batch, Flags, Floats, Ints, Outcomes, Schedule
from ssclass.workers.constants import WIDTH_FOR_AND, WIDTH_FOR_MORE_CUTS, WIDTH_FOR_ONE_CUT
from ssclass.workers.kernels import orders
from ssclass.workers.kernels.basics.jit import inline, kernel
from ssclass.workers.kernels.basics.lanes import get
from ssclass.workers.kernels.proofs import add_outcomes


def in_rounds(batch: Batch, schedule: Schedule) -> Schedule:
    """Cuts each order that has no rounds yet into its best ones, or else into single tests."""
    order, given = schedule
    is_given = np.zeros((len(batch), 1), np.bool_) if given is None else given[:, :1]
    if is_given.all():
        return schedule
    best: Flags = np.ones(order.shape, np.bool_)
    if batch.setup is not None:
        best = _best_starts(_undecided(batch, order), _in_order(batch.costs, order), batch.setup)
    return Schedule(order, best if given is None else np.where(is_given, given, best))


def charged(batch: Batch, schedule: Schedule) -> Batch:
    """Returns the batch in which these orders, test by test, cost what they do in their rounds."""
    if schedule.starts is None:
        return batch
    costs = _charges(batch.costs, batch.setups, schedule.order, schedule.starts)
    return replace(batch, costs=costs, setup=None)


def order_cost(batch: Batch, order: Ints) -> Floats:
    """Returns the expected cost of each order, in its best rounds if there is a set-up cost."""
    if batch.setup is not None:
        batch = charged(batch, in_rounds(batch, Schedule(order)))
    return orders.order_cost(batch, order)


def even_rounds(batch: Batch, round_robin: Ints) -> Schedule:
    """Returns the schedule of Tan, Xu and Nagarajan, whose order and width depend on the cuts."""
    order = round_robin.copy()
    has_one_cut = batch.cuts.shape[1] == 1
    widths = np.full(len(batch), float(WIDTH_FOR_ONE_CUT if has_one_cut else WIDTH_FOR_MORE_CUTS))
    if has_one_cut:
        is_and = batch.cuts[:, 0] == batch.n
        order[is_and] = orders.zeros_first(batch)[is_and]
        widths[is_and] = float(WIDTH_FOR_AND)
    chances = _undecided(batch, order)
    costs = _in_order(batch.costs, order)
    starts = _even_starts(chances, costs, batch.setups, widths * batch.setups, batch.slack)
    return Schedule(order, starts)


def _in_order(costs: Floats, order: Ints) -> Floats:
    return np.take_along_axis(costs, order, axis=1)


def _undecided(batch: Batch, order: Ints) -> Floats:
    highest = int(batch.totals.max())
    return _chances(
        batch.p, batch.q, batch.cuts, batch.points, batch.totals, highest, order, batch.outcomes
    )


@inline
def chance_undecided(ones: Floats, seen: int, gaps: Floats, left: int) -> float:
    """Returns P(undecided), from a distribution of a score up to `seen` that `add_test` made."""
    chance = 0.0
    for k in range(seen + 1):
        chance += get(ones, len(ones) - 1 - seen + k) if gaps[k] <= left else 0.0
    return chance


@kernel
def _chances(
    p: Floats,
    q: Floats,
    cuts: Ints,
    weights: Ints,
    totals: Ints,
    highest: int,
    order: Ints,
    outcomes: Outcomes | None,
) -> Floats:
    """Returns u, (m, n): the chance that the class is undecided before each place of an order."""
    m, n = p.shape
    out = np.empty((m, n))
    gaps = np.empty(highest + 1)
    ones = np.empty(highest + 1)
    for i in range(m):
        orders.fill_gaps(cuts[i], gaps[: totals[i] + 1])
        ones[-1] = 1.0
        seen = 0
        for t in range(n):
            out[i, t] = chance_undecided(ones, seen, gaps, totals[i] - seen)
            test = order[i, t]
            add_outcomes(ones, seen, p[i, test], q[i, test], weights[i, test], outcomes, i, test)
            seen += weights[i, test]
    return out


@inline
def split(chances: Floats, costs: Floats, setup: float, rest: Floats, ends: Ints) -> float:
    """Returns R(0), the cost of one order in its best rounds, and fills in where each ends.

        R(a) = the least over b > a of  u[a] (setup + the costs at places a to b - 1) + R(b)

    `rest` is (n + 1,) and holds R. The other arrays are (n,). A tie goes to the longer round.
    """
    n = len(costs)
    rest[n] = 0.0
    for start in range(n - 1, -1, -1):
        price = setup
        least = np.inf
        for end in range(start + 1, n + 1):
            price += costs[end - 1]
            cost = chances[start] * price + rest[end]
            if cost * orders.TIE <= least:
                least = min(least, cost)
                ends[start] = end
        rest[start] = least
    return rest[0]  # type: ignore[no-any-return]


@kernel
def _best_starts(chances: Floats, costs: Floats, setups: Floats) -> Flags:
    """Marks the starts of the best rounds. All but `setups` are (m, n), by place in the order."""
    m, n = costs.shape
    starts = np.zeros((m, n), np.bool_)
    rest = np.empty(n + 1)
    ends = np.empty(n, np.int64)
    for i in range(m):
        split(chances[i], costs[i], setups[i], rest, ends)
        place = 0
        while place < n:
            starts[i, place] = True
            place = ends[place]
    return starts


@kernel
def _even_starts(
    chances: Floats, costs: Floats, setups: Floats, widths: Floats, slack: float
) -> Flags:
    """Starts a round where the running cost passes a multiple of the width, at the best offset.

    The offsets that it tries are the running costs. The first two arrays are (m, n).
    """
    m, n = costs.shape
    best = np.empty((m, n), np.bool_)
    starts = np.empty(n, np.bool_)
    for i in range(m):
        spent = np.cumsum(costs[i])
        least = np.inf
        for offset in spent:
            cost = chance = 0.0
            previous = -np.inf
            for t in range(n):
                number = np.floor((spent[t] - offset) / widths[i] + slack)
                starts[t] = number > previous
                previous = number
                if starts[t]:
                    chance = chances[i, t]
                    cost += chance * setups[i]
                cost += chance * costs[i, t]
            if cost < least * orders.TIE:
                least = cost
                for t in range(n):
                    best[i, t] = starts[t]
    return best


@kernel
def _charges(costs: Floats, setups: Floats, order: Ints, starts: Flags) -> Floats:
    """Returns the (m, n) charges by test: a round's price for its first test, and else 0."""
    m, n = costs.shape
    charges = np.zeros((m, n))
    for i in range(m):
        first = 0
        for t in range(n):
            if starts[i, t]:
                first = order[i, t]
                charges[i, first] = setups[i]
            charges[i, first] += costs[i, order[i, t]]
    return charges
