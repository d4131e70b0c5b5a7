"""Which solver gives `opt` or `opt-verify`, and what that takes. It follows from the instance."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ssclass.schemas.instance import Instance, Shape
from ssclass.schemas.limits import MAX_SETS, MAX_STATES
from ssclass.workers import kernels
from ssclass.workers.batch import Batch, Flags, Floats, Ints
from ssclass.workers.effort import plain, rationals, weighted
from ssclass.workers.effort.model import Effort, Estimate
from ssclass.workers.exact import optimum
from ssclass.workers.generate.batches import alone
from ssclass.workers.sizes import weighted_table_sizes, window_states

MOST_RATIONAL_TESTS = 40
MOST_RATIONAL_STATES = 2**21
PAST_BUDGET = f"its search needs more than the limit of {MAX_STATES:,} states"


@lru_cache(maxsize=256)
def _if_allowed(every_set: Estimate, shape: Shape, budget: int) -> Effort | None:
    """Returns the work of visiting every set, if that is allowed."""
    work = every_set(shape)
    is_slow = budget < MAX_STATES and work.seconds > budget * plain.SECONDS_PER_STATE
    return None if work.refusal or (is_slow and plain.can_use_dominance(shape)) else work


def _costs_differ(batch: Batch) -> Flags:
    return np.asarray(np.ptp(batch.costs, axis=1) > 0)


def _dominates_enough(batch: Batch) -> Flags:
    """Says where enough tests dominate others. The bar is where both solvers were equally fast."""
    costs_differ = _costs_differ(batch)
    if not costs_differ.any():
        return costs_differ
    size = batch.shape.states.bit_length() - 1  # n, without groups
    share_needed = max(22 - size, 3) / math.comb(size, 2)
    equal_pairs = sum(math.comb(count, 2) for count in batch.counts)
    unequal_pairs = math.comb(batch.n, 2) - equal_pairs
    dominating = kernels.optima.dominance.dominating_pairs(batch) - equal_pairs
    return np.asarray(costs_differ & (dominating >= share_needed * unequal_pairs))


def _window_effort(n: int, cuts: list[int], budget: int) -> Effort:
    states = [window_states(n, low, n + 1 - high) for low, high in pairwise(cuts)]
    work = plain.window(states, n)
    return work if max(states) <= budget else replace(work, refusal=PAST_BUDGET)


@dataclass(frozen=True)
class Solvers:
    """The ways to one optimum without weights: the window, dominance, and a visit to every set."""

    by_class: bool  # for `opt-verify`, which has a cost for each class
    has_window: bool = True

    def _every_set(self, batch: Batch) -> Effort | None:
        estimate = plain.every_verification if self.by_class else plain.opt_without_dominance
        return _if_allowed(estimate, batch.shape, batch.budget)

    def _by_dominance(self, batch: Batch, *, with_costs: bool) -> tuple[Floats, Ints]:
        dominance = kernels.optima.dominance
        solve: Callable[..., tuple[Floats, Ints]] = (
            dominance.verify if self.by_class else dominance.solve
        )
        return solve(batch, with_costs=with_costs)

    def _choose(self, batch: Batch) -> tuple[dict[int, Effort], Flags]:
        """Returns the window's work on each row that it is for, and where dominance is used."""
        by_dominance = np.zeros(len(batch), np.bool_)
        every_set = self._every_set(batch)
        if plain.can_use_dominance(batch.shape):
            by_dominance = _dominates_enough(batch) if every_set else ~by_dominance
        by_window = {}
        if self.has_window and plain.has_many_sets(batch.shape):
            has_groups = len(batch.counts) < batch.n  # which alone let equal costs dominate
            for row in np.flatnonzero(~_costs_differ(batch)).tolist():
                work = _window_effort(batch.n, batch.cuts[row].tolist(), batch.budget)
                if every_set and (work.refusal or work.seconds > every_set.seconds):
                    continue
                if not (work.refusal and has_groups and by_dominance[row]):
                    by_window[row] = work
                    by_dominance[row] = False
        return by_window, by_dominance

    def costs(self, batch: Batch) -> Floats:
        """Returns the optima, as (m,) or (m, classes), and NaN where no solver can find them."""
        by_every_set = (
            kernels.optima.plain.best_verifications if self.by_class else kernels.optima.plain.opt
        )
        if not plain.has_many_sets(batch.shape):
            return by_every_set(batch)
        costs = np.full((len(batch), batch.shape.classes) if self.by_class else len(batch), np.nan)
        by_window, by_dominance = self._choose(batch)
        if rows := [row for row, work in by_window.items() if not work.refusal]:
            by_class = kernels.optima.window.class_costs(batch.take(np.array(rows)))
            costs[rows] = by_class if self.by_class else sum_of_classes(by_class)
        if by_dominance.any():
            costs[by_dominance], _ = self._by_dominance(batch.take(by_dominance), with_costs=True)
        unsolved = np.isnan(costs).reshape(len(batch), -1).any(axis=1)
        if unsolved.any() and self._every_set(batch):
            costs[unsolved] = by_every_set(batch.take(unsolved))
        return costs

    def efforts(self, batch: Batch) -> list[Effort]:
        """Returns the work for each instance, from a count of its states."""
        every_set = self._every_set(batch)
        typical = plain.opt_verify if self.by_class else plain.opt
        efforts, by_dominance = self._choose(batch)
        rows = np.flatnonzero(by_dominance)
        counts = self._by_dominance(batch.take(rows), with_costs=False)[1] if len(rows) else rows
        searches = batch.shape.classes - 2 if self.by_class else 1
        for row, states in zip(rows.tolist(), counts.tolist(), strict=True):
            work = plain.dominance(states, batch.n, searches)
            if states > batch.budget:
                work = every_set or replace(work, refusal=PAST_BUDGET)
            efforts[row] = work
        otherwise = every_set or typical(batch.shape)
        return [efforts.get(row, otherwise) for row in range(len(batch))]


OPT = Solvers(by_class=False)
OPT_VERIFY = Solvers(by_class=True)


def sum_of_classes(class_costs: Floats) -> Floats:
    """Adds up each row from left to right, which the stored bits depend on."""
    return np.cumsum(class_costs, axis=1)[:, -1] + 0.0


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


def _is_by_window(instance: Instance | None) -> bool:
    return instance is not None and optimum.method(instance) == optimum.BY_WINDOW


def twin_refusal(shape: Shape, bits: int, instance: Instance | None) -> str | None:
    """Says why exact arithmetic cannot find `opt` without weights, if so."""
    refusal = rationals.refusal(plain.opt_without_dominance(shape), shape, bits)
    if not refusal or shape.classes <= 2:
        return refusal
    if _is_by_window(instance):
        return None
    if shape.n > MOST_RATIONAL_TESTS:
        return (
            f"exact arithmetic handles at most {MOST_RATIONAL_TESTS} tests, or hundreds in three "
            "groups of equal tests, or with equal costs and narrow middle classes"
        )
    if instance and optimum.method(instance) == optimum.BY_DOMINANCE:
        budget = int(MOST_RATIONAL_STATES / (1 + (bits / 4000) ** 2))
        one = replace(alone(instance), budget=budget)
        if kernels.optima.dominance.solve(one, with_costs=False)[1][0] > budget:
            return f"exact arithmetic handles at most {budget:,} states, and this instance has more"
    return None


def verifying_twin_refusal(shape: Shape, bits: int, instance: Instance | None) -> str | None:
    """Says why exact arithmetic cannot find `opt-verify` without weights, if so."""
    if _is_by_window(instance):
        return None
    return rationals.refusal(plain.every_verification(shape), shape, bits)
