"""The task that computes one shard, and writes its file."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa

from ssclass.pipeline.display.messages import show_command
from ssclass.pipeline.storage import parquet
from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.lock import is_owned_by
from ssclass.schemas.manifest import Shard, spans
from ssclass.schemas.results import WINDOW
from ssclass.schemas.study import Cell
from ssclass.workers.shard import Method, compute
from ssclass.workers.strategies.calling import StrategyError


def encode(cell: Cell, seed: int, method: Method, start: int, stop: int, identity: str) -> bytes:
    """A shard's file."""

    def row_groups() -> Iterator[pa.Table]:
        for span in spans(start, stop, WINDOW):
            indices = np.arange(*span)
            numbers = compute(cell, seed, method, indices)
            yield parquet.result_table(cell, method.names, method.baseline.name, indices, numbers)

    return parquet.sealed(row_groups(), identity)


_sees_folder = lru_cache(maxsize=4)(is_owned_by)


@dataclass(frozen=True)
class ShardJob:
    shard: Shard
    cell: Cell
    seed: int
    method: Method
    identity: str
    folder: Folder
    token: str

    def __call__(self) -> tuple[Shard, bytes | None]:
        """Writes the shard, or returns it if this worker cannot see the driver's folder."""
        shard = self.shard
        try:
            data = encode(self.cell, self.seed, self.method, shard.start, shard.stop, self.identity)
        except StrategyError as error:
            command = show_command(str(self.folder), shard.cell, error.index)
            raise StrategyError(f"{error}\nThe instance: {command}") from None
        if not _sees_folder(self.folder, self.token):
            return shard, data
        self.folder.write(shard.path, data)
        return shard, None
