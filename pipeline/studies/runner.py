"""Runs, resumes, repairs or grows a study."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from ssclass.pipeline.analysis.summary import summary_frame, summary_rows
from ssclass.pipeline.cluster import launch, machine
from ssclass.pipeline.cluster.engine import is_on_this_machine, open_engine
from ssclass.pipeline.cluster.tasks import Task, Workload
from ssclass.pipeline.display.messages import REDO_GOES_ON, log
from ssclass.pipeline.storage.checking import Status, check
from ssclass.pipeline.storage.folder import is_bookkeeping
from ssclass.pipeline.storage.lock import Lease, is_seen, locked
from ssclass.pipeline.storage.runs import Run
from ssclass.pipeline.studies.behaviour import refuse_other_answers
from ssclass.pipeline.studies.estimates import Estimates
from ssclass.pipeline.studies.given_tables import store_instances
from ssclass.pipeline.studies.preparing import Prepared, Redo, prepare
from ssclass.pipeline.studies.second_process import second_process
from ssclass.pipeline.studies.shards import Recipe, ShardJob
from ssclass.pipeline.tallies.tally import Tallies, merge
from ssclass.schemas.errors import InputError
from ssclass.schemas.manifest import MANIFEST, Shard
from ssclass.schemas.paths import Place
from ssclass.schemas.study import Study
from ssclass.workers.effort.handling import WORKER_BYTES
from ssclass.workers.functions import time_limit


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
) -> Status:
    """Computes whatever of a study is not yet in `out` (by default runs/NAME).

    `study` is a dict, a `Study`, a TOML file or a built-in name; `instances` replaces its number
    per cell. `redo` names strategies or families whose rows are computed again, as after an edit.
    `accept` names functions whose changed hashes are let pass, if a sample of their rows agrees.
    With `summarize`, the status has the `summary`, for which nothing is read twice.
    Uses the Ray that the caller started, or the one at `address`, or else starts and stops a
    private one. The rows depend neither on `workers` nor on `shard_size`.
    `timeout` is the most seconds that one call of a user's function may take.
    """
    launch.check_workers(workers)
    with time_limit.limited(timeout):
        prepared = prepare(study, out, instances, shard_size, redo, accept)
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
        recipe = Recipe(cell.part(shard.start, shard.stop), plan.method(cell, shard.strategies))
        job = ShardJob(stored.file(shard), recipe, wants_totals)
        memory = estimates.by_cell[shard.cell].memory
        return Task(
            name=f"the shard of instances {shard.start} to {shard.stop - 1} in cell {shard.cell}",
            work=job.run,
            seconds=estimates.seconds(shard),
            instances=shard.stop - shard.start,
            memory=memory + WORKER_BYTES if memory > WORKER_BYTES else 0,
            sees=partial(is_seen, stored.folder),
            hand_over=None if cell.parameters.table else job.hand_over,
        )

    workload = Workload(
        seconds=sum(map(estimates.seconds, shards)),
        tasks=len(shards),
        instances=sum(shard.stop - shard.start for shard in shards),
    )
    stored.engine.expect(workload)  # first, so that a wrong address leaves the folder as it was
    stored.folder.write(MANIFEST, stored.manifest.to_json())
    store_instances(stored, prepared.provenance.study.tables, shards)
    yield from stored.engine.map(map(task, shards), workload, until=lease.lost.is_set)


@contextmanager
def _noting_redo(prepared: Prepared) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt as interrupt:
        if prepared.redo:
            interrupt.add_note(REDO_GOES_ON)
        raise
