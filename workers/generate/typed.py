"""Between instances in fractions and batches in doubles."""

from collections.abc import Sequence

import numpy as np

from ssclass.schemas.instance import Instance, points
from ssclass.schemas.numbers import exact
from ssclass.workers.batch import Batch, Ints, first_tests
from ssclass.workers.exact import orders
from ssclass.workers.generate import weighting


def from_instances(
    instances: Sequence[Instance],
    counts: tuple[int, ...],
    key: int = 0,
    indices: Ints | None = None,
) -> Batch:
    """Returns instances of one shape in normal form, with their ties settled exactly."""
    normals = tuple(instance.normal for instance in instances)
    settled = [orders.tie_sensitive(normal) for normal in normals]
    weights = None
    if normals[0].weights:
        weights = np.array([points(normal) for normal in normals], np.int64)
    setup = np.array([float(normal.setup) for normal in normals]) if normals[0].setup else None
    return Batch(
        costs=np.array([[float(c) for c, _ in normal.tests] for normal in normals]),
        p=np.array([[float(p) for _, p in normal.tests] for normal in normals]),
        q=np.array([[float(1 - p) for _, p in normal.tests] for normal in normals]),
        cuts=np.array([normal.cuts for normal in normals], np.int64),
        counts=counts,
        key=key,
        indices=np.zeros(len(normals), np.int64) if indices is None else indices,
        orders={name: np.array([by_name[name] for by_name in settled]) for name in settled[0]},
        typed=normals,
        setup=setup,
        weights=weights,
    )


def alone(instance: Instance) -> Batch:
    """Returns a batch of one instance."""
    return from_instances([instance], instance.shape.counts)


def to_instance(batch: Batch, row: int, name: str | None = None) -> Instance:
    """Returns one row of a batch, with each double as its shortest decimal."""
    firsts = first_tests(batch.counts)
    cuts = batch.cuts[row]
    weights = None
    if batch.weights is not None:
        cuts = cuts[weighting.standing(batch.weights[row, None], cuts[None])[0]]
        weights = batch.weights[row, firsts].tolist()
    return Instance(
        name=name,
        costs=batch.costs[row, firsts].tolist(),
        probs=batch.p[row, firsts].tolist(),
        cuts=cuts.tolist(),
        weights=weights,
        counts=batch.counts if len(firsts) < batch.n else None,
        setup=exact(float(batch.setups[row])),
    )
