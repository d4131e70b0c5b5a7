"""The task that computes one shard, and writes its file."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pyarrow as pa

from ssclass.pipeline.display.messages import show_command
from ssclass.pipeline.storage import parquet
from ssclass.pipeline.storage.lock import is_owned_by
from ssclass.pipeline.storage.shards import ShardFile
from ssclass.schemas.grid import Cell
from ssclass.schemas.manifest import Shard, family_part, spans
from ssclass.schemas.results import RESULTS, WINDOW
from ssclass.workers.batch import Floats, Ints
from ssclass.workers.shard import Kept, Method, compute
from ssclass.workers.strategies.own import StrategyError


def row_groups(
    cell: Cell,
    seed: int,
    method: Method,
    start: int,
    stop: int,
    columns: Sequence[str] = RESULTS.names,
    kept: Kept | None = None,
) -> Iterator[pa.Table]:
    for span in spans(start, stop, WINDOW):
        indices = np.arange(*span)
        numbers = compute(cell, seed, method, indices, kept)
        table = parquet.result_table(cell, method.names, method.baseline.name, indices, numbers)
        yield table.select(columns)


_sees_folder = lru_cache(maxsize=4)(is_owned_by)


@dataclass(frozen=True)
class ShardJob:
    file: ShardFile
    cell: Cell
    seed: int
    method: Method
    token: str

    def __call__(self) -> tuple[Shard, dict[str, bytes]]:
        """Writes the shard's files, or returns them if this worker cannot see the folder."""
        file, cell, shard, unwritten = self.file, self.cell, self.file.shard, {}
        sees = _sees_folder(file.folder, self.token)

        def write(path: str, data: bytes) -> None:
            if sees:
                file.folder.write(path, data)
            else:
                unwritten[path] = data

        kept = self._kept() if sees and file.earlier else None
        if cell._maker and file.instances_identity:  # first, so that a failure can be shown
            indices = np.arange(shard.start, shard.stop)
            drawn = cell._maker(cell, cell.key(self.seed), indices)
            table = parquet.list_table(indices, drawn)
            write(shard.instances_path, parquet.sealed([table], file.instances_identity))

            def look_up(_: Cell, __: int, wanted: Ints) -> Mapping[str, Floats]:
                return {key: each[wanted - shard.start] for key, each in drawn.items()}

            cell = replace(cell, _maker=look_up)
        tables = row_groups(
            cell, self.seed, self.method, shard.start, shard.stop, file.columns, kept
        )
        try:
            write(shard.path, parquet.sealed(tables, file.identity))
        except StrategyError as error:
            command = show_command(str(file.folder), shard.cell, error.index or 0)
            raise StrategyError(f"{error}\nThe instance: {command}") from None
        return shard, unwritten

    def _kept(self) -> Kept | None:
        """What the file has from before a part was redone."""
        old = self.file.read()
        if not old or family_part(self.cell.family) in old.stale:
            return None
        table = parquet.reader(pa.BufferReader(old.data)).read(parquet.VARYING, use_threads=False)
        return Kept(old.shard.start, parquet.by_strategy(table, self.method.names)[1], old.stale)
