"""Brings drawn instances to the normal form that the kernels need.

Instances with weights can come to differ in shape on the way, so a batch may fall into parts.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ssclass.schemas.bulk.units import in_steps
from ssclass.workers.batch import Batch, Ints
from ssclass.workers.generate import typed, weighting


def parts(batch: Batch) -> Iterator[tuple[Ints, Batch]]:
    """Yields batches in normal form, each with the rows that its instances had."""
    if batch.weights is None or batch.typed:
        yield np.arange(len(batch)), batch
        return
    if batch.is_bulk:
        yield from _in_doubles(batch)
        return
    values = np.hstack([batch.weights, batch.cuts])  # row by row, so that no neighbour matters
    is_whole = ((values > 0) & (values < 2**31) & (values == np.rint(values))).all(axis=1)
    yield from _in_integers(batch, np.flatnonzero(is_whole))
    yield from _in_fractions(batch, np.flatnonzero(~is_whole))


def _in_integers(batch: Batch, rows: Ints) -> Iterator[tuple[Ints, Batch]]:
    """Divides whole, positive weights and their cuts by the weights' common divisor."""
    weights = batch.points[rows].astype(np.int64)
    divisors = np.gcd.reduce(weights, axis=1)[:, None]
    weights = weights // divisors
    cuts = -(-batch.cuts[rows].astype(np.int64) // divisors)
    stands = weighting.standing(weights, cuts)
    cut_counts = stands.sum(axis=1)
    are_all_1 = weights.max(axis=1) == 1
    for cut_count in np.unique(cut_counts).tolist():
        for is_plain in False, True:
            alike = np.flatnonzero((cut_counts == cut_count) & (are_all_1 == is_plain))
            if len(alike):
                part = replace(
                    batch.take(rows[alike]),
                    weights=None if is_plain else weights[alike],
                    cuts=cuts[alike][stands[alike]].reshape(len(alike), cut_count),
                )
                yield rows[alike], part


def with_positive_weights(batch: Batch, steps: Ints) -> Batch:
    """Gives the batch the sizes of these weights. A negative one swaps its test's outcomes."""
    is_negative = steps < 0
    p = np.where(is_negative, batch.q, batch.p)
    q = np.where(is_negative, batch.p, batch.q)
    return replace(batch, p=p, q=q, weights=abs(steps))


def _in_doubles(batch: Batch) -> Iterator[tuple[Ints, Batch]]:
    """Takes any weights to whole, positive ones, and drops the tests of weight 0."""
    steps = in_steps(batch.points.astype(np.float64), batch.cuts.astype(np.float64))
    whole = replace(with_positive_weights(batch, steps.weights), cuts=steps.cuts)
    sizes = np.count_nonzero(steps.weights, axis=1)
    for n in np.unique(sizes).tolist():
        rows = np.flatnonzero(sizes == n)
        alike = whole.take(rows)
        counts = alike.points > 0
        alike = replace(
            alike,
            costs=alike.costs[counts].reshape(-1, n),
            p=alike.p[counts].reshape(-1, n),
            q=alike.q[counts].reshape(-1, n),
            weights=alike.points[counts].reshape(-1, n),
            counts=(1,) * n,
        )
        for places, part in _in_integers(alike, np.arange(len(rows))):
            yield rows[places], part


def _in_fractions(batch: Batch, rows: Ints) -> Iterator[tuple[Ints, Batch]]:
    """Takes any other weights through `Instance.normal`, one instance at a time."""
    has_groups = len(batch.counts) < batch.n
    instances = {row: typed.to_instance(batch, row) for row in rows.tolist()}
    by_shape = defaultdict(list)
    for row, instance in instances.items():
        shape = instance.shape
        counts = shape.counts if has_groups else (1,) * shape.n
        by_shape[counts, shape.classes, shape.problem].append(row)
    for (counts, _, _), alike in by_shape.items():
        members = [instances[row] for row in alike]
        part = typed.from_instances(members, counts, batch.key, batch.indices[alike])
        yield np.array(alike), replace(part, budget=batch.budget)
