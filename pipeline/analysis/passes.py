"""The one shape of a pass over rows: a task for each piece, and a merge of what they return."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import NamedTuple

from ssclass.pipeline.cluster.tasks import Workload
from ssclass.pipeline.plans.plan import CellPlan, Plan
from ssclass.pipeline.storage.pieces import Piece
from ssclass.pipeline.storage.sources import Source, pieces
from ssclass.pipeline.storage.tables import result_tables
from ssclass.pipeline.tallies import records
from ssclass.pipeline.tallies.tally import Query, Tallies, merge, tally
from ssclass.schemas.stored.results import VARYING


class TalliedPiece(NamedTuple):
    """What a task returns."""

    label: str  # of the cell
    tallies: Tallies
    damaged: set[str]  # the files that were left out


def tally_piece(query: Query, piece: Piece) -> TalliedPiece:
    """Reads a piece's rows, or else its stored tallies."""
    cell = piece.cell
    tallies: Tallies = {}
    if cell.has_rows:
        for window in piece.windows(VARYING if cell.is_rebased else query.columns):
            results = result_tables.from_table(cell, window)
            if cell.is_rebased:
                results = results.against(cell.baseline)
            merge(tallies, tally(query, cell, results))
    else:
        for stored in piece.tallies():
            merge(tallies, records.decode(cell, stored.row, stored.names, query))
    return TalliedPiece(cell.label, tallies, piece.damaged)


def seconds_each(plan: Plan, query: Query) -> float:
    """Estimates a pass's time for each instance."""
    return query.seconds(len(plan.names), has_rows=plan.has_rows)


def by_cell(
    source: Source, query: Query, cells: Sequence[CellPlan]
) -> Iterator[tuple[CellPlan, Tallies]]:
    """Yields the tallies of those cells that have rows, in turn."""
    seconds = seconds_each(source.plan, query)
    tasks = (
        piece.task("reading", partial(tally_piece, query, piece), seconds)
        for piece in pieces(source, cells)
    )
    workload = Workload(seconds * sum(cell.size for cell in cells), is_pass=True)
    for label, tallied in groupby(source.engine.map(tasks, workload), lambda piece: piece.label):
        tallies: Tallies = {}
        for piece in tallied:
            merge(tallies, piece.tallies)
            source.damaged |= piece.damaged
        if tallies:
            yield source.plan.cells[label], tallies


def worst_rows(
    source: Source, cells: Sequence[CellPlan], strategy: str, count: int
) -> list[tuple[CellPlan, int]]:
    """Returns the cells and instances of a strategy's largest ratios."""
    cases = []
    for _, tallies in by_cell(source, Query(worst=count), cells):
        for against_one_baseline in tallies.values():
            cases += against_one_baseline.worst.get(strategy, [])
    return [(source.plan.cells[case.cell], case.instance) for case in sorted(cases)[:count]]
