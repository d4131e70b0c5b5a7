"""Compares strategies on users' own instances, without Ray."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from ssclass.pipeline.display.messages import located, log
from ssclass.pipeline.inputs.files import Instances, as_instances
from ssclass.pipeline.inputs.strategies import resolve_comparison
from ssclass.pipeline.inputs.trusted import Code, Trusted
from ssclass.schemas.choices import Choice, Choices
from ssclass.schemas.errors import InputError, RunError, quote
from ssclass.schemas.instance import Instance, origin, points, scale_of
from ssclass.schemas.results import NUMBERS
from ssclass.workers import generate
from ssclass.workers.exact.orders import order_cost
from ssclass.workers.shard import Method, OutOfReachError, ratios
from ssclass.workers.strategies import solvers
from ssclass.workers.strategies.own import StrategyError
from ssclass.workers.strategies.registry import BUILT_IN
from ssclass.workers.strategies.strategy import Strategy

_PATIENCE_SECONDS = 3  # for the default baseline, and for each strategy that was not asked for
_MOST_RATIONAL_SETS = 2**9  # up to here, rationals finish before Numba has been imported
_SAMPLES = 4096
_SCHEMA: dict[str, Any] = {
    "instance": pl.String,
    "index": pl.Int64,  # the instance's place in the file: names need not differ
    "strategy": pl.String,
    "exact_cost": pl.Float64,
    "mc_cost": pl.Float64,
    "mc_stderr": pl.Float64,
    "baseline": pl.String,
    "baseline_cost": pl.Float64,
    "ratio": pl.Float64,
    "order": pl.List(pl.Int64),
    "order_names": pl.List(pl.String),
    "class_probabilities": pl.List(pl.Float64),
}


def evaluate(
    instances: Instances,
    *,
    strategies: Choices = (),
    baseline: Choice = "auto",
    code: Code = (),
) -> pl.DataFrame:
    """A row for each instance and strategy, with its cost, its ratio and, for an order, the order.

    `strategies` are names, functions or fixed orders, or a mapping from labels to them.
    Without any, takes every built-in one that is quick at the instance's size. On a certificate,
    its two sides then come first; `code` gives the file or function of a side that is a user's.

    >>> two = Instance(costs=[1, 3], probs=[0.5, 0.9], cuts=[1])
    >>> evaluate(two, strategies="rr3")["exact_cost"].item()
    2.5
    """
    instances = as_instances(instances)
    chosen, against = resolve_comparison(strategies, baseline)
    trusted = Trusted(code)
    methods = []
    for index, instance in enumerate(instances):
        with located(f"instance {quote(instance.name or index)}"):
            sides = [] if chosen else trusted.sides(instance)
            methods.append(_method(instance, chosen, against, sides))
    trusted.note_unused()
    if not chosen and (slow := {n for m in methods for n in BUILT_IN if n not in m.names}):
        why = "not defined with weights, " * any(each.shape.weight for each in instances)
        log.warning(f"Left out where {why}too slow or too large: {', '.join(sorted(slow))}.")
    is_small = sum(2 ** min(each.n, 64) for each in instances) <= _MOST_RATIONAL_SETS
    rows = []
    for index, (instance, method) in enumerate(zip(instances, methods, strict=True)):
        shared = {
            "instance": instance.name or str(index),
            "index": index,
            "baseline": method.baseline.name,
            "class_probabilities": _class_probabilities(instance),
        }
        try:
            for row in (_rational if is_small else _compiled)(instance.normal, method):
                if row["order"]:  # in the user's numbers, with the tests of weight 0 last
                    order = map(origin(instance.normal)[0].__getitem__, row["order"])
                    row["order"] = [*dict.fromkeys([*order, *range(instance.n)])]
                named = row["order"] and [instance.test_names[test] for test in row["order"]]
                rows.append(shared | row | {"order_names": named})
        except StrategyError as error:
            raise RunError(f"instance {quote(shared['instance'])}: {error}") from None
    return pl.DataFrame(rows, schema=_SCHEMA).fill_nan(None)


def _class_probabilities(instance: Instance) -> list[float]:
    normal, scores = instance.normal, np.ones(1)
    for (_, p), weight in zip(normal.tests, points(normal), strict=True):
        scores = np.pad(scores * float(1 - p), (0, weight)) + np.pad(scores * float(p), (weight, 0))
        scores[scores < 1e-280] = 0  # subnormal numbers are slow
    edges = [0, *map(scale_of(instance).step, instance.cuts), len(scores)]
    return [math.fsum(scores[low:end]) for low, end in pairwise(edges)]


def _method(
    instance: Instance,
    chosen: Sequence[Strategy],
    baseline: Strategy | None,
    sides: Sequence[Strategy],
) -> Method:
    shape, opt = instance.shape, BUILT_IN["opt"]
    work = opt.effort(shape)
    if solvers.varies(shape) and (not chosen or baseline in (None, opt) or opt in chosen):
        work = solvers.probe(generate.alone(instance))

    def is_quick(strategy: Strategy) -> bool:
        its = work if strategy is opt else strategy.effort(shape)
        is_defined = not (shape.weight and strategy.no_weights)
        return is_defined and not its.refusal and its.seconds <= _PATIENCE_SECONDS

    baseline = baseline or (opt if shape.has_formula or is_quick(opt) else BUILT_IN["lower-bound"])
    by_default = {s.name: s for s in (*sides, *filter(is_quick, BUILT_IN.values()))}
    strategies = tuple(chosen or by_default.values())
    method = Method(strategies, baseline, "exact-if-possible", _SAMPLES)
    try:
        method.effort(shape, work)
    except OutOfReachError as error:
        raise InputError(f"{error}. Leave it out; lower-bound works at any n") from None
    return method


def _rational(instance: Instance, method: Method) -> Iterator[dict[str, Any]]:
    baseline_cost = method.baseline.twin(instance)
    for strategy in method.strategies:
        order = strategy.twin_order(instance) if strategy.twin_order else None
        cost: Fraction = strategy.twin(instance) if order is None else order_cost(instance, order)
        yield {
            "strategy": strategy.name,
            "exact_cost": float(cost),
            "baseline_cost": float(baseline_cost),
            "ratio": float(ratios(np.array(float(cost)), np.array(float(baseline_cost)))),
            "order": order,
        }


def _compiled(instance: Instance, method: Method) -> Iterator[dict[str, Any]]:
    batch = generate.alone(instance)
    columns = method.apply(batch, instance.shape)
    for s, strategy in enumerate(method.strategies):
        name, order = strategy.name, strategy.order
        numbers = {column: float(columns[column][0, s]) for column in NUMBERS}
        yield numbers | {"strategy": name, "order": order(batch)[0].tolist() if order else None}
