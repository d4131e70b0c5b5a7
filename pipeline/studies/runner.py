"""Runs, resumes, repairs or grows a study."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from ssclass.pipeline.analysis.summary import summary_frame, summary_rows
from ssclass.pipeline.cluster import machine
from ssclass.pipeline.cluster.engine import is_on_this_machine, open_engine
from ssclass.pipeline.cluster.ray import launch
from ssclass.pipeline.cluster.tasks import Task, Workload
from ssclass.pipeline.display.messages import REDO_GOES_ON, log
from ssclass.pipeline.inputs.trusted import Code
from ssclass.pipeline.storage.checking import Status, check
from ssclass.pipeline.storage.folder import is_bookkeeping
from ssclass.pipeline.storage.lock import Lease, can_reach_both, is_reachable, locked
from ssclass.pipeline.storage.runs import Run
from ssclass.pipeline.studies.behaviour import refuse_other_answers
from ssclass.pipeline.studies.estimates import Estimates
from ssclass.pipeline.studies.given_tables import store_instances
from ssclass.pipeline.studies.preparing import Prepared, Redo, prepare
from ssclass.pipeline.studies.second_process import second_process
from ssclass.pipeline.studies.shards import Recipe, ShardJob
from ssclass.pipeline.tallies.tally import Tallies, merge
from ssclass.schemas.errors import InputError
from ssclass.schemas.paths import Place
from ssclass.schemas.stored.manifest import MANIFEST, Shard
from ssclass.schemas.study import Study
from ssclass.workers.effort.handling import WORKER_BYTES
from ssclass.workers.functions.asking import time_limit


def run(
    study: Study | Mapping[str, Any] | Place = "quickstart",
    *,
    out: Place | None = None,
    workers: int | None = None,
    instances: int | None = None,
    address: str | None = None,
    shard_size: int | None = None,
    progress: bool = True,
    redo: Redo = (),
    summarize: bool = False,
    accept: Redo = (),
    timeout: float | None = None,
    extend: Place | None = None,
    code: Code = (),
) -> Status:
    """Runs a study, and stores a row for each instance and strategy.

    Only what the folder still lacks is computed. So the same call resumes an interrupted run,
    repairs a damaged one, and adds more instances, cells or strategies. The rows depend neither on
    the workers nor on the size of the shards.

    Args:
        study: A dict with the keys of a study file, a `Study`, the path of a TOML file, or the name
            of a built-in study.
        out: The run's folder or s3:// location. By default it is runs/NAME, after the study's name.
        workers: The most cores to use. By default it is all of them.
        instances: The number of instances in each cell, in place of the study's.
        address: A Ray cluster's "HOST:PORT", "slurm" for the nodes of this Slurm job, or "local".
            By default it is a Ray that you have started, else `RAY_ADDRESS`, else this machine.
        shard_size: The number of instances in each shard, which is one task and one file. By
            default it follows from their work.
        progress: Whether to show the progress on standard error.
        redo: Strategies or families whose rows are to be computed again, as after an edit.
        summarize: Whether the result should hold the run's `summary`. That is faster than calling
            `summarize` afterwards.
        accept: Functions that were edited without any effect on their answers. Their rows are kept
            if a sample of them agrees.
        timeout: The most seconds that one call of your own function may take. There is no limit by
            default.
        extend: A release or another run to start from. The study then names only what it adds,
            such as `{"strategies": [mine]}`. The source's rows are taken over bit for bit.
        code: The Python files, or the functions, of that source's own strategies and families.
            Only new instances need them, and no other code of the source is run.

    Returns:
        The run's `Status`. You can pass it to any function that reads a run.

    Raises:
        InputError: The study is invalid or too large, or the folder holds another one.
        RunError: The work could not be finished. What is finished stays in the folder.

    Example:
        >>> from ssclass import pipeline
        >>> grid = {"n": [4, 6], "classes": 3}
        >>> run = pipeline.run({"instances": 100, "strategies": ["rr2", "rr3"], "grid": grid})
        >>> run.complete, run.rows
        (True, 400)
    """
    launch.check_workers(workers)
    with time_limit.limited(timeout):
        prepared = prepare(study, out, instances, shard_size, redo, accept, extend, code)
        return _run(prepared, workers, address, progress=progress, summarize=summarize)


def _run(
    prepared: Prepared, workers: int | None, address: str | None, *, progress: bool, summarize: bool
) -> Status:
    if is_on_this_machine(address):
        _check_memory(prepared.estimates)
    totals: Tallies | None = {} if summarize else None
    with (
        locked(prepared.folder) as lease,
        open_engine(workers, address, progress) as engine,
        second_process(prepared.plan) as second,
    ):
        folder = lease.folder
        if prepared.extension:
            prepared.extension.check(engine)
        manifest = prepared.manifest()  # afresh, since the folder could change until it was locked
        stored = Run(folder, manifest, engine)
        status = check(stored, totals)
        refuse_other_answers(stored, prepared.plan, prepared.accept)
        _tidy(stored, status)
        to_do = {*status.missing, *status.damaged}
        shards = [shard for shard in manifest.shards() if shard.path in to_do] if to_do else []
        with _noting_redo(prepared):
            for tallies in _compute(prepared, stored, shards, lease, wants_totals=summarize):
                second.go_on()
                if totals is not None:
                    merge(totals, tallies)
        if manifest.earlier or prepared.accept:
            folder.write(MANIFEST, manifest.model_copy(update={"earlier": ()}).to_json())
        second.finish()
    status = replace(status, rows_done=status.rows, missing=(), damaged=())
    if totals is None:
        return status
    return replace(status, summary=summary_frame(stored, summary_rows(stored.plan, totals), ()))


def _check_memory(estimates: Estimates) -> None:
    label = max(estimates.by_cell, key=lambda label: estimates.by_cell[label].memory)
    memory = estimates.by_cell[label].memory
    needed = memory + WORKER_BYTES
    available = machine.free_memory()
    if memory and needed > available:
        raise InputError(
            f"cell {label} needs {needed / 2**30:.1f} GiB, but {available / 2**30:.1f} are free; "
            'lower n, or use baseline = "auto"'
        )


def _tidy(stored: Run, status: Status) -> None:
    """Refuses a stranger's files, and removes what an interrupted run has left half written."""
    if status.unexpected:
        raise InputError(
            f"{stored.folder}/{status.unexpected[0]} is not part of this run, but would be read "
            "with its results; move it away"
        )
    for name in filter(is_bookkeeping, stored.files):
        stored.folder.delete(name)
    if status.damaged:
        log.warning(f"Computing {len(status.damaged)} damaged shards again.")


def _compute(
    prepared: Prepared, stored: Run, shards: Sequence[Shard], lease: Lease, *, wants_totals: bool
) -> Iterator[Tallies]:
    """Yields what each shard adds to the summary, as it is finished."""
    if not shards:
        return
    plan = prepared.plan
    estimates = prepared.estimates

    def task(shard: Shard) -> Task[Tallies]:
        cell = plan.cells[shard.cell]
        source = prepared.extension.piece(shard) if prepared.extension else None
        part = cell.part(shard.start, shard.stop)
        method = (plan.adding_method if source else plan.method)(cell, shard.strategies)
        can_reach_storage = partial(is_reachable, stored.folder)
        if source:
            can_reach_storage = partial(can_reach_both, source.can_reach_storage, stored.folder)
        if source and cell.has_rows:  # whose instances the source has
            part = replace(part, population=part.population.drawn_by(None))
        job = ShardJob(stored.file(shard), Recipe(part, method), wants_totals, source)
        memory = estimates.by_cell[shard.cell].memory
        return Task(
            name=f"the shard of instances {shard.start} to {shard.stop - 1} in cell {shard.cell}",
            work=job.run,
            seconds=estimates.seconds(shard),
            instances=shard.stop - shard.start,
            memory=memory + WORKER_BYTES if memory > WORKER_BYTES else 0,
            can_reach_storage=can_reach_storage,
            hand_over=None if cell.parameters.table or source else job.hand_over,
        )

    workload = Workload(
        seconds=sum(map(estimates.seconds, shards)),
        tasks=len(shards),
        instances=sum(shard.stop - shard.start for shard in shards),
    )
    stored.engine.expect(workload)  # first, so that a wrong address leaves the folder as it was
    stored.folder.write(MANIFEST, stored.manifest.to_json())
    tables = [table for table in prepared.provenance.study.tables if table.source]
    store_instances(stored, tables, shards)
    yield from stored.engine.map(map(task, shards), workload, until=lease.lost.is_set)


@contextmanager
def _noting_redo(prepared: Prepared) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt as interrupt:
        if prepared.redo:
            interrupt.add_note(REDO_GOES_ON)
        raise
