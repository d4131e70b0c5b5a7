"""How the way from a study to a checked release grows with instances and with workers."""

import pickle
import shutil
import time
from collections import defaultdict
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from commands import CORES, ssclass, write_study

from ssclass import pipeline
from ssclass.pipeline.analysis.passes import tally_piece
from ssclass.pipeline.cluster import engine
from ssclass.pipeline.cluster.ray.on_ray import OnRay
from ssclass.pipeline.releases import table_writing
from ssclass.pipeline.reports.page import query_for
from ssclass.pipeline.storage.sources import opened
from ssclass.pipeline.tallies.tally import Query, Tallies, merge
from ssclass.schemas import Study


def scale(folder: Path) -> None:
    """The driver's share of what 4,000,000 more instances cost, with both sizes on Ray."""
    study, run, release = write_study(folder, 100), folder / "run", folder / "release"
    ssclass("run", study, "--out", run)
    computing, own, on_ray = [], [], ("--address", "local")
    for count in 1_000_000, 5_000_000:
        shutil.rmtree(run)
        shutil.rmtree(release, ignore_errors=True)
        used = {
            "run": ssclass("run", study, "--instances", count, "--out", run, cores=CORES),
            "summarize": ssclass("summarize", run, *on_ray),
            "report": ssclass("report", run, "--out", folder / f"{count}.html", *on_ray),
            "release": ssclass("release", run, "--out", release, *on_ray),
            "verify": ssclass("verify", release, *on_ray),
        }
        for name, each in used.items():
            driver = f"driver {each.own_seconds:.1f} s, {each.peak / 2**20:.0f} MiB"
            print(f"{count:,} instances, {name}: {each.seconds:.1f} s; {driver}")
        computing.append(used.pop("run").seconds * len(CORES))
        own.append(sum(each.own_seconds for each in used.values()))
    more, driver_more = computing[1] - computing[0], own[1] - own[0]
    print(f"Growth: {more:.1f} core-s, and {driver_more / more:.3f} of that in the driver")
    study.write_text('keep = "summary"' + study.read_text())
    kept = ssclass("run", study, "--instances", count, "--out", folder / "kept", cores=CORES)
    assert pipeline.summarize(folder / "kept").equals(pipeline.summarize(run)), "they disagree"
    space = f"1/{size(run) / size(folder / 'kept'):.0f} of {size(run) / 3 / count:.1f} B a row"
    print(f'keep = "summary": {kept.seconds * len(CORES) / computing[1]:.2f} of the time, {space}')


def two_workers(folder: Path) -> None:
    """Whole commands, on 5,000,000 instances."""

    def race(name: str, *command: object, has_out: bool = True) -> None:
        outs = {n: ("--out", folder / f"{name}-{n}") * has_out for n in (1, 2)}
        one, two = (ssclass(name, *command, *outs[n], "--workers", n).seconds for n in outs)
        print(f"{name}, two workers against one: {one / two:.2f} x ({one:.1f} s, {two:.1f} s)")

    study, run = write_study(folder, 5_000_000), folder / "run-2"
    race("run", study)
    race("release", run)
    race("verify", folder / "release-2", "--all", has_out=False)


def size(folder: Path) -> int:
    """Returns the bytes of a folder's Parquet files."""
    return sum(path.stat().st_size for path in folder.rglob("*.parquet"))


def driver(folder: Path) -> None:
    """With as many shards in flight as 10,000 cores need. The shards hold next to no work."""
    count, study = 30_000, Study(instances=1, strategies="rr3", grid={"n": 2, "classes": 2})
    large = pipeline.load_study(write_study(folder, 2**19))
    with engine.connect(None, None), mock.patch.object(OnRay, "room", lambda _: 20_000):
        pipeline.run(study, out=folder / "warm", progress=False)
        before = time.process_time()
        pipeline.run(study, instances=count, shard_size=1, out=folder / "run", progress=False)
        print(f"A shard takes the driver {(time.process_time() - before) / count * 1e3:.2f} ms")
        pipeline.run(large, out=folder / "large", progress=False)
    with opened(folder / "large", None, None) as run:
        piece = run.piece(run.plan.sorted_cells[0], 0, large.total)
        for name, query in ("summary", Query()), ("report", query_for(run.plan)):
            sent, total = pickle.dumps(tally_piece(query, piece)[1]), Tallies()
            before = time.process_time()
            for _ in range(1000):
                merge(total, pickle.loads(sent))
            took = f"{time.process_time() - before:.2f} ms"
            print(f"A task's tallies for a {name}: {len(sent) / 1e3:.0f} kB, merged in {took}")


def parts(folder: Path) -> None:
    """Writes a release as a thousand cores would, and times the step that they cannot share."""
    run = pipeline.run(write_study(folder, 4_000_000), out=folder / "run", progress=False)
    whole = pipeline.release(run, out=folder / "whole", authors="A", license="MIT")
    seconds: dict[str, float] = defaultdict(float)
    counts: dict[str, int] = defaultdict(int)
    original_map = engine.Engine.map

    def timed_map(self: engine.Engine, tasks: Any, workload: Any) -> list[Any]:
        tasks = list(tasks)
        step = tasks[0].name.split()[0]
        began = time.perf_counter()
        results = list(original_map(self, tasks, workload))
        seconds[step] += time.perf_counter() - began
        counts[step] += len(tasks)
        return results

    with (
        mock.patch.multiple(engine.Engine, cores=lambda _: 1000, map=timed_map),
        mock.patch.object(table_writing, "_LEAST_NUMBERS_PER_PART", 2**20),  # as the run is small
    ):
        split = pipeline.release(run, out=folder / "split", authors="A", license="MIT")
    assert (split / "SHA256SUMS").read_bytes() == (whole / "SHA256SUMS").read_bytes()
    print(f"A release of {size(split) / 1e6:.0f} MB in {len(list(split.glob('*.parquet')))} tables")
    for step in "writing", "joining":
        print(f"{step}: {counts[step]} tasks, {seconds[step]:.2f} s")


# Fewer instances than the built-in studies have, so that each run takes about 20 seconds.
_FORESEEN = {
    "quickstart": 60_000,
    "large": 150,
    "medium": 400,
    "survey": 1000,
    "weighted": 400,
    "billion": 4_000_000,
}
_SLOW_ORDER = """
def order(costs, probs, cuts):
    for _ in range(100):
        keys = sorted(range(len(costs)), key=lambda test: costs[test] / probs[test])
    return keys
"""


def forecasts(folder: Path) -> None:
    """Compares dry runs with the real ones: of the built-in studies, and of users' functions."""
    examples = Path(__file__).parents[2] / "examples"
    (folder / "slow.py").write_text(_SLOW_ORDER)
    studies: dict[str, tuple[str | Path, int]] = {
        name: (name, _FORESEEN[name]) for name in _FORESEEN
    }
    for name, function, n, instances in (
        ("a slow order", folder / "slow.py:order", 10, 60_000),
        ("a Python rule", examples / "ideas.py:follow_the_forecast", 30, 1000),
        ("a compiled rule", examples / "compiled.py:follow_the_forecast", 30, 20_000),
    ):
        (folder / name).mkdir()
        study = write_study(folder / name, instances, n, "lower-bound", f'["{function}"]')
        studies[name] = study, instances
    for name, (study, instances) in studies.items():
        out = folder / name / "run"
        began = time.perf_counter()
        foreseen = pipeline.dry_run(study, out=out, instances=instances)
        took = time.perf_counter() - began
        run = ssclass("run", study, "--out", out, "--instances", instances, cores=CORES)
        real = run.seconds * len(CORES) / 3600, size(out), run.largest_peak
        times, disk, memory = np.divide(
            [foreseen.core_hours, foreseen.disk_bytes, foreseen.worker_bytes], real
        )
        print(
            f"{name}, forecast over fact: time {times:.2f}, disk {disk:.2f}, memory {memory:.2f} "
            f"(the dry run took {took:.0f} s, the run {run.seconds:.0f} s)"
        )
