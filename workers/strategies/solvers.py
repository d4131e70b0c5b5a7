"""Which solver gives `opt`, and what that takes. It follows from the instance alone."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ssclass.schemas.instance import Instance, Shape
from ssclass.schemas.limits import MAX_STATES
from ssclass.workers import generate, kernels
from ssclass.workers.batch import Batch, Flags, Floats
from ssclass.workers.exact import optimum
from ssclass.workers.sizes import weighted_table_sizes
from ssclass.workers.strategies import effort
from ssclass.workers.strategies.effort import Effort

MOST_TESTS = 60  # a set is one word
MOST_RATIONAL_TESTS, MOST_RATIONAL_STATES = 40, 2**21
PAST_BUDGET = f"it passes the budget of {MAX_STATES:,} states"
_FEWEST_SETS = 2**11  # below, it is quicker to visit them all
_SECONDS_PER_STATE, _BYTES_PER_STATE = 3.5e-8, 45


def has_choice(shape: Shape) -> bool:
    """Whether dominance can be the better way."""
    is_possible = not shape.weight and shape.n <= MOST_TESTS
    return is_possible and shape.classes > 2 and shape.states >= _FEWEST_SETS


def varies(shape: Shape) -> bool:
    """Whether the work depends on more than the shape."""
    return has_choice(shape) or bool(shape.weight and shape.states <= effort.MOST_SETS)


@lru_cache(maxsize=256)
def _every_set(shape: Shape, budget: int) -> Effort | None:
    """The work of visiting every set, if that is allowed."""
    work = effort.recursion(shape)
    is_slow = budget < MAX_STATES and work.seconds > budget * _SECONDS_PER_STATE
    return None if work.refusal or is_slow else work


def _by_dominance(batch: Batch) -> Flags:
    """Where enough tests dominate others. The bar is where the two solvers were equally fast."""
    if not _every_set(batch.shape, batch.budget):
        return np.ones(len(batch), np.bool_)
    if not (varied := np.ptp(batch.costs, axis=1) > 0).any():
        return np.asarray(varied)
    size = batch.shape.states.bit_length() - 1  # n, without groups
    equal = sum(math.comb(count, 2) for count in batch.counts)
    share = max(22 - size, 3) / math.comb(size, 2)
    pairs = kernels.dominance.dominating_pairs(batch) - equal
    return np.asarray(varied & (pairs >= share * (math.comb(batch.n, 2) - equal)))


def opt(batch: Batch) -> Floats:
    """NaN where neither solver can do it."""
    if not has_choice(batch.shape):
        return kernels.optimum.opt(batch)
    costs = np.full(len(batch), np.nan)
    if (rows := _by_dominance(batch)).any():
        costs[rows] = kernels.dominance.solve(batch.take(rows))[0]
    if (rows := np.isnan(costs)).any() and _every_set(batch.shape, batch.budget):
        costs[rows] = kernels.optimum.opt(batch.take(rows))
    return costs


def _of_states(states: float, n: int) -> Effort:
    seconds = 3e-7 * n + _SECONDS_PER_STATE * states
    return Effort(seconds, int(_BYTES_PER_STATE * min(64 * states, MAX_STATES)))  # for the tail


def probe(one: Batch) -> Effort:
    """The work for this one instance, from a count of its states: the same on every machine."""
    if one.shape.weight and not one.shape.has_formula and one.shape.states <= effort.MOST_SETS:
        return effort.recursion(
            one.shape, size=int(weighted_table_sizes(one.counts, one.points)[0])
        )
    if not has_choice(one.shape) or not _by_dominance(one)[0]:
        return effort.opt(one.shape)
    states = int(kernels.dominance.solve(one, with_costs=False)[1][0])
    work = _of_states(states, one.n)
    if states <= one.budget:
        return work
    return _every_set(one.shape, one.budget) or Effort(work.seconds, work.memory, PAST_BUDGET)


def typical_states(shape: Shape) -> float:
    """With costs uniform from 1 to 100."""
    return min(20 * 1.26**shape.n * (1 if shape.classes < 4 else 4), shape.states * shape.n / 2)


def typical(shape: Shape) -> Effort:
    if has_choice(shape):
        return _of_states(typical_states(shape), shape.n)
    work = effort.opt(shape)
    if shape.weight:
        return work
    limit = f"it takes up to {MOST_TESTS} tests, or more in a few groups of equal ones"
    return Effort(work.seconds, work.memory, work.refusal and limit)


def twin_refusal(shape: Shape, bits: int, instance: Instance | None = None) -> str | None:
    """Why exact arithmetic cannot follow, if the probabilities have this many bits in all."""
    refusal = effort.rational(effort.opt(shape), shape, bits).refusal
    if not refusal or shape.classes <= 2 or shape.weight:
        return refusal
    if shape.n > MOST_RATIONAL_TESTS:
        return f"exact arithmetic takes {MOST_RATIONAL_TESTS} tests, or hundreds in three groups"
    if instance and optimum.method(instance) == optimum.BY_DOMINANCE:
        budget = int(MOST_RATIONAL_STATES / (1 + (bits / 4000) ** 2))
        one = replace(generate.alone(instance), budget=budget)
        if kernels.dominance.solve(one, with_costs=False)[1][0] > budget:
            return f"exact arithmetic takes {budget:,} states, and this instance has more"
    return None
