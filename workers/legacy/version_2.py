"""Version 2 took cuts literally. Its rules were exact up to fixed sizes, and summed otherwise.

Its estimates stay too, since they decide the steps of its hunts.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ssclass.schemas.instance import Shape
from ssclass.schemas.problems import Problem
from ssclass.workers import kernels
from ssclass.workers.batch import Batch, Flags, Floats
from ssclass.workers.effort import basics, model, plain
from ssclass.workers.effort.model import Effort
from ssclass.workers.functions.function import UserFunction
from ssclass.workers.functions.marks import is_batched
from ssclass.workers.generate.population import DrawnPopulation, Population
from ssclass.workers.generate.weighting import Scores
from ssclass.workers.legacy import version_3
from ssclass.workers.states import Rule, States
from ssclass.workers.strategies.procedures import Adaptive, Procedure
from ssclass.workers.strategies.rules import with_cheap_tests_counted
from ssclass.workers.strategies.strategy import Strategy

_SETS_AT_A_TIME = 2**22


def population(today: Population) -> Population:
    """Takes each drawn cut as it is, even a double that is above a score only by rounding."""
    later = version_3.population(today)
    if isinstance(later, DrawnPopulation):
        return replace(later, settle_cuts=_as_they_are)
    return later


def _as_they_are(weights: Scores, cuts: Scores) -> Scores:
    return cuts


def strategy(today: Strategy) -> Strategy:
    """Returns today's strategy as version 2 computed it."""
    later = version_3.strategy(today)
    procedures = {
        problem: _procedure(later, problem)
        for problem in today.procedures
        if not problem.has_levels
    }
    older = replace(today, procedures=procedures, in_rounds=None, recipe=(strategy, (today,)))
    if isinstance(today.function, UserFunction):
        return replace(older, digest=partial(digest, today.function))
    return older


def digest(function: UserFunction) -> str:
    """Returns the hash that version 2 stored for a function."""
    return function.digest(as_before=True)


def _procedure(today: Strategy, problem: Problem) -> Procedure:
    procedure = today.procedures[problem]
    if isinstance(today.function, UserFunction):
        return _of_a_function(procedure, is_batched(today.function.loaded))
    if not isinstance(procedure, Adaptive):
        return procedure
    if procedure.rule is None or problem is Problem.WEIGHTED:
        return replace(
            procedure,
            cost=with_cheap_tests_counted(
                lambda batch: kernels.adaptive.covers.walk_the_tree(batch, today.name).costs,
                procedure.twin,
            ),
            effort=_tree_effort,
            twin_limit=None,
        )

    def cost(batch: Batch) -> Floats:
        if batch.n <= model.MOST_TESTS_FOR_A_TREE:
            return procedure.cost(batch)
        assert procedure.rule
        return _cost_in_sorted_order(batch, procedure.rule(batch), batch.counts)

    return replace(procedure, cost=cost, effort=rule_effort, twin_limit=None)


def _of_a_function(procedure: Procedure, takes_batches: bool) -> Procedure:
    def seconds_per_call(shape: Shape) -> float:
        return 3e-8 * shape.n if takes_batches else 1e-5 + 3e-7 * shape.n

    def order_effort(shape: Shape) -> Effort:
        return Effort(basics.order(shape).seconds + seconds_per_call(shape))

    def exact_effort(shape: Shape) -> Effort:
        return model.up_to(20, shape, _reached_states(shape) * (3e-7 + seconds_per_call(shape)))

    rule = procedure.rule if isinstance(procedure, Adaptive) else None
    if rule is None:
        return replace(procedure, effort=order_effort)
    return replace(
        procedure,
        cost=lambda batch: _cost_in_sorted_order(batch, rule(batch), (1,) * batch.n),
        effort=exact_effort,
        twin_limit=None,
    )


def _reached_states(shape: Shape) -> float:
    every_path = 2.0 ** min(shape.n, 64)
    return min(every_path, shape.n * shape.highest_score * float(shape.states) ** 0.2 / 3)


def _tree_effort(shape: Shape) -> Effort:
    return model.up_to(24, shape, 1e-9 * (30 + 2 * shape.n) * 1.9 ** min(shape.n, 64))


def rule_effort(shape: Shape, most_sets: int = 2**40) -> Effort:
    """Estimates the exact cost of `thresholds` or `greedy` without weights."""
    if shape.n <= model.MOST_TESTS_FOR_A_TREE:
        return plain.rule(shape)
    if shape.states > most_sets:
        different = most_sets.bit_length() - 1
        return Effort(
            math.inf, refusal=f"its exact cost is computed for at most {different} different tests"
        )
    return model.up_to(2000, shape, 1e-9 * _reached_states(shape) * (250 + 3 * shape.n))


def _cost_in_sorted_order(batch: Batch, rule: Rule, counts: tuple[int, ...]) -> Floats:
    """Follows a rule with its states sorted by (row, set, score), and sums level by level."""
    *strides, sets = np.cumprod([1, *(count + 1 for count in counts)]).tolist()
    scores = int(batch.totals.max()) + 1
    jumps = np.repeat(strides, counts) * scores  # by which taking a test raises a state's key
    total = np.zeros(len(batch))
    step = max(1, _SETS_AT_A_TIME // min(sets, 2 ** (10 + sets.bit_length() // 4)))
    for first in range(0, len(batch), step):
        keys = np.arange(first, min(first + step, len(batch))) * sets * scores
        chances: Floats = np.ones(len(keys))
        untested: Flags = np.ones((len(keys), batch.n), np.bool_)
        while True:
            states = States.of(keys // (sets * scores), untested, keys % scores, batch.points)
            missing = batch.cuts[states.rows] - states.scores[:, None]
            is_open = (missing > 0) & (missing <= states.left[:, None])
            live = np.flatnonzero(is_open.any(axis=1) & (chances > 0))
            if not len(live):
                break
            tests = rule(states.take(live))
            of_test = partial(_at, rows=states.rows[live], tests=tests)
            total += np.bincount(
                states.rows[live], chances[live] * of_test(batch.costs), len(batch)
            )
            untested = untested[live]
            untested[np.arange(len(live)), tests] = False
            after = (keys[live] + jumps[tests])[:, None] + of_test(batch.points)[:, None] * (0, 1)
            shares = np.stack([of_test(batch.q), of_test(batch.p)], 1) * chances[live, None]
            keys, parents, merged = np.unique(after.ravel(), return_index=True, return_inverse=True)
            chances = np.bincount(merged, shares.ravel()).astype(np.float64, copy=False)
            untested = untested[parents // 2]
    return total


def _at(array: Scores, rows: Scores, tests: Scores) -> Scores:
    return np.asarray(array[rows, tests])
