"""Runs, resumes, repairs or grows a study."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, TypeAlias

from ssclass.pipeline.analysis.summary import summary_frame, summary_rows
from ssclass.pipeline.analysis.tallies import Query, Tallies, merge
from ssclass.pipeline.cluster import engine, launch, machine
from ssclass.pipeline.cluster.pool import open_pool
from ssclass.pipeline.cluster.tasks import Engine, Task
from ssclass.pipeline.display.messages import REDO_GOES_ON, log
from ssclass.pipeline.display.progress import Pace, display
from ssclass.pipeline.storage.folder import Folder, is_bookkeeping
from ssclass.pipeline.storage.lock import locked
from ssclass.pipeline.storage.runs import Run, Status, read_manifest
from ssclass.pipeline.storage.shards import Contents, ShardFile
from ssclass.pipeline.studies import changes
from ssclass.pipeline.studies.listing import as_study
from ssclass.pipeline.studies.pilot import within_reach
from ssclass.pipeline.studies.plan import Plan, make_plan
from ssclass.pipeline.studies.shards import ShardJob, stored_totals
from ssclass.schemas.choices import Definition
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.grid import made_by, only
from ssclass.schemas.manifest import MANIFEST, Manifest, Shard
from ssclass.schemas.paths import Place
from ssclass.schemas.study import Study
from ssclass.workers.strategies.registry import ALGORITHMS

Redo: TypeAlias = Definition | Iterable[Definition]

WORKER_BYTES = 300 * 2**20  # Python, the libraries, the kernels and one shard's rows


def prepare(
    study: Study | Mapping[str, Any] | Place,
    out: Place | None,
    instances: int | None,
    shard_size: int | None,
    redo: Redo,
) -> tuple[Plan, Run, set[str]]:
    """Also the parts to redo. A run that exists goes on with the algorithms that it began with."""
    study = as_study(study)
    study = study if instances is None else study.replace(instances=instances)
    if shard_size is not None and not (isinstance(shard_size, Integral) and shard_size >= 1):
        raise InputError(f"the shard size is {quote(shard_size)}; give 1 or more")
    folder = Folder.at(_default_folder(study) if out is None else out)
    old = _old_manifest(folder)
    plan = make_plan(study, min(old.algorithms, ALGORITHMS) if old else ALGORITHMS)
    for notice in dict.fromkeys(n for grid in plan.study.grids for n in grid.expand()[1]):
        log.warning(f"Notice: {notice}.")
    if old and shard_size and any(block.shard_size != shard_size for block in old.blocks):
        log.warning(f"--shard-size holds only for what is new; {folder} keeps the shards it has.")
    parts = changes.parts_to_redo(redo, study, plan)
    stored = _planned_run(plan, folder, old, shard_size, parts)
    if plan.baseline is None:
        bounded = [c for k, c in plan.cells.items() if stored.manifest.baselines[k] != "opt"]
        if cells := within_reach(plan.study, bounded):
            log.warning(
                f'"auto" takes lower-bound where opt is within reach, as at n = {cells[-1].n}; '
                'for true ratios, run such cells with baseline = "opt".'
            )
    return plan, stored, parts


def _old_manifest(folder: Folder) -> Manifest | None:
    return read_manifest(folder) if folder.holds(MANIFEST) else None


def _default_folder(study: Study) -> str:
    return "runs/" + (re.sub(r"[^\w.-]+", "-", study.name).strip(".-")[:60] or "study")


def _planned_run(
    plan: Plan, folder: Folder, old: Manifest | None, shard_size: int | None, redo: set[str]
) -> Run:
    """The run as it will be. Refuses a folder that holds anything else, and writes nothing."""
    if not old:
        return Run(folder, plan.manifest(None, shard_size))
    new = plan.manifest(old, shard_size)
    if conflicts := list(changes.conflicts(Run(folder, old), new, plan, redo)):
        more = [f"and {len(conflicts) - 10} more"] if len(conflicts) > 10 else []
        raise InputError(
            "\n  ".join([f"{folder} holds a different study:", *conflicts[:10], *more])
            + "\nA run can only gain instances, cells and strategies; choose another --out"
            * any("--redo" not in each for each in conflicts)
        )
    return Run(folder, changes.redone(old, new, redo))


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
) -> Status:
    """Computes whatever of a study is not yet in `out` (by default runs/NAME).

    `study` is a dict, a `Study`, a TOML file or a built-in name; `instances` replaces its number
    per cell. `redo` names strategies or families whose rows are computed again, as after an edit.
    With `summarize`, the status has the `summary`, for which nothing is read twice.
    Uses the Ray that the caller started, or the one at `address`, or else starts and stops a
    private one. The rows depend neither on `workers` nor on `shard_size`.
    """
    launch.check_workers(workers)
    plan, stored, parts = prepare(study, out, instances, shard_size, redo)
    folder = stored.folder
    if engine.is_on_this_machine(address):
        _check_memory(plan)
    with locked(folder) as token, open_pool(workers, address, progress) as pool:
        # Again, since it could change until it was locked.
        stored = replace(
            _planned_run(plan, folder, _old_manifest(folder), shard_size, parts), pool=pool
        )
        manifest, totals = stored.manifest, Tallies() if summarize else None
        status = _status(stored, plan, totals)
        if status.unexpected:
            raise InputError(
                f"{folder}/{status.unexpected[0]} is not part of this run, but would be read with "
                "its results; move it away"
            )
        for name in filter(is_bookkeeping, stored.files):
            folder.delete(name)
        if status.damaged:
            log.warning(f"Computing {len(status.damaged)} damaged shards again.")
        if todo := {*status.missing, *status.damaged}:
            shards = [shard for shard in manifest.shards() if shard.path in todo]
            seconds = sum(map(plan.seconds, shards))
            with engine.connect(workers, address, len(shards), seconds) as runner:
                folder.write(MANIFEST, manifest.to_json())
                try:
                    _execute(runner, plan, stored, shards, token, totals)
                except KeyboardInterrupt as interrupt:
                    if parts:
                        interrupt.add_note(REDO_GOES_ON)
                    raise
        if manifest.earlier:
            folder.write(MANIFEST, manifest.model_copy(update={"earlier": ()}).to_json())
    found = None if totals is None else summary_frame(stored, summary_rows(manifest, totals), ())
    return replace(status, rows_done=status.rows, missing=(), damaged=(), summary=found)


def _status(stored: Run, plan: Plan, totals: Tallies | None) -> Status:
    """The same reading gives what the finished shards add to the closing summary."""
    if totals is None:
        return stored.status()

    def extract(label: str) -> Callable[[Iterator[Contents]], Tallies]:
        cell = only(made_by(plan.cells[label], None), 0, 0)
        return partial(stored_totals, cell, stored.manifest.baselines[label], plan.algorithms)

    return stored.status(extract, partial(merge, totals), Query().seconds(1))


def _check_memory(plan: Plan) -> None:
    label, effort = max(plan.efforts.items(), key=lambda item: item[1].memory)
    needed, available = effort.memory + WORKER_BYTES, machine.free_memory()
    if effort.memory and needed > available:
        raise InputError(
            f"cell {label} needs {needed / 2**30:.1f} GiB, but {available / 2**30:.1f} are free; "
            'lower n, or use baseline = "auto"'
        )


def _execute(
    runner: Engine,
    plan: Plan,
    stored: Run,
    shards: Sequence[Shard],
    token: str,
    totals: Tallies | None,
) -> None:
    def task(shard: Shard) -> Task[tuple[Shard, dict[str, bytes], Tallies]]:
        cell, memory = plan.cells[shard.cell], plan.efforts[shard.cell].memory
        recipe = plan.recipe(cell, shard.strategies, shard.start, shard.stop)
        return Task(
            f"the shard of instances {shard.start} to {shard.stop - 1} in cell {shard.cell}",
            ShardJob(
                ShardFile.of(stored.manifest, shard, folder), recipe, token, totals is not None
            ),
            memory + WORKER_BYTES if memory > WORKER_BYTES else 0,
        )

    pace = Pace(sum(shard.stop - shard.start for shard in shards), sum(map(plan.seconds, shards)))
    folder, has_relayed = stored.folder, False
    with display(stored.pool.progress) as update:
        for shard, unwritten, tallies in runner.map(map(task, shards)):
            for path, data in unwritten.items():
                if not has_relayed:
                    log.warning(f"Some workers cannot see {folder}; the driver writes for them.")
                has_relayed = True
                folder.write(path, data)
            merge(totals if totals is not None else {}, tallies)
            update(*pace.advance(shard.stop - shard.start, plan.seconds(shard)))
