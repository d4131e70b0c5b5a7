"""`ssclass node` and `--address slurm`. scripts/testbed tries them on a real Slurm."""

import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import servers
from support import PATIENCE, ROOT, assert_undisturbed, ssclass, study_file, wait_for

from ssclass.pipeline.cluster import nodes, slurm_node


def offered(prefix):
    script = f"from {nodes.__name__} import cpu_options; print(*cpu_options(None, []))"
    return subprocess.check_output([*prefix, sys.executable, "-c", script], text=True).strip()


def test_the_jobs_affinity_limits_the_cores():
    one_core = "taskset", "--cpu-list", str(min(os.sched_getaffinity(0)))
    assert offered(one_core) == "--num-cpus=1"


@pytest.mark.parametrize("quota", [1, 10_000])
def test_a_containers_quota_limits_the_cores(quota):
    container = servers.own_mounts(f"""
mount -t tmpfs none /sys/fs/cgroup
cd /sys/fs/cgroup
mkdir cpu
echo {quota}00000 100000 | tee cpu/cpu.max >cpu.max""")
    assert offered(container) == f"--num-cpus={min(quota, len(os.sched_getaffinity(0)))}"


@pytest.mark.parametrize("option", ["--num-cpus 7", "--num-cpus=7"])
def test_a_number_of_cores_that_is_given_to_ray_stands(option):
    assert nodes.cpu_options(None, option.split()) == []


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "give --head on one machine"),
        ("--head --address 127.0.0.1:1", "give --head on one machine"),
        ("--address 127.0.0.1:1 --port 2", "--port is for the head"),
        ("--address nonsense", "HOST:PORT"),
        ("--head --workers -1", "give 0 or more"),
        ("--head --workers 1 --num-cpus 2", "give one of them"),
        ("--head --port 70000", "choose another with --port"),
    ],
)
def test_a_wrong_node_is_refused(arguments, words, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", "unused")
    assert words in ssclass("node", *arguments.split(), code=2).stderr


def test_a_node_needs_a_token_and_a_free_port(monkeypatch):
    monkeypatch.delenv("RAY_AUTH_TOKEN", raising=False)
    assert "RAY_AUTH_TOKEN is not set" in ssclass("node", "--head", code=2).stderr
    monkeypatch.setenv("RAY_AUTH_TOKEN", "unused")
    with socket.create_server(("127.0.0.1", 0)) as server:
        taken = ssclass("node", "--head", "--port", server.getsockname()[1], code=2)
    assert "already in use" in taken.stderr


def test_the_address_slurm_needs_a_job_with_one_driver(tmp_path, monkeypatch):
    command = "run", study_file(tmp_path), "--out", tmp_path / "run", "--address", "slurm"
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    assert "only inside a Slurm job" in ssclass(*command, code=2).stderr
    for name in "SLURM_JOB_ID", "SLURM_JOB_NODELIST", "SLURM_STEP_NUM_TASKS":
        monkeypatch.setenv(name, "2")
    assert "leave srun out" in ssclass(*command, code=2).stderr


@pytest.mark.slow
@pytest.mark.skipif(
    set(psutil.net_if_addrs()) != {"lo"}, reason="a cluster's nodes listen on every interface"
)
def test_the_slurm_script_starts_a_cluster_and_stops_it(tmp_path):
    """Stand-ins for Slurm's commands run the step here."""
    programs = {
        "scontrol": "echo 127.0.0.1",
        "srun": f'echo "$@" $SLURM_LABELIO >{tmp_path}/asked\n'
        'while [[ $1 == --* ]]; do shift; done\nexec "$@"',
    }
    for name, text in programs.items():
        (tmp_path / name).write_text(f"#!/usr/bin/env bash\n{text}\n")
        (tmp_path / name).chmod(0o755)
    (long := tmp_path / ("long" * 20)).mkdir()
    job = {
        "PATH": f"{tmp_path}:{Path(sys.executable).parent}:{os.environ['PATH']}",
        "SLURM_SUBMIT_DIR": str(tmp_path),
        "SLURM_JOB_ID": "1",
        "SLURM_JOB_NODELIST": "127.0.0.1",
        "SLURMD_NODENAME": "127.0.0.1",
        "SLURM_CPUS_ON_NODE": "1",
        "SLURM_LABELIO": "labelled",
        "TMPDIR": str(long),
    }
    command = ["bash", ROOT / "scripts/slurm.sbatch", "run", study_file(tmp_path), "--out", "run"]
    done = subprocess.run(
        command, env=os.environ | job, capture_output=True, text=True, timeout=PATIENCE
    )
    assert done.returncode == 0, done.stderr
    # Ray 2.53 writes this one line by itself, since the tests have no route out.
    log = re.sub(r".*Failed to determine local IP.*\n", "", done.stderr)
    assert log.startswith("Nodes at work: 1 of 1. Cores: 1.")
    asked = (tmp_path / "asked").read_text()
    assert "--export=ALL" in asked and "labelled" not in asked
    wait_for(lambda: not servers.processes_with(str(long)), 30)
    assert_undisturbed(tmp_path / "run")


@pytest.mark.parametrize(
    ("node", "job", "can_requeue", "expected"),
    [
        ("DOWN+NOT_RESPONDING", "JobState=RUNNING Restarts=0", True, ["requeue"]),
        ("DOWN", "JobState=RUNNING Restarts=0", False, ["requeue", "--state=RUNNING"]),
        ("ALLOCATED", "JobState=RUNNING Restarts=0", True, []),
        ("DOWN", "JobState=PENDING Restarts=1", True, []),
        ("DOWN", "JobState=RUNNING Restarts=1", True, []),
    ],
)
def test_only_a_job_that_has_lost_its_first_node_is_given_up(
    node, job, can_requeue, expected, monkeypatch
):
    actions = []

    def slurm(*command):
        if command[1] == "show":
            return f"State={node}" if command[2] == "node" else job
        actions.append(command[1])
        return "" if can_requeue else None

    monkeypatch.setenv("SLURM_JOB_ID", "1")
    monkeypatch.delenv("SLURM_RESTART_COUNT", raising=False)
    monkeypatch.setattr(slurm_node, "ask_slurm", slurm)
    slurm_node.give_up_the_job_if_lost("first")
    assert actions == expected
