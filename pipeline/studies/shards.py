"""The task that computes one shard, and writes its file."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from ssclass.pipeline.analysis import records
from ssclass.pipeline.analysis.tallies import Query, Tallies, Tally, merge, tally
from ssclass.pipeline.display.messages import show_command
from ssclass.pipeline.storage import parquet
from ssclass.pipeline.storage.lock import is_seen
from ssclass.pipeline.storage.shards import Contents, ShardFile
from ssclass.schemas.grid import Cell, made_by
from ssclass.schemas.manifest import Shard, family_part, spans
from ssclass.schemas.results import WINDOW, results_schema
from ssclass.schemas.tallies import PART, WORST
from ssclass.workers.batch import Floats, Ints
from ssclass.workers.shard import Kept, Method, compute
from ssclass.workers.strategies.own import StrategyError


@dataclass(frozen=True)
class Recipe:
    """How a cell's instances become what a file holds."""

    cell: Cell
    seed: int
    method: Method
    algorithms: int
    has_rows: bool

    def tables(
        self, start: int, stop: int, totals: Tallies | None = None, kept: Kept | None = None
    ) -> Iterator[tuple[pa.Table, Tallies]]:
        """Rows by window, or else tallies by part. The distributions are added to any `totals`."""
        method, columns = self.method, results_schema(self.algorithms).names
        about = self.cell, method.names, method.baseline.name
        query = Query() if self.has_rows else Query.of_all(method.names, WORST)
        for part in spans(start, stop, WINDOW if self.has_rows else PART):
            found: Tallies = {}
            for span in spans(*part, WINDOW):
                indices = np.arange(*span)
                numbers = compute(self.cell, self.seed, method, indices, kept)
                if totals is not None or not self.has_rows:
                    merge(found, tally(query, *about, self.algorithms, indices, numbers))
            if self.has_rows:
                yield parquet.result_table(*about, indices, numbers).select(columns), found
            else:
                yield records.encode(self.cell, *part, found), found
            if totals is not None:
                merge(totals, {k: Tally(Query(), each.ratios) for k, each in found.items()})


def stored_totals(
    cell: Cell, baseline: str, algorithms: int, contents: Iterator[Contents]
) -> Tallies:
    """The distributions in some shards of one cell."""
    totals: Tallies = {}
    for each in contents:
        names = each.good
        if each.shard.under == "results":
            for _, window in each.row_groups(Query().columns):
                numbers = parquet.by_strategy(window, names)
                merge(totals, tally(Query(), cell, names, baseline, algorithms, *numbers))
        else:
            for row in each.table().to_pylist():
                merge(totals, records.decode(cell, row, names, Query()))
    return totals


def _look_up(
    drawn: Mapping[str, Floats], start: int, _: Cell, __: int, wanted: Ints
) -> Mapping[str, Floats]:
    return {key: each[wanted - start] for key, each in drawn.items()}


@dataclass(frozen=True)
class ShardJob:
    file: ShardFile
    recipe: Recipe
    token: str
    wants_totals: bool

    def __call__(self) -> tuple[Shard, dict[str, bytes], Tallies]:
        """Writes the shard's files, or returns them if this worker cannot see the folder."""
        file, recipe, shard, unwritten = self.file, self.recipe, self.file.shard, {}
        sees, cell, drawn = is_seen(file.folder, self.token), recipe.cell, dict[str, Floats]()

        def write(path: str, data: bytes) -> None:
            if sees:
                file.folder.write(path, data)
            else:
                unwritten[path] = data

        def store_instances(indices: Ints) -> None:
            table = parquet.list_table(indices, _look_up(drawn, shard.start, cell, 0, indices))
            write(shard.instances_path, parquet.sealed([table], str(file.instances_identity)))

        kept = self._kept() if sees and file.earlier and recipe.has_rows else None
        if cell._maker:
            indices = np.arange(shard.start, shard.stop)
            drawn = dict(cell._maker(cell, cell.key(recipe.seed), indices))
            recipe = replace(recipe, cell=made_by(cell, partial(_look_up, drawn, shard.start)))
        totals, named = Tallies(), {shard.start}

        def tables() -> Iterator[pa.Table]:
            wanted = totals if self.wants_totals else None
            for table, tallies in recipe.tables(shard.start, shard.stop, wanted, kept):
                named.update(records.named_instances(tallies.values()))
                yield table

        try:
            data = parquet.sealed(tables(), file.identity)
        except StrategyError as error:
            if drawn:  # so that it can be shown
                store_instances(indices)
            command = show_command(str(file.folder), shard.cell, error.index or 0)
            raise StrategyError(f"{error}\nThe instance: {command}") from None
        if drawn:
            store_instances(indices if recipe.has_rows else np.array(sorted(named)))
        write(shard.path, data)
        return shard, unwritten, totals

    def _kept(self) -> Kept | None:
        """What the file has from before a part was redone."""
        old, recipe = self.file.read(), self.recipe
        if not old or family_part(recipe.cell.family) in old.stale:
            return None
        numbers = parquet.by_strategy(old.table(parquet.VARYING), recipe.method.names)[1]
        return Kept(old.shard.start, numbers, old.stale)
