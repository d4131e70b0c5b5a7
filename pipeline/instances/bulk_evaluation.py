"""Evaluates instances in bulk, a batch at a time, with no Python for the single instance."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from ssclass.pipeline.display.messages import located
from ssclass.pipeline.display.slowness import Slowness
from ssclass.pipeline.inputs.strategies import Baseline
from ssclass.pipeline.instances.methods import method_for, note_left_out
from ssclass.schemas.bulk.columns import Bulk
from ssclass.schemas.bulk.groups import Group, groups
from ssclass.schemas.bulk.table import kind_of, read_table
from ssclass.schemas.bulk.units import in_steps
from ssclass.schemas.errors import RunError
from ssclass.schemas.instance import Shape
from ssclass.schemas.results import FALLBACK, NUMBERS
from ssclass.workers import kernels, status
from ssclass.workers.batch import Batch, Flags, Floats, Ints
from ssclass.workers.functions.function import FunctionError
from ssclass.workers.functions.watching import timing_slow_functions
from ssclass.workers.generate import normal
from ssclass.workers.generate.population import batch_of_arrays
from ssclass.workers.method import Method
from ssclass.workers.strategies.strategy import Strategy

_NUMBERS_PER_BATCH = 2**17
_SECONDS_PER_BATCH = 1


def evaluate_bulk(
    bulk: Bulk, chosen: Sequence[Strategy], baseline: Baseline, schema: dict[str, Any]
) -> pl.DataFrame:
    """Returns the rows in the order of the input. All are checked before any is computed."""
    table = read_table(bulk, "")
    shapes = {
        kind_of(cell): Shape((1,) * cell.n, cell.classes, cell.weight, cell.in_rounds)
        for cell in table.cells
    }
    methods = {}
    for kind, shape in shapes.items():
        with located(f"the instances of {shape.n} tests"):
            methods[kind] = method_for(shape, chosen, baseline)
    if not chosen:
        note_left_out(methods.values(), shapes.values())
    total = sum(cell.count for cell in table.cells)
    slowness = Slowness()
    frames: list[pl.DataFrame] = []
    done = 0
    for group in groups(bulk):
        kind = kind_of(group)
        for piece in _pieces(group, methods[kind].effort(shapes[kind]).seconds):
            with timing_slow_functions() as seconds:
                frames += _frames(piece, methods[kind], shapes[kind])
            slowness.add(seconds, len(piece.rows) / total)
            done += len(piece.rows)
            status.advance(done / total)
    rows = pl.concat(frame.select(*schema).cast(pl.Schema(schema)) for frame in frames)
    return rows.sort("index", maintain_order=True).fill_nan(None)


def _pieces(group: Group, seconds_each: float) -> Iterator[Group]:
    step = max(min(_NUMBERS_PER_BATCH // group.shape.n, int(_SECONDS_PER_BATCH / seconds_each)), 1)
    for start in range(0, len(group.rows), step):
        rows = slice(start, start + step)
        arrays = {key: array[rows] for key, array in group.arrays.items()}
        names = group.names[rows] if group.names else None
        yield Group(group.rows[rows], arrays, group.shape, names)


def _frames(group: Group, method: Method, shape: Shape) -> Iterator[pl.DataFrame]:
    """Yields a frame for each strategy, on each part that the normal form leaves in one shape."""
    # Every instance has the random streams that it would have if it were evaluated alone.
    batch = batch_of_arrays(group.arrays, key=0, indices=np.zeros(len(group.rows), np.int64))
    names = pl.Series(group.names or group.rows).cast(pl.String)
    chances = _class_probabilities(batch)
    for places, part in normal.parts(batch):
        try:
            results = method.apply(part, shape)
        except FunctionError as error:
            raise RunError(f"row {group.rows[places[error.row]]}: {error}") from None
        baselines = pl.Series([method.baseline.name, FALLBACK])
        shared = {
            "instance": names.gather(places),
            "index": group.rows[places],
            "baseline": baselines.gather(results.fell_back[:, 0].astype(np.int64)),
            "class_probabilities": _lists(chances[places]),
            "cost_of_all_tests": batch.costs[places].sum(axis=1) + batch.setups[places],
        }
        for column, strategy in enumerate(method.strategies):
            numbers = {key: getattr(results, key)[:, column] for key in NUMBERS}
            orders = pl.lit(None, pl.List(pl.Int64))
            rounds = pl.lit(None)
            procedure = strategy.on(part.problem)
            if procedure.order and procedure.starts:
                tests = _as_the_users(batch.points[places], procedure.order(part))
                orders = pl.lit(_lists(tests))
                if (starts := procedure.starts(part)) is not None:
                    rounds = pl.lit(_rounds(tests[:, : part.n], starts))
            yield pl.DataFrame(shared | numbers).with_columns(
                strategy=pl.lit(strategy.name),
                order=orders,
                order_names=orders,
                rounds=rounds,
                can_be_run=strategy.on(part.problem).can_be_run,
            )


def _lists(rows: NDArray[Any]) -> pl.Series:
    return pl.Series(rows).arr.to_list()


def _rounds(orders: Ints, starts: Flags) -> pl.Series:
    """Returns a list of rounds for each row."""
    rounds = pa.LargeListArray.from_arrays(
        np.r_[np.flatnonzero(starts), starts.size], orders.ravel()
    )
    return pl.Series(pa.LargeListArray.from_arrays(np.r_[0, starts.sum(axis=1).cumsum()], rounds))


def _as_the_users(weights: NDArray[Any], orders: Ints) -> Ints:
    """Numbers orders of the normal form as the user does. Tests of weight 0 come last."""
    if orders.shape == weights.shape:
        return orders
    tests = np.argsort(weights == 0, kind="stable")
    return np.hstack([np.take_along_axis(tests, orders, 1), tests[:, orders.shape[1] :]])


def _class_probabilities(batch: Batch) -> Floats:
    if batch.weights is not None:
        steps = in_steps(batch.weights.astype(np.float64), batch.cuts.astype(np.float64))
        batch = replace(normal.with_positive_weights(batch, steps.weights), cuts=steps.cuts)
    return kernels.classes.chances(batch.p, batch.q, batch.points, batch.cuts)
