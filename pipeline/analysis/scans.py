"""A run's or a release's tables, as lazy frames."""

from collections.abc import Callable, Iterator

import numpy as np
import polars as pl
import pyarrow as pa
from polars.io.plugins import register_io_source

from ssclass.pipeline.analysis.mixes import value_of
from ssclass.pipeline.analysis.summary import note_if_partial
from ssclass.pipeline.storage import parquet
from ssclass.pipeline.storage.pieces import Piece
from ssclass.pipeline.storage.sources import Source, open_source, pieces
from ssclass.schemas.errors import InputError
from ssclass.schemas.grid import CELL_PARAMETERS, Cell
from ssclass.schemas.paths import Place
from ssclass.schemas.results import RESULTS, instances_schema

_NUMBERS_AT_A_TIME = 2**20


def _projected(frame: pl.DataFrame, columns: list[str] | None) -> pl.DataFrame:
    """Keeps the columns that polars asks for. If it asks for none, it still counts the rows."""
    if columns is None:
        return frame
    if not columns:
        return pl.DataFrame(height=frame.height)
    return frame.select(columns)


def _scan(
    run: Source, schema: pa.Schema, frames: Callable[[Piece, pa.Table], Iterator[pl.DataFrame]]
) -> pl.LazyFrame:
    types, study = pl.DataFrame(schema.empty_table()).schema, run.manifest.study
    if study.keep == "summary":
        raise InputError(
            f'{run.folder} has keep = "summary", and so no rows. Run the study without that line '
            "into another --out: its rows are the same, and --instances gives the first of them"
        )
    fixed = ["cell", *CELL_PARAMETERS * (schema is RESULTS)]

    def constants(cell: Cell) -> list[pl.Expr]:
        return [pl.lit(value_of(cell, key), types[key]).alias(key) for key in fixed]

    def windows(cell: Cell) -> Iterator[tuple[Piece, pa.Table]]:
        for piece in pieces(run, [cell], with_given=True):
            yield from ((piece, window) for window in piece.windows(parquet.VARYING))
            run.damaged |= piece.damaged

    def source(
        columns: list[str] | None, predicate: pl.Expr | None, limit: int | None, _: int | None
    ) -> Iterator[pl.DataFrame]:
        is_on_cells = predicate is not None and {*predicate.meta.root_names()} <= {*fixed}
        # The limit counts rows before the filter, so under a limit every cell must be read.
        may_skip_cells = is_on_cells and limit is None
        found = planned = 0
        for cell in study.cells:
            if may_skip_cells and pl.select(constants(cell)).filter(predicate).is_empty():  # type: ignore[arg-type]
                continue
            planned += study.size(cell) * len(study.strategies)
            for piece, window in windows(cell):
                found += len(window)
                for frame in frames(piece, window):
                    frame = frame.with_columns(constants(cell)).select(*types).cast(types)[:limit]
                    limit = limit and limit - len(frame)
                    frame = frame if predicate is None else frame.filter(predicate)
                    yield _projected(frame, columns)
                    if limit == 0:
                        return
        note_if_partial(run, found, planned)

    return register_io_source(source, schema=types)


def scan_results(run: Place) -> pl.LazyFrame:
    """A row for each instance and strategy. Damaged shards are left out, with a notice."""
    return _scan(open_source(run), RESULTS, lambda _, window: iter([pl.DataFrame(window)]))


def scan_instances(run: Place) -> pl.LazyFrame:
    """A row for each instance that has results, with its costs, probs, cuts and any weights."""
    study = (source := open_source(run)).manifest.study
    schema = instances_schema(study)

    def frames(piece: Piece, window: pa.Table) -> Iterator[pl.DataFrame]:
        indices = np.unique(window["instance"].to_numpy())
        for part in np.array_split(indices, -(-len(indices) * piece.cell.n // _NUMBERS_AT_A_TIME)):
            yield pl.DataFrame(parquet.instance_table(piece.drawable, study.seed, schema, part))

    return _scan(source, schema, frames)
