"""Computes a piece of a user's instances, and makes the rows that `evaluate` returns."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from ssclass.pipeline.instances.parts import Part
from ssclass.schemas.bulk.decimals import sums
from ssclass.schemas.instance import Instance, Shape
from ssclass.schemas.stored.results import FALLBACK, NUMBERS
from ssclass.workers import kernels, status
from ssclass.workers.batch import Batch, Flags, Floats, Ints, Schedule
from ssclass.workers.exact import rounds
from ssclass.workers.exact.orders import schedule_cost
from ssclass.workers.exact.scores import gains
from ssclass.workers.method import Method
from ssclass.workers.results import ratios
from ssclass.workers.strategies.forms import as_schedule
from ssclass.workers.strategies.procedures import Order, Runnable

SCHEMA = pl.Schema(
    {
        "instance": pl.String(),
        "index": pl.Int64(),  # the instance's place in the file: names need not differ
        "strategy": pl.String(),
        "exact_cost": pl.Float64(),
        "mc_cost": pl.Float64(),
        "mc_stderr": pl.Float64(),
        "baseline": pl.String(),
        "baseline_cost": pl.Float64(),
        "ratio": pl.Float64(),
        "order": pl.List(pl.Int64),
        "order_names": pl.List(pl.String),
        "class_probabilities": pl.List(pl.Float64),
        "can_be_run": pl.Boolean(),
        "cost_of_all_tests": pl.Float64(),
        "rounds": pl.List(pl.List(pl.Int64)),  # only if some order is taken in rounds
    }
)


class Costs(NamedTuple):
    """What has been computed for m instances, in the terms of their normal form."""

    numbers: Mapping[str, Floats]  # (m, strategies) each, by column
    fell_back: Flags  # (m,)
    schedules: Mapping[str, Schedule]  # of the orders
    class_chances: Floats  # (m, classes)


def by_kernels(batch: Batch, method: Method, shape: Shape) -> Costs:
    """Computes a batch in doubles."""
    results = method.apply(batch, shape)
    procedures = {strategy.name: strategy.on(batch.problem) for strategy in method.strategies}
    return Costs(
        {key: getattr(results, key) for key in NUMBERS},
        results.fell_back[:, 0],
        {name: it.schedule(batch) for name, it in procedures.items() if isinstance(it, Order)},
        kernels.classes.chances(batch),
    )


def by_twins(normal: Instance, method: Method) -> Costs:
    """Computes one instance in rationals, which needs no Numba."""
    problem = normal.shape.problem
    numbers = {key: np.full((1, len(method.strategies)), np.nan) for key in NUMBERS}
    numbers["baseline_cost"][:] = float(method.baseline.on(problem).twin(normal))
    schedules = {}
    for column, strategy in enumerate(method.strategies):
        status.work_on(strategy.name)
        procedure = strategy.on(problem)
        if isinstance(procedure, Order):
            order = procedure.twin_order(normal)
            tests = rounds.rounds_of(normal, order) or order
            schedules[strategy.name] = as_schedule(tests)
            cost = schedule_cost(normal, tests)
        else:
            cost = procedure.twin(normal)
        numbers["exact_cost"][0, column] = float(cost)
    numbers["ratio"] = ratios(numbers["exact_cost"], numbers["baseline_cost"])
    chances = np.zeros((1, normal.classes), object)
    for score, chance in gains(normal, range(normal.n)).items():
        chances[0, bisect_right(normal.cuts, score)] += chance
    return Costs(numbers, np.zeros(1, np.bool_), schedules, chances.astype(np.float64))


def frames(part: Part, method: Method, costs: Costs) -> Iterator[pl.DataFrame]:
    """Yields the rows of each strategy, in the user's own terms."""
    shared = {
        "instance": part.names,
        "index": part.batch.indices,
        "baseline": pl.Series([method.baseline.name, FALLBACK]).gather(costs.fell_back * 1),
        "class_probabilities": _lists(part.numbers.for_each_class(costs.class_chances)),
        "cost_of_all_tests": sums(np.column_stack([part.numbers.costs, part.batch.setups])),
    }
    for column, strategy in enumerate(method.strategies):
        columns: dict[str, Any] = dict.fromkeys(["order", "order_names", "rounds"])
        columns |= shared | {key: array[:, column] for key, array in costs.numbers.items()}
        if schedule := costs.schedules.get(strategy.name):
            orders = _as_the_users(part.batch, schedule.order)
            columns["order"] = _lists(orders)
            columns["order_names"] = _names(part, orders)
            if schedule.starts is not None:
                columns["rounds"] = _rounds(orders[:, : part.batch.n], schedule.starts)
        columns["strategy"] = strategy.name
        columns["can_be_run"] = isinstance(strategy.on(part.batch.problem), Runnable)
        yield pl.DataFrame([_column(key, columns[key], len(part)) for key in SCHEMA])


def _column(key: str, values: Any, length: int) -> pl.Series:
    """Makes a column from a value for each row, or one for all. A frame would start a query."""
    if values is None or isinstance(values, str | bool):
        return pl.Series(key, [values], SCHEMA[key]).new_from_index(0, length)
    column = pl.Series(key, values)
    return column if column.dtype == SCHEMA[key] else column.cast(SCHEMA[key])


def _lists(rows: NDArray[Any]) -> pl.Series:
    return pl.Series(rows).arr.to_list()


def _names(part: Part, orders: Ints) -> pl.Series:
    """Returns the tests' names in these orders, or their indices if no instance has names."""
    written = [part.written[place] for place in part.batch.indices] if part.written else []
    if not any(instance.names for instance in written):
        return _lists(orders)
    pairs = zip(written, orders.tolist(), strict=True)
    return pl.Series([[instance.test_names[test] for test in order] for instance, order in pairs])


def _rounds(orders: Ints, starts: Flags) -> pl.Series:
    """Returns a list of rounds for each row."""
    tests = pa.LargeListArray.from_arrays(
        np.r_[np.flatnonzero(starts), starts.size], orders.ravel()
    )
    return pl.Series(pa.LargeListArray.from_arrays(np.r_[0, starts.sum(axis=1).cumsum()], tests))


def _as_the_users(batch: Batch, orders: Ints) -> Ints:
    """Numbers orders of the normal form as the user does. Tests of weight 0 come last."""
    if batch.is_kept is None:
        return orders
    tests = np.argsort(~batch.is_kept, kind="stable")
    return np.hstack([np.take_along_axis(tests, orders, 1), tests[:, batch.n :]])
