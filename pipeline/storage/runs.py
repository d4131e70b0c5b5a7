"""Reads a run's folder, believing no shard whose checksum fails."""

import hashlib
import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import chain, groupby
from operator import attrgetter

import numpy as np
import pyarrow as pa

from ssclass.pipeline.cluster.engine import Engine
from ssclass.pipeline.display.messages import located
from ssclass.pipeline.inputs.parsing import parse_object
from ssclass.pipeline.plans.plan import CellPlan, Plan, plan_of
from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.pieces import Piece, StoredTally, piece_size
from ssclass.pipeline.storage.shards import Contents, RowGroup, ShardFile
from ssclass.pipeline.storage.tables.instance_tables import own_arrays
from ssclass.schemas.errors import RunError
from ssclass.schemas.stored.manifest import MANIFEST, Block, Manifest, Shard
from ssclass.workers.batch import Floats, Ints


def read_manifest(folder: Folder) -> Manifest | None:
    """Returns the folder's manifest, if it has one."""
    if MANIFEST not in folder.files(recursive=False):
        return None
    with located(f"{folder}/{MANIFEST}"):
        return Manifest(**parse_object(folder.read(MANIFEST) or b""))


@dataclass(kw_only=True)
class _RunPiece(Piece):
    blocks: list[list[ShardFile]]  # a run that has gained strategies has rows in several
    present: set[str]
    _last_drawn: tuple[Shard, pa.Table | None] | None = None

    def _contents(self, files: Iterable[ShardFile]) -> Iterator[Contents]:
        for file in files:
            if file.shard.path not in self.present:
                continue
            if contents := file.read():
                yield contents
            else:
                self.damaged.add(file.shard.path)

    def windows(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        def row_groups(files: Sequence[ShardFile]) -> Iterator[RowGroup]:
            for contents in self._contents(files):
                yield from contents.row_groups(columns, self.start, self.stop)

        merged = heapq.merge(*map(row_groups, self.blocks), key=attrgetter("window"))
        for _, groups in groupby(merged, attrgetter("window")):
            yield pa.concat_tables(group.rows for group in groups)

    def tallies(self) -> Iterator[StoredTally]:
        for contents in self._contents(chain(*self.blocks)):
            if not contents.good:
                continue
            for row in contents.table().to_pylist():
                if self.start <= row["start"] < self.stop:
                    yield StoredTally(row, contents.good)

    def _drawn_for(self, file: ShardFile) -> pa.Table | None:
        if not self._last_drawn or self._last_drawn[0] != file.shard:
            self._last_drawn = (file.shard, file.instances())
        return self._last_drawn[1]

    def own_draws(self, indices: Ints) -> dict[str, Floats]:
        tables = []
        lacking = indices
        for file in chain(*self.blocks):
            is_there = (lacking >= file.shard.start) & (lacking < file.shard.stop)
            table = self._drawn_for(file) if is_there.any() else None
            if table is not None:
                stored = table["instance"].to_numpy()
                tables.append(table.filter(np.isin(stored, lacking)))
                lacking = lacking[~np.isin(lacking, stored)]
        if len(lacking):
            fix = "run the study again"
            if not self.cell.has_rows:
                fix = 'with keep = "summary", it stores only the worst instances'
            raise RunError(f"the run lacks instance {lacking[0]} of cell {self.cell.label}; {fix}")
        return own_arrays(self.cell.population, pa.concat_tables(tables).sort_by("instance"))


@dataclass
class Run:
    """A run's folder, opened for reading."""

    folder: Folder
    manifest: Manifest
    engine: Engine = field(default_factory=Engine)
    damaged: set[str] = field(default_factory=set)  # the files that reading has found to be so
    selection: Plan | None = None  # if only a part is to be read

    @cached_property
    def whole_plan(self) -> Plan:
        """The run's plan, without any user's code."""
        return plan_of(self.manifest)

    @property
    def plan(self) -> Plan:
        """The plan of what is to be read."""
        return self.selection or self.whole_plan

    @cached_property
    def files(self) -> set[str]:
        """The files that lie where the shards belong."""
        return self.folder.files(self.manifest.under)

    @cached_property
    def can_reach_storage(self) -> Callable[[], bool]:
        """Tells a worker whether it can see this very run."""
        data = self.folder.read(MANIFEST) or b""
        return partial(self.folder.has, MANIFEST, hashlib.sha256(data).hexdigest())

    @cached_property
    def _blocks(self) -> dict[str, list[Block]]:
        blocks = defaultdict(list)
        for block in self.manifest.blocks:
            blocks[block.cell].append(block)
        return blocks

    def file(self, shard: Shard) -> ShardFile:
        """Returns a shard's file, which need not exist."""
        return ShardFile.of(self.manifest, shard, self.folder)

    def first_stored(self, cell: CellPlan, name: str) -> Shard | None:
        """Returns a cell's first shard that has a file and is meant to hold this strategy."""
        for block in self._blocks[cell.label]:
            if name in block.strategies and self.files:
                for shard in block.shards(self.manifest.under):
                    if shard.path in self.files:
                        return shard
        return None

    def piece_size(self, cell: CellPlan) -> int:
        """Returns how many instances a task should read."""
        sizes = (min(block.shard_size, block.stop) for block in self._blocks[cell.label])
        return piece_size(self.plan, max(sizes, default=1))

    def piece(self, cell: CellPlan, start: int, stop: int, *, with_given: bool = False) -> Piece:
        """Returns a range of a cell's instances."""
        blocks = [
            [self.file(shard) for shard in block.shards(self.manifest.under, start, stop)]
            for block in self._blocks[cell.label]
        ]
        return _RunPiece(
            cell=cell.part(start, stop if with_given else start),
            start=start,
            stop=stop,
            can_reach_storage=self.can_reach_storage,
            blocks=blocks,
            present={file.shard.path for file in chain(*blocks)} & self.files,
        )
