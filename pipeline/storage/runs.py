"""Reads a run's folder, believing no shard whose checksum fails."""

import heapq
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from numbers import Integral
from operator import itemgetter
from typing import TypeAlias, TypeVar

import numpy as np
import pyarrow as pa

from ssclass.pipeline.display.messages import located, short_name
from ssclass.pipeline.inputs.parsing import parse_object
from ssclass.pipeline.storage import parquet
from ssclass.pipeline.storage.folder import Folder, is_bookkeeping
from ssclass.pipeline.storage.releases import Release
from ssclass.pipeline.storage.shards import Contents, ShardFile
from ssclass.schemas.errors import InputError, RunError, quote, unknown
from ssclass.schemas.grid import Cell
from ssclass.schemas.instance import Instance
from ssclass.schemas.manifest import MANIFEST, Block, Manifest, Shard
from ssclass.schemas.paths import Place
from ssclass.schemas.release import RELEASE
from ssclass.workers import generate
from ssclass.workers.batch import Floats, Ints

_READERS = 4
Item = TypeVar("Item")
Result = TypeVar("Result")


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item]
) -> Iterator[tuple[Item, Result]]:
    """Each item with its result, in order, with only a few in memory."""
    ahead: deque[Future[tuple[Item, Result]]] = deque()
    with ThreadPoolExecutor(_READERS) as pool:
        for item in items:
            ahead.append(pool.submit(lambda each: (each, function(each)), item))
            if len(ahead) > _READERS:
                yield ahead.popleft().result()
        yield from (future.result() for future in ahead)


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


@dataclass
class Run:
    folder: Folder
    manifest: Manifest
    damaged: set[str] = field(default_factory=set)  # as far as reading has found

    @cached_property
    def files(self) -> set[str]:
        return self.folder.files("results")

    @cached_property
    def _blocks(self) -> dict[str, list[Block]]:
        blocks = defaultdict(list)
        for block in self.manifest.blocks:
            blocks[block.cell].append(block)
        return blocks

    def _read(self, shard: Shard) -> Contents | None:
        if shard.path not in self.files:
            return None
        if not (found := ShardFile.of(self.manifest, shard, self.folder).read()):
            self.damaged.add(shard.path)
        return found

    def status(self) -> Status:
        """Reads every shard."""
        others, count, rows, missing, present = set(self.files), 0, 0, [], []
        for shard in self.manifest.shards():
            count, rows = count + 1, rows + shard.rows
            if (path := shard.path) in others:
                others.remove(path)
                present.append(shard)
            else:
                missing.append(path)
        done = 0
        for shard, found in in_threads(self._read, present):
            done += found.rows if found else 0
            missing += [shard.path] if found and found.stale else []
        others = {name for name in others if name.endswith(".parquet") and not is_bookkeeping(name)}
        damaged, unexpected = tuple(sorted(self.damaged)), tuple(sorted(others))
        return Status(str(self.folder), count, rows, done, tuple(missing), damaged, unexpected)

    def windows(self, cell: Cell, columns: Sequence[str]) -> Iterator[pa.Table]:
        """A cell's rows, in tables that each hold all there is on up to WINDOW instances."""
        streams = [self._row_groups(block, columns) for block in self._blocks[cell.label]]
        for _, parts in groupby(heapq.merge(*streams, key=itemgetter(0)), itemgetter(0)):
            yield pa.concat_tables(table for _, table in parts)

    def _row_groups(self, block: Block, columns: Sequence[str]) -> Iterator[tuple[int, pa.Table]]:
        for shard in block.shards():
            if found := self._read(shard):
                yield from found.row_groups(columns)

    def own_instances(self, cell: Cell, _: int, indices: Ints) -> dict[str, Floats]:
        """What the user's family drew for these rising indices."""
        parts, left = [], indices
        for block in self._blocks[cell.label]:
            size = block.shard_size
            inside = left[(left >= block.start) & (left < block.stop)]
            for first in (np.unique(inside // size) * size).tolist():
                span = max(first, block.start), min(first + size, block.stop)
                shard = Shard(cell.label, block.strategies, *span)
                if (
                    table := ShardFile.of(self.manifest, shard, self.folder).instances()
                ) is not None:
                    is_here = (left >= shard.start) & (left < shard.stop)
                    parts.append(table.take(left[is_here] - shard.start))
                    left = left[~is_here]
        if len(left):
            raise RunError(
                f"{self.folder} lacks instance {left[0]} of cell {cell.label}; run the study again"
            )
        return parquet.own_arrays(cell, pa.concat_tables(parts).sort_by("instance"))


Source: TypeAlias = Run | Release


def open_source(location: Place) -> Source:
    folder = Folder.at(location)
    if manifest := read_manifest(folder):
        return Run(folder, manifest)
    if RELEASE in folder.files(recursive=False):
        return Release.at(folder)
    raise InputError(f"{folder} is not a run: it has no {MANIFEST}. Name the --out of a run")


def readable(source: Source, cell: Cell) -> Cell:
    """One whose instances can be drawn without the user's code."""
    return replace(cell, _maker=source.own_instances)


def open_run(location: Place) -> Run:
    if isinstance(found := open_source(location), Release):
        raise InputError(f"{found.folder} is a release, not a run; ssclass verify checks it")
    return found


def status(location: Place) -> Status:
    """Checks every shard of a run: what is done, missing or damaged."""
    return open_run(location).status()


def show(location: Place, *, cell: str | None = None, instance: int) -> Instance:
    """One instance of a run or release. `cell` is its label, unless there is only one."""
    study = (source := open_source(location)).manifest.study
    cells = {k: c for c in study.cells for k in (c.label.replace(" ", ""), short_name(c.label))}
    found = (
        cells.get(str(cell or "").replace(" ", "")) if cell or study.cells[1:] else study.cells[0]
    )
    if found is None:
        labels = [each.label for each in study.cells]
        problem = unknown("cell", str(cell or ""), labels, separator="\n  ")
        raise InputError(
            problem if cell else f"name a --cell. {problem[problem.index('Choose') :]}"
        )
    if not isinstance(instance, Integral) or not 0 <= instance < study.size(found):
        last = study.size(found) - 1
        raise InputError(f"instance {quote(instance)} is not in the cell; choose from 0 to {last}")
    return generate.one(readable(source, found), study.seed, instance)
