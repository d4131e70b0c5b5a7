"""The one way from instances, wherever they come from, to the batches that kernels take."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ssclass.schemas.bulk.normal import Numbers, alike, normal_parts
from ssclass.schemas.instance import Instance
from ssclass.workers.batch import Batch, Ints
from ssclass.workers.generate import ties


@dataclass(frozen=True, kw_only=True)
class Batcher:
    """Brings instances to normal form, and settles their ties. Each batch has one shape."""

    key: int = 0  # of the random streams
    counts: tuple[int, ...] | None = None  # the groups of equal tests, unless they are to be found
    settles_ties: bool = True  # which numbers from a continuous distribution do not need
    keeps_fractions: bool = False  # so that all ties are settled by the twins

    def batches(self, numbers: Numbers, indices: Ints) -> Iterator[tuple[Ints, Batch]]:
        """Yields batches, each with the places that its instances have among the numbers."""
        for rows, normal, counts, is_kept in normal_parts(numbers, self.counts):
            levels = normal.levels
            if levels is None and normal.weights is not None:
                levels = np.stack([np.zeros_like(normal.weights), normal.weights])
            batch = Batch(
                costs=normal.costs,
                chances=normal.chances,
                levels=levels,
                cuts=normal.cuts,
                counts=counts,
                setup=normal.setup,
                key=self.key,
                indices=indices[rows],
                is_kept=is_kept,
            )
            yield rows, ties.settled(batch, numbers.take(rows)) if self.settles_ties else batch

    def of_instances(self, instances: Sequence[Instance], indices: Ints) -> Iterator[Batch]:
        """Yields batches of instances that may be of any shapes."""
        for places in alike(instances):
            members = [instances[place] for place in places]
            numbers = Numbers.of_instances(members, keep_fractions=self.keeps_fractions)
            for _, batch in self.batches(numbers, indices[places]):
                yield batch


def alone(instance: Instance, *, settles_ties: bool = False) -> Batch:
    """Returns a batch of one instance. Any ties that it settles, it settles in fractions."""
    batcher = Batcher(counts=instance.shape.counts, settles_ties=settles_ties, keeps_fractions=True)
    (batch,) = batcher.of_instances([instance], np.zeros(1, np.int64))
    return replace(batch, has_decimals=False)


def as_instance(batch: Batch, row: int) -> Instance:
    """Returns one row of a batch, with each double as its shortest decimal."""
    numbers = Numbers(costs=batch.costs, chances=batch.chances, cuts=batch.cuts, setup=batch.setup)
    if batch.outcomes:
        return replace(numbers, levels=batch.levels).instance(row, batch.counts)
    return replace(numbers, weights=batch.weights).instance(row, batch.counts)
