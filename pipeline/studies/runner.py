"""Runs, resumes, repairs or grows a study."""

import re
from collections.abc import Sequence
from dataclasses import replace

import psutil

from ssclass.pipeline.cluster import engine, launch
from ssclass.pipeline.cluster.tasks import Engine, Task
from ssclass.pipeline.display.messages import log
from ssclass.pipeline.display.progress import Pace, display
from ssclass.pipeline.storage.folder import Folder, is_bookkeeping
from ssclass.pipeline.storage.lock import locked
from ssclass.pipeline.storage.runs import Run, Status, read_manifest
from ssclass.pipeline.studies.listing import load_study
from ssclass.pipeline.studies.pilot import within_reach
from ssclass.pipeline.studies.plan import Plan, make_plan
from ssclass.pipeline.studies.shards import ShardJob
from ssclass.schemas.errors import InputError
from ssclass.schemas.manifest import MANIFEST, Manifest, Shard
from ssclass.schemas.paths import Place
from ssclass.schemas.study import Study
from ssclass.workers.strategies.registry import ALGORITHMS

WORKER_BYTES = 300 * 2**20  # Python, the libraries, the kernels and one shard's rows


def prepare(
    study: Study | Place, out: Place | None, instances: int | None, shard_size: int | None
) -> tuple[Plan, Run]:
    """A run that exists goes on with the algorithms that it began with."""
    study = study if isinstance(study, Study) else load_study(study)
    study = study if instances is None else study.replace(instances=instances)
    if shard_size is not None and shard_size < 1:
        raise InputError(f"the shard size is {shard_size}; give 1 or more")
    folder = Folder.at(_default_folder(study) if out is None else out)
    old = _old_manifest(folder)
    plan = make_plan(study, min(old.algorithms, ALGORITHMS) if old else ALGORITHMS)
    for notice in study.grid.expand()[1] if study.grid else []:
        log.warning(f"Notice: {notice}.")
    if old and shard_size and any(block.shard_size != shard_size for block in old.blocks):
        log.warning(f"--shard-size holds only for what is new; {folder} keeps the shards it has.")
    stored = _planned_run(plan, folder, old, shard_size)
    if plan.baseline is None:
        bounded = [c for c in plan.study.cells if stored.manifest.baselines[c.label] != "opt"]
        if cells := within_reach(plan.study, bounded):
            log.warning(
                f'"auto" takes lower-bound where opt is within reach, as at n = {cells[-1].n}; '
                'for true ratios, run such cells with baseline = "opt".'
            )
    return plan, stored


def _old_manifest(folder: Folder) -> Manifest | None:
    return read_manifest(folder) if folder.holds(MANIFEST) else None


def _default_folder(study: Study) -> str:
    return "runs/" + (re.sub(r"[^\w.-]+", "-", study.name).strip(".-")[:60] or "study")


def _planned_run(plan: Plan, folder: Folder, old: Manifest | None, shard_size: int | None) -> Run:
    """The run as it will be. Refuses a folder that holds anything else, and writes nothing."""
    if old and (conflicts := list(plan.conflicts(old, folder.files("results")))):
        more = [f"and {len(conflicts) - 10} more"] if len(conflicts) > 10 else []
        raise InputError(
            "\n  ".join([f"{folder} holds a different study:", *conflicts[:10], *more])
            + "\nA run can only gain instances, cells and strategies; choose another --out"
        )
    return Run(folder, plan.manifest(old, shard_size))


def run(
    study: Study | Place = "quickstart",
    *,
    out: Place | None = None,
    workers: int | None = None,
    instances: int | None = None,
    address: str | None = None,
    shard_size: int | None = None,
    progress: bool = True,
) -> Status:
    """Computes whatever of a study is not yet in `out` (by default runs/NAME).

    `study` is a `Study`, a TOML file or a built-in name; `instances` replaces its number per cell.
    Uses the Ray that the caller started, or the one at `address`, or else starts and stops a
    private one. The rows depend neither on `workers` nor on `shard_size`.
    """
    launch.check_workers(workers)
    plan, stored = prepare(study, out, instances, shard_size)
    folder = stored.folder
    if engine.is_on_this_machine(address):
        _check_memory(plan)
    with locked(folder) as token:
        # Again, since it could change until it was locked.
        stored = _planned_run(plan, folder, _old_manifest(folder), shard_size)
        status = stored.status()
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
            shards = [shard for shard in stored.manifest.shards() if shard.path in todo]
            seconds = sum(map(plan.seconds, shards))
            with engine.connect(workers, address, len(shards), seconds) as runner:
                folder.write(MANIFEST, stored.manifest.to_json())
                _execute(runner, plan, stored.manifest, shards, folder, token, progress)
    return replace(status, rows_done=status.rows, missing=(), damaged=())


def _check_memory(plan: Plan) -> None:
    label, effort = max(plan.efforts.items(), key=lambda item: item[1].memory)
    needed, available = effort.memory + WORKER_BYTES, psutil.virtual_memory().available
    if effort.memory and needed > available:
        raise InputError(
            f"cell {label} needs {needed / 2**30:.1f} GiB, but {available / 2**30:.1f} are free; "
            'lower n, or use baseline = "auto"'
        )


def _execute(
    runner: Engine,
    plan: Plan,
    manifest: Manifest,
    shards: Sequence[Shard],
    folder: Folder,
    token: str,
    progress: bool,
) -> None:
    def task(shard: Shard) -> Task[tuple[Shard, bytes | None]]:
        cell, memory = plan.cells[shard.cell], plan.efforts[shard.cell].memory
        method, identity = plan.method(cell, shard.strategies), manifest.identity(shard)
        return Task(
            f"the shard of instances {shard.start} to {shard.stop - 1} in cell {shard.cell}",
            ShardJob(shard, cell, plan.study.seed, method, identity, folder, token),
            memory + WORKER_BYTES if memory > WORKER_BYTES else 0,
        )

    pace = Pace(sum(shard.stop - shard.start for shard in shards), sum(map(plan.seconds, shards)))
    has_relayed = False
    with display(progress) as update:
        for shard, data in runner.map(map(task, shards)):
            if data is not None:
                if not has_relayed:
                    log.warning(f"Some workers cannot see {folder}; the driver writes for them.")
                has_relayed = True
                folder.write(shard.path, data)
            update(*pace.advance(shard.stop - shard.start, plan.seconds(shard)))
