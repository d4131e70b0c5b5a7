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
from ssclass.pipeline.storage.parquet import result_table
from ssclass.pipeline.studies.plan import make_plan
from ssclass.schemas import Study
from ssclass.schemas.results import results_schema
from ssclass.workers import generate
from ssclass.workers.shard import compute
from ssclass.workers.strategies.registry import built_in

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
SSCLASS = str(Path(sys.executable).with_name("ssclass"))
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
        options = {"capture_output": True, "text": True, "cwd": cwd, "timeout": 300}
        done = subprocess.run(command, env=os.environ | env, **options)
    assert done.returncode == code and "Traceback" not in done.stderr, done.stdout + done.stderr
    return done


def rows(run):
    """A run's rows, read as the docs tell outside scripts to."""
    table = pl.scan_parquet(f"{os.fspath(run)}/results/**/*.parquet")
    return table.sort("cell", "instance", "strategy").collect()


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def draw(count, seed=0, **grid):
    cell = Study(instances=1, strategies="rr3", grid={"classes": 3} | grid).cells[0]
    return generate.draw(cell, seed, np.arange(count))


def batch_of(instance):
    return generate.alone(instance)


def fast(name, instance):
    return built_in(name).cost(batch_of(instance))[0]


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


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found


def shards(run):
    return sorted(Path(run).glob("results/*/*.parquet"))


def assert_undisturbed(run):
    """The run has each row once, with the numbers that its study gives in this process."""
    manifest = json.loads(Path(run, "manifest.json").read_text())
    study = Study(**manifest["study"])
    names = [str(Path(run).parent / s) if ":" in s else s for s in study.strategies]
    plan, tables = make_plan(study.replace(strategies=names), manifest["algorithms"]), []
    for cell in study.cells:
        method, indices = plan.method(cell), np.arange(study.size(cell))
        numbers = compute(cell, study.seed, method, indices)
        table = result_table(cell, method.names, method.baseline.name, indices, numbers)
        tables.append(pl.DataFrame(table).cast({pl.Categorical: pl.String}))
    wanted = pl.concat(tables).sort("cell", "instance", "strategy")
    wanted = wanted.select(results_schema(manifest["algorithms"]).names)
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
