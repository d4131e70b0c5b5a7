"""Checks a release's rows against its study. Each check raises `RunError`, or says what held."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from ssclass.pipeline.cluster.tasks import Task, Workload
from ssclass.pipeline.plans.plan import CellPlan, Plan
from ssclass.pipeline.releases.comparing import check_schema, check_size, compare, frame, guarded
from ssclass.pipeline.releases.tables import instance_groups
from ssclass.pipeline.storage.releases import Release, ReleasePiece
from ssclass.pipeline.storage.tables import result_tables
from ssclass.pipeline.tallies import records
from ssclass.pipeline.tallies.tally import Query
from ssclass.schemas.errors import RunError
from ssclass.schemas.problems import Problem
from ssclass.schemas.stored.manifest import spans
from ssclass.schemas.stored.results import WINDOW, WITH_A_BUDGET
from ssclass.schemas.stored.tallies import PART, TALLIES
from ssclass.workers.effort import handling, plain
from ssclass.workers.results import best_known, ratios


def check_results(release: Release) -> str:
    """Checks that every row, or every tally, is there once and agrees with itself."""
    plan = release.plan
    table = release.results.open()
    width = len(plan.names)
    if not plan.has_rows:
        check_schema(table, TALLIES)
        check_size(table, release.rows)
        _check_each(release, plan, _check_tallies, lambda _: handling.reading_tallies(width))
        return (
            f"the columns are right, and the stored statistics count each of {plan.rows:,} rows "
            "once"
        )
    check_schema(table, plan.algorithms.result_columns)
    check = partial(
        _check_rows, [name for name in plan.names if plan.stands_for(name) in WITH_A_BUDGET]
    )
    _check_each(release, plan, check, lambda _: handling.SECONDS_TO_CHECK_A_ROW * width)
    check_size(table, plan.rows)
    return (
        f"the columns are right, and each of {plan.rows:,} rows is there once, with the ratio of "
        "its costs"
    )


def check_instances(release: Release, plan: Plan) -> str:
    """Draws the instances again. Those of a user's family need its code in the `plan`."""
    table = release.instances.open()
    check_schema(table, plan.instance_columns)
    _check_each(
        release,
        plan,
        partial(_check_instances, plan.instance_columns),
        lambda cell: cell.parameters.n * handling.SECONDS_TO_CHECK_A_TEST,
        with_given=True,
    )
    check_size(table, plan.total)
    sentence = f"all {plan.total:,} instances are the study's"
    if set(release.manifest.families) - set(plan.families):
        sentence += "; the values that the authors' own family drew are taken as they are"
    if release.manifest.study.tables:
        sentence += "; those given in bulk are valid, but have no seed to check them against"
    return sentence


def _check_each(
    release: Release,
    plan: Plan,
    check: Callable[[ReleasePiece], None],
    seconds_each: Callable[[CellPlan], float],
    *,
    with_given: bool = False,
) -> None:
    def tasks() -> Iterator[Task[None]]:
        for cell in plan.sorted_cells:
            for start, stop in spans(0, cell.size, release.piece_size(cell)):
                piece = release.piece(cell, start, stop, with_given=with_given)
                work = partial(guarded, partial(check, piece))
                yield piece.task("checking", work, seconds_each(cell))

    seconds = sum(cell.size * seconds_each(cell) for cell in plan.cells.values())
    for _ in release.engine.map(tasks(), Workload(seconds, is_pass=True)):
        pass


def _can_pass_budget(cell: CellPlan) -> bool:
    """Says whether `opt` or `opt-verify` may have given up on some of a cell's instances."""
    if cell.shape.in_rounds:
        return False
    if cell.shape.problem is not Problem.PLAIN:
        return True
    return cell.algorithms.opt_has_budget and bool(plain.every_verification(cell.shape).refusal)


def _check_rows(optima: Sequence[str], piece: ReleasePiece) -> None:
    """Checks that the keys are the study's, and that the ratios follow from the costs."""
    table = piece.results.open()
    cell = piece.cell
    can_pass_budget = _can_pass_budget(cell)
    may_lack_a_cost = np.isin(cell.names, optima) & can_pass_budget
    for start, stop in spans(piece.start, piece.stop, WINDOW):
        at = piece.row(start)
        if at >= len(table):
            return
        stored = table.rows(at, piece.row(stop), cell.algorithms.result_columns.names)
        indices = np.arange(start, stop)
        results = result_tables.placed(cell, stored, cell.names, indices, np.arange(len(stored)))
        ratio = ratios(best_known(results.exact_cost, results.mc_cost), results.baseline_cost)
        is_lacking = np.isnan(np.where(may_lack_a_cost, results.baseline_cost, ratio))
        if (is_lacking & results.is_present).any():
            raise RunError(f"{table.file_of(at)}: a row of cell {cell.label} lacks a cost")
        wanted = replace(results, ratio=ratio, fell_back=results.fell_back & can_pass_budget)
        rows = result_tables.to_table(cell, wanted)
        compare(frame(stored), frame(rows), table.file_of(at), "it should be")


def _check_tallies(piece: ReleasePiece) -> None:
    cell = piece.cell
    parts = spans(piece.start, piece.stop, PART)
    for (start, stop), (row, names) in zip(parts, piece.tallies(), strict=True):
        tallies = records.decode(cell, row, names, Query.of_all(names, 1))
        counts = {
            sum(tally.ratios[name].rows for tally in tallies.values() if name in tally.ratios)
            for name in names
        }
        is_in_its_place = (row["cell"], row["start"], row["stop"]) == (cell.label, start, stop)
        has_its_baselines = set(tallies) <= {cell.baseline, cell.fallback}
        if not (is_in_its_place and has_its_baselines and counts == {stop - start}):
            raise RunError(
                f"the stored statistics of instances {start} to {stop - 1} in cell {cell.label} "
                "are missing, or do not count each of them once"
            )


def _check_instances(schema: pa.Schema, piece: ReleasePiece) -> None:
    table = piece.instances.open()
    has_its_code = piece.cell.population.own_draws is not None
    population = piece.cell.population if has_its_code else piece.population
    at = piece.before.instances + piece.start
    for group in instance_groups(population, schema, piece.start, piece.stop):
        if at < len(table):
            stored = frame(table.rows(at, at + len(group), group.column_names))
            compare(stored, frame(group), table.file_of(at), "the study gives")
        at += len(group)
