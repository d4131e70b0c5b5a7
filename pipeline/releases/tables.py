"""A release's tables, in files that depend on the study alone."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ssclass.pipeline.plans.plan import CellPlan, Plan
from ssclass.pipeline.storage.pieces import Piece
from ssclass.pipeline.storage.tables import result_tables
from ssclass.pipeline.storage.tables.instance_tables import instance_table
from ssclass.pipeline.tallies import records
from ssclass.schemas.stored.manifest import spans
from ssclass.schemas.stored.release import MOST_FILES_PER_TABLE
from ssclass.schemas.stored.results import NUMBERS, VARYING, WINDOW
from ssclass.schemas.stored.tallies import PART
from ssclass.workers.effort import handling
from ssclass.workers.generate.population import Population

_NUMBERS_PER_GROUP = 2**20
_NUMBERS_PER_FILE = 2**22  # about 25 MB, until there would be too many files
_NUMBERS_PER_TALLY = 2**13


class Range(NamedTuple):
    """Some instances of a cell."""

    cell: CellPlan
    start: int
    stop: int


@dataclass(frozen=True)
class Layout:
    """How one table is cut into files."""

    plan: Plan
    stem: str
    row_groups: Callable[[Piece], Iterator[pa.Table]]
    unit: int  # of instances: a file begins at a multiple of it
    numbers_each: Callable[[CellPlan], float]  # for an instance
    group_size: Callable[[CellPlan], int]  # of instances: a row group ends at each multiple of it

    @cached_property
    def _numbers(self) -> float:
        return sum(cell.size * self.numbers_each(cell) for cell in self.plan.cells.values())

    @property
    def seconds(self) -> float:
        """An estimate for writing all of it."""
        return handling.SECONDS_TO_RELEASE_A_NUMBER * self._numbers

    @cached_property
    def files(self) -> dict[str, list[Range]]:
        """The ranges of instances in each file. All hold about equally many numbers."""
        total = self._numbers
        count = min(-(-total // _NUMBERS_PER_FILE), MOST_FILES_PER_TABLE)
        ranges = defaultdict(list)
        before = 0.0  # the numbers in earlier cells
        for cell in self.plan.sorted_cells:
            per_instance = self.numbers_each(cell)
            start = 0
            while start < cell.size:
                file = int(min((before + start * per_instance) * count // total, count - 1))
                end = ((file + 1) * total / count - before) / per_instance
                end_in_units = int(-(-end // self.unit)) * self.unit
                stop = min(max(end_in_units, start + self.unit), cell.size)
                ranges[file].append(Range(cell, start, stop))
                start = stop
            before += cell.size * per_instance
        return {f"{self.stem}-{i:02}.parquet": held for i, held in enumerate(ranges.values())}

    def numbers(self, ranges: Sequence[Range]) -> float:
        """Counts the numbers that these ranges have in the table."""
        return sum((stop - start) * self.numbers_each(cell) for cell, start, stop in ranges)

    def parts(self, ranges: Sequence[Range], numbers: float) -> list[list[Range]]:
        """Cuts a file between its row groups, into parts of about so many numbers."""
        parts = defaultdict(list)
        before = 0.0
        for cell, start, stop in ranges:
            per_instance = self.numbers_each(cell)
            size = self.group_size(cell)
            step = size * max(int(numbers // (size * per_instance)), 1)
            for low, high in spans(start, stop, step):
                parts[before // numbers].append(Range(cell, low, high))
                before += (high - low) * per_instance
        return list(parts.values())


def results(plan: Plan) -> Layout:
    """Returns the layout of the rows, or else of the tallies."""
    width = len(plan.names)
    if plan.has_rows:
        return Layout(
            plan, "results", _rows, WINDOW, lambda _: width * len(NUMBERS), lambda _: WINDOW
        )
    return Layout(
        plan, "tallies", _tallies, PART, lambda _: width * _NUMBERS_PER_TALLY / PART, lambda _: PART
    )


def instances(plan: Plan) -> Layout:
    """Returns the layout of the instances."""
    row_groups = partial(_instances, plan.instance_columns)
    return Layout(
        plan,
        "instances",
        row_groups,
        WINDOW,
        lambda cell: 2 * cell.parameters.n,
        lambda cell: _instances_in_a_group(cell.parameters.n),
    )


def _rows(piece: Piece) -> Iterator[pa.Table]:
    for window in piece.windows(VARYING):
        yield result_tables.to_table(piece.cell, result_tables.from_table(piece.cell, window))


def _tallies(piece: Piece) -> Iterator[pa.Table]:
    for start, stop, tallies in piece.tallies_by_part():
        yield records.encode(piece.cell, start, stop, tallies)


def _instances(schema: pa.Schema, piece: Piece) -> Iterator[pa.Table]:
    return instance_groups(piece.population, schema, piece.start, piece.stop)


def instance_groups(
    population: Population, schema: pa.Schema, start: int, stop: int
) -> Iterator[pa.Table]:
    """Yields the row groups of a range of instances."""
    for low, high in spans(start, stop, _instances_in_a_group(population.cell.n)):
        yield instance_table(population, schema, np.arange(low, high))


def _instances_in_a_group(n: int) -> int:
    return min(WINDOW, _NUMBERS_PER_GROUP // n)
