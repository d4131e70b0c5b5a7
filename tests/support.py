"""What several test files need."""

import io
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
import polars as pl
import psutil
from polars.testing import assert_frame_equal

from ssclass import pipeline
from ssclass.pipeline.cli import execute
from ssclass.pipeline.plans.versions import algorithms_of
from ssclass.pipeline.storage.tables.result_tables import to_table
from ssclass.pipeline.studies.estimates import Estimates
from ssclass.pipeline.studies.layout import lay_out
from ssclass.pipeline.studies.resolving import resolve_study
from ssclass.schemas import Study
from ssclass.schemas.problems import Problem
from ssclass.schemas.stored.manifest import Manifest
from ssclass.workers.generate.batches import Batcher
from ssclass.workers.generate.population import population_of
from ssclass.workers.strategies.registry import BUILT_IN, built_in

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
SSCLASS = str(Path(sys.executable).with_name("ssclass"))
PATIENCE = 900  # seconds. It only ends a hang, so it must outlast the busiest machine
SMALL = {
    "name": "small",
    "seed": 7,
    "instances": 200,
    "strategies": ["rr3", "random", "verify"],
    "samples": 100,
    "grid": {"n": [5, 7], "classes": 3},
}


def small(**changes):
    return Study(**SMALL | changes)


def study_file(folder, **changes):
    fields = SMALL | changes
    lines = [f"{key} = {value!r}" for key, value in fields.items() if key != "grid"]
    lines += ["[grid]", *(f"{key} = {value!r}" for key, value in fields["grid"].items())]
    path = folder / "study.toml"
    path.write_text("\n".join(lines))
    return path


def ssclass(*arguments, code=0, env=None, cwd=None):
    """Runs the command, which must exit with this code and without a traceback.

    With `env`, even an empty one, it is the installed program in a process of its own.
    """
    command = [SSCLASS, *map(str, arguments)]
    if env is None:
        out, err = io.StringIO(), io.StringIO()
        with redirect_stdout(out), redirect_stderr(err), chdir(cwd or "."):
            status = execute(command[1:])
        done = subprocess.CompletedProcess(command, status, out.getvalue(), err.getvalue())
    else:
        options = {"capture_output": True, "text": True, "cwd": cwd, "timeout": PATIENCE}
        done = subprocess.run(command, env=os.environ | env, **options)
    assert done.returncode == code and "Traceback" not in done.stderr, done.stdout + done.stderr
    return done


def rows(run):
    """A run's rows, read as the docs tell outside scripts to."""
    table = pl.scan_parquet(f"{os.fspath(run)}/results/**/*.parquet")
    return table.sort("cell", "instance", "strategy").collect()


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def population(count, seed=0, **grid):
    cell = Study(instances=1, strategies="rr3", grid={"classes": 3} | grid).cells[0]
    return population_of(cell, seed, count)


def draw(count, seed=0, **grid):
    (batch,) = batches(count, seed, **grid)
    return batch


def batches(count, seed=0, **grid):
    return list(population(count, seed, **grid).batches(np.arange(count)))


def batch_of(instance):
    """As `evaluate` has it: the twins judge only those ties that doubles cannot."""
    (batch,) = Batcher(counts=instance.shape.counts).of_instances([instance], np.zeros(1, np.int64))
    return batch


def plain(name):
    """What a built-in strategy does without weights."""
    return built_in(name).on(Problem.PLAIN)


WITHOUT_SETUP = [name for name, strategy in BUILT_IN.items() if strategy.knows(Problem.PLAIN)]


def cost(name, batch):
    return built_in(name).on(batch.problem).cost(batch)


def fast(name, instance):
    return cost(name, batch_of(instance))[0]


def twin(name, instance):
    return built_in(name).on(instance.shape.problem).twin(instance.normal)


def laid_out(study):
    """The manifest of a new run, and the estimates behind it."""
    plan, provenance = resolve_study(study)
    estimates = Estimates(plan)
    return lay_out(plan, provenance, estimates), estimates


@contextmanager
def started(*arguments, env=None):
    """The command, running in a process group of its own, which is killed if it is left over."""
    process = psutil.Popen(
        [SSCLASS, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | (env or {}),
        start_new_session=True,
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # a background job's is off
    )
    try:
        yield process
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def wait_for(condition, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found


def shards(run):
    return sorted(Path(run).glob("results/*/*.parquet"))


def assert_undisturbed(run):
    """The run has each row once, with the numbers that its study gives in this process."""
    manifest = Manifest(**json.loads(Path(run, "manifest.json").read_text()))
    study = manifest.study
    names = [str(Path(run).parent / s) if ":" in s else s for s in study.strategies]
    plan, _ = resolve_study(study.replace(strategies=names), algorithms_of(manifest))
    tables = []
    for cell in plan.cells.values():
        results = plan.method(cell).compute(cell.population, np.arange(cell.size))
        tables.append(pl.DataFrame(to_table(cell, results)).cast({pl.Categorical: pl.String}))
    wanted = pl.concat(tables).sort("cell", "instance", "strategy")
    assert_frame_equal(rows(run), wanted, check_exact=True)
    assert pipeline.status(run).complete


def slow_study(folder):
    """The arguments for a run of many shards, which crawls for as long as folder/brake exists."""
    (folder / "brake").touch()
    (folder / "slow.py").write_text(f"""
import os, time
def f(costs, probs, cuts):
    time.sleep(0.05 * os.path.exists({str(folder / "brake")!r}))
    return range(len(costs))
""")
    study = study_file(folder, instances=600, strategies=["rr3", "slow.py:f"])
    return "run", study, "--out", folder / "run", "--shard-size", 5, "--no-summary"
