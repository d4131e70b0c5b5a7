"""One shard's files, and how far they can be believed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import pyarrow as pa
import pyarrow.compute as pc

from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.tables import parquet
from ssclass.pipeline.storage.tables.instance_tables import list_table
from ssclass.schemas.limits import MAX_INSTANCES
from ssclass.schemas.stored.manifest import Manifest, Shard, spans
from ssclass.schemas.stored.results import WINDOW
from ssclass.workers.batch import Floats, Ints


class RowGroup(NamedTuple):
    """A shard's rows that lie in one window of instances."""

    window: int
    rows: pa.Table


@dataclass(frozen=True)
class Contents:
    """A shard's file whose checksum holds."""

    shard: Shard
    data: bytes
    stale: frozenset[str]  # the parts that are being redone, and have not been here yet
    good: tuple[str, ...]  # the strategies whose rows stand

    @property
    def rows(self) -> int:
        """The number of rows that stand."""
        return (self.shard.stop - self.shard.start) * len(self.good)

    def table(self, columns: Sequence[str] | None = None) -> pa.Table:
        """Returns all that the file holds, stale or not."""
        return parquet.reader(pa.BufferReader(self.data)).read(columns, use_threads=False)

    def row_groups(
        self, columns: Sequence[str], start: int = 0, stop: int = MAX_INSTANCES
    ) -> Iterator[RowGroup]:
        """Yields the rows that stand of these instances."""
        file = parquet.reader(pa.BufferReader(self.data))
        width = len(self.shard.strategies)
        for index, (first, end) in enumerate(spans(self.shard.start, self.shard.stop, WINDOW)):
            low = max(first, start) - first
            high = min(end, stop) - first
            if low < high and self.good:
                rows = file.read_row_group(index, columns, use_threads=False)
                rows = rows[low * width : high * width]
                if self.stale:
                    rows = rows.filter(pc.is_in(rows["strategy"], pa.array(self.good)))
                yield RowGroup(first // WINDOW, rows)


class _Seal(NamedTuple):
    identity: str
    stale: frozenset[str]  # the parts that have changed since a file was sealed with it


@dataclass(frozen=True)
class ShardFile:
    """A shard's place, and all that a task needs of the manifest in order to believe it."""

    shard: Shard
    folder: Folder
    identity: str
    earlier: tuple[_Seal, ...]  # while some part is being redone
    instances_identity: str | None  # if its instances are stored
    shared: frozenset[str]  # the parts on which every row depends

    @classmethod
    def of(cls, manifest: Manifest, shard: Shard, folder: Folder) -> Self:
        """Looks a shard up in its run's manifest."""
        parts = manifest.parts(shard)
        earlier = []
        for stamps in manifest.earlier:
            changed = (part for part in parts if stamps.get(part) != manifest.stamps.get(part))
            earlier.append(_Seal(manifest.identity(shard, stamps), frozenset(changed)))
        return cls(
            shard=shard,
            folder=folder,
            identity=manifest.identity(shard),
            earlier=tuple(earlier),
            instances_identity=manifest.instances_identity(shard),
            shared=frozenset(parts[len(shard.strategies) :]),
        )

    def sealed_instances(self, indices: Ints, arrays: Mapping[str, Floats]) -> bytes:
        """Returns the file that stores these instances."""
        return parquet.sealed([list_table(indices, arrays)], str(self.instances_identity))

    def instances(self) -> pa.Table | None:
        """Returns the stored instances, unless their file is missing or damaged."""
        data = self.folder.read(self.shard.instances_path)
        if data and parquet.is_intact(data, str(self.instances_identity)):
            return parquet.reader(pa.BufferReader(data)).read(use_threads=False)
        return None

    def read(self) -> Contents | None:
        """Returns the contents, unless the shard is missing or damaged."""
        data = self.folder.read(self.shard.path) or b""
        for identity, stale in _Seal(self.identity, frozenset()), *self.earlier:
            if parquet.is_intact(data, identity):
                names = () if stale & self.shared else self.shard.strategies
                good = tuple(name for name in names if name not in stale)
                if good and self.instances_identity and self.instances() is None:
                    return None
                return Contents(self.shard, data, stale, good)
        return None
