"""Reads every shard of a run, to see what is done, missing or damaged."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby

import polars as pl

from ssclass.pipeline.cluster.tasks import Task, Workload
from ssclass.pipeline.plans.plan import CellPlan
from ssclass.pipeline.storage.folder import is_bookkeeping
from ssclass.pipeline.storage.pieces import piece_size
from ssclass.pipeline.storage.runs import Run
from ssclass.pipeline.storage.shards import Contents, ShardFile
from ssclass.pipeline.storage.tables import result_tables
from ssclass.pipeline.tallies import records
from ssclass.pipeline.tallies.tally import Query, Tallies, merge, tally
from ssclass.schemas.stored.manifest import Shard
from ssclass.workers.effort import handling

_MOST_SHARDS_PER_TASK = 256


@dataclass(frozen=True)
class Status:
    """What a run's folder holds. It can stand for the run wherever a location is asked for.

    Attributes:
        location: The run's folder or s3:// location.
        shards: The number of shards of the whole run.
        rows: The number of rows of the whole run.
        rows_done: The number of rows that are stored and sound.
        missing: The files that are still to be computed, as paths within the folder.
        damaged: The files that fail their check. `run` computes them again.
        unexpected: Parquet files under results/ that do not belong to the run.
        summary: What `summarize` would return, after `run(summarize=True)`. Otherwise it is None.
    """

    location: str
    shards: int
    rows: int
    rows_done: int
    missing: tuple[str, ...] = field(default=(), repr=False)
    damaged: tuple[str, ...] = ()
    unexpected: tuple[str, ...] = ()
    summary: pl.DataFrame | None = field(default=None, repr=False, compare=False)

    @property
    def complete(self) -> bool:
        """Whether the folder holds every row, and nothing else."""
        return not (self.missing or self.damaged or self.unexpected)

    def __fspath__(self) -> str:
        """Returns the run's location, so that a status can be passed wherever that is wanted."""
        return self.location


@dataclass
class _Findings:
    """What a task found in some shards of one cell."""

    rows: int = 0  # that stand
    stale: list[str] = field(default_factory=list)
    damaged: list[str] = field(default_factory=list)
    totals: Tallies = field(default_factory=dict)  # of the shards that are neither


def check(run: Run, totals: Tallies | None = None) -> Status:
    """Returns a run's status. The same reading adds its finished shards to any `totals`."""
    present = []
    missing = []
    strangers = set(run.files)
    rows = 0
    for shard in run.manifest.shards():
        rows += shard.rows
        path = shard.path
        if path in strangers:
            strangers.remove(path)
            present.append(shard)
        else:
            missing.append(path)
    shards = len(present) + len(missing)

    wants_totals = totals is not None
    workload = Workload(_seconds(run, present, wants_totals), is_pass=True)
    rows_done = 0
    for findings in run.engine.map(_tasks(run, present, wants_totals), workload):
        rows_done += findings.rows
        missing += findings.stale
        run.damaged.update(findings.damaged)
        if totals is not None:
            merge(totals, findings.totals)

    unexpected = [name for name in strangers if name.endswith(".parquet")]
    return Status(
        location=str(run.folder),
        shards=shards,
        rows=rows,
        rows_done=rows_done,
        missing=tuple(missing),
        damaged=tuple(sorted(run.damaged)),
        unexpected=tuple(sorted(name for name in unexpected if not is_bookkeeping(name))),
    )


def _seconds(run: Run, shards: Sequence[Shard], wants_totals: bool) -> float:
    per_row = handling.SECONDS_TO_HASH_A_ROW if run.plan.has_rows else 0
    if wants_totals:
        per_row += Query().seconds(1, has_rows=run.plan.has_rows)
    return sum(handling.SECONDS_TO_HASH_A_FILE + shard.rows * per_row for shard in shards)


def _tasks(run: Run, present: Sequence[Shard], wants_totals: bool) -> Iterator[Task[_Findings]]:
    for label, group in groupby(present, lambda shard: shard.cell):
        cell = run.plan.cells[label].part(0, 0)
        shards = list(group)
        size = shards[0].stop - shards[0].start
        step = min(piece_size(run.plan, size) // size, _MOST_SHARDS_PER_TASK)
        for first in range(0, len(shards), step):
            chosen = shards[first : first + step]
            work = partial(_check, cell, [run.file(shard) for shard in chosen], wants_totals)
            seconds = _seconds(run, chosen, wants_totals)
            yield Task(
                f"checking shards of cell {label}",
                work,
                seconds,
                can_reach_storage=run.can_reach_storage,
            )


def _check(cell: CellPlan, files: Sequence[ShardFile], wants_totals: bool) -> _Findings:
    findings = _Findings()
    for file in files:
        contents = file.read()
        if contents is None:
            findings.damaged.append(file.shard.path)
            continue
        findings.rows += contents.rows
        if contents.stale:
            findings.stale.append(file.shard.path)
        elif wants_totals:
            for tallies in _distributions(cell, contents):
                merge(findings.totals, tallies)
    return findings


def _distributions(cell: CellPlan, contents: Contents) -> Iterator[Tallies]:
    if cell.has_rows:
        for group in contents.row_groups(Query().columns):
            yield tally(Query(), cell, result_tables.from_table(cell, group.rows, contents.good))
    else:
        for row in contents.table().to_pylist():
            yield records.decode(cell, row, contents.good, Query())
