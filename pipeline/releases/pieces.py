"""A release's two tables, in pieces that depend on the study alone."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain, groupby
from pathlib import Path

import numpy as np
import pyarrow as pa

from ssclass.pipeline.storage import parquet
from ssclass.pipeline.storage.releases import sorted_cells
from ssclass.pipeline.storage.runs import Run, Source, readable
from ssclass.schemas.grid import Maker
from ssclass.schemas.manifest import spans
from ssclass.schemas.release import MOST_FILES_PER_TABLE
from ssclass.schemas.results import NUMBERS, WINDOW, results_schema

_NUMBERS_PER_PIECE = 2**20
_NUMBERS_PER_FILE = 2**27  # about 600 MB, until there would be too many files


def _result_pieces(run: Run) -> Iterator[pa.Table]:
    study = run.manifest.study
    names, columns = tuple(sorted(study.strategies)), results_schema(run.manifest.algorithms).names
    for cell in sorted_cells(study):
        for window in run.windows(cell, parquet.VARYING):
            indices, numbers = parquet.by_strategy(window, names)
            baseline = run.manifest.baselines[cell.label]
            yield parquet.result_table(cell, names, baseline, indices, numbers).select(columns)


def instance_pieces(
    source: Source, makers: Mapping[str, Maker] | None = None
) -> Iterator[pa.Table]:
    """Those of a user's family are the stored ones, unless it is among the `makers`."""
    study = source.manifest.study
    for cell in sorted_cells(study):
        maker = (makers or {}).get(cell.family)
        drawable = replace(cell, _maker=maker) if maker else readable(source, cell)
        for span in spans(0, study.size(cell), min(WINDOW, _NUMBERS_PER_PIECE // cell.n)):
            yield parquet.instance_table(drawable, study, np.arange(*span))


def write_results(folder: Path, run: Run) -> tuple[str, ...]:
    rows = run.manifest.study.rows
    return _write(folder, "results", _result_pieces(run), rows, rows * len(NUMBERS))


def write_instances(folder: Path, run: Run) -> tuple[str, ...]:
    study = run.manifest.study
    numbers = sum(study.size(cell) * 2 * cell.n for cell in study.cells)
    return _write(folder, "instances", instance_pieces(run), study.total, numbers)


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
