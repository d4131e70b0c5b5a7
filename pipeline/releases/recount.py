"""Computes a release's numbers again from the seed, as far as their code is at hand."""

import random
from bisect import bisect_left
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import polars as pl

from ssclass.pipeline.cluster.tasks import Task, Workload
from ssclass.pipeline.plans.plan import CellPlan, Plan
from ssclass.pipeline.releases.comparing import compare, frame, guarded
from ssclass.pipeline.storage.releases import Release, ReleasePiece, tally_count
from ssclass.pipeline.storage.tables import result_tables
from ssclass.pipeline.studies.shards import Recipe
from ssclass.pipeline.tallies import records
from ssclass.pipeline.tallies.tally import Query
from ssclass.schemas.errors import CannotCheckError, RunError
from ssclass.schemas.stored.results import VARYING, WINDOW
from ssclass.schemas.stored.tallies import PART, WORST
from ssclass.workers.functions.function import FunctionError
from ssclass.workers.method import Method
from ssclass.workers.strategies.registry import stand_in

_SAMPLE_SECONDS = 5
_LARGEST_SAMPLE = 100_000
_LONGEST_SAMPLE_SECONDS = 3600
_SECONDS_PER_TASK = 1


@dataclass
class Recount:
    """Recomputes some of a release's units: its instances, or else its tallies, each as a whole."""

    release: Release
    plan: Plan  # with as much of the users' code as is trusted

    @cached_property
    def unknown(self) -> list[str]:
        """The strategies and baselines whose code is not at hand."""
        return [name for name in self.release.manifest.names if name not in self.plan.strategies]

    @cached_property
    def _with_stand_ins(self) -> Plan:
        """A cheap order stands in for each that is unknown, and is not compared."""
        stand_ins = {name: stand_in(name) for name in self.unknown}
        return replace(self.plan, strategies={**self.plan.strategies, **stand_ins})

    def _can_be_recomputed(self, cell: CellPlan) -> bool:
        """Says whether a tally can be recomputed, though no instance or cost is stored with it."""
        can_be_drawn = not cell.has_family or cell.population.own_draws is not None
        return cell.has_rows or (can_be_drawn and cell.baseline not in self.unknown)

    @cached_property
    def _seconds_each(self) -> dict[CellPlan, float]:
        cells = filter(self._can_be_recomputed, self.plan.sorted_cells)
        return {
            cell: self._with_stand_ins.method(cell).effort(cell.shape).seconds for cell in cells
        }

    @property
    def seconds(self) -> float:
        """An estimate for recomputing all that can be."""
        return sum(cell.size * seconds for cell, seconds in self._seconds_each.items())

    @property
    def _units(self) -> int:
        return self.plan.total if self.plan.has_rows else self.release.rows

    @property
    def _seconds_per_unit(self) -> float:
        return max(self.seconds, 1e-9) / self._units

    def _unit_of(self, label: str, instance: int) -> int:
        before = self.release.before[label]
        if self.plan.has_rows:
            return before.instances + instance
        return before.tallies + instance // PART

    def check(
        self, instances: int | None, seed: int, worst: Sequence[tuple[str, int]]
    ) -> tuple[int, str]:
        """Recomputes so many random instances and the worst ones.

        Returns the number of rows that were compared, and a sentence that says so.
        """
        plan = self.plan
        count = self._sample_size(instances, len(worst))
        picks: Sequence[int] = range(self._units)
        if count < self._units:
            leaders = (self._unit_of(label, instance) for label, instance in worst)
            picks = sorted({*random.Random(seed).sample(picks, count), *leaders})
        workload = Workload(self._seconds_per_unit * len(picks), is_pass=True)
        done = 0
        for outcome in self.release.engine.map(self._tasks(picks), workload):
            if isinstance(outcome, str):
                raise CannotCheckError(f"the costs: {outcome}")
            done += outcome

        rows = done * len(set(plan.names) - set(self.unknown))
        if rows == plan.rows:
            return rows, f"all {rows:,} rows, recomputed from the study's seed"
        text = f"{rows:,} of {plan.rows:,} rows, recomputed from the study's seed"
        if count < self._units and rows:
            kind = "ones" if plan.has_rows else f"blocks of up to {PART:,} instances"
            text += f": each strategy's worst instance, and {count:,} random {kind} (--seed {seed})"
        return rows, text

    def _sample_size(self, instances: int | None, leaders: int) -> int:
        """Returns a number of units."""
        if instances is not None:
            return -(-instances * self._units // self.plan.total)
        if self._seconds_per_unit * leaders > _LONGEST_SAMPLE_SECONDS:
            raise CannotCheckError(
                "the costs: recomputing them would take hours; to do it anyway, give a number of "
                "instances with --sample"
            )
        return min(max(int(_SAMPLE_SECONDS / self._seconds_per_unit), 1), _LARGEST_SAMPLE)

    def _tasks(self, picks: Sequence[int]) -> Iterator[Task[int | str]]:
        for cell, seconds in self._seconds_each.items():
            first = self._unit_of(cell.label, 0)
            units = cell.size if cell.has_rows else tally_count(cell.size)
            in_cell = picks[bisect_left(picks, first) : bisect_left(picks, first + units)]
            tasks = self._tasks_for_rows if cell.has_rows else self._tasks_for_tallies
            yield from tasks(cell, in_cell, first, seconds)

    def _tasks_for_tallies(
        self, cell: CellPlan, picks: Sequence[int], first: int, seconds_each: float
    ) -> Iterator[Task[int | str]]:
        method = self._with_stand_ins.method(cell)
        for pick in picks:
            start = (pick - first) * PART
            piece = self.release.piece(cell, start, min(start + PART, cell.size), with_given=True)
            check = partial(_check_tally, piece, method, self.unknown)
            work = partial(_counted, check, piece.stop - start)
            yield piece.task("recomputing", work, seconds_each)

    def _tasks_for_rows(
        self, cell: CellPlan, picks: Sequence[int], first: int, seconds_each: float
    ) -> Iterator[Task[int | str]]:
        method = self._with_stand_ins.method(cell)
        step = 1 << min(max(int(_SECONDS_PER_TASK / seconds_each).bit_length() - 1, 0), 20)
        for at in range(0, len(picks), step):
            chosen = picks[at : at + step]
            span = range(chosen[0] - first, chosen[-1] + 1 - first)
            indices = span if len(span) == len(chosen) else [pick - first for pick in chosen]
            piece = self.release.piece(cell, span.start, span.stop, with_given=True)
            check = partial(_check_rows, piece, method, self.unknown, indices)
            work = partial(_counted, check, len(indices))
            yield piece.task("recomputing", work, seconds_each * len(indices) / len(span))


def _counted(check: partial[None], instances: int) -> int | str:
    """Returns the number of instances if they are right, or how a user's function has failed."""
    try:
        guarded(check)
    except FunctionError as error:
        return str(error)
    return instances


def _check_rows(
    piece: ReleasePiece, method: Method, unknown: Collection[str], picks: Sequence[int]
) -> None:
    table = piece.results.open()
    keys = ["cell", "instance", "strategy"]
    baseline_columns = [] if piece.cell.baseline in unknown else ["baseline", "baseline_cost"]
    is_known = ~pl.col("strategy").is_in(list(unknown))
    picked = np.array(picks)
    for indices in np.split(picked, np.flatnonzero(np.diff(picked // WINDOW)) + 1):
        results = method.compute(piece.population, indices)
        wanted = frame(result_tables.to_table(piece.cell, results))
        at = piece.row(int(indices[0]))
        stored = frame(table.rows(at, piece.row(int(indices[-1]) + 1), ["cell", *VARYING]))
        stored = stored.filter(pl.col("instance").is_in(indices))
        file = table.file_of(at)
        costs = wanted.filter(is_known).select(*keys, "mc_cost", "mc_stderr", "exact_cost")
        compare(stored.filter(is_known), costs, file, "recomputing gives")
        compare(stored, wanted.select(*keys, *baseline_columns), file, "recomputing gives")


def _check_tally(piece: ReleasePiece, method: Method, unknown: Collection[str]) -> None:
    cell = piece.cell
    if cell.parameters.table:
        cell = replace(cell, population=piece.population)
    (computed,) = Recipe(cell, method).row_groups(piece.start, piece.stop)
    (stored,) = piece.tallies()

    def known_part(row: records.Record) -> object:
        known = set(cell.names) - set(unknown)
        tallies = records.decode(cell, row, known, Query.of_all(cell.names, WORST))
        return records.encode(cell, piece.start, piece.stop, tallies)

    if known_part(computed.table.to_pylist()[0]) != known_part(stored.row):
        raise RunError(
            f"the stored statistics of instances {piece.start} to {piece.stop - 1} in cell "
            f"{cell.label} are not what recomputing gives"
        )
