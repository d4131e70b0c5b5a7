"""What one task reads of a run or a release: a range of one cell's instances."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple

import pyarrow as pa

from ssclass.pipeline.cluster.tasks import Result, Task
from ssclass.pipeline.plans.plan import CellPlan, Plan
from ssclass.pipeline.tallies import records
from ssclass.pipeline.tallies.tally import Query, Tallies, merge
from ssclass.schemas.stored.tallies import PART, WORST
from ssclass.workers.batch import Floats, Ints
from ssclass.workers.generate.population import Population

ROWS_PER_PIECE = 2**21
MOST_PIECES = 20_000  # past which they grow: two for each core of a very large cluster


class StoredTally(NamedTuple):
    """A row of the table that keep = "summary" stores."""

    row: dict[str, Any]
    names: Collection[str]  # the strategies for which it stands


@dataclass(kw_only=True)
class Piece(ABC):
    """The instances from `start` up to `stop`, with what is stored about them."""

    cell: CellPlan  # with given instances only if they were asked for
    start: int
    stop: int
    can_reach_storage: Callable[[], bool]
    damaged: set[str] = field(default_factory=set)  # the files that reading has found to be so

    @abstractmethod
    def windows(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        """Yields tables that each hold all the rows there are of up to WINDOW instances."""

    @abstractmethod
    def tallies(self) -> Iterator[StoredTally]:
        """Yields the stored tallies in rising order."""

    @abstractmethod
    def own_draws(self, indices: Ints) -> dict[str, Floats]:
        """Returns what the user's family drew for these rising indices."""

    def tallies_by_part(self) -> Iterator[tuple[int, int, Tallies]]:
        """Yields the start, the stop and the tallies of each part, however shards cut it."""
        query = Query.of_all(self.cell.names, WORST)
        for part, group in groupby(self.tallies(), lambda stored: stored.row["start"] // PART):
            tallies: Tallies = {}
            for stored in group:
                merge(tallies, records.decode(self.cell, stored.row, stored.names, query))
            yield part * PART, min((part + 1) * PART, self.stop), tallies

    @property
    def population(self) -> Population:
        """The cell's instances. Those of a user's family are the stored ones."""
        return self.cell.population.drawn_by(self.own_draws)

    def task(self, verb: str, work: Callable[[], Result], seconds_each: float) -> Task[Result]:
        """Returns a task that works on this piece."""
        name = f"{verb} instances {self.start} to {self.stop - 1} of cell {self.cell.label}"
        return Task(
            name,
            work,
            seconds_each * (self.stop - self.start),
            can_reach_storage=self.can_reach_storage,
        )


def piece_size(plan: Plan, unit: int) -> int:
    """Returns enough instances that the driver's part is small, in whole units if rows are kept."""
    share = 1 << (plan.total // MOST_PIECES).bit_length()
    if not plan.has_rows:
        return PART * max(-(-unit // PART), share // PART, 32)
    wanted = max(ROWS_PER_PIECE // len(plan.names), share)
    return unit * min(max(wanted // unit, 1), 256)
