"""Which solver gives `opt`, and what that takes. It follows from the instance alone."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ssclass.schemas.instance import Instance, Shape
from ssclass.schemas.limits import MAX_SETS, MAX_STATES
from ssclass.workers import kernels
from ssclass.workers.batch import Batch, Flags, Floats
from ssclass.workers.effort import plain, rationals, weighted
from ssclass.workers.effort.model import Effort
from ssclass.workers.exact import optimum
from ssclass.workers.generate.batches import alone
from ssclass.workers.sizes import weighted_table_sizes

MOST_RATIONAL_TESTS = 40
MOST_RATIONAL_STATES = 2**21
PAST_BUDGET = f"its search needs more than the limit of {MAX_STATES:,} states"


@lru_cache(maxsize=256)
def _every_set(shape: Shape, budget: int) -> Effort | None:
    """Returns the work of visiting every set, if that is allowed."""
    work = plain.recursion(shape)
    is_slow = budget < MAX_STATES and work.seconds > budget * plain.SECONDS_PER_STATE
    return None if work.refusal or is_slow else work


def suits_dominance(batch: Batch) -> Flags:
    """Says where enough tests dominate others. The bar is where both solvers were equally fast."""
    if not _every_set(batch.shape, batch.budget):
        return np.ones(len(batch), np.bool_)
    costs_differ = np.asarray(np.ptp(batch.costs, axis=1) > 0)
    if not costs_differ.any():
        return costs_differ
    size = batch.shape.states.bit_length() - 1  # n, without groups
    share_needed = max(22 - size, 3) / math.comb(size, 2)
    equal_pairs = sum(math.comb(count, 2) for count in batch.counts)
    unequal_pairs = math.comb(batch.n, 2) - equal_pairs
    dominating = kernels.optima.dominance.dominating_pairs(batch) - equal_pairs
    return np.asarray(costs_differ & (dominating >= share_needed * unequal_pairs))


def opt(batch: Batch) -> Floats:
    """Returns the optima of instances without weights, and NaN where neither solver can do it."""
    if not plain.can_use_dominance(batch.shape):
        return kernels.optima.plain.opt(batch)
    costs = np.full(len(batch), np.nan)
    by_dominance = suits_dominance(batch)
    if by_dominance.any():
        costs[by_dominance], _ = kernels.optima.dominance.solve(batch.take(by_dominance))
    unsolved = np.isnan(costs)
    if unsolved.any() and _every_set(batch.shape, batch.budget):
        costs[unsolved] = kernels.optima.plain.opt(batch.take(unsolved))
    return costs


def _count_states(batch: Batch) -> list[int]:
    _, states = kernels.optima.dominance.solve(batch, with_costs=False)
    return list(states.tolist())


def probe(batch: Batch) -> list[Effort]:
    """Returns the work for each instance without weights, from a count of its states."""
    efforts = [plain.opt_without_dominance(batch.shape)] * len(batch)
    if not plain.can_use_dominance(batch.shape):
        return efforts
    rows = np.flatnonzero(suits_dominance(batch))
    for row, states in zip(rows, _count_states(batch.take(rows)), strict=True):
        work = plain.dominance(states, batch.n)
        if states > batch.budget:
            work = _every_set(batch.shape, batch.budget) or replace(work, refusal=PAST_BUDGET)
        efforts[row] = work
    return efforts


def has_tables(shape: Shape) -> bool:
    """Says whether the solver for weights gets as far as sizing its tables."""
    return shape.states <= MAX_SETS


def weighted_probe(batch: Batch) -> list[Effort]:
    """Returns the work for each instance with weights, from the size of its tables."""
    shapes = [replace(batch.shape, weight=weight) for weight in batch.totals.tolist()]
    if batch.shape.has_formula or not has_tables(batch.shape):
        return list(map(weighted.opt, shapes))
    sizes = weighted_table_sizes(batch.counts, batch.points).tolist()
    return [weighted.recursion(shape, size=size) for shape, size in zip(shapes, sizes, strict=True)]


def twin_refusal(shape: Shape, bits: int, instance: Instance | None) -> str | None:
    """Says why exact arithmetic cannot find `opt` without weights, if so."""
    refusal = rationals.refusal(plain.opt_without_dominance(shape), shape, bits)
    if not refusal or shape.classes <= 2:
        return refusal
    if shape.n > MOST_RATIONAL_TESTS:
        return (
            f"exact arithmetic handles at most {MOST_RATIONAL_TESTS} tests, or hundreds in three "
            "groups of equal tests"
        )
    if instance and optimum.method(instance) == optimum.BY_DOMINANCE:
        budget = int(MOST_RATIONAL_STATES / (1 + (bits / 4000) ** 2))
        if _count_states(replace(alone(instance), budget=budget))[0] > budget:
            return f"exact arithmetic handles at most {budget:,} states, and this instance has more"
    return None
