"""Compares strategies on users' own instances, without Ray."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import polars as pl

from ssclass.pipeline.display.long_work import telling_if_long
from ssclass.pipeline.display.slowness import Slowness
from ssclass.pipeline.inputs.answers import Answers, Observed, open_answers
from ssclass.pipeline.inputs.files import Instances
from ssclass.pipeline.inputs.strategies import resolve_comparison
from ssclass.pipeline.inputs.trusted import Code, Trusted
from ssclass.pipeline.instances import replaying, rows
from ssclass.pipeline.instances.by_class import evaluate_by_class
from ssclass.pipeline.instances.methods import Assignment, assign_methods
from ssclass.pipeline.instances.parts import Part, parts_of
from ssclass.schemas.errors import InputError, RunError
from ssclass.schemas.naming.choices import Choice, Choices
from ssclass.workers import status
from ssclass.workers.functions.asking import time_limit
from ssclass.workers.functions.asking.watching import timing_slow_functions
from ssclass.workers.functions.function import FunctionError
from ssclass.workers.strategies.strategy import QUANTITY

_MOST_RATIONAL_SETS = 2**9  # up to here, rationals finish before Numba has been imported


def evaluate(
    instances: Instances,
    *,
    strategies: Choices = (),
    baseline: Choice = "auto",
    code: Code = (),
    by_class: bool = False,
    timeout: float | None = None,
    observed: Observed | None = None,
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
        observed: Answers on which each strategy is replayed, as `fit` takes them. Their columns are
            matched to the tests by name. The rows gain `observed_cost` and `observed_stderr`.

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
        parts = parts_of(instances)
        chosen, against = resolve_comparison(strategies, baseline)
        if by_class and observed is not None:
            raise InputError("observed costs are not split by class; leave out one of the two")
        answers = None if observed is None else open_answers(observed)
        if by_class:
            return evaluate_by_class(parts, chosen, against, Trusted(code))
        return _table(assign_methods(parts, chosen, against, Trusted(code)), answers)


def _table(assignments: Sequence[Assignment], answers: Answers | None) -> pl.DataFrame:
    """Returns the rows in the order of the instances."""
    total = sum(len(part) for part, *_ in assignments)
    sets = sum(len(part) * 2 ** min(shape.n, 64) for part, _, shape, _ in assignments)
    slowness = Slowness()
    frames = [pl.DataFrame(schema={**rows.SCHEMA, **(replaying.SCHEMA if answers else {})})]
    done = 0
    for assignment in assignments:
        # A quantity gets doubles, as it does in a study.
        sides = (*assignment.method.strategies, assignment.method.baseline)
        in_rationals = sets <= _MOST_RATIONAL_SETS and all(side.kind != QUANTITY for side in sides)
        in_rationals &= answers is None  # so that the orders are those that are replayed
        for piece in _pieces(assignment, in_rationals):
            with timing_slow_functions() as seconds:
                costs = _costs(assignment._replace(part=piece), in_rationals)
            predicted = rows.frames(piece, assignment.method, costs)
            frames += _replayed(assignment._replace(part=piece), predicted, answers)
            slowness.add(seconds, len(piece) / total)
            done += len(piece)
            status.advance(done / total)
    table = pl.concat(frames).sort("index", maintain_order=True).fill_nan(None)
    return table.drop("rounds") if table["rounds"].is_null().all() else table


def _replayed(
    assignment: Assignment, by_strategy: Iterable[pl.DataFrame], answers: Answers | None
) -> Iterable[pl.DataFrame]:
    """Adds the observed columns to each strategy's rows, if there are answers."""
    if answers is None:
        return by_strategy
    part, method, _, _ = assignment
    observed = []
    for row in range(len(part)):
        try:
            observed.append(
                replaying.replay(part.take(np.array([row])), method.strategies, answers)
            )
        except FunctionError as error:
            raise RunError(f"{part.title(row)}: {error}") from None
    return [
        frame.hstack(pl.concat(each[column] for each in observed))
        for column, frame in enumerate(by_strategy)
    ]


def _pieces(assignment: Assignment, in_rationals: bool) -> Iterator[Part]:
    part = assignment.part
    if in_rationals:
        return (part.take(np.array([row])) for row in range(len(part)))
    return part.pieces(assignment.seconds)


def _costs(assignment: Assignment, in_rationals: bool) -> rows.Costs:
    part, method, shape, _ = assignment
    try:
        if in_rationals:
            return rows.by_twins(part.instance(0).normal, method)
        return rows.by_kernels(part.batch, method, shape)
    except FunctionError as error:
        raise RunError(f"{part.title(error.row)}: {error}") from None
