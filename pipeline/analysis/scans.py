"""A run's or a release's tables, as lazy frames."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
import pyarrow as pa
from polars.io.plugins import register_io_source

from ssclass.pipeline.analysis.comparability import value_of
from ssclass.pipeline.analysis.grouping import note_if_partial
from ssclass.pipeline.plans.plan import CellPlan
from ssclass.pipeline.storage.pieces import Piece
from ssclass.pipeline.storage.sources import Source, open_source, pieces
from ssclass.pipeline.storage.tables.instance_tables import instance_table
from ssclass.schemas.errors import InputError
from ssclass.schemas.grid import CELL_PARAMETERS
from ssclass.schemas.paths import Place
from ssclass.schemas.stored.results import RESULTS, VARYING

_NUMBERS_AT_A_TIME = 2**20


def scan_results(run: Place) -> pl.LazyFrame:
    """Opens a run's rows for your own analysis. Damaged files are left out, with a notice.

    Args:
        run: A run or a release: its folder, its s3:// location, or what `run` returned.

    Returns:
        A polars LazyFrame with a row for each instance and strategy. It has the `cell` and its
        parameters, the `instance`, the `strategy`, its costs, the `baseline` and the `ratio`. The
        manual's page "Columns" defines them.

    Example:
        >>> from ssclass import pipeline
        >>> grid = {"n": [4, 6], "classes": 3}
        >>> run = pipeline.run({"instances": 100, "strategies": ["rr2", "rr3"], "grid": grid})
        >>> pipeline.scan_results(run).filter(strategy="rr2", n=6).collect().height
        100
    """

    def frames(piece: Piece, window: pa.Table) -> Iterator[pl.DataFrame]:
        yield pl.DataFrame(window)

    source = open_source(run)
    unneeded = {"setup", "levels"} & source.plan.algorithms.lacks
    schema = pa.schema([column for column in RESULTS if column.name not in unneeded])
    fixed = [key for key in ("cell", *CELL_PARAMETERS) if key in schema.names]
    return _Scan(source, schema, fixed, frames).lazy()


def scan_instances(run: Place) -> pl.LazyFrame:
    """Opens the instances behind a run's rows.

    Args:
        run: A run or a release: its folder, its s3:// location, or what `run` returned.

    Returns:
        A polars LazyFrame with a row for each instance that has results. It joins to `scan_results`
        by `cell` and `instance`. It has `weights`, `chances`, `levels` and `setup` only if the
        study does.

    Example:
        >>> from ssclass import pipeline
        >>> grid = {"n": [4, 6], "classes": 3}
        >>> run = pipeline.run({"instances": 100, "strategies": ["rr2", "rr3"], "grid": grid})
        >>> pipeline.scan_instances(run).collect().columns
        ['cell', 'instance', 'costs', 'probs', 'cuts']
    """
    source = open_source(run)
    schema = source.plan.instance_columns

    def frames(piece: Piece, window: pa.Table) -> Iterator[pl.DataFrame]:
        indices = np.unique(window["instance"].to_numpy())
        numbers = len(indices) * piece.cell.parameters.n
        for part in np.array_split(indices, -(-numbers // _NUMBERS_AT_A_TIME)):
            yield pl.DataFrame(instance_table(piece.population, schema, part))

    return _Scan(source, schema, ["cell"], frames).lazy()


@dataclass(frozen=True)
class _Scan:
    """Feeds polars, cell by cell."""

    source: Source
    schema: pa.Schema
    fixed: Sequence[str]  # the columns that are the same throughout a cell
    frames: Callable[[Piece, pa.Table], Iterator[pl.DataFrame]]  # from a window of stored rows

    @property
    def _types(self) -> pl.Schema:
        return pl.DataFrame(self.schema.empty_table()).schema

    def lazy(self) -> pl.LazyFrame:
        if not self.source.plan.has_rows:
            raise InputError(
                f'{self.source.folder} was run with keep = "summary", so it stores no rows. To get '
                "them, run the study without that line into another --out. It draws the same "
                "instances, and --instances limits it to the first few"
            )
        return register_io_source(self._answer, schema=self._types)

    def _answer(
        self, columns: list[str] | None, predicate: pl.Expr | None, limit: int | None, _: int | None
    ) -> Iterator[pl.DataFrame]:
        cells = list(self.source.plan.cells.values())
        # The limit counts rows before the filter, so under a limit every cell must be read.
        if predicate is not None and limit is None:
            cells = [cell for cell in cells if self._may_pass(cell, predicate)]
        for frame in self._whole(cells):
            if limit is not None:
                frame = frame[:limit]
                limit -= len(frame)
            if predicate is not None:
                frame = frame.filter(predicate)
            yield _projected(frame, columns)
            if limit == 0:
                return

    def _constants(self, cell: CellPlan) -> list[pl.Expr]:
        types = self._types
        return [pl.lit(value_of(cell.parameters, key), types[key]).alias(key) for key in self.fixed]

    def _may_pass(self, cell: CellPlan, predicate: pl.Expr) -> bool:
        if not set(predicate.meta.root_names()) <= set(self.fixed):
            return True
        return not pl.select(self._constants(cell)).filter(predicate).is_empty()

    def _whole(self, cells: Sequence[CellPlan]) -> Iterator[pl.DataFrame]:
        types = self._types
        read = 0
        for piece in pieces(self.source, cells, with_given=True):
            constants = self._constants(piece.cell)
            for window in piece.windows(VARYING):
                read += len(window)
                for frame in self.frames(piece, window):
                    yield frame.with_columns(constants).select(*types).cast(types)
            self.source.damaged |= piece.damaged
        note_if_partial(self.source, read, sum(cell.size * len(cell.names) for cell in cells))


def _projected(frame: pl.DataFrame, columns: list[str] | None) -> pl.DataFrame:
    """Keeps the columns that polars asks for. If it asks for none, it still counts the rows."""
    if columns is None:
        return frame
    if not columns:
        return pl.DataFrame(height=frame.height)
    return frame.select(columns)
