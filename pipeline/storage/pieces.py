"""What one task reads of a run or a release: a range of one cell's instances."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from ssclass.pipeline.cluster.pool import Job
from ssclass.pipeline.cluster.tasks import Result
from ssclass.schemas.grid import Cell, made_by, only
from ssclass.schemas.manifest import Provenance
from ssclass.schemas.study import Study
from ssclass.schemas.tallies import PART
from ssclass.workers.batch import Floats, Ints

ROWS_PER_PIECE = 2**21
MOST_PIECES = 20_000  # past which they grow: two for each core of a very large cluster


@dataclass(kw_only=True)
class Piece(ABC):
    cell: Cell  # with given instances only if they were asked for
    start: int
    stop: int
    names: tuple[str, ...]  # of all strategies, sorted
    baseline: str
    algorithms: int
    has_rows: bool  # or else tallies
    sees: Callable[[], bool]
    damaged: set[str] = field(default_factory=set)  # as far as reading has found

    @abstractmethod
    def windows(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        """Tables that each hold all the rows there are of up to WINDOW instances."""

    @abstractmethod
    def tallies(self) -> Iterator[tuple[dict[str, Any], Collection[str]]]:
        """Stored ones in rising order, each with the strategies for which it stands."""

    @abstractmethod
    def own_instances(self, cell: Cell, key: int, indices: Ints) -> dict[str, Floats]:
        """What the user's family drew for these rising indices."""

    @property
    def drawable(self) -> Cell:
        """Its instances can be drawn without the user's code."""
        return made_by(self.cell, self.own_instances)

    def job(self, verb: str, work: Callable[[], Result], seconds_each: float) -> Job[Result]:
        name = f"{verb} instances {self.start} to {self.stop - 1} of cell {self.cell.label}"
        return Job(name, work, self.sees, seconds_each * (self.stop - self.start))


def piece_size(study: Study, unit: int) -> int:
    """In instances: enough that the driver's part is small, in whole units where rows are kept."""
    share = 1 << (study.total // MOST_PIECES).bit_length()
    if study.keep == "summary":
        return PART * max(-(-unit // PART), share // PART, 32)
    wanted = max(ROWS_PER_PIECE // len(study.strategies), share)
    return unit * min(max(wanted // unit, 1), 256)


def piece_fields(
    manifest: Provenance, cell: Cell, start: int, stop: int, with_given: bool
) -> dict[str, Any]:
    return {
        "cell": only(
            replace(cell, _settles_cuts=manifest.algorithms >= 3),
            start,
            stop if with_given else start,
        ),
        "start": start,
        "stop": stop,
        "names": tuple(sorted(manifest.study.strategies)),
        "baseline": manifest.baselines[cell.label],
        "algorithms": manifest.algorithms,
        "has_rows": manifest.study.keep == "rows",
    }
