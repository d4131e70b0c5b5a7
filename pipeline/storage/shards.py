"""One shard's files, and how far they can be believed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import pyarrow as pa
import pyarrow.compute as pc

from ssclass.pipeline.storage import parquet
from ssclass.pipeline.storage.folder import Folder
from ssclass.schemas.limits import MAX_INSTANCES
from ssclass.schemas.manifest import Manifest, Shard, spans
from ssclass.schemas.results import WINDOW


@dataclass(frozen=True)
class Contents:
    shard: Shard
    data: bytes
    stale: frozenset[str]  # the parts that are being redone, and have not been here yet
    good: tuple[str, ...]  # the strategies whose rows stand

    @property
    def rows(self) -> int:
        return (self.shard.stop - self.shard.start) * len(self.good)

    def table(self, columns: Sequence[str] | None = None) -> pa.Table:
        """All that it holds, stale or not."""
        return parquet.reader(pa.BufferReader(self.data)).read(columns, use_threads=False)

    def row_groups(
        self, columns: Sequence[str], start: int = 0, stop: int = MAX_INSTANCES
    ) -> Iterator[tuple[int, pa.Table]]:
        """The rows that stand of these instances, with the number of their window."""
        file, shard = parquet.reader(pa.BufferReader(self.data)), self.shard
        for index, (first, end) in enumerate(spans(shard.start, shard.stop, WINDOW)):
            low, high = (max(first, start) - first, min(end, stop) - first)
            if low < high and self.good:
                table = file.read_row_group(index, columns, use_threads=False)
                table = table[low * len(shard.strategies) : high * len(shard.strategies)]
                if self.stale:
                    table = table.filter(pc.is_in(table["strategy"], pa.array(self.good)))
                yield first // WINDOW, table


@dataclass(frozen=True)
class ShardFile:
    """All that a task needs of the manifest."""

    shard: Shard
    folder: Folder
    identity: str
    earlier: tuple[tuple[str, frozenset[str]], ...]  # identities, and the parts changed since
    instances_identity: str | None  # if a user's family draws them
    shared: frozenset[str]  # the parts on which every row depends

    @classmethod
    def of(cls, manifest: Manifest, shard: Shard, folder: Folder) -> Self:
        parts, now = manifest.parts(shard), manifest.stamps
        earlier = tuple(
            (manifest.identity(shard, was), frozenset(p for p in parts if was.get(p) != now.get(p)))
            for was in manifest.earlier
        )
        shared = parts[len(shard.strategies) :]
        drawn = manifest.instances_identity(shard) if len(shared) > 1 else None
        identity = manifest.identity(shard)
        return cls(shard, folder, identity, earlier, drawn, frozenset(shared))

    def instances(self) -> pa.Table | None:
        data = self.folder.read(self.shard.instances_path)
        if data and parquet.is_intact(data, str(self.instances_identity)):
            return parquet.reader(pa.BufferReader(data)).read(use_threads=False)
        return None

    def read(self) -> Contents | None:
        """None if it is missing or damaged."""
        data = self.folder.read(self.shard.path) or b""
        for identity, stale in (self.identity, frozenset[str]()), *self.earlier:
            if parquet.is_intact(data, identity):
                names = () if stale & self.shared else self.shard.strategies
                good = tuple(name for name in names if name not in stale)
                if good and self.instances_identity and self.instances() is None:
                    return None
                return Contents(self.shard, data, stale, good)
        return None
