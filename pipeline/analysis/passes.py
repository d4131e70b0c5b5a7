"""The one shape of a pass over rows: a task for each piece, and a merge of what they return."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby

from ssclass.pipeline.analysis import records
from ssclass.pipeline.analysis.tallies import Query, Tallies, merge, tally
from ssclass.pipeline.storage import parquet
from ssclass.pipeline.storage.pieces import Piece
from ssclass.pipeline.storage.sources import Source, pieces
from ssclass.schemas.grid import Cell
from ssclass.schemas.study import Study
from ssclass.schemas.tallies import PART


def tally_piece(query: Query, piece: Piece) -> tuple[str, Tallies, set[str]]:
    """Also the cell's label, and the damaged files that were left out."""
    found: Tallies = {}
    if piece.has_rows:
        for window in piece.windows(query.columns):
            about = piece.cell, piece.names, piece.baseline, piece.algorithms
            merge(found, tally(query, *about, *parquet.by_strategy(window, piece.names)))
    else:
        for row, names in piece.tallies():
            merge(found, records.decode(piece.cell, row, names, query))
    return piece.cell.label, found, piece.damaged


def seconds_each(study: Study, query: Query) -> float:
    """An estimate for each instance."""
    width = len(study.strategies)
    return query.seconds(width) if study.keep == "rows" else 2e-3 * width / PART


def by_cell(run: Source, query: Query, cells: Sequence[Cell]) -> Iterator[tuple[Cell, Tallies]]:
    """The cells that have rows, in turn."""
    study, by_label = run.manifest.study, {cell.label: cell for cell in cells}
    each = seconds_each(study, query)
    jobs = (p.job("reading", partial(tally_piece, query, p), each) for p in pieces(run, cells))
    results = run.pool.map(jobs, each * sum(map(study.size, cells)))
    for label, group in groupby(results, lambda result: result[0]):
        found: Tallies = {}
        for _, part, damaged in group:
            merge(found, part)
            run.damaged |= damaged
        if found:
            yield by_label[label], found
