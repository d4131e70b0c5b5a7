"""A release's two tables, in pieces that depend on the study alone."""

from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from pathlib import Path

import numpy as np
import pyarrow as pa

from ssclass.pipeline.storage import parquet
from ssclass.pipeline.storage.releases import sorted_cells
from ssclass.pipeline.storage.runs import Run
from ssclass.schemas.manifest import spans
from ssclass.schemas.release import MOST_FILES_PER_TABLE
from ssclass.schemas.results import INSTANCES, NUMBERS, WINDOW
from ssclass.schemas.study import Study
from ssclass.workers import generate

_NUMBERS_PER_PIECE = 2**20
_NUMBERS_PER_FILE = 2**27  # about 600 MB, until there would be too many files


def _result_pieces(run: Run) -> Iterator[pa.Table]:
    study = run.manifest.study
    names = tuple(sorted(study.strategies))
    for cell in sorted_cells(study):
        for window in run.windows(cell, parquet.VARYING):
            indices, numbers = parquet.by_strategy(window, names)
            baseline = run.manifest.baselines[cell.label]
            yield parquet.result_table(cell, names, baseline, indices, numbers)


def instance_pieces(study: Study) -> Iterator[pa.Table]:
    for cell in sorted_cells(study):
        for span in spans(0, study.size(cell), min(WINDOW, _NUMBERS_PER_PIECE // cell.n)):
            batch = generate.draw(cell, study.seed, np.arange(*span))
            lists = [
                pa.ListArray.from_arrays(np.arange(len(batch) + 1) * each.shape[1], each.ravel())
                for each in (batch.costs, batch.p, batch.cuts)
            ]
            labels = pa.repeat(cell.label, len(batch))
            yield pa.table([labels, batch.indices, *lists], schema=INSTANCES.remove_metadata())


def write_results(folder: Path, run: Run) -> tuple[str, ...]:
    rows = run.manifest.study.rows
    return _write(folder, "results", _result_pieces(run), rows, rows * len(NUMBERS))


def write_instances(folder: Path, study: Study) -> tuple[str, ...]:
    numbers = sum(study.size(cell) * 2 * cell.n for cell in study.cells)
    return _write(folder, "instances", instance_pieces(study), study.total, numbers)


def _write(
    folder: Path, stem: str, pieces: Iterable[pa.Table], rows: int, numbers: int
) -> tuple[str, ...]:
    """Writes each piece as a row group, into files of about equally many rows."""
    files, written, names = (
        min(-(-numbers // _NUMBERS_PER_FILE), MOST_FILES_PER_TABLE),
        0,
        list[str](),
    )

    def file_of(piece: pa.Table) -> int:
        nonlocal written
        written += len(piece)
        return (written - len(piece)) * files // rows

    for _, group in groupby(pieces, file_of):
        names.append(f"{stem}-{len(names):02}.parquet")
        first = next(group)
        with parquet.writer(folder / names[-1], first.schema) as output:
            for piece in chain([first], group):
                output.write_table(piece, row_group_size=len(piece))
    return tuple(names)
