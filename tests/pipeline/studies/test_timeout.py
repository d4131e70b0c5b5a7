"""`timeout` limits one call of a user's function, however that is written."""

import json
import shlex

import psutil
import pytest
from support import assert_undisturbed, shards, small, ssclass, study_file, wait_for

from ssclass import pipeline
from ssclass.schemas import InputError, RunError

TWO = [
    {"name": "fine", "costs": [1, 2], "probs": [0.5, 0.5], "cuts": [1]},
    {"name": "bad", "costs": [99, 2], "probs": [0.5, 0.5], "cuts": [1]},
]
# Each never returns if the first cost is over 98.
FUNCTIONS = """import time
import numpy as np
from ssclass.workers import batched, quantity
def stubborn(costs, probs, cuts):
    while costs[0] > 98:
        try:
            time.sleep(1000)
        except BaseException:
            pass
    return range(len(costs))
def locking(costs, probs, cuts, untested, ones):
    sum(range(10**18 if costs[0] > 98 else 0))
    return untested[0]
@batched
def in_batches(costs, probs, cuts):
    time.sleep(1000 * (costs[:, 0] > 98).any())
    return costs.argsort(axis=1, kind="stable")
@quantity
def number(costs, probs, cuts):
    time.sleep(1000 * (costs[0] > 98))
    return 1
def family(rng, n):
    costs = rng.uniform(1, 100, n)
    time.sleep(1000 * (costs[0] > 98))
    return {"costs": costs}
def leisurely(costs, probs, cuts):
    time.sleep(0.01)
    return np.argsort(costs, kind="stable")
"""
COMPILED = """import numba
@numba.njit
def f(costs, probs, cuts):
    while costs[0] > 98:
        probs[0] += 1
    return range(len(costs))
"""


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.py").write_text(FUNCTIONS)
    before = set(psutil.Process().children())
    yield tmp_path / "own.py"
    assert set(psutil.Process().children()) <= before


@pytest.mark.slow
@pytest.mark.parametrize(("name", "line"), [("stubborn", 7), ("locking", 12), ("number", 20)])
def test_evaluate_names_the_function_the_line_and_the_instance(own, name, line):
    (own.parent / "two.json").write_text(json.dumps(TWO))
    arguments = own.parent / "two.json", "--strategy", f"{own}:{name}", "--timeout", 0.5
    message = ssclass("evaluate", *arguments, code=1).stderr
    assert message == (
        f"Error: instance 'bad': own.py:{name} was stopped after the timeout of 0.5 s for one "
        f"call, at line {line}\n"
    )


def first_cost(message):
    """Runs the command that a message ends with."""
    command = shlex.split(message.partition("The instance: ssclass ")[2])
    return float(json.loads(ssclass(*command).stdout)["costs"][0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "where"),
    [("own.py:in_batches", "at line 16"), ("compiled.py:f", "code that begins at line 2")],
)
def test_a_run_names_the_instance_among_many_and_keeps_what_is_finished(own, name, where):
    (own.parent / "compiled.py").write_text(COMPILED)
    command = "run", study_file(own.parent, strategies=[name]), "--out", own.parent / "run"
    done = ssclass(*command, "--shard-size=10", "--workers=1", "--timeout=0.5", code=1)
    assert f"{name} was stopped" in done.stderr and where in done.stderr
    assert first_cost(done.stderr) > 98
    assert shards(own.parent / "run")


@pytest.mark.slow
def test_a_family_is_limited_too(own):
    study = small(grid={"n": 5, "classes": 2, "family": f"{own}:family"})
    with pytest.raises(RunError, match=r"own.py:family was stopped.*at line 24 \(n = 5, instance"):
        pipeline.run(study, out=own.parent / "run", timeout=0.5, workers=1)


@pytest.mark.slow
def test_many_short_calls_may_take_longer_than_the_limit(own):
    study = small(strategies=f"{own}:leisurely", instances=75)
    assert_undisturbed(pipeline.run(study, out=own.parent / "run", timeout=1, workers=1))


@pytest.mark.slow
def test_a_hunt_on_ray_names_the_instance_of_a_notebooks_function(ray, tmp_path):
    def endless(costs, probs, cuts):
        while True:
            pass

    with pytest.raises(RunError, match=r"(?s)endless was stopped.*at line \d+.*instance: .*costs"):
        pipeline.hunt(endless, n=3, evaluations=1, out=tmp_path, timeout=0.5)


@pytest.mark.parametrize("timeout", [0, -1, float("nan"), float("inf"), "5", True])
def test_a_timeout_that_is_no_duration_is_refused(timeout):
    with pytest.raises(InputError, match="give a number of seconds above 0"):
        pipeline.evaluate(TWO, timeout=timeout)


@pytest.mark.slow
def test_the_processes_that_a_function_started_are_ended_too(tmp_path):
    (tmp_path / "forks.py").write_text(f"""
import os, time
def f(costs, probs, cuts):
    if os.fork() == 0:
        os.symlink(str(os.getpid()), {str(tmp_path / "forked")!r})
    time.sleep(1000)
""")
    with pytest.raises(RunError, match="timeout of 2 s"):
        pipeline.evaluate(TWO[0], strategies=f"{tmp_path}/forks.py:f", timeout=2)
    forked = int(str((tmp_path / "forked").readlink()))
    wait_for(lambda: has_ended(forked), 60)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
