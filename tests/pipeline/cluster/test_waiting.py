"""Nothing hangs in silence: late tasks, long calls, the progress line, and who is to blame."""

import os
import re
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import psutil
import pytest
from support import assert_undisturbed, small, wait_for

from ssclass import pipeline
from ssclass.pipeline.cluster import lateness
from ssclass.pipeline.cluster.ray import head, session
from ssclass.pipeline.cluster.ray.node_health import NodeHealth
from ssclass.pipeline.cluster.tasks import Task, Workload
from ssclass.pipeline.display import progress
from ssclass.schemas import RunError
from ssclass.workers.functions.asking import current_call


@pytest.fixture
def impatient(monkeypatch):
    for name in "_LEAST_SECONDS", "_LEAST_SECONDS_UNMEASURED", "_QUIET_SECONDS":
        monkeypatch.setattr(lateness, name, 0.5)


@pytest.mark.slow
def test_a_frozen_workers_shard_is_done_by_another(ray, impatient, tmp_path):
    (tmp_path / "own.py").write_text(f"""
import os, signal
def f(costs, probs, cuts):
    if os.getppid() != {os.getpid()} and os.getpid() != {os.getpid()}:
        try:
            os.symlink(str(os.getpid()), {str(tmp_path / "frozen")!r})
            os.kill(os.getpid(), signal.SIGSTOP)
        except FileExistsError:
            pass
    return range(len(costs))
""")
    study = small(strategies=["rr3", f"{tmp_path}/own.py:f"])
    pipeline.run(study, out=tmp_path / "run", shard_size=50)
    frozen = int(str((tmp_path / "frozen").readlink()))
    if psutil.pid_exists(frozen):  # some versions of Ray end it only once it can listen
        os.kill(frozen, signal.SIGCONT)
    wait_for(lambda: not psutil.pid_exists(frozen))
    assert_undisturbed(tmp_path / "run")


@pytest.mark.slow
def test_a_task_that_is_late_and_then_fails_is_not_tried_for_ever(ray, impatient, tmp_path):
    script = f"echo >> {tmp_path}/attempts; sleep 2.5; exit 3"
    fail_slowly = partial(subprocess.run, script, shell=True, check=True)
    list(ray.map([Task("warming up", int)] * 2, Workload(1)))
    with pytest.raises(RunError, match=r"(?s)the slow one failed 4 times.*exit status 3"):
        list(ray.map([Task("the slow one", fail_slowly)], Workload(1)))
    assert (tmp_path / "attempts").read_text() == "\n" * 4


@pytest.mark.slow
def test_a_long_wait_names_the_task_and_its_host(ray, impatient, caplog):
    list(ray.map([Task("warming up", int)] * 2, Workload(1)))
    list(ray.map([Task("the long nap", partial(time.sleep, 4))], Workload(1)))
    assert re.search(r"Still waiting, after \d+ s, for the long nap", caplog.text)
    assert f"It runs on {os.uname().nodename}" in caplog.text


@pytest.mark.slow
def test_a_long_call_is_named_with_its_line(monkeypatch, caplog):
    monkeypatch.setattr(current_call, "_FIRST_NOTICE_SECONDS", 1)
    release = threading.Event()

    def waits(costs, probs, cuts):
        release.wait()
        return range(len(costs))

    with ThreadPoolExecutor() as threads:
        instance = {"costs": [1], "probs": [0.5], "cuts": [1]}
        threads.submit(pipeline.evaluate, instance, strategies=waits)
        try:
            wait_for(lambda: "One call of" in caplog.text, 60)
        finally:
            release.set()
    line = waits.__code__.co_firstlineno + 1
    assert re.search(rf"waits has taken \d+ s so far, at line {line} of test_waiting", caplog.text)


def test_the_progress_line_catches_up_while_nothing_finishes(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0.2)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LOOKS", 0.05)
    pace = progress.Pace(instances=60, work=60)
    with progress.display(True, pace.state) as show:
        for _ in range(26):
            pace.advance(1, 1, "a shard")
            show()
        wait_for(lambda: "43%  26/60 instances" in capsys.readouterr().err, 60)


def test_a_head_that_does_not_answer_is_given_up(monkeypatch):
    monkeypatch.setattr(head, "_PATIENCE_SECONDS", 0.5)
    monkeypatch.setattr(session, "mark_as_lost", lambda cause: None)
    with pytest.raises(RunError, match=r"head .* has not answered.*run the same command"):
        head.ask(partial(time.sleep, 5))


def test_an_outage_that_hits_all_nodes_blames_none():
    health = NodeHealth()
    health.count_success("a")
    for node in "abcabcabc":
        health.count_failure(node, time.monotonic())
    during_the_outage = time.monotonic()
    health.count_success("a")
    health.count_failure("b", during_the_outage)
    assert not health.avoided()


def test_a_node_that_fails_while_others_succeed_is_avoided_until_it_succeeds():
    health = NodeHealth()
    assert not health.count_failure("bad", time.monotonic())
    health.count_success("good")
    assert health.count_failure("bad", time.monotonic())
    assert health.avoided() == {"bad"}
    health.count_success("bad")
    assert not health.avoided()
