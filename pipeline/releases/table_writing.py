"""Writes a release's tables with all the cores there are, however few its files must be.

With more cores than files, a task writes each part of a file, and another then splices the parts.
The bytes are the same either way.
"""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import BinaryIO, NamedTuple

import pyarrow as pa

from ssclass.pipeline.cluster.tasks import Task, Workload
from ssclass.pipeline.releases.tables import Layout, Range
from ssclass.pipeline.storage.folder import TEMPORARY, Folder
from ssclass.pipeline.storage.pieces import Piece
from ssclass.pipeline.storage.runs import Run
from ssclass.pipeline.storage.tables import parquet
from ssclass.pipeline.storage.tables.splicing import splice
from ssclass.schemas.errors import RunError
from ssclass.workers.effort import handling

_LEAST_NUMBERS_PER_PART = 2**22  # about 25 MB
_MOST_NUMBERS_PER_PART = 2**25  # since splicing holds a part in memory
_PARTS_PER_CORE = 2
_SECONDS_TO_SPLICE_A_NUMBER = handling.SECONDS_TO_RELEASE_A_NUMBER / 3


class Written(NamedTuple):
    """A file that is finished."""

    name: str
    digest: str
    size: int


class _File(NamedTuple):
    layout: Layout
    parts: dict[str, Sequence[Range]]  # by name. An only part has the name of the file


@dataclass(frozen=True)
class TableWriter:
    """Writes the tables of one run into one folder."""

    run: Run
    out: Folder
    can_reach_storage: Callable[[], bool]  # whether a worker sees both

    def write(self, layouts: Sequence[Layout]) -> list[Written]:
        """Writes all files of these tables."""
        files = self._plan(layouts)
        tasks = (
            self._writing(name, file.layout, ranges)
            for file in files.values()
            for name, ranges in file.parts.items()
        )
        workload = Workload(sum(layout.seconds for layout in layouts), is_pass=True)
        written = {done.name: done for done in self.run.engine.map(tasks, workload)}
        split = {name: file for name, file in files.items() if name not in written}
        if split:
            splicing = [self._splicing(name, file, written) for name, file in split.items()]
            workload = Workload(sum(task.seconds for task in splicing), is_pass=True)
            written.update({done.name: done for done in self.run.engine.map(splicing, workload)})
            self._delete([part for file in split.values() for part in file.parts])
        return [written[name] for name in files]

    def _plan(self, layouts: Sequence[Layout]) -> dict[str, _File]:
        whole = [(layout, *entry) for layout in layouts for entry in layout.files.items()]
        cores = self.run.engine.cores()
        share = sum(layout.numbers(ranges) for layout, _, ranges in whole) / cores / _PARTS_PER_CORE
        numbers = min(max(share, _LEAST_NUMBERS_PER_PART), _MOST_NUMBERS_PER_PART)
        files = {}
        for layout, name, ranges in whole:
            parts = layout.parts(ranges, numbers) if cores > len(whole) else []
            if len(parts) > 1:
                names = (f".{name}.{number}{TEMPORARY}" for number in range(len(parts)))
                files[name] = _File(layout, dict(zip(names, parts, strict=True)))
            else:
                files[name] = _File(layout, {name: ranges})
        return files

    def _writing(self, name: str, layout: Layout, ranges: Sequence[Range]) -> Task[Written]:
        pieces = [self.run.piece(*held, with_given=layout.stem == "instances") for held in ranges]
        work = partial(_write, self.out, name, layout.row_groups, pieces)
        seconds = handling.SECONDS_TO_RELEASE_A_NUMBER * layout.numbers(ranges)
        return Task(
            f"writing {name.removesuffix(TEMPORARY).lstrip('.')}",
            work,
            seconds,
            can_reach_storage=self.can_reach_storage,
        )

    def _splicing(self, name: str, file: _File, written: dict[str, Written]) -> Task[Written]:
        work = partial(_splice, self.out, name, [written[part] for part in file.parts])
        seconds = _SECONDS_TO_SPLICE_A_NUMBER * sum(map(file.layout.numbers, file.parts.values()))
        return Task(
            f"joining the parts of {name}", work, seconds, can_reach_storage=self.can_reach_storage
        )

    def _delete(self, names: Sequence[str]) -> None:
        tasks = (
            Task(
                f"deleting {name}",
                partial(self.out.delete, name),
                can_reach_storage=self.can_reach_storage,
            )
            for name in names
        )
        for _ in self.run.engine.map(tasks, Workload(0, is_pass=True)):
            pass


def _write(
    folder: Folder,
    name: str,
    row_groups: Callable[[Piece], Iterator[pa.Table]],
    pieces: Sequence[Piece],
) -> Written:
    def fill(file: BinaryIO) -> None:
        tables = (table for piece in pieces for table in row_groups(piece))
        first = next(tables, None)
        if first is not None:
            with parquet.writer(file, first.schema, is_plain=True) as output:
                for table in chain([first], tables):
                    output.write_table(table, row_group_size=len(table))
        if damaged := [path for piece in pieces for path in piece.damaged]:
            raise RunError(f"{damaged[0]} has just been damaged or lost; run the study again")

    return Written(name, *folder.produce(name, fill))


def _splice(folder: Folder, name: str, parts: Sequence[Written]) -> Written:
    def read(part: Written) -> bytes:
        data = folder.read(part.name)
        if data is None or hashlib.sha256(data).hexdigest() != part.digest:
            raise RunError(f"{folder}/{part.name} has just been damaged or lost; release again")
        return data

    return Written(name, *folder.produce(name, partial(splice, map(read, parts))))
