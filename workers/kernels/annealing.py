"""The moves of simulated annealing, for many chains at once.

Costs are whole numbers up to GRID, and probabilities whole multiples of 1 / GRID. So sums of costs
are exact, and a chain cannot creep into the rounding error at a tie.
"""

from typing import NamedTuple

import numpy as np

from ssclass.workers import streams
from ssclass.workers.batch import Floats, Ints
from ssclass.workers.kernels.basics.jit import inline, kernel
from ssclass.workers.kernels.basics.philox import uniform_pair
from ssclass.workers.kernels.basics.variates import exp, log

GRID = 1e9
SETUP_STEPS = 1024  # in a cost of 1, where all costs are held at that
_LEAST_EXCESS = 1e-6  # so that a chain at the ratio 1 does not climb on rounding errors


class Chains(NamedTuple):
    """The instance that each chain is at, and its ratio."""

    costs: Floats  # (chains, groups)
    ticks: Floats  # (chains, groups): p x GRID
    cuts: Ints  # (chains, classes - 1)
    weights: Ints  # (chains, groups)
    setups: Floats  # (chains,), in the unit of the costs; 0 without a set-up cost
    ratios: Floats  # (chains,)


class Rules(NamedTuple):
    """What all chains share: the key of their random numbers, and the limits of an instance."""

    key: np.uint64
    unit_costs: bool
    floor: float  # in ticks
    cost_floor: int  # in billionths of the largest cost
    counts: Ints  # (groups,)
    max_weight: int
    searches_setup: bool
    least_setup: float  # as a share of the largest cost
    island: int  # how many neighbouring chains learn from each other
    # Whether it is as in versions 1 to 3: with no joint moves, and heat as a share of the ratio.
    is_classic: bool


@inline
def _pair(rules: Rules, index: int, slot: int) -> tuple[float, float]:
    """Returns two of the uniform numbers of the proposal with this index."""
    return uniform_pair(rules.key, index, streams.SEARCH, slot, 0)


@inline
def _scaled(cost: float, step: float) -> float:
    """Adds the step to the logarithm of a cost."""
    return max(cost, 1.0) * exp(step)


@inline
def _shifted(ticks: float, step: float) -> float:
    """Adds the step to the log odds."""
    ones, zeros = max(ticks, 1.0) * exp(step), max(GRID - ticks, 1.0)
    return GRID * ones / (ones + zeros)


class _Draw(NamedTuple):
    """The random choices of one proposal."""

    move: float  # from 0 to 1; its range selects the kind of move
    kind: float  # likewise, among the joint moves of one sort
    one: int  # the group that changes
    other: int  # a group to take after
    size: float
    step: float  # from -size to size
    u: float  # the uniform number behind `one` and `other`
    v: float  # the uniform number behind `step`


@kernel
def propose(rules: Rules, old: Chains, new: Chains, first: int, reach: float) -> None:
    """Fills `new` with a neighbour of each chain. A step's size is from 4 down to 4 e^-reach.

    Chain i uses the random numbers of proposal `first + i`.
    """
    for i in range(len(old.ratios)):
        costs, ticks, cuts, weights = new.costs[i], new.ticks[i], new.cuts[i], new.weights[i]
        total = 0
        for g in range(len(costs)):
            costs[g], ticks[g], weights[g] = old.costs[i, g], old.ticks[i, g], old.weights[i, g]
            total += weights[g] * rules.counts[g]
        for j in range(len(cuts)):
            cuts[j] = old.cuts[i, j]
        draw = _draw(rules, first + i, reach)
        weight_move = _pair(rules, first + i, 2)[1] if rules.max_weight > 1 else 1.0
        new.setups[i] = old.setups[i]
        joint_move, partners = _pair(rules, first + i, 4 + len(costs))
        if rules.is_classic:
            joint_move = 1.0
        if joint_move < 0.2:
            _follow_the_others(rules, old, new, i, draw, partners)
        elif joint_move < 0.28:
            _scale_together(new, i, draw)
        elif joint_move < 0.32:
            _come_level(costs, ticks, draw)
        elif joint_move < 0.36:
            _split_or_merge(rules, new, i, draw, total)
        elif joint_move < 0.37:
            _move_a_cut_anywhere(cuts, draw, total)
        elif joint_move < 0.45 and rules.max_weight > 1:
            _match_weights_and_cuts(rules, weights, cuts, draw, total)
        elif rules.searches_setup and _pair(rules, first + i, 3 + len(costs))[0] < 0.1:
            new.setups[i] *= exp(draw.step)
        elif weight_move < 0.2:
            _change_a_weight(rules, new, i, draw, weight_move, total)
        elif draw.move < 0.3:
            _change_a_cost(costs, draw)
        elif draw.move < 0.6:
            _change_a_chance(ticks, draw)
        elif draw.move < 0.76:
            _shake_all(rules, first + i, costs, ticks, draw.size)
        elif draw.move < 0.89:
            _take_after_another(costs, ticks, weights, draw)
        elif draw.move < 0.93:
            _turn_round(rules, ticks, weights, cuts, draw, total)
        else:
            _change_cuts(cuts, draw, total)
        _settle(rules, new, i)


@inline
def _draw(rules: Rules, index: int, reach: float) -> _Draw:
    groups = len(rules.counts)
    move, fineness = _pair(rules, index, 0)
    u, v = _pair(rules, index, 1)
    kind = move
    if rules.unit_costs:  # the moves below 0.3 change only costs
        move = 0.3 + 0.7 * move
    size = 4 * exp(-reach * fineness)
    one, other = int(u * groups), int(u * groups * groups) % groups
    return _Draw(move, kind, one, other, size, size * (2 * v - 1), u, v)


@inline
def _change_a_cost(costs: Floats, draw: _Draw) -> None:
    """Scales a cost, or puts it at or near another, or far below."""
    own, other = costs[draw.one], costs[draw.other]
    if draw.move < 0.15:
        costs[draw.one] = _scaled(own, draw.step)
    elif draw.move < 0.24:  # equal costs move together, or they would never move
        for g in range(len(costs)):
            if costs[g] == own:
                costs[g] = _scaled(own, draw.step)
    elif draw.move < 0.27:
        costs[draw.one] = other * (1 + draw.step / 8) if draw.v > 0.3 else other
    else:
        costs[draw.one] = 0.0 if draw.v < 0.4 else other * exp(-20 * (draw.v - 0.4)) + 1


@inline
def _change_a_chance(ticks: Floats, draw: _Draw) -> None:
    """Shifts a probability, alone or with its equals, or draws it anew, often as 0 or 1."""
    own = ticks[draw.one]
    if draw.move < 0.45:
        ticks[draw.one] = _shifted(own, draw.step)
    elif draw.move < 0.54:
        for g in range(len(ticks)):
            if ticks[g] == own:
                ticks[g] = _shifted(own, draw.step)
    elif draw.v < 0.3:
        ticks[draw.one] = 0.0
    elif draw.v > 0.7:
        ticks[draw.one] = GRID
    else:
        ticks[draw.one] = GRID * (draw.v - 0.3) / 0.4


@inline
def _shake_all(rules: Rules, index: int, costs: Floats, ticks: Floats, size: float) -> None:
    """Moves every cost a little, and every probability but 0 and 1."""
    for g in range(len(costs)):
        for_cost, for_chance = _pair(rules, index, 3 + g)
        costs[g] *= exp(size * (for_cost - 0.5) / 2)
        if 0 < ticks[g] < GRID:
            ticks[g] = _shifted(ticks[g], size * (for_chance - 0.5) / 2)


@inline
def _take_after_another(costs: Floats, ticks: Floats, weights: Ints, draw: _Draw) -> None:
    """Makes a test a copy of another, or its mirror image, or swaps the two."""
    one, other = draw.one, draw.other
    if draw.move < 0.84:
        costs[one], ticks[one], weights[one] = costs[other], ticks[other], weights[other]
    elif draw.move < 0.87:
        costs[one], ticks[one] = costs[other], GRID - ticks[other]
    else:
        costs[one], costs[other] = costs[other], costs[one]
        ticks[one], ticks[other] = ticks[other], ticks[one]
        weights[one], weights[other] = weights[other], weights[one]


@inline
def _turn_round(
    rules: Rules, ticks: Floats, weights: Ints, cuts: Ints, draw: _Draw, total: int
) -> None:
    """Swaps a test's p with 1 - p, and lets the upper cuts follow the mean score."""
    g = draw.one
    ticks[g] = GRID - ticks[g]
    by = int(np.rint(rules.counts[g] * weights[g] * (2 * ticks[g] / GRID - 1)))
    _move_cuts(cuts, int(draw.v * len(cuts)), len(cuts), by, total)


@inline
def _change_cuts(cuts: Ints, draw: _Draw, total: int) -> None:
    """Moves one cut, alone or with those above it."""
    j = int(draw.u * len(cuts))
    distance = int(1 + draw.size * total / 8)
    last = j + 1 if draw.move < 0.98 else len(cuts)
    _move_cuts(cuts, j, last, distance if draw.v < 0.5 else -distance, total)


@inline
def _change_a_weight(
    rules: Rules, new: Chains, i: int, draw: _Draw, move: float, total: int
) -> None:
    """Copies or scales a weight. The cuts may follow the mean score, or the cost the weight."""
    g = draw.one
    before = new.weights[i, g]
    if move < 0.04:
        wanted = new.weights[i, draw.other]
    else:
        wanted = int(before * exp(draw.step) + 2 * draw.v - 0.5)
    after = min(max(wanted, 1), rules.max_weight)
    new.weights[i, g] = after
    if move > 0.12:
        by = int(np.rint((after - before) * rules.counts[g] * new.ticks[i, g] / GRID))
        _move_cuts(new.cuts[i], 0, new.cuts.shape[1], by, total + abs(by))
    elif move > 0.08:
        new.costs[i, g] *= after / before


@inline
def _follow_the_others(
    rules: Rules, old: Chains, new: Chains, i: int, draw: _Draw, partners: float
) -> None:
    """Adds the difference between two other chains, as differential evolution does.

    Chains spread out along a ridge, so that their differences point along it.
    """
    first = i - i % rules.island
    a = first + int(partners * rules.island)
    b = first + int(partners * rules.island * rules.island) % rules.island
    if draw.kind < 0.2:
        new.costs[i, draw.one] = old.costs[a, draw.one]
        new.ticks[i, draw.one] = old.ticks[a, draw.one]
        return
    if draw.kind < 0.4:
        a, b = (i, b) if old.ratios[i] > old.ratios[b] else (b, i)
    elif old.ratios[a] < old.ratios[b]:
        a, b = b, a
    factor = 1.5 * draw.v * draw.v + 0.1
    for g in range(old.costs.shape[1]):
        new.costs[i, g] *= exp(factor * _log_ratio(old.costs[a, g], old.costs[b, g]))
        if 0 < new.ticks[i, g] < GRID:
            ones = _log_ratio(old.ticks[a, g], old.ticks[b, g])
            zeros = _log_ratio(GRID - old.ticks[a, g], GRID - old.ticks[b, g])
            new.ticks[i, g] = _shifted(new.ticks[i, g], factor * (ones - zeros))
    if rules.searches_setup:
        new.setups[i] *= exp(factor * _log_ratio(old.setups[a], old.setups[b]))


@inline
def _log_ratio(above: float, below: float) -> float:
    """Returns the logarithm of a ratio, or 0 if one of the two numbers is 0."""
    return log(above / below) if above > 0 and below > 0 else 0.0


@inline
def _scale_together(new: Chains, i: int, draw: _Draw) -> None:
    """Scales all costs up to one test's, or a test's cost with its p or its 1 - p.

    That keeps the order of the tests by c, by c / p or by c / (1 - p).
    """
    costs, ticks = new.costs[i], new.ticks[i]
    cost, tick = costs[draw.one], ticks[draw.one]
    factor = exp(draw.step)
    for g in range(len(costs)):
        if draw.kind < 0.4:
            if costs[g] <= cost * 1.001:
                costs[g] *= factor
        elif costs[g] == cost and ticks[g] == tick:
            costs[g] *= factor
            ticks[g] = tick * factor if draw.kind < 0.7 else GRID - (GRID - tick) * factor


@inline
def _come_level(costs: Floats, ticks: Floats, draw: _Draw) -> None:
    """Puts a test just before or just after another, by c / p or by c / (1 - p)."""
    own, other = ticks[draw.one], ticks[draw.other]
    if draw.kind < 0.5:
        own, other = GRID - own, GRID - other
    if own > 0 and other > 0:
        costs[draw.one] = costs[draw.other] * own / other * exp(draw.step / 1024)


@inline
def _split_or_merge(rules: Rules, new: Chains, i: int, draw: _Draw, total: int) -> None:
    """Lets two groups share the cost and the ones or zeros of one, or one take over the other's."""
    costs, ticks, weights = new.costs[i], new.ticks[i], new.weights[i]
    one, other = draw.one, draw.other
    if one == other:
        return
    size, other_size = rules.counts[one], rules.counts[other]
    before = size * weights[one] * ticks[one] + other_size * weights[other] * ticks[other]
    if draw.kind < 0.7:
        share = other_size / (size + other_size)
        costs[other] *= share
        if draw.kind < 0.3:
            ticks[other] *= share
        elif draw.kind < 0.6:
            ticks[other] = GRID - (GRID - ticks[other]) * share
        costs[one], ticks[one], weights[one] = costs[other], ticks[other], weights[other]
    else:
        costs[other] += costs[one] * size / other_size
        costs[one] = 0.0
        ticks[one] = np.rint(ticks[one] / GRID) * GRID
    after = size * weights[one] * ticks[one] + other_size * weights[other] * ticks[other]
    cuts = new.cuts[i]
    first = int(draw.v * (len(cuts) + 1))
    if first < len(cuts):
        _move_cuts(cuts, first, len(cuts), int(np.rint((after - before) / GRID)), total)


@inline
def _move_a_cut_anywhere(cuts: Ints, draw: _Draw, total: int) -> None:
    """Moves a cut to any place between its neighbours, and often next to one of them."""
    j = int(draw.u * len(cuts))
    lowest = cuts[j - 1] + 1 if j else 1
    highest = cuts[j + 1] - 1 if j + 1 < len(cuts) else total
    distance = int(draw.v * draw.v * draw.v * (highest + 1 - lowest))
    cuts[j] = lowest + distance if draw.kind < 0.5 else highest - distance


@inline
def _match_weights_and_cuts(
    rules: Rules, weights: Ints, cuts: Ints, draw: _Draw, total: int
) -> None:
    """Lets a test just reach a cut or just miss it, or takes weights to their limits.

    A cut matters only by the sums of weights that reach it, so most small steps change nothing.
    """
    j = int(draw.move * 1024) % len(cuts)
    miss = int(2 * draw.v)
    before = weights[draw.one]
    if draw.kind < 0.2:
        _move_cuts(cuts, j, j + 1, before + miss - cuts[j], total)
    elif draw.kind < 0.4:
        weights[draw.one] = min(max(cuts[j] - miss, 1), rules.max_weight)
    elif draw.kind < 0.7:
        weights[draw.one] = 1 if miss else rules.max_weight
    else:  # the weights up to this one are scaled, and the cuts with them
        factor = exp(draw.step)
        for g in range(len(weights)):
            if weights[g] <= before:
                weights[g] = min(max(int(weights[g] * factor + draw.v), 1), rules.max_weight)
        lowest = 1
        for k in range(len(cuts)):
            cuts[k] = max(int(cuts[k] * factor + draw.v), lowest)
            lowest = cuts[k] + 1


@inline
def _move_cuts(cuts: Ints, first: int, last: int, by: int, total: int) -> None:
    """Moves cuts[first:last], as far as their neighbours allow."""
    lowest = cuts[first - 1] + 1 if first else 1
    highest = cuts[last] - 1 if last < len(cuts) else total
    by = min(max(by, lowest - cuts[first]), highest - cuts[last - 1])
    for j in range(first, last):
        cuts[j] += by


@inline
def _settle(rules: Rules, chains: Chains, i: int) -> None:
    """Puts the numbers on the grid. Only the costs' proportions matter, so keeps them large."""
    costs, ticks, weights, cuts = (
        chains.costs[i],
        chains.ticks[i],
        chains.weights[i],
        chains.cuts[i],
    )
    dearest = 1.0
    if not (rules.unit_costs and rules.least_setup):
        for cost in costs:
            dearest = max(dearest, cost)
    if rules.searches_setup:
        chains.setups[i] = max(chains.setups[i], rules.least_setup * dearest)
    most = max(dearest, chains.setups[i])
    scale = 1.0 if GRID / 16 <= most <= GRID else GRID / 4 / most
    for g in range(len(costs)):
        costs[g] = 1.0 if rules.unit_costs else np.rint(costs[g] * scale)
        ticks[g] = min(max(np.rint(ticks[g]), rules.floor), GRID - rules.floor)
    if rules.cost_floor and not rules.unit_costs:
        _raise_to_the_floor(costs, rules.cost_floor)
    if rules.searches_setup and rules.unit_costs:
        chains.setups[i] = min(max(np.rint(chains.setups[i] * SETUP_STEPS), 1), GRID) / SETUP_STEPS
    elif rules.searches_setup:
        chains.setups[i] = max(np.rint(chains.setups[i] * scale), 1)
    highest = 0
    for g in range(len(costs)):
        highest += weights[g] * rules.counts[g]
    for j in range(len(cuts) - 1, -1, -1):
        cuts[j] = min(cuts[j], highest)
        highest = cuts[j] - 1


@inline
def _raise_to_the_floor(costs: Floats, billionths: int) -> None:
    """Raises whole costs to a share of the largest, rounded up."""
    dearest = 1
    for cost in costs:
        dearest = max(dearest, int(cost))
    least = (billionths * dearest + int(GRID) - 1) // int(GRID)
    for g in range(len(costs)):
        costs[g] = max(costs[g], least)


@kernel
def settle(rules: Rules, chains: Chains) -> None:
    """Puts each chain's numbers on the grid and within the rules."""
    for i in range(len(chains.ratios)):
        _settle(rules, chains, i)


@kernel
def accept(rules: Rules, old: Chains, new: Chains, first: int, temperature: float) -> None:
    """Moves chains to their proposals by Metropolis's rule, on the relative change of the excess.

    A chain moves if new ratio >= old ratio + |old ratio - 1| x temperature x ln u, for a uniform u.
    So a ratio of 1.001 is annealed as one of 2 is.
    """
    for i in range(len(old.ratios)):
        u, _ = _pair(rules, first + i, 2)
        heat = temperature
        if not rules.is_classic:
            heat *= abs(old.ratios[i] - 1) / max(old.ratios[i], 1.0) + _LEAST_EXCESS
        if new.ratios[i] >= old.ratios[i] * (1 + heat * log(u)):
            old.ratios[i] = new.ratios[i]
            old.setups[i] = new.setups[i]
            for g in range(old.costs.shape[1]):
                old.costs[i, g], old.ticks[i, g] = new.costs[i, g], new.ticks[i, g]
                old.weights[i, g] = new.weights[i, g]
            for j in range(old.cuts.shape[1]):
                old.cuts[i, j] = new.cuts[i, j]
