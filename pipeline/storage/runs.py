"""Reads a run's folder, believing no shard whose checksum fails."""

import hashlib
import heapq
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from ssclass.pipeline.cluster.pool import Job, Pool
from ssclass.pipeline.display.messages import located
from ssclass.pipeline.inputs.parsing import parse_object
from ssclass.pipeline.storage import parquet
from ssclass.pipeline.storage.folder import Folder, is_bookkeeping
from ssclass.pipeline.storage.pieces import Piece, piece_fields, piece_size
from ssclass.pipeline.storage.shards import Contents, ShardFile
from ssclass.schemas.errors import RunError
from ssclass.schemas.grid import Cell
from ssclass.schemas.manifest import MANIFEST, Block, Manifest, Shard
from ssclass.workers.batch import Floats, Ints

_SECONDS_PER_FILE, _SECONDS_PER_ROW = 2e-4, 2e-8  # to read and to hash


@dataclass(frozen=True)
class Status:
    """What a run's folder holds. Files are named from the folder."""

    location: str
    shards: int
    rows: int
    rows_done: int
    missing: tuple[str, ...] = field(default=(), repr=False)
    damaged: tuple[str, ...] = ()
    unexpected: tuple[str, ...] = ()  # Parquet files under results/ that are not the run's
    summary: pl.DataFrame | None = field(default=None, repr=False, compare=False)  # if asked for

    @property
    def complete(self) -> bool:
        return not (self.missing or self.damaged or self.unexpected)

    def __fspath__(self) -> str:
        """A status stands for its run wherever a location is asked for."""
        return self.location


def read_manifest(folder: Folder) -> Manifest | None:
    if MANIFEST not in folder.files(recursive=False):
        return None
    with located(f"{folder}/{MANIFEST}"):
        return Manifest(**parse_object(folder.read(MANIFEST) or b""))


@dataclass(kw_only=True)
class _RunPiece(Piece):
    blocks: list[list[ShardFile]]
    present: set[str]
    _drawn: tuple[Shard, pa.Table | None] | None = None  # the last that was read

    def _contents(self, files: Sequence[ShardFile]) -> Iterator[Contents]:
        for file in (file for file in files if file.shard.path in self.present):
            if found := file.read():
                yield found
            else:
                self.damaged.add(file.shard.path)

    def windows(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        def row_groups(files: Sequence[ShardFile]) -> Iterator[tuple[int, pa.Table]]:
            for found in self._contents(files):
                yield from found.row_groups(columns, self.start, self.stop)

        merged = heapq.merge(*map(row_groups, self.blocks), key=itemgetter(0))
        for _, parts in groupby(merged, itemgetter(0)):
            yield pa.concat_tables(table for _, table in parts)

    def tallies(self) -> Iterator[tuple[dict[str, Any], Collection[str]]]:
        for found in self._contents([file for files in self.blocks for file in files]):
            rows = found.table().to_pylist() if found.good else ()
            yield from ((row, found.good) for row in rows if self.start <= row["start"] < self.stop)

    def own_instances(self, cell: Cell, key: int, indices: Ints) -> dict[str, Floats]:
        parts, left = [], indices
        for file in (file for files in self.blocks for file in files):
            if ((left >= file.shard.start) & (left < file.shard.stop)).any():
                if not self._drawn or self._drawn[0] != file.shard:
                    self._drawn = file.shard, file.instances()
                if (table := self._drawn[1]) is not None:
                    stored = table["instance"].to_numpy()
                    parts.append(table.filter(np.isin(stored, left)))
                    left = left[~np.isin(left, stored)]
        if len(left):
            fix = (
                "run the study again" if self.has_rows else 'keep = "summary" stores only the worst'
            )
            raise RunError(f"the run lacks instance {left[0]} of cell {cell.label}; {fix}")
        return parquet.own_arrays(cell, pa.concat_tables(parts).sort_by("instance"))


def _check(
    files: Sequence[ShardFile], extract: Callable[[Iterator[Contents]], Any]
) -> tuple[int, list[str], list[str], Any]:
    """The rows that stand, the stale and the damaged files, and an extract of the whole ones."""
    done, stale, damaged = 0, list[str](), list[str]()

    def whole() -> Iterator[Contents]:
        nonlocal done
        for file in files:
            found = file.read()
            done += found.rows if found else 0
            if found and not found.stale:
                yield found
            else:
                (stale if found else damaged).append(file.shard.path)

    extracted = extract(whole())
    return done, stale, damaged, extracted


def _count(contents: Iterator[Contents]) -> int:
    return sum(1 for _ in contents)


@dataclass
class Run:
    folder: Folder
    manifest: Manifest
    pool: Pool = field(default_factory=Pool)
    damaged: set[str] = field(default_factory=set)  # as far as reading has found

    @cached_property
    def files(self) -> set[str]:
        return self.folder.files(self.manifest.under)

    @cached_property
    def sees(self) -> Callable[[], bool]:
        data = self.folder.read(MANIFEST) or b""
        return partial(self.folder.has, MANIFEST, hashlib.sha256(data).hexdigest())

    @cached_property
    def _blocks(self) -> dict[str, list[Block]]:
        blocks = defaultdict(list)
        for block in self.manifest.blocks:
            blocks[block.cell].append(block)
        return blocks

    def piece_size(self, cell: Cell) -> int:
        sizes = (min(b.shard_size, b.stop) for b in self._blocks[cell.label])
        return piece_size(self.manifest.study, max(sizes, default=1))

    def piece(self, cell: Cell, start: int, stop: int, *, with_given: bool = False) -> Piece:
        manifest = self.manifest
        shards = [
            [*block.shards(manifest.under, start, stop)] for block in self._blocks[cell.label]
        ]
        present = {shard.path for some in shards for shard in some} & self.files
        return _RunPiece(
            **piece_fields(manifest, cell, start, stop, with_given),
            sees=self.sees,
            blocks=[[ShardFile.of(manifest, s, self.folder) for s in some] for some in shards],
            present=present,
        )

    def status(
        self,
        extract: Callable[[str], Callable[[Iterator[Contents]], Any]] = lambda _: _count,
        collect: Callable[[Any], object] = bool,
        seconds_per_row: float = 0,
    ) -> Status:
        """Reads every shard. What `extract` gives for a cell's label is called, in a task, on
        some of that cell's whole shards; `collect` gets the result.
        """
        others, count, rows, missing, present = set(self.files), 0, 0, [], []
        for shard in self.manifest.shards():
            count, rows = count + 1, rows + shard.rows
            if (path := shard.path) in others:
                others.remove(path)
                present.append(shard)
            else:
                missing.append(path)

        def seconds(shards: Sequence[Shard]) -> float:
            if self.manifest.study.keep == "summary":
                return len(shards) * (_SECONDS_PER_FILE + 1e5 * seconds_per_row)
            each = _SECONDS_PER_ROW + seconds_per_row
            return sum(_SECONDS_PER_FILE + shard.rows * each for shard in shards)

        def jobs() -> Iterator[Job[Any]]:
            for cell, group in groupby(present, lambda shard: shard.cell):
                shards = list(group)
                size = shards[0].stop - shards[0].start
                step = min(piece_size(self.manifest.study, size) // size, 256)
                for some in (shards[at : at + step] for at in range(0, len(shards), step)):
                    files = [ShardFile.of(self.manifest, shard, self.folder) for shard in some]
                    work = partial(_check, files, extract(cell))
                    yield Job(f"checking shards of cell {cell}", work, self.sees, seconds(some))

        done = 0
        for good, stale, damaged, extracted in self.pool.map(jobs(), seconds(present)):
            done += good
            missing += stale
            self.damaged.update(damaged)
            collect(extracted)
        others = {name for name in others if name.endswith(".parquet") and not is_bookkeeping(name)}
        ends = tuple(missing), tuple(sorted(self.damaged)), tuple(sorted(others))
        return Status(str(self.folder), count, rows, done, *ends)
