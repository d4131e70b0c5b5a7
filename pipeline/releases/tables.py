"""A release's tables, in files that depend on the study alone. A task writes each."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, groupby
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from ssclass.pipeline.analysis import records
from ssclass.pipeline.analysis.tallies import Query, Tallies, merge
from ssclass.pipeline.cluster.pool import Job
from ssclass.pipeline.storage import parquet
from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.pieces import Piece
from ssclass.pipeline.storage.releases import sorted_cells
from ssclass.pipeline.storage.runs import Run
from ssclass.schemas.errors import RunError
from ssclass.schemas.grid import Cell
from ssclass.schemas.manifest import spans
from ssclass.schemas.release import MOST_FILES_PER_TABLE
from ssclass.schemas.results import NUMBERS, WINDOW, instances_schema, results_schema
from ssclass.schemas.study import Study
from ssclass.schemas.tallies import PART, WORST

_NUMBERS_PER_GROUP = 2**20
_NUMBERS_PER_FILE = 2**22  # about 25 MB, until there would be too many files
_NUMBERS_PER_TALLY, _SECONDS_PER_NUMBER = 2**13, 6e-8


def _rows(piece: Piece) -> Iterator[pa.Table]:
    columns = results_schema(piece.algorithms).names
    for window in piece.windows(parquet.VARYING):
        numbers = parquet.by_strategy(window, piece.names)
        yield parquet.result_table(piece.cell, piece.names, piece.baseline, *numbers).select(
            columns
        )


def _tallies(piece: Piece) -> Iterator[pa.Table]:
    """One for each part, however the run's shards cut it."""
    query = Query.of_all(piece.names, WORST)
    for part, rows in groupby(piece.tallies(), lambda pair: pair[0]["start"] // PART):
        found: Tallies = {}
        for row, names in rows:
            merge(found, records.decode(piece.cell, row, names, query))
        yield records.encode(piece.cell, part * PART, min((part + 1) * PART, piece.stop), found)


def instance_groups(
    seed: int, schema: pa.Schema, piece: Piece, cell: Cell | None = None
) -> Iterator[pa.Table]:
    """Those of a user's family are the stored ones, unless a `cell` brings its code."""
    for span in spans(piece.start, piece.stop, min(WINDOW, _NUMBERS_PER_GROUP // piece.cell.n)):
        yield parquet.instance_table(cell or piece.drawable, seed, schema, np.arange(*span))


def _write(
    folder: Folder,
    name: str,
    groups: Callable[[Piece], Iterator[pa.Table]],
    pieces: Sequence[Piece],
) -> tuple[str, str, int]:
    """Returns the name, the SHA-256 and the size."""

    def fill(file: BinaryIO) -> None:
        tables = (table for piece in pieces for table in groups(piece))
        if (first := next(tables, None)) is not None:
            with parquet.writer(file, first.schema, is_plain=True) as output:
                for table in chain([first], tables):
                    output.write_table(table, row_group_size=len(table))
        if damaged := [path for piece in pieces for path in piece.damaged]:
            raise RunError(f"{damaged[0]} has just been damaged or lost; run the study again")

    return name, *folder.produce(name, fill)


@dataclass(frozen=True)
class Layout:
    stem: str
    groups: Callable[[Piece], Iterator[pa.Table]]
    unit: int  # of instances: a file begins at a multiple of it
    numbers: Callable[[Cell], float]  # for each instance

    def total(self, study: Study) -> float:
        return sum(study.size(cell) * self.numbers(cell) for cell in study.cells)

    def seconds(self, study: Study) -> float:
        return _SECONDS_PER_NUMBER * self.total(study)

    def files(self, study: Study) -> dict[str, list[tuple[Cell, int, int]]]:
        """The ranges of instances in each. All hold about equally many numbers."""
        total, before, found = self.total(study), 0.0, dict[int, list[tuple[Cell, int, int]]]()
        count = min(-(-total // _NUMBERS_PER_FILE), MOST_FILES_PER_TABLE)
        for cell in sorted_cells(study):
            size, each, start = study.size(cell), self.numbers(cell), 0
            while start < size:
                file = int(min((before + start * each) * count // total, count - 1))
                end = ((file + 1) * total / count - before) / each
                stop = min(max(int(-(-end // self.unit)) * self.unit, start + self.unit), size)
                found.setdefault(file, []).append((cell, start, stop))
                start = stop
            before += size * each
        return {f"{self.stem}-{i:02}.parquet": each for i, each in enumerate(found.values())}

    def jobs(
        self, run: Run, out: Folder, sees: Callable[[], bool]
    ) -> Iterator[Job[tuple[str, str, int]]]:
        files, with_given = self.files(run.manifest.study), self.stem == "instances"
        for name, ranges in files.items():
            pieces = [run.piece(*each, with_given=with_given) for each in ranges]
            work = partial(_write, out, name, self.groups, pieces)
            yield Job(f"writing {name}", work, sees, self.seconds(run.manifest.study) / len(files))


def results(study: Study) -> Layout:
    width = len(study.strategies)
    if study.keep == "summary":
        return Layout("tallies", _tallies, PART, lambda _: width * _NUMBERS_PER_TALLY / PART)
    return Layout("results", _rows, WINDOW, lambda _: width * len(NUMBERS))


def instances(study: Study) -> Layout:
    groups = partial(instance_groups, study.seed, instances_schema(study))
    return Layout("instances", groups, WINDOW, lambda cell: 2 * cell.n)
