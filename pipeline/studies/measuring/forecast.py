"""What a run will take: the fixed estimates, corrected by timing a small sample in this process."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, chain
from statistics import fmean
from typing import Any, NamedTuple

from ssclass.pipeline.cluster import engine
from ssclass.pipeline.display.long_work import telling_if_long
from ssclass.pipeline.display.messages import log
from ssclass.pipeline.inputs.trusted import Code
from ssclass.pipeline.plans.plan import Plan
from ssclass.pipeline.storage.checking import check
from ssclass.pipeline.storage.runs import Run
from ssclass.pipeline.storage.tables.parquet import sealed
from ssclass.pipeline.studies.measuring.trials import timed_for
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
_PATIENCE_SECONDS = 4.0  # into which a further trial must fit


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
        dearest_strategy: The strategy or baseline that takes the most time.
        dearest_strategy_share: Its share of the computing.
        dearest_cell: The label of the cell that takes the most time.
        dearest_cell_share: Its share of the computing.
    """

    cells: int
    instances: int
    shards: int
    rows: int
    core_hours: float
    disk_bytes: int
    worker_bytes: int
    dearest_strategy: str | None = None
    dearest_strategy_share: float = 0
    dearest_cell: str | None = None
    dearest_cell_share: float = 0


@dataclass(frozen=True)
class _Work:
    """What is left of one block."""

    block: Block
    shards: int
    instances: int
    by_strategy: Mapping[str, float]  # one instance's estimated seconds; "" has the shared work

    @property
    def seconds_each(self) -> float:
        return sum(self.by_strategy.values())

    @property
    def seconds(self) -> float:
        return self.instances * self.seconds_each

    @property
    def rows(self) -> int:
        return self.instances * len(self.block.strategies)


class _Trial(NamedTuple):
    by_strategy: dict[str, float]  # as in `_Work`, but measured
    bytes_per_row: float
    took: float


def dry_run(
    study: Study | Mapping[str, Any] | Place = "quickstart",
    *,
    out: Place | None = None,
    instances: int | None = None,
    shard_size: int | None = None,
    redo: Redo = (),
    accept: Redo = (),
    extend: Place | None = None,
    code: Code = (),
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
        extend: A release or another run to start from. The study then names only what it adds,
            such as `{"strategies": [mine]}`. The source's rows are taken over bit for bit.
        code: The Python files, or the functions, of that source's own strategies and families.
            Only new instances need them, and no other code of the source is run.

    Returns:
        A `Forecast` of the work that is still to do.

    Example:
        >>> from ssclass import pipeline
        >>> study = {"instances": 10**6, "strategies": ["rr2"], "grid": {"n": 6, "classes": 3}}
        >>> forecast = pipeline.dry_run(study)
        >>> forecast.rows, forecast.core_hours < 1
        (1000000, True)
    """
    with telling_if_long("The dry run"):
        return _forecast(prepare(study, out, instances, shard_size, redo, accept, extend, code))


def _forecast(prepared: Prepared) -> Forecast:
    works = list(_work_left(prepared))
    if not works:
        return Forecast(0, 0, 0, 0, 0, 0, 0)
    by_time = _spread([work.seconds for work in works])
    by_rows = _spread([work.rows for work in works])
    trials = _trials(prepared.plan, works, list(dict.fromkeys([*by_time, *by_rows])))
    seconds = _seconds(works, trials)
    by_work = [sum(by_strategy.values()) for by_strategy in seconds]
    strategy, strategy_share = _dearest(chain(*map(dict.items, seconds)), sum(by_work))
    cell, cell_share = _dearest(
        zip((work.block.cell for work in works), by_work, strict=True), sum(by_work)
    )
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
        core_hours=(starting + sum(by_work) + overhead) / 3600,
        disk_bytes=round(rows * bytes_per_row + shards * handling.BYTES_PER_FILE),
        worker_bytes=round(max(map(memory, works))),
        dearest_strategy=strategy,
        dearest_strategy_share=strategy_share,
        dearest_cell=cell,
        dearest_cell_share=cell_share,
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
            cell = prepared.plan.cells[block.cell]
            by_strategy = prepared.estimates.by_strategy(cell, block.strategies)
            whole = prepared.estimates.effort(cell, block.strategies).seconds
            by_strategy[""] = whole - sum(by_strategy.values())
            yield _Work(block, shards, instances, by_strategy)


def _spread(weights: Sequence[float]) -> list[int]:
    """Picks places by their weights. Even steps could meet the same family of a grid each time."""
    ends = list(accumulate(weights))
    return [bisect_left(ends, ends[-1] * ((0.5 + pick * _GOLDEN) % 1)) for pick in range(_TRIALS)]


def _trials(plan: Plan, works: Sequence[_Work], picks: Sequence[int]) -> dict[int, _Trial]:
    """Tries the picks in turn, as far as they fit into the time."""
    trials = {}
    left = _PATIENCE_SECONDS
    for index in picks:
        if 2 * works[index].seconds_each < left:
            trials[index] = _trial(plan, works[index], _TRIAL_SECONDS / len(picks))
            left -= trials[index].took
    return trials


def _file_bytes(recipe: Recipe, count: int) -> int:
    """Computes a cell's first instances, and returns the size of their file."""
    return len(sealed((computed.table for computed in recipe.row_groups(0, count)), ""))


def _trial(plan: Plan, work: _Work, seconds: float) -> _Trial:
    block = work.block
    cell = plan.cells[block.cell]
    method = plan.adding_method if block.start < cell.taken_over else plan.method
    recipe = Recipe(cell, method(cell, block.strategies))
    times = timed_for(
        partial(_file_bytes, recipe), seconds, most=min(block.stop, max(block.shard_size, 4096))
    )
    first, last = times[0], times[-1]
    by_strategy = dict(last.by_strategy)
    bytes_per_row: float = handling.BYTES_PER_ROW
    if first.result is None or last.result is None:
        log.warning(
            f"One instance of cell {cell.label} was not finished in a few seconds, so the run may "
            "take far longer than is forecast."
        )
        for name, estimate in work.by_strategy.items():
            by_strategy[name] = max(by_strategy.get(name, 0), estimate)
    elif last.instances >= 16:
        rows = (last.instances - 1) * len(block.strategies)
        bytes_per_row = (last.result - first.result) / rows
    if not cell.has_rows:
        bytes_per_row = handling.BYTES_PER_TALLY / min(PART, block.shard_size, block.stop)
    return _Trial(by_strategy, bytes_per_row, took=sum(each.seconds for each in times))


def _seconds(works: Sequence[_Work], trials: Mapping[int, _Trial]) -> list[dict[str, float]]:
    """Returns each work's seconds by strategy.

    A work that was not tried is as much slower than its estimates as those that were.
    """
    measured: dict[str, float] = defaultdict(float)
    estimated: dict[str, float] = defaultdict(float)
    for index, trial in trials.items():
        for name, estimate in works[index].by_strategy.items():
            measured[name] += trial.by_strategy.get(name, 0) / works[index].seconds_each
            estimated[name] += estimate / works[index].seconds_each
    slowness = {name: measured[name] / estimated[name] for name in measured if estimated[name]}
    seconds = []
    for index, work in enumerate(works):
        each = {
            name: slowness.get(name, 1) * estimate for name, estimate in work.by_strategy.items()
        }
        if index in trials:
            each = trials[index].by_strategy
        seconds.append({name: work.instances * took for name, took in each.items()})
    return seconds


def _dearest(parts: Iterable[tuple[str, float]], whole: float) -> tuple[str, float]:
    """Returns the name whose parts add up to the most, and its share of the whole."""
    sums: dict[str, float] = defaultdict(float)
    for name, seconds in parts:
        sums[name] += seconds
    name = max(filter(None, sums), key=sums.__getitem__)
    return name, sums[name] / whole
