"""What a run will take, from a short calibration in this process."""

import time
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from statistics import fmean
from typing import Any

from ssclass.pipeline.cluster import engine
from ssclass.pipeline.storage.parquet import sealed
from ssclass.pipeline.storage.runs import Run
from ssclass.pipeline.studies.plan import SECONDS_PER_SHARD, Plan
from ssclass.pipeline.studies.runner import WORKER_BYTES, Redo, prepare
from ssclass.schemas.manifest import Block
from ssclass.schemas.paths import Place
from ssclass.schemas.study import Study
from ssclass.schemas.tallies import PART

_TRIALS = 16
_GOLDEN = (5**0.5 - 1) / 2
_TRIAL_SECONDS = 2.0  # for all together; the work of opt has a long tail
_LONGEST_TRIAL = 1.0  # past this, even one instance is not tried
_BYTES_PER_TALLY = 10_000  # of one strategy
_SECONDS_TO_START = 10  # of Ray, on two cores
_BYTES_PER_ROW, _BYTES_PER_FILE = 22, 3500  # the first only where nothing can be tried


@dataclass(frozen=True)
class Forecast:
    """Of the work that is still to do."""

    cells: int
    instances: int
    shards: int
    rows: int
    core_hours: float
    disk_bytes: int
    worker_bytes: int  # the most memory that one worker takes


@dataclass(frozen=True)
class _Work:
    block: Block
    shards: int
    instances: int
    seconds: float  # per instance, by the fixed estimates


def _work_left(plan: Plan, run: Run) -> Iterator[_Work]:
    stale = set(run.status().missing) if run.manifest.earlier else set()
    for block in run.manifest.blocks:
        shards, instances = block.shard_count, block.stop - block.start
        for shard in block.shards(run.manifest.under) if run.files else ():
            if shard.path in run.files and shard.path not in stale:
                shards, instances = shards - 1, instances - (shard.stop - shard.start)
        cell = plan.cells[block.cell]
        if shards:
            seconds = plan.effort(cell, plan.pilots.get(block.cell), block.strategies).seconds
            yield _Work(block, shards, instances, seconds)


def _trial(plan: Plan, work: _Work, seconds: float) -> tuple[float, float]:
    """The real time over the estimated, and the bytes per row."""
    if work.seconds > _LONGEST_TRIAL:
        return 1, _BYTES_PER_ROW
    block = work.block
    wanted = max(int(seconds / work.seconds), 16 if work.seconds < 0.05 else 1)
    count = min(wanted, block.stop, max(block.shard_size, 4096))
    recipe = plan.recipe(plan.cells[block.cell], block.strategies, 0, count)

    def size_of(count: int) -> int:
        return len(sealed((table for table, _ in recipe.tables(0, count)), ""))

    smallest = size_of(min(count, 3))  # also compiles
    began = time.thread_time()
    size = size_of(count)
    slowness = (time.thread_time() - began) / (count * work.seconds)
    if not recipe.has_rows:
        return slowness, _BYTES_PER_TALLY / min(PART, block.shard_size, block.stop)
    if count < 16:
        return slowness, _BYTES_PER_ROW
    return slowness, (size - smallest) / ((count - 3) * len(block.strategies))


def _spread(weights: Sequence[float]) -> list[int]:
    """Picks that follow the weights. Even steps could meet the same family of a grid each time."""
    ends = list(accumulate(weights))
    return [bisect_left(ends, ends[-1] * ((0.5 + pick * _GOLDEN) % 1)) for pick in range(_TRIALS)]


def dry_run(
    study: Study | Mapping[str, Any] | Place = "quickstart",
    *,
    out: Place | None = None,
    instances: int | None = None,
    shard_size: int | None = None,
    redo: Redo = (),
) -> Forecast:
    """What `run` would do with the same arguments. Starts no Ray and writes nothing."""
    plan, run, _ = prepare(study, out, instances, shard_size, redo)
    works = list(_work_left(plan, run))
    if not works:
        return Forecast(0, 0, 0, 0, 0, 0, 0)
    seconds = [work.instances * work.seconds for work in works]
    rows = [work.instances * len(work.block.strategies) for work in works]
    by_time, by_rows = _spread(seconds), _spread(rows)
    tried = {*by_time, *by_rows}
    trials = {index: _trial(plan, works[index], _TRIAL_SECONDS / len(tried)) for index in tried}
    slowness = fmean(trials[index][0] for index in by_time)
    row_bytes = fmean(trials[index][1] for index in by_rows)
    shards = sum(work.shards for work in works)
    start = 1 if engine.is_quick(sum(seconds) + shards * SECONDS_PER_SHARD) else _SECONDS_TO_START

    def memory(work: _Work) -> float:
        """A shard's file is held twice while it is sealed."""
        file = min(work.block.shard_size, work.instances) * len(work.block.strategies) * row_bytes
        return WORKER_BYTES + plan.efforts[work.block.cell].memory + 2 * file

    return Forecast(
        cells=len({work.block.cell for work in works}),
        instances=sum(work.instances for work in works),
        shards=shards,
        rows=sum(rows),
        core_hours=(start + sum(seconds) * slowness + shards * SECONDS_PER_SHARD) / 3600,
        disk_bytes=round(sum(rows) * row_bytes + shards * _BYTES_PER_FILE),
        worker_bytes=round(max(map(memory, works))),
    )
