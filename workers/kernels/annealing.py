"""The moves of simulated annealing, for many chains at once.

Costs are whole numbers up to GRID, and probabilities whole multiples of 1 / GRID. So sums of costs
are exact, and a chain cannot creep into the rounding error at a tie.
"""

from typing import NamedTuple

import numpy as np

from ssclass.workers import streams
from ssclass.workers.batch import Floats, Ints
from ssclass.workers.kernels.jit import inline, kernel
from ssclass.workers.kernels.philox import uniform_pair
from ssclass.workers.kernels.variates import exp, log

GRID = 1e9


class Chains(NamedTuple):
    costs: Floats  # (chains, groups)
    ticks: Floats  # (chains, groups): p x GRID
    cuts: Ints  # (chains, classes - 1)
    weights: Ints  # (chains, groups)
    ratios: Floats  # (chains,)


class Rules(NamedTuple):
    key: np.uint64
    unit_costs: bool
    floor: float  # in ticks
    counts: Ints
    max_weight: int


@inline
def _pair(rules: Rules, index: int, slot: int) -> tuple[float, float]:
    return uniform_pair(rules.key, index, streams.SEARCH, slot, 0)


@inline
def _scaled(cost: float, step: float) -> float:
    return max(cost, 1.0) * exp(step)


@inline
def _shifted(ticks: float, step: float) -> float:
    """Adds the step to the log odds."""
    ones, zeros = max(ticks, 1.0) * exp(step), max(GRID - ticks, 1.0)
    return GRID * ones / (ones + zeros)


@kernel
def propose(rules: Rules, old: Chains, new: Chains, first: int, reach: float) -> None:
    """Fills `new` with a neighbour of each chain. A step's size is from 4 down to 4 e^-reach."""
    groups = len(rules.counts)
    for i in range(len(old.ratios)):
        costs, ticks, cuts, weights, n = new.costs[i], new.ticks[i], new.cuts[i], new.weights[i], 0
        for g in range(groups):
            costs[g], ticks[g], weights[g] = old.costs[i, g], old.ticks[i, g], old.weights[i, g]
            n += weights[g] * rules.counts[g]
        for j in range(len(cuts)):
            cuts[j] = old.cuts[i, j]
        (move, size), (u, v) = _pair(rules, first + i, 0), _pair(rules, first + i, 1)
        one, other = int(u * groups), int(u * groups * groups) % groups
        size = 4 * exp(-reach * size)
        step = size * (2 * v - 1)
        if rules.unit_costs:
            move = 0.3 + 0.7 * move
        kind = _pair(rules, first + i, 2)[1] if rules.max_weight > 1 else 1.0
        if kind < 0.2:
            wanted = weights[other] if kind < 0.04 else int(weights[one] * exp(step) + 2 * v - 0.5)
            _reweigh(rules, new, i, one, wanted, kind, n)
        elif move < 0.15:
            costs[one] = _scaled(costs[one], step)
        elif move < 0.24:  # equal costs move together, or they would never move
            for g in range(groups):
                if costs[g] == old.costs[i, one]:
                    costs[g] = _scaled(costs[g], step)
        elif move < 0.27:
            costs[one] = costs[other] * (1 + step / 8) if v > 0.3 else costs[other]
        elif move < 0.3:
            costs[one] = 0.0 if v < 0.4 else costs[other] * exp(-20 * (v - 0.4)) + 1
        elif move < 0.45:
            ticks[one] = _shifted(ticks[one], step)
        elif move < 0.54:
            for g in range(groups):
                if ticks[g] == old.ticks[i, one]:
                    ticks[g] = _shifted(ticks[g], step)
        elif move < 0.6:
            ticks[one] = 0.0 if v < 0.3 else GRID if v > 0.7 else GRID * (v - 0.3) / 0.4
        elif move < 0.76:
            for g in range(groups):
                a, b = _pair(rules, first + i, 3 + g)
                costs[g] *= exp(size * (a - 0.5) / 2)
                if 0 < ticks[g] < GRID:
                    ticks[g] = _shifted(ticks[g], size * (b - 0.5) / 2)
        elif move < 0.84:
            costs[one], ticks[one], weights[one] = costs[other], ticks[other], weights[other]
        elif move < 0.87:
            costs[one], ticks[one] = costs[other], GRID - ticks[other]
        elif move < 0.89:
            costs[one], costs[other] = costs[other], costs[one]
            ticks[one], ticks[other] = ticks[other], ticks[one]
            weights[one], weights[other] = weights[other], weights[one]
        elif move < 0.93:  # a test turns round, and the cuts follow the mean score
            ticks[one] = GRID - ticks[one]
            by = int(np.rint(rules.counts[one] * weights[one] * (2 * ticks[one] / GRID - 1)))
            _move_cuts(cuts, int(v * len(cuts)), len(cuts), by, n)
        else:
            j, by = int(u * len(cuts)), int(1 + size * n / 8) * (1 if v < 0.5 else -1)
            _move_cuts(cuts, j, j + 1 if move < 0.98 else len(cuts), by, n)
        _settle(rules, costs, ticks, weights, cuts)


@inline
def _reweigh(rules: Rules, new: Chains, i: int, g: int, wanted: int, kind: float, n: int) -> None:
    """Alone, or with the cuts following the mean score, or with the cost following the weight."""
    was, now = new.weights[i, g], min(max(wanted, 1), rules.max_weight)
    new.weights[i, g] = now
    if kind > 0.12:
        by = int(np.rint((now - was) * rules.counts[g] * new.ticks[i, g] / GRID))
        _move_cuts(new.cuts[i], 0, new.cuts.shape[1], by, n + abs(by))
    elif kind > 0.08:
        new.costs[i, g] *= now / was


@inline
def _move_cuts(cuts: Ints, first: int, last: int, by: int, n: int) -> None:
    """Moves cuts[first:last], as far as their neighbours allow."""
    lowest = cuts[first - 1] + 1 if first else 1
    highest = cuts[last] - 1 if last < len(cuts) else n
    by = min(max(by, lowest - cuts[first]), highest - cuts[last - 1])
    for j in range(first, last):
        cuts[j] += by


@inline
def _settle(rules: Rules, costs: Floats, ticks: Floats, weights: Ints, cuts: Ints) -> None:
    """Puts the numbers on the grid. Only the costs' proportions matter, so keeps them large."""
    most = 1.0
    for cost in costs:
        most = max(most, cost)
    scale = 1.0 if GRID / 16 <= most <= GRID else GRID / 4 / most
    for g in range(len(costs)):
        costs[g] = 1.0 if rules.unit_costs else np.rint(costs[g] * scale)
        ticks[g] = min(max(np.rint(ticks[g]), rules.floor), GRID - rules.floor)
    highest = 0
    for g in range(len(costs)):
        highest += weights[g] * rules.counts[g]
    for j in range(len(cuts) - 1, -1, -1):
        cuts[j] = min(cuts[j], highest)
        highest = cuts[j] - 1


@kernel
def settle(rules: Rules, chains: Chains) -> None:
    for i in range(len(chains.ratios)):
        _settle(rules, chains.costs[i], chains.ticks[i], chains.weights[i], chains.cuts[i])


@kernel
def accept(rules: Rules, old: Chains, new: Chains, first: int, temperature: float) -> None:
    """Metropolis, on the relative change of the ratio."""
    for i in range(len(old.ratios)):
        if new.ratios[i] >= old.ratios[i] * (1 + temperature * log(_pair(rules, first + i, 2)[0])):
            old.ratios[i] = new.ratios[i]
            for g in range(old.costs.shape[1]):
                old.costs[i, g], old.ticks[i, g] = new.costs[i, g], new.ticks[i, g]
                old.weights[i, g] = new.weights[i, g]
            for j in range(old.cuts.shape[1]):
                old.cuts[i, j] = new.cuts[i, j]
