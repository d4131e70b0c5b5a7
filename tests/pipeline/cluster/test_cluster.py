"""A real Ray cluster: a head without cores, and worker nodes that each test brings."""

import os
import re
import shutil
import subprocess
import sys

import pytest
import servers
from support import (
    PATIENCE,
    ROOT,
    SSCLASS,
    assert_undisturbed,
    shards,
    slow_study,
    ssclass,
    started,
    study_file,
    wait_for,
)

from ssclass import pipeline

pytestmark = pytest.mark.slow

RELAYED = "this process reads and writes for them"


@pytest.fixture(scope="module")
def cluster():
    with servers.head() as running:
        yield running


def test_a_node_joins_a_worker_and_a_node_are_killed_and_nothing_is_lost(cluster, tmp_path):
    def more_shards():
        count = len(shards(tmp_path / "run"))
        wait_for(lambda: len(shards(tmp_path / "run")) > count + 2)

    command = *slow_study(tmp_path), "--address", cluster.address
    with cluster.node() as first, started(*command, env=cluster.env) as driver:
        more_shards()
        wait_for(lambda: servers.workers_of(first))[0].kill()
        more_shards()
        with cluster.node() as second:
            wait_for(lambda: servers.workers_of(second))
            assert driver.poll() is None
            servers.kill(first)
            (tmp_path / "brake").unlink()
            printed, messages = driver.communicate(timeout=PATIENCE)
    assert driver.returncode == 0 and not printed and RELAYED not in messages, messages
    assert_undisturbed(tmp_path / "run")


def test_workers_need_not_see_the_drivers_disk(cluster, tmp_path):
    env = cluster.env | {"RAY_ADDRESS": cluster.address}
    (tmp_path / "own.py").write_text("def f(costs, probs, cuts): return range(len(costs))")
    hunt = "hunt", "--strategy", tmp_path / "own.py:f", "--n", 3, "--evaluations", 5000
    with cluster.node(prefix=servers.own_mounts(f"mount -t tmpfs none '{tmp_path}'")):
        assert RELAYED in ssclass("run", study_file(tmp_path), cwd=tmp_path, env=env).stderr
        read = ssclass(
            "summarize", "runs/small", "--address", cluster.address, cwd=tmp_path, env=env
        )
        assert RELAYED in read.stderr and "400" in read.stdout
        ssclass(*hunt, "--out", tmp_path / "hunt", env=env)
    assert_undisturbed(tmp_path / "runs" / "small")
    assert pipeline.certify(tmp_path / "hunt" / "best.json", code=tmp_path / "own.py").holds


def test_a_node_with_another_version_is_named_and_gets_no_work(cluster, tmp_path):
    for package in "pipeline", "schemas", "workers":
        shutil.copytree(ROOT / package, tmp_path / "site" / "ssclass" / package)
    with (tmp_path / "site/ssclass/workers/method.py").open("a") as file:
        file.write("\nratios = lambda costs, baselines: costs * 0\n")
    command = *slow_study(tmp_path), "--address", cluster.address
    (tmp_path / "brake").unlink()
    with cluster.node(env={"PYTHONPATH": str(tmp_path / "site")}):
        messages = ssclass(*command, env=cluster.env, code=1).stderr
        assert f"Node {os.uname().nodename}" in messages and "no node has ssclass" in messages
        assert not shards(tmp_path / "run")
        with cluster.node():
            assert "is refused" in ssclass(*command, env=cluster.env).stderr
    assert_undisturbed(tmp_path / "run")


def test_a_large_shard_waits_for_a_node_that_can_hold_it(cluster, tmp_path):
    grid = {"n": 30, "cuts": [7, 24], "costs": "unit"}
    study = study_file(tmp_path, instances=1, baseline="opt", grid=grid)
    command = "run", study, "--out", tmp_path / "run", "--address", cluster.address
    with cluster.node(memory=2**29), started(*command, env=cluster.env) as driver:
        assert "no node offers more than 0.5; waiting" in driver.stderr.readline()
        assert not shards(tmp_path / "run")
        with cluster.node():
            assert driver.wait(200) == 0
    assert pipeline.status(tmp_path / "run").complete


def test_a_node_that_cannot_write_is_named_and_avoided(cluster, tmp_path):
    command = *slow_study(tmp_path), "--address", cluster.address
    (tmp_path / "brake").unlink()
    read_only = f"mount --bind '{tmp_path}' '{tmp_path}'; mount -o remount,bind,ro '{tmp_path}'"
    with cluster.node(prefix=servers.own_mounts(read_only)), cluster.node():
        messages = ssclass(*command, env=cluster.env).stderr
    assert messages.count("is avoided") == 1 and "Read-only file system" in messages
    assert_undisturbed(tmp_path / "run")


def test_workers_caps_what_an_autoscaler_sees(cluster, tmp_path):
    script = """
import sys
from ssclass.pipeline.cluster import engine
from ssclass.pipeline.cluster.tasks import Task, Workload
drawn = []
with engine.open_engine(1, sys.argv[1]) as runner:
    for _ in runner.map((drawn.append(1) or Task("t", int) for _ in range(9)), Workload(1)):
        assert drawn.pop() and not drawn
"""
    with cluster.node():
        subprocess.run(
            [sys.executable, "-c", script, cluster.address],
            env=os.environ | cluster.env,
            check=True,
        )


def test_a_shard_that_runs_out_of_memory_ends_the_run(tmp_path):
    """Ray's monitor is told that the machine is always too full."""
    tight = {"RAY_memory_usage_threshold": "0.001", "RAY_memory_monitor_refresh_ms": "50"}
    command = *slow_study(tmp_path), "--address", "local", "--workers", 1
    message = ssclass(*command, env=tight, code=1).stderr
    assert re.search(
        r"shard of instances \d+ to \d+ in cell .* failed 4 times: it ran out of memory.*GB",
        message,
    )


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ("token", "did not accept our token"),
        ("no token", "token"),
        ("closed port", "no Ray cluster answers"),
        ("other server", "another kind of server"),
        ("form", "HOST:PORT"),
    ],
)
def test_a_wrong_address_or_token_fails_soon(cluster, tmp_path, wrong, words):
    with servers.stub_server() as port:
        address, change = {
            "token": (cluster.address, {"RAY_AUTH_TOKEN": "a guess"}),
            "no token": (cluster.address, {"RAY_AUTH_TOKEN": "", "HOME": str(tmp_path)}),
            "closed port": (f"127.0.0.1:{servers.free_port()}", {}),
            "other server": (f"127.0.0.1:{port}", {}),
            "form": ("ray://127.0.0.1", {}),
        }[wrong]
        command = "run", study_file(tmp_path), "--address", address
        assert words in ssclass(*command, env=cluster.env | change, cwd=tmp_path, code=2).stderr


def test_a_driver_that_is_not_on_a_node_is_told_so(cluster, tmp_path):
    elsewhere = servers.own_mounts(f"mount -t tmpfs none {cluster.env['TMPDIR']}")
    command = [*elsewhere, SSCLASS, "run", study_file(tmp_path), "--address", cluster.address]
    done = subprocess.run(command, env=os.environ | cluster.env, cwd=tmp_path, capture_output=True)
    assert done.returncode == 2 and b"is not a node of the cluster" in done.stderr


def test_a_node_whose_workers_crash_is_named_and_avoided(cluster, tmp_path):
    command = *slow_study(tmp_path), "--address", cluster.address
    (tmp_path / "slow.py").write_text("""
import os
def f(costs, probs, cuts):
    if "CRASH" in os.environ:
        os._exit(1)
    return range(len(costs))
""")
    with cluster.node(env={"CRASH": "1"}), cluster.node():
        messages = ssclass(*command, env=cluster.env).stderr
    assert messages.count("is avoided: it lost its worker") == 1
    assert_undisturbed(tmp_path / "run")


def test_a_head_opens_no_server_for_ray_client(cluster):
    import grpc  # noqa: F401  Ray starts that server only if this is installed

    commands = [" ".join(child.cmdline()) for child in cluster.process.children(recursive=True)]
    assert any("gcs_server" in command for command in commands)
    assert not any("ray.util.client" in command for command in commands)
