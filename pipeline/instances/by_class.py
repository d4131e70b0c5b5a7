"""Splits strategies' costs by the class of the outcome: the paper's E_j."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from ssclass.pipeline.display.messages import located, log
from ssclass.pipeline.inputs.strategies import Baseline
from ssclass.pipeline.inputs.trusted import Trusted
from ssclass.pipeline.instances.methods import is_worth_waiting_for
from ssclass.schemas.errors import InputError, RunError, quote
from ssclass.schemas.instance import Instance, for_each_class, points, scale_of
from ssclass.schemas.problems import Problem
from ssclass.workers import status
from ssclass.workers.functions.function import FunctionError
from ssclass.workers.generate import typed
from ssclass.workers.results import ratios
from ssclass.workers.strategies.registry import BUILT_IN
from ssclass.workers.strategies.strategy import Strategy

_MOST_TESTS = 2000
_MOST_TESTS_IN_RATIONALS = 12  # for a default strategy that has no kernel for this
_SCHEMA: dict[str, Any] = {
    "instance": pl.String,
    "index": pl.Int64,
    "strategy": pl.String,
    "class": pl.Int64,
    "class_name": pl.String,
    "chance": pl.Float64,
    "exact_cost": pl.Float64,
    "baseline": pl.String,
    "baseline_cost": pl.Float64,
    "ratio": pl.Float64,
    "can_be_run": pl.Boolean,
}


class _TooLargeError(InputError):
    """A rule reaches more states than its budget, which shows only when it is followed."""


def class_chances(instance: Instance) -> list[float]:
    """Returns the chance of each of an instance's classes."""
    normal = instance.normal
    scores = np.ones(1)
    for (_, p), weight in zip(normal.tests, points(normal), strict=True):
        scores = np.pad(scores * float(1 - p), (0, weight)) + np.pad(scores * float(p), (weight, 0))
        scores[scores < 1e-280] = 0  # subnormal numbers are slow
    edges = [0, *map(scale_of(instance).step, instance.cuts), len(scores)]
    return [math.fsum(scores[low:end]) for low, end in pairwise(edges)]


def evaluate_by_class(
    given: Sequence[Instance], chosen: Sequence[Strategy], baseline: Baseline, trusted: Trusted
) -> pl.DataFrame:
    """Returns a row for each instance, strategy and class. All are checked before any is done."""
    work = []
    for index, instance in enumerate(given):
        with located(f"instance {quote(instance.name or index)}"):
            strategies = chosen or _defaults(instance, trusted.sides(instance))
            against = _baseline(instance, baseline)
            for strategy in filter(None, (*strategies, against)):
                _refuse_if_out_of_reach(instance, strategy)
            work.append((instance, strategies, against))
    trusted.note_unused()
    if any(against is None for _, _, against in work):
        log.warning(
            "Some instances have no ratios, since opt-verify is out of reach or not defined for "
            "them. To get ratios, choose another --baseline."
        )
    left_out = {
        name
        for instance, used, _ in work
        for name, strategy in BUILT_IN.items()
        if strategy not in used
        and {Problem.PLAIN, instance.shape.problem} & set(strategy.procedures)
    }
    if not chosen:
        names = ", ".join(sorted(left_out))
        log.warning(
            "These strategies are left out where they are too slow, or their cost cannot be split "
            f"by class: {names}."
        )
    rows = []
    for index, (instance, strategies, against) in enumerate(work):
        status.advance(index / len(work))
        name = instance.name or str(index)
        try:
            rows += [
                {"instance": name, "index": index} | row
                for row in _rows(instance, strategies, against, are_chosen=bool(chosen))
            ]
        except FunctionError as error:
            raise RunError(f"instance {quote(name)}: {error}") from None
    return pl.DataFrame(rows, schema=_SCHEMA)


def _defaults(instance: Instance, sides: Sequence[Strategy]) -> list[Strategy]:
    shape = instance.shape

    def is_quick(strategy: Strategy) -> bool:
        procedure = strategy.procedures.get(shape.problem)
        if procedure is None or procedure.twin_class_costs is None:
            return False
        if procedure.class_costs is None and shape.n > _MOST_TESTS_IN_RATIONALS:
            return False
        return is_worth_waiting_for(procedure.effort(shape))

    splittable = [side for side in sides if side.on(shape.problem).twin_class_costs]
    quick = filter(is_quick, BUILT_IN.values())
    return list({strategy.name: strategy for strategy in (*splittable, *quick)}.values())


def _baseline(instance: Instance, baseline: Baseline) -> Strategy | None:
    """By default, each class is held against the least that any strategy pays on it."""
    if not isinstance(baseline, str):
        return baseline
    least = BUILT_IN["opt-verify"]
    if instance.shape.problem not in least.procedures:
        return None
    effort = least.on(instance.shape.problem).effort(instance.shape)
    is_in_reach = not effort.refusal if baseline == "best" else is_worth_waiting_for(effort)
    return least if is_in_reach else None


def _refuse_if_out_of_reach(instance: Instance, strategy: Strategy) -> None:
    shape = instance.shape
    procedure = strategy.on(shape.problem)
    if procedure.twin_class_costs is None:
        raise InputError(
            f"the cost of {strategy.name} cannot be split by class; leave out that strategy, or "
            "--by-class"
        )
    if shape.n > _MOST_TESTS:
        raise InputError(
            f"costs are split by class for at most {_MOST_TESTS:,} tests, but there are "
            f"{shape.n:,}; leave out --by-class"
        )
    if procedure.class_costs:
        refusal = procedure.effort(shape).refusal
    else:
        refusal = procedure.twin_refusal(shape, 0, instance.normal)
    if refusal:
        raise InputError(f"{strategy.name} is out of reach at n = {shape.n}: {refusal}")


def _costs(instance: Instance, strategy: Strategy) -> list[float]:
    status.work_on(strategy.name)
    procedure = strategy.on(instance.shape.problem)
    if procedure.class_costs:
        costs = procedure.class_costs(typed.alone(instance))[0].tolist()
    else:
        assert procedure.twin_class_costs
        costs = [float(cost) for cost in procedure.twin_class_costs(instance.normal)]
    if math.isnan(costs[0]):
        raise _TooLargeError(
            f"the decision tree of {strategy.name} is too large to split its cost by class; leave "
            "out that strategy, or --by-class"
        )
    return for_each_class(instance, costs, 0.0)


def _rows(
    instance: Instance,
    strategies: Sequence[Strategy],
    baseline: Strategy | None,
    *,
    are_chosen: bool,
) -> Iterator[dict[str, Any]]:
    classes: list[dict[str, Any]] = [
        {"class": j, "class_name": name, "chance": chance}
        for j, (name, chance) in enumerate(
            zip(instance.class_names, class_chances(instance), strict=True)
        )
    ]
    if baseline:
        for row, cost in zip(classes, _costs(instance, baseline), strict=True):
            row.update(baseline=baseline.name, baseline_cost=cost)
    for strategy in strategies:
        can_be_run = strategy.on(instance.shape.problem).can_be_run
        try:
            costs = _costs(instance, strategy)
        except _TooLargeError:
            if are_chosen:
                raise
            log.warning(f"{strategy.name} is left out, since its decision tree is too large.")
            continue
        for row, cost in zip(classes, costs, strict=True):
            ratio = float(ratios(np.array(cost), row["baseline_cost"])) if baseline else None
            yield row | {
                "strategy": strategy.name,
                "exact_cost": cost,
                "ratio": ratio,
                "can_be_run": can_be_run,
            }
