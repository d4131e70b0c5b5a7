"""The task that computes one shard, and writes its file."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ssclass.pipeline.display.messages import show_command
from ssclass.pipeline.plans.plan import CellPlan
from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.pieces import Piece
from ssclass.pipeline.storage.shards import ShardFile
from ssclass.pipeline.storage.tables import parquet, result_tables
from ssclass.pipeline.storage.tables.instance_tables import own_arrays
from ssclass.pipeline.tallies import records
from ssclass.pipeline.tallies.tally import Query, Tallies, merge, only_distributions, tally
from ssclass.schemas.errors import RunError
from ssclass.schemas.stored.manifest import family_part, spans
from ssclass.schemas.stored.results import VARYING, WINDOW
from ssclass.schemas.stored.tallies import PART, WORST
from ssclass.workers.batch import Floats, Ints
from ssclass.workers.functions.function import FunctionError
from ssclass.workers.method import Kept, Method
from ssclass.workers.results import joined


class Computed(NamedTuple):
    """One row group of a shard's file, and the tallies of its instances if they were wanted."""

    table: pa.Table
    tallies: Tallies


@dataclass(frozen=True)
class Recipe:
    """How a cell's instances become what a file holds."""

    cell: CellPlan
    method: Method

    def row_groups(
        self, start: int, stop: int, kept: Kept | None = None, *, wants_tallies: bool = False
    ) -> Iterator[Computed]:
        """Yields the rows of each window, or else a stored tally for each part."""
        if self.cell.has_rows:
            for low, high in spans(start, stop, WINDOW):
                yield self._rows(low, high, kept, wants_tallies)
        else:
            for low, high in spans(start, stop, PART):
                yield self._tally(low, high)

    def _rows(self, start: int, stop: int, kept: Kept | None, wants_tallies: bool) -> Computed:
        results = self.method.compute(self.cell.population, np.arange(start, stop), kept)
        tallies = tally(Query(), self.cell, results) if wants_tallies else {}
        return Computed(result_tables.to_table(self.cell, results), tallies)

    def _tally(self, start: int, stop: int) -> Computed:
        query = Query.of_all(self.method.names, WORST)
        tallies: Tallies = {}
        for low, high in spans(start, stop, WINDOW):
            results = self.method.compute(self.cell.population, np.arange(low, high))
            merge(tallies, tally(query, self.cell, results))
        return Computed(records.encode(self.cell, start, stop, tallies), tallies)


@dataclass(frozen=True)
class _OwnInstances:
    """A whole shard's numbers from a user's family or table."""

    indices: Ints
    arrays: Mapping[str, Floats]

    def __call__(self, indices: Ints) -> Mapping[str, Floats]:
        return {key: array[indices - self.indices[0]] for key, array in self.arrays.items()}


@dataclass
class _Gathered:
    """What is kept of a shard's row groups, each of which is dropped once it is written."""

    named: set[int]  # the instances that its tallies point to
    totals: Tallies = field(default_factory=dict)

    def take_table(self, computed: Computed) -> pa.Table:
        self.named |= records.named_instances(computed.tallies.values())
        merge(self.totals, only_distributions(computed.tallies))
        return computed.table


@dataclass(frozen=True)
class ShardJob:
    """Computes a shard. Its result is what it adds to the closing summary, if one is wanted."""

    file: ShardFile
    recipe: Recipe
    wants_totals: bool
    source: Piece | None = None  # the same instances in a run or a release that is extended

    def run(self) -> Tallies:
        """Computes the shard and writes its files."""
        if self.source and not self.recipe.cell.has_rows:
            return self._copy_tallies(self.source)
        return self._compute(self.file.folder.write, self._kept())

    def hand_over(self) -> Callable[[], Tallies]:
        """Computes the shard, and leaves the writing to the driver."""
        files: dict[str, bytes] = {}
        totals = self._compute(files.__setitem__, kept=None)
        return partial(_write_all, self.file.folder, files, totals)

    def _compute(self, write: Callable[[str, bytes], None], kept: Kept | None) -> Tallies:
        shard = self.file.shard
        cell = self.recipe.cell
        own = self._own_instances()
        if own:
            cell = replace(cell, population=cell.population.drawn_by(own))
        drawn = own if cell.has_family or self.source else None

        def store(indices: Ints) -> None:
            assert drawn
            write(shard.instances_path, self.file.sealed_instances(indices, drawn(indices)))

        computed = replace(self.recipe, cell=cell).row_groups(
            shard.start, shard.stop, kept, wants_tallies=self.wants_totals
        )
        gathered = _Gathered(named={shard.start})
        try:
            data = parquet.sealed(map(gathered.take_table, computed), self.file.identity)
        except FunctionError as error:
            if drawn:  # so that the instance to blame can be shown
                store(drawn.indices)
            command = show_command(str(self.file.folder), shard.cell, error.index or 0)
            raise FunctionError(f"{error}\nThe instance: {command}") from None
        if drawn:
            store(drawn.indices if cell.has_rows else np.array(sorted(gathered.named)))
        write(shard.path, data)
        return gathered.totals if self.wants_totals else {}

    def _copy_tallies(self, source: Piece) -> Tallies:
        """Takes over the shard from a source that kept only a summary."""
        shard = self.file.shard
        cell = self.recipe.cell
        gathered = _Gathered(named={shard.start})
        data = parquet.sealed(map(gathered.take_table, _tallies_of(source)), self.file.identity)
        if cell.population.own_keys:
            indices = np.array(sorted(gathered.named))
            if cell.parameters.table:
                indices = np.arange(shard.start, shard.stop)
            draws = cell.population.own_draws or source.own_draws
            instances = self.file.sealed_instances(indices, draws(indices))
            self.file.folder.write(shard.instances_path, instances)
        self.file.folder.write(shard.path, data)
        return gathered.totals if self.wants_totals else {}

    def _own_instances(self) -> _OwnInstances | None:
        """Draws those of a user's family, or reads those of a table, which the driver stored."""
        shard = self.file.shard
        population = self.recipe.cell.population
        if not population.own_keys:
            return None
        indices = np.arange(shard.start, shard.stop)
        if self.source:
            return _OwnInstances(indices, self.source.own_draws(indices))
        if population.own_draws:
            return _OwnInstances(indices, population.own_draws(indices))
        table = self.file.instances()
        if table is None:
            raise RunError(f"{shard.instances_path} is damaged or lost; run the study again")
        return _OwnInstances(indices, own_arrays(population, table))

    def _kept(self) -> Kept | None:
        """Returns what the file has from before a part was redone, or else what the source has."""
        cell = self.recipe.cell
        old = self.file.read() if self.file.earlier and cell.has_rows else None
        if old is None and self.source:
            return _taken_over(self.source, self.recipe.method.names)
        if old is None or family_part(cell.parameters.family) in old.stale:
            return None
        results = result_tables.from_table(cell, old.table(VARYING), self.recipe.method.names)
        return Kept(results, old.stale)


def _lacking(source: Piece) -> RunError:
    return RunError(
        f"the source lacks some results for instances {source.start} to {source.stop - 1} of cell "
        f"{source.cell.label}; check it with ssclass verify, or with ssclass status if it is a run"
    )


def _taken_over(source: Piece, names: Sequence[str]) -> Kept:
    """Returns a source's results in the columns of these strategies. Those it lacks are stale."""
    windows = [result_tables.from_table(source.cell, rows) for rows in source.windows(VARYING)]
    if not windows:
        raise _lacking(source)
    results = joined(windows)
    indices = np.arange(source.start, source.stop)
    if not (np.array_equal(results.indices, indices) and results.is_present.all()):
        raise _lacking(source)
    return Kept(results.as_columns_of(names), set(names) - set(results.names))


def _tallies_of(source: Piece) -> Iterator[Computed]:
    rows = 0
    for start, stop, tallies in source.tallies_by_part():
        rows += sum(ratios.rows for each in tallies.values() for ratios in each.ratios.values())
        yield Computed(records.encode(source.cell, start, stop, tallies), tallies)
    if rows != (source.stop - source.start) * len(source.cell.names):
        raise _lacking(source)


def _write_all(folder: Folder, files: Mapping[str, bytes], totals: Tallies) -> Tallies:
    for path, data in files.items():
        folder.write(path, data)
    return totals
