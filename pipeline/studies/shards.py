"""The task that computes one shard, and writes its file."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ssclass.pipeline.display.messages import show_command
from ssclass.pipeline.plans.plan import CellPlan
from ssclass.pipeline.storage import parquet, result_tables
from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.instance_tables import list_table
from ssclass.pipeline.storage.shards import ShardFile
from ssclass.pipeline.tallies import records
from ssclass.pipeline.tallies.tally import Query, Tallies, merge, only_distributions, tally
from ssclass.schemas.manifest import family_part, spans
from ssclass.schemas.results import VARYING, WINDOW
from ssclass.schemas.tallies import PART, WORST
from ssclass.workers.batch import Floats, Ints
from ssclass.workers.functions.function import FunctionError
from ssclass.workers.method import Kept, Method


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
class _OwnDraws:
    """What a user's family drew for a whole shard. It is drawn once, and stored with the rows."""

    indices: Ints
    arrays: Mapping[str, Floats]

    def __call__(self, indices: Ints) -> Mapping[str, Floats]:
        return {key: array[indices - self.indices[0]] for key, array in self.arrays.items()}


@dataclass(frozen=True)
class ShardJob:
    """Computes a shard. Its result is what it adds to the closing summary, if one is wanted."""

    file: ShardFile
    recipe: Recipe
    wants_totals: bool

    def run(self) -> Tallies:
        """Computes the shard and writes its files."""
        return self._compute(self.file.folder.write, self._kept())

    def hand_over(self) -> Callable[[], Tallies]:
        """Computes the shard, and leaves the writing to the driver."""
        files: dict[str, bytes] = {}
        totals = self._compute(files.__setitem__, kept=None)
        return partial(_write_all, self.file.folder, files, totals)

    def _compute(self, write: Callable[[str, bytes], None], kept: Kept | None) -> Tallies:
        shard = self.file.shard
        cell = self.recipe.cell
        drawn = None
        if cell.population.own_draws:
            indices = np.arange(shard.start, shard.stop)
            drawn = _OwnDraws(indices, cell.population.own_draws(indices))
            cell = replace(cell, population=cell.population.drawn_by(drawn))

        totals: Tallies = {}
        named = {shard.start}
        try:
            data = parquet.sealed(self._tables(cell, kept, totals, named), self.file.identity)
        except FunctionError as error:
            if drawn:  # so that the instance to blame can be shown
                write(shard.instances_path, self._instances_file(drawn, drawn.indices))
            command = show_command(str(self.file.folder), shard.cell, error.index or 0)
            raise FunctionError(f"{error}\nThe instance: {command}") from None
        if drawn:
            to_keep = drawn.indices if cell.has_rows else np.array(sorted(named))
            write(shard.instances_path, self._instances_file(drawn, to_keep))
        write(shard.path, data)
        return totals

    def _tables(
        self, cell: CellPlan, kept: Kept | None, totals: Tallies, named: set[int]
    ) -> Iterator[pa.Table]:
        """Yields the row groups, and meanwhile fills `totals` and the `named` instances."""
        shard = self.file.shard
        recipe = replace(self.recipe, cell=cell)
        for table, tallies in recipe.row_groups(
            shard.start, shard.stop, kept, wants_tallies=self.wants_totals
        ):
            named.update(records.named_instances(tallies.values()))
            if self.wants_totals:
                merge(totals, only_distributions(tallies))
            yield table

    def _instances_file(self, drawn: _OwnDraws, indices: Ints) -> bytes:
        table = list_table(indices, drawn(indices))
        return parquet.sealed([table], str(self.file.instances_identity))

    def _kept(self) -> Kept | None:
        """Returns what the file has from before a part was redone."""
        cell = self.recipe.cell
        old = self.file.read() if self.file.earlier and cell.has_rows else None
        if old is None or family_part(cell.parameters.family) in old.stale:
            return None
        results = result_tables.from_table(cell, old.table(VARYING), self.recipe.method.names)
        return Kept(results, old.stale)


def _write_all(folder: Folder, files: Mapping[str, bytes], totals: Tallies) -> Tallies:
    for path, data in files.items():
        folder.write(path, data)
    return totals
