"""Sorts a user's instances into parts that can be computed side by side, whatever their form."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from ssclass.pipeline.inputs.files import Instances, as_instances, in_bulk
from ssclass.schemas.bulk.groups import groups
from ssclass.schemas.bulk.normal import Numbers, alike
from ssclass.schemas.errors import quote
from ssclass.schemas.instance import Instance, placed
from ssclass.schemas.stored.certificate import Certificate
from ssclass.workers.batch import Batch, Ints
from ssclass.workers.generate import ties
from ssclass.workers.generate.batches import Batcher

_NUMBERS_PER_PIECE = 2**17
_SECONDS_PER_PIECE = 1


@dataclass(frozen=True)
class Part:
    """Some of the given instances, whose normal forms have one shape."""

    numbers: Numbers  # as they were given
    batch: Batch  # in normal form. Its indices are their places among all that were given
    names: pl.Series
    written: Sequence[Instance] = ()  # all that were given, if they came one by one

    def __len__(self) -> int:
        return len(self.batch)

    def take(self, rows: Ints) -> Self:
        """Returns the instances at these rising places."""
        if len(rows) == len(self):
            return self
        taken = {"numbers": self.numbers.take(rows), "batch": self.batch.take(rows)}
        return replace(self, **taken, names=self.names.gather(rows))  # type: ignore[arg-type]

    def instance(self, row: int) -> Instance:
        """Returns one instance in fractions."""
        place = int(self.batch.indices[row])
        return placed(self.written[place] if self.written else self.numbers.instance(row), place)

    def title(self, row: int = 0) -> str:
        """Names an instance for a message."""
        name = self.names[row]
        return f"instance {name if name == str(self.batch.indices[row]) else quote(name)}"

    def pieces(self, seconds_each: float) -> Iterator[Self]:
        """Yields pieces that are quick to compute, with their ties settled."""
        most = min(_NUMBERS_PER_PIECE // self.batch.n, _SECONDS_PER_PIECE / seconds_each)
        step = max(int(most), 1)
        for start in range(0, len(self), step):
            piece = self.take(np.arange(start, min(start + step, len(self))))
            yield replace(piece, batch=ties.settled(piece.batch, piece.numbers))


def parts_of(instances: Instances) -> list[Part]:
    """Reads and checks all the instances."""
    parts: list[Part] = []
    if bulk := in_bulk(instances):
        for group in groups(bulk):
            names = pl.Series(group.names or group.rows).cast(pl.String)
            parts += _in_normal_form(Numbers.of_arrays(group.arrays), group.rows, names)
        return parts
    written = as_instances(instances)
    names = pl.Series(
        [one.name or str(place) for place, one in enumerate(written)], dtype=pl.String
    )
    for same in alike(written):
        # A certificate brings its own strategies, and so stands alone.
        is_alone = np.array([isinstance(written[place], Certificate) for place in same])
        for places in filter(len, [same[~is_alone], *same[is_alone, None]]):
            numbers = Numbers.of_instances([written[place] for place in places])
            parts += _in_normal_form(numbers, places, names.gather(places), written)
    return parts


def _in_normal_form(
    numbers: Numbers, places: Ints, names: pl.Series, written: Sequence[Instance] = ()
) -> Iterator[Part]:
    """Leaves the ties to `Part.pieces`, so that not all the sequences are held at once."""
    for rows, batch in Batcher(settles_ties=False).batches(numbers, places):
        yield Part(numbers.take(rows), batch, names.gather(rows), written)
