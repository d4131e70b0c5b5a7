"""Compares strategies on users' own instances, without Ray."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from ssclass.pipeline.display.long_work import telling_if_long
from ssclass.pipeline.display.messages import located
from ssclass.pipeline.display.slowness import Slowness
from ssclass.pipeline.inputs.files import Instances, as_instances, in_bulk
from ssclass.pipeline.inputs.strategies import Baseline, resolve_comparison
from ssclass.pipeline.inputs.trusted import Code, Trusted
from ssclass.pipeline.instances.bulk_evaluation import evaluate_bulk
from ssclass.pipeline.instances.by_class import class_chances, evaluate_by_class
from ssclass.pipeline.instances.methods import method_for, note_left_out
from ssclass.schemas.choices import Choice, Choices
from ssclass.schemas.errors import RunError, quote
from ssclass.schemas.instance import Instance, origin
from ssclass.schemas.results import NUMBERS
from ssclass.workers import status
from ssclass.workers.effort.model import Effort
from ssclass.workers.exact import rounds
from ssclass.workers.exact.orders import schedule_cost
from ssclass.workers.exact.scores import price
from ssclass.workers.functions import time_limit
from ssclass.workers.functions.function import FunctionError
from ssclass.workers.functions.watching import timing_slow_functions
from ssclass.workers.generate import typed
from ssclass.workers.method import Method
from ssclass.workers.results import ratios
from ssclass.workers.strategies.registry import BUILT_IN
from ssclass.workers.strategies.strategy import QUANTITY, Strategy

_MOST_RATIONAL_SETS = 2**9  # up to here, rationals finish before Numba has been imported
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
    "can_be_run": pl.Boolean,
    "cost_of_all_tests": pl.Float64,
    "rounds": pl.List(pl.List(pl.Int64)),  # only if some order is taken in rounds
}


def evaluate(
    instances: Instances,
    *,
    strategies: Choices = (),
    baseline: Choice = "auto",
    code: Code = (),
    by_class: bool = False,
    timeout: float | None = None,
) -> pl.DataFrame:
    """Computes what strategies cost on your own instances. It starts no Ray and stores nothing.

    Args:
        instances: One instance or a list of them, each a dict or an `Instance`, or the path of an
            instance file. Many instances can come in bulk: as a dict of 2-D arrays, a data frame
            with a list in each cell, or a Parquet or .npz file.
            Read a table with a row for each test with `load_instances` first.
        strategies: One strategy, a list, or a dict from labels to strategies. Each is a built-in
            name, a function, or a fixed order as a list of indices. By default it is every built-in
            one that is quick at the instance's size, after a certificate's two sides.
        baseline: What the ratios are against. "auto" is `opt` where that takes up to about three
            seconds, and `lower-bound` elsewhere. "best" is `opt` wherever it is within reach.
            With `by_class`, both mean `opt-verify`.
        code: The Python file, or the function, of a certificate's side that is not built in.
        by_class: Whether to split each cost by the class in which the outcome lies.
        timeout: The most seconds that one call of your own function may take. There is no limit by
            default.

    Returns:
        A data frame with a row for each instance and strategy, in the order of the instances. It
        has the `exact_cost`, the `ratio` to the baseline, an order's `order`, and with a set-up
        cost its `rounds`. With `by_class` there is a row for each class too. The manual's page
        "Columns" defines the rest.

    Example:
        >>> from ssclass import pipeline
        >>> two = {"costs": [1, 3], "probs": [0.5, 0.9], "cuts": [1]}
        >>> rows = pipeline.evaluate(two, strategies=["rr3", [1, 0]])
        >>> rows.select("order", "exact_cost").rows()
        [([0, 1], 2.5), ([1, 0], 3.1)]
    """
    with time_limit.limited(timeout), telling_if_long("evaluate"):
        return _evaluate(instances, strategies, baseline, code, by_class=by_class)


def _evaluate(
    instances: Instances, strategies: Choices, baseline: Choice, code: Code, *, by_class: bool
) -> pl.DataFrame:
    bulk = None if by_class else in_bulk(instances)
    given = [] if bulk else as_instances(instances)
    chosen, against = resolve_comparison(strategies, baseline)
    trusted = Trusted(code)
    if by_class:
        return evaluate_by_class(given, chosen, against, trusted)
    if bulk:
        trusted.note_unused()
        return _without_empty_rounds(evaluate_bulk(bulk, chosen, against, _SCHEMA))
    methods = []
    for index, instance in enumerate(given):
        with located(f"instance {quote(instance.name or index)}"):
            sides = [] if chosen else trusted.sides(instance)
            methods.append(_method(instance, chosen, against, sides))
    trusted.note_unused()
    if not chosen:
        note_left_out(methods, (instance.shape for instance in given))
    is_small = sum(2 ** min(instance.n, 64) for instance in given) <= _MOST_RATIONAL_SETS
    slowness = Slowness()
    rows = []
    for index, (instance, method) in enumerate(zip(given, methods, strict=True)):
        with timing_slow_functions() as seconds:
            rows += _rows(instance, index, method, in_rationals=is_small)
        slowness.add(seconds, 1 / len(given))
        status.advance((index + 1) / len(given))
    return _without_empty_rounds(pl.DataFrame(rows, schema=_SCHEMA).fill_nan(None))


def _without_empty_rounds(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.drop("rounds") if rows["rounds"].is_null().all() else rows


def _method(
    instance: Instance,
    chosen: Sequence[Strategy],
    baseline: Baseline,
    sides: Sequence[Strategy],
) -> Method:
    opt = BUILT_IN["opt"]
    is_opt_wanted = not chosen or baseline in ("auto", "best", opt) or opt in chosen
    opt_effort = _effort_of_opt(instance) if is_opt_wanted else None
    return method_for(instance.shape, chosen, baseline, sides=sides, opt_effort=opt_effort)


def _effort_of_opt(instance: Instance) -> Effort:
    procedure = BUILT_IN["opt"].on(instance.shape.problem)
    if procedure.probe and procedure.probe.is_needed(instance.shape):
        return procedure.probe.measure(typed.alone(instance))
    return procedure.effort(instance.shape)


def _rows(
    instance: Instance, index: int, method: Method, *, in_rationals: bool
) -> list[dict[str, Any]]:
    shared: dict[str, Any] = {
        "instance": instance.name or str(index),
        "index": index,
        "baseline": method.baseline.name,
        "class_probabilities": class_chances(instance),
        "cost_of_all_tests": float(price(instance, range(instance.n))),
    }
    # A quantity gets doubles here, as it does in a study.
    has_a_quantity = any(side.kind == QUANTITY for side in (*method.strategies, method.baseline))
    compute = _in_rationals if in_rationals and not has_a_quantity else _in_doubles
    try:
        rows = [shared | row for row in compute(instance.normal, method)]
    except FunctionError as error:
        raise RunError(f"instance {quote(shared['instance'])}: {error}") from None
    for row, strategy in zip(rows, method.strategies, strict=True):
        row["can_be_run"] = strategy.on(instance.shape.problem).can_be_run
        if row["rounds"]:
            users_tests, _ = origin(instance.normal)
            row["rounds"] = [[users_tests[test] for test in tests] for tests in row["rounds"]]
        if row["order"]:
            row["order"] = _as_the_users(instance, row["order"])
            row["order_names"] = [instance.test_names[test] for test in row["order"]]
    return rows


def _as_the_users(instance: Instance, order: Sequence[int]) -> list[int]:
    """Numbers an order of the normal form as the user does. Tests of weight 0 come last."""
    users_tests, _ = origin(instance.normal)
    return list(dict.fromkeys([*(users_tests[test] for test in order), *range(instance.n)]))


def _in_rationals(normal: Instance, method: Method) -> Iterator[dict[str, Any]]:
    problem = normal.shape.problem
    baseline_cost = float(method.baseline.on(problem).twin(normal))
    for strategy in method.strategies:
        status.work_on(strategy.name)
        procedure = strategy.on(problem)
        schedule = procedure.twin_order(normal) if procedure.twin_order else None
        cost = float(schedule_cost(normal, schedule) if schedule else procedure.twin(normal))
        yield {
            "strategy": strategy.name,
            "exact_cost": cost,
            "baseline_cost": baseline_cost,
            "ratio": float(ratios(np.array(cost), np.array(baseline_cost))),
            "order": rounds.order_of(schedule) if schedule else None,
            "rounds": rounds.rounds_of(normal, schedule) if schedule else None,
        }


def _in_doubles(normal: Instance, method: Method) -> Iterator[dict[str, Any]]:
    batch = typed.alone(normal)
    results = method.apply(batch, normal.shape)
    for column, strategy in enumerate(method.strategies):
        procedure = strategy.on(batch.problem)
        order = procedure.order(batch)[0] if procedure.order else None
        starts = procedure.starts(batch) if procedure.starts else None
        in_rounds = None
        if order is not None and starts is not None:
            in_rounds = [tests.tolist() for tests in np.split(order, np.flatnonzero(starts)[1:])]
        yield {
            "strategy": strategy.name,
            **{key: float(getattr(results, key)[0, column]) for key in NUMBERS},
            "order": None if order is None else order.tolist(),
            "rounds": in_rounds,
        }
