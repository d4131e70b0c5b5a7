"""Reads a release."""

import hashlib
import secrets
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import pyarrow as pa

from ssclass.pipeline.cluster.engine import Engine
from ssclass.pipeline.display.messages import located
from ssclass.pipeline.inputs.parsing import parse_object
from ssclass.pipeline.plans.plan import CellPlan, Plan, plan_of
from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.pieces import Piece, StoredTally, piece_size
from ssclass.pipeline.storage.tables.instance_tables import own_arrays
from ssclass.pipeline.storage.tables.release_tables import TableName
from ssclass.schemas.errors import RunError
from ssclass.schemas.stored.manifest import spans
from ssclass.schemas.stored.release import RELEASE, UNFINISHED, ReleaseManifest
from ssclass.schemas.stored.results import WINDOW
from ssclass.schemas.stored.tallies import PART, TALLIES
from ssclass.workers.batch import Floats, Ints


def tally_count(instances: int) -> int:
    """Returns how many tallies a release has for the first instances of a cell."""
    return -(-instances // PART)


@dataclass(frozen=True)
class Before:
    """How much of a release comes before a cell."""

    instances: int
    tallies: int


@dataclass(kw_only=True)
class ReleasePiece(Piece):
    """A piece whose rows have fixed places, since a release is complete and sorted."""

    results: TableName
    instances: TableName
    before: Before

    def row(self, instance: int) -> int:
        """Returns the place of an instance's first row."""
        return (self.before.instances + instance) * len(self.cell.names)

    def windows(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        """Yields the rows, a window at a time."""
        for start, stop in spans(self.start, self.stop, WINDOW):
            yield self.results.open().rows(self.row(start), self.row(stop), columns)

    def tallies(self) -> Iterator[StoredTally]:
        """Yields the stored tallies in rising order."""
        for part in range(self.start // PART, tally_count(self.stop)):
            at = self.before.tallies + part
            (row,) = self.results.open().rows(at, at + 1, TALLIES.names).to_pylist()
            yield StoredTally(row, self.cell.names)

    def own_draws(self, indices: Ints) -> dict[str, Floats]:
        """Returns what the user's family drew for these rising indices."""
        population = self.cell.population
        table = self.instances.open()
        first = self.before.instances + int(indices[0])
        last = self.before.instances + int(indices[-1])
        if last >= len(table):
            raise RunError(f"the release lacks instance {indices[-1]} of {population.cell.family}")
        rows = table.rows(first, last + 1, population.own_keys)
        return own_arrays(population, rows.take(indices - indices[0]))


@dataclass
class Release:
    """A release's folder, opened for reading."""

    folder: Folder
    manifest: ReleaseManifest
    engine: Engine
    can_reach_storage: Callable[[], bool]
    is_checked: bool = False  # its rows are counted elsewhere
    damaged: set[str] = field(default_factory=set)  # always empty: damage is an error here
    selection: Plan | None = None  # if only a part is to be read
    _command: str = field(default_factory=lambda: secrets.token_hex(8))

    @classmethod
    def at(cls, folder: Folder, engine: Engine) -> "Release":
        """Opens a release, and refuses one that was not finished."""
        if UNFINISHED in folder.files(recursive=False):
            raise RunError(
                f"{folder} is a release that was not finished; run ssclass release again"
            )
        data = folder.plain(RELEASE)
        with located(f"{folder}/{RELEASE}"):
            manifest = ReleaseManifest(**parse_object(data))
        can_reach_storage = partial(folder.has, RELEASE, hashlib.sha256(data).hexdigest())
        return cls(folder, manifest, engine, can_reach_storage)

    @cached_property
    def whole_plan(self) -> Plan:
        """The release's plan, without any user's code."""
        return plan_of(self.manifest)

    @property
    def plan(self) -> Plan:
        """The plan of what is to be read."""
        return self.selection or self.whole_plan

    @property
    def results(self) -> TableName:
        """The table of the rows, or else of the tallies."""
        return TableName(self.folder, self.manifest.results, self._command)

    @property
    def instances(self) -> TableName:
        """The table of the instances."""
        return TableName(self.folder, self.manifest.instances, self._command)

    @cached_property
    def before(self) -> dict[str, Before]:
        """What comes before each cell, by its label."""
        before = {}
        so_far = Before(0, 0)
        for cell in self.whole_plan.sorted_cells:
            before[cell.label] = so_far
            so_far = Before(so_far.instances + cell.size, so_far.tallies + tally_count(cell.size))
        return before

    @cached_property
    def rows(self) -> int:
        """How many rows the table of results must have."""
        plan = self.whole_plan
        if plan.has_rows:
            return plan.rows
        return sum(tally_count(cell.size) for cell in plan.cells.values())

    def piece_size(self, cell: CellPlan) -> int:
        """Returns how many instances a task should read."""
        if not self.is_checked and len(self.results.open()) != self.rows:
            raise RunError(
                f"{self.folder} lacks rows or has too many; run ssclass verify on it to see what "
                "is wrong"
            )
        return piece_size(self.plan, WINDOW)

    def piece(
        self, cell: CellPlan, start: int, stop: int, *, with_given: bool = False
    ) -> ReleasePiece:
        """Returns a range of a cell's instances."""
        return ReleasePiece(
            cell=cell.part(start, stop if with_given else start),
            start=start,
            stop=stop,
            can_reach_storage=self.can_reach_storage,
            results=self.results,
            instances=self.instances,
            before=self.before[cell.label],
        )
