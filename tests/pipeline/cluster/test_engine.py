"""Where work runs, and what starting Ray must never do."""

import os
import signal
import subprocess
import sys
import time

import pytest
from polars.testing import assert_frame_equal
from support import (
    PATIENCE,
    assert_undisturbed,
    contents,
    laid_out,
    rows,
    shards,
    small,
    ssclass,
    started,
    study_file,
    wait_for,
)

from ssclass import pipeline
from ssclass.pipeline.cluster import engine, here
from ssclass.pipeline.cluster.dispatch import Dispatcher
from ssclass.pipeline.cluster.ray import session
from ssclass.pipeline.cluster.tasks import Attempt, Ending, Task

# Should Ray ever start by itself, that fails here before it can do anything.
GUARD = """
import os, ray
from ssclass import pipeline
real_init, starts = ray.init, []
def guarded(**options):
    if options.get("address") != "local":
        os._exit(9)
    starts.append(options)
    return real_init(**options)
ray.init = guarded
"""


def python(script, cwd, env=None):
    command = [sys.executable, "-P", "-c", script]
    subprocess.run(command, cwd=cwd, env=os.environ | (env or {}), check=True, timeout=PATIENCE)


@pytest.mark.slow
def test_small_runs_and_hunts_never_import_ray(tmp_path):
    script = """
import sys
from ssclass import pipeline
assert pipeline.run(instances=16).complete and pipeline.hunt("rr2", n=3, evaluations=1, out="h")
assert "ray" not in sys.modules
"""
    python(script, tmp_path)


def test_the_quickstart_stays_on_ray():
    manifest, estimates = laid_out(pipeline.load_study())
    assert not engine.is_quick(sum(map(estimates.seconds, manifest.shards())))


@pytest.mark.slow
def test_a_slow_function_hands_the_work_to_ray(tmp_path, monkeypatch):
    monkeypatch.setattr(here, "_PATIENCE_SECONDS", 0.2)
    (tmp_path / "own.py").write_text(f"""
import os, time
def f(costs, probs, cuts):
    time.sleep(0.1 * (os.getpid() == {os.getpid()}))
    open({str(tmp_path)!r} + f"/pid-{{os.getpid()}}", "w").close()
    return range(len(costs))
""")
    run = pipeline.run(small(strategies=f"{tmp_path}/own.py:f"), out=tmp_path / "run", workers=2)
    assert (tmp_path / f"pid-{os.getpid()}").exists() and len(list(tmp_path.glob("pid-*"))) > 1
    assert not session.is_running()
    wanted = rows(pipeline.run(small(strategies="rr3"), out=tmp_path / "here"))
    assert_frame_equal(
        rows(run).select("cell", "instance", "baseline_cost"),
        wanted.select("cell", "instance", "baseline_cost"),
    )


@pytest.mark.slow
def test_ctrl_c_inside_a_kernel_is_an_interruption(tmp_path):
    study = study_file(tmp_path, instances=8, baseline="opt", grid={"n": 20, "classes": 4})
    with started("run", study, "--out", tmp_path / "run", "--shard-size", 1) as process:
        wait_for(lambda: shards(tmp_path / "run"))
        time.sleep(0.02)
        assert not process.children()
        process.send_signal(signal.SIGINT)
        messages = process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == 130 and "Traceback" not in messages, messages


@pytest.mark.slow
def test_two_threads_share_a_ray_that_outlives_the_first_and_leaves_no_trace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (home := tmp_path / "home").mkdir()
    (tmp_path / "own.py").write_text("""
import os, time
def wait(mine, other):
    open(mine, "w").close()
    while not os.path.exists(other):
        time.sleep(0.02)
def first(costs, probs, cuts):
    wait("first began", "second began")
    return range(len(costs))
def second(costs, probs, cuts):
    wait("second began", "first ended")
    return range(len(costs))
""")
    script = f"""{GUARD}
import polars, psutil, sys, time
from concurrent.futures import ThreadPoolExecutor
from threading import Thread
from ssclass.schemas import Study
def run(name):
    study = Study(instances=20, strategies=f"own.py:{{name}}", grid={{"n": 4, "classes": 2}})
    return pipeline.run(study, out=name, address="local", shard_size=10, workers=2)
def first():
    one = Study(instances=1, strategies="own.py:first", grid={{"n": 4, "classes": 2}})
    with engine.connect(2, "local"):
        pipeline.run(one, out="first")
from ssclass.pipeline.cluster import engine
before, stdout = dict(os.environ), sys.stdout
(thread := Thread(target=first)).start()
while not os.path.exists("first began"):
    time.sleep(0.02)
later = ThreadPoolExecutor().submit(run, "second")
thread.join()
assert ray.is_initialized() and sys.stdout is stdout
open("first ended", "w").close()
assert later.result().complete and len(starts) == 1 and not ray.is_initialized()
assert pipeline.run({str(study_file(tmp_path))!r}, address="local").complete and len(starts) == 2
assert not ray.is_initialized() and dict(os.environ) == before, os.environ.items() ^ before.items()
assert not psutil.wait_procs(psutil.Process().children(recursive=True), timeout={PATIENCE})[1]
"""
    cache = os.environ.get("XDG_CACHE_HOME", os.path.expanduser("~/.cache"))  # noqa: PTH111
    python(script, tmp_path, {"HOME": str(home), "XDG_CACHE_HOME": cache})
    assert not contents(home)
    assert_undisturbed(tmp_path / "second")


def test_ray_cannot_start_by_itself_under_our_work(tmp_path):
    script = f"""{GUARD}
from ssclass.pipeline.cluster.ray import session
try:
    with session.held(lambda stack: None):  # as if Ray had been shut down under us
        ray.put(1)
except ray.exceptions.RaySystemError:
    open("refused", "w")
"""
    python(script, tmp_path)
    assert (tmp_path / "refused").exists()


@pytest.mark.slow
def test_workers_import_nothing_that_merely_lies_in_the_working_folder(tmp_path):
    for name in "pandas", "pickle", "numba", "filelock", "scipy", "multiprocessing", "ssclass":
        (tmp_path / f"{name}.py").write_text(
            f"open({str(tmp_path / 'ran')!r}, 'a').write(__name__)"
        )
    (tmp_path / "helper.py").write_text("def order(n): return range(n)")
    (tmp_path / "own.py").write_text(
        "import pickle, helper\ndef f(costs, probs, cuts): return helper.order(len(costs))"
    )
    study = study_file(tmp_path, strategies=["rr3", "own.py:f"])
    ssclass("run", study, "--address", "local", "--out", "run", cwd=tmp_path, env={})
    assert not (tmp_path / "ran").exists()
    assert_undisturbed(tmp_path / "run")


def test_what_the_driver_writes_for_a_worker_is_retried_too():
    failures = [OSError("a passing fault")]

    def write():
        if failures:
            raise failures.pop()
        return "written"

    class Blind(here.Here):
        def outcome(self, future):
            return Attempt(Ending.HANDED_OVER, write)

    dispatcher = Dispatcher(Blind(watched=0), on_ray=None, notify=lambda _: None)
    (finished,) = dispatcher.run([Task("a shard", int)], until=lambda: False)
    assert finished.result == "written" and not failures
