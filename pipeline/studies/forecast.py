"""What a run will take: the fixed estimates, corrected by timing a small sample in this process."""

import time
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from statistics import fmean
from typing import Any, NamedTuple

from ssclass.pipeline.cluster import engine
from ssclass.pipeline.plans.plan import Plan
from ssclass.pipeline.storage.checking import check
from ssclass.pipeline.storage.runs import Run
from ssclass.pipeline.storage.tables.parquet import sealed
from ssclass.pipeline.studies.preparing import Prepared, Redo, prepare
from ssclass.pipeline.studies.shards import Recipe
from ssclass.schemas.paths import Place
from ssclass.schemas.stored.manifest import Block
from ssclass.schemas.stored.tallies import PART
from ssclass.schemas.study import Study
from ssclass.workers.effort import handling

_TRIALS = 16
_GOLDEN = (5**0.5 - 1) / 2
_TRIAL_SECONDS = 2.0  # for all together; the work of opt has a long tail
_LONGEST_INSTANCE = 20  # seconds by the estimate, past which not even one is tried
_PATIENCE_SECONDS = 15  # after which no further trial begins


@dataclass(frozen=True)
class Forecast:
    """What the work that is still to do will take.

    Attributes:
        cells: The number of cells.
        instances: The number of instances to compute.
        shards: The number of shards to compute.
        rows: The number of rows to compute.
        core_hours: The time on one core like this one, in hours.
        disk_bytes: The size of the files that will be written.
        worker_bytes: The most memory that one worker will take.
    """

    cells: int
    instances: int
    shards: int
    rows: int
    core_hours: float
    disk_bytes: int
    worker_bytes: int


@dataclass(frozen=True)
class _Work:
    """What is left of one block."""

    block: Block
    shards: int
    instances: int
    seconds_each: float  # by the fixed estimates

    @property
    def seconds(self) -> float:
        return self.instances * self.seconds_each

    @property
    def rows(self) -> int:
        return self.instances * len(self.block.strategies)


class _Trial(NamedTuple):
    slowness: float  # the real time over the estimated
    bytes_per_row: float


def dry_run(
    study: Study | Mapping[str, Any] | Place = "quickstart",
    *,
    out: Place | None = None,
    instances: int | None = None,
    shard_size: int | None = None,
    redo: Redo = (),
    accept: Redo = (),
) -> Forecast:
    """Forecasts the time, disk and memory that `run` would need with the same arguments.

    It times a small sample in this process. It starts no Ray and writes nothing.

    Args:
        study: A dict with the keys of a study file, a `Study`, the path of a TOML file, or the name
            of a built-in study.
        out: The run's folder or s3:// location. By default it is runs/NAME, after the study's name.
            What is already there is not counted.
        instances: The number of instances in each cell, in place of the study's.
        shard_size: The number of instances in each shard, which is one task and one file. By
            default it follows from their work.
        redo: Strategies or families whose rows are to be computed again, as after an edit.
        accept: Functions that were edited without any effect on their answers. Their rows are kept
            if a sample of them agrees.

    Returns:
        A `Forecast` of the work that is still to do.

    Example:
        >>> from ssclass import pipeline
        >>> study = {"instances": 10**6, "strategies": ["rr2"], "grid": {"n": 6, "classes": 3}}
        >>> forecast = pipeline.dry_run(study)
        >>> forecast.rows, forecast.core_hours < 1
        (1000000, True)
    """
    prepared = prepare(study, out, instances, shard_size, redo, accept)
    works = list(_work_left(prepared))
    if not works:
        return Forecast(0, 0, 0, 0, 0, 0, 0)
    by_time = _spread([work.seconds for work in works])
    by_rows = _spread([work.rows for work in works])
    trials = _trials(prepared.plan, works, list(dict.fromkeys([*by_time, *by_rows])))
    slowness = fmean(trials[index].slowness for index in by_time if index in trials)
    sizes = [trials[index].bytes_per_row for index in by_rows if index in trials]
    bytes_per_row = fmean(sizes or [handling.BYTES_PER_ROW])

    shards = sum(work.shards for work in works)
    rows = sum(work.rows for work in works)
    computing = sum(work.seconds for work in works)
    overhead = shards * handling.SECONDS_PER_SHARD
    starting = handling.SECONDS_TO_START_RAY
    if engine.is_quick(computing + overhead):
        starting = handling.SECONDS_TO_START_HERE

    def memory(work: _Work) -> float:
        """Returns a worker's bytes. It holds a shard's file twice while it seals it."""
        shard_rows = min(work.block.shard_size, work.instances) * len(work.block.strategies)
        tables = prepared.estimates.by_cell[work.block.cell].memory
        return handling.WORKER_BYTES + tables + 2 * shard_rows * bytes_per_row

    return Forecast(
        cells=len({work.block.cell for work in works}),
        instances=sum(work.instances for work in works),
        shards=shards,
        rows=rows,
        core_hours=(starting + computing * slowness + overhead) / 3600,
        disk_bytes=round(rows * bytes_per_row + shards * handling.BYTES_PER_FILE),
        worker_bytes=round(max(map(memory, works))),
    )


def _work_left(prepared: Prepared) -> Iterator[_Work]:
    run = Run(prepared.folder, prepared.manifest())
    done = run.files - set(check(run).missing) if run.manifest.earlier else run.files
    for block in run.manifest.blocks:
        shards = block.shard_count
        instances = block.stop - block.start
        for shard in block.shards(run.manifest.under) if done else ():
            if shard.path in done:
                shards -= 1
                instances -= shard.stop - shard.start
        if shards:
            effort = prepared.estimates.effort(prepared.plan.cells[block.cell], block.strategies)
            yield _Work(block, shards, instances, effort.seconds)


def _spread(weights: Sequence[float]) -> list[int]:
    """Picks places by their weights. Even steps could meet the same family of a grid each time."""
    ends = list(accumulate(weights))
    return [bisect_left(ends, ends[-1] * ((0.5 + pick * _GOLDEN) % 1)) for pick in range(_TRIALS)]


def _trials(plan: Plan, works: Sequence[_Work], picks: Sequence[int]) -> dict[int, _Trial]:
    trials = {picks[0]: _trial(plan, works[picks[0]], _TRIAL_SECONDS / len(picks))}
    deadline = time.perf_counter() + _PATIENCE_SECONDS  # only now, since the first has compiled
    for index in picks[1:]:
        if time.perf_counter() < deadline:
            trials[index] = _trial(plan, works[index], _TRIAL_SECONDS / len(picks))
    return trials


def _trial(plan: Plan, work: _Work, seconds: float) -> _Trial:
    """Computes more and more instances, until that takes about so many seconds."""
    if work.seconds_each > _LONGEST_INSTANCE:
        return _Trial(1, handling.BYTES_PER_ROW)
    block = work.block
    cell = plan.cells[block.cell]
    recipe = Recipe(cell, plan.method(cell, block.strategies))

    def timed(count: int) -> tuple[float, int]:
        began = time.perf_counter()
        file = sealed((computed.table for computed in recipe.row_groups(0, count)), "")
        return time.perf_counter() - began, len(file)

    _, size_of_one = timed(1)  # this also loads and compiles
    most = min(block.stop, max(block.shard_size, 4096))
    count = min(16 if work.seconds_each < 1e-3 else 1, most)
    took, size = timed(count)
    while took < seconds / 2 and count < most:
        count = min(int(count * min(seconds / took, 32)), most)
        took, size = timed(count)
    slowness = took / (count * work.seconds_each)
    if not cell.has_rows:
        return _Trial(slowness, handling.BYTES_PER_TALLY / min(PART, block.shard_size, block.stop))
    if count < 16:
        return _Trial(slowness, handling.BYTES_PER_ROW)
    return _Trial(slowness, (size - size_of_one) / ((count - 1) * len(block.strategies)))
