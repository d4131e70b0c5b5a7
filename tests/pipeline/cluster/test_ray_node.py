"""The cores that scripts/ray-node offers. A stand-in for `ray` prints its arguments."""

import os
import shutil
import subprocess
import sys

import pytest
import servers


def write_program(path, line):
    path.write_text(f"#!/bin/sh\n{line}\n")
    path.chmod(0o755)


@pytest.fixture
def clone(tmp_path):
    programs = tmp_path / ".venv/bin"
    programs.mkdir(parents=True)
    write_program(programs / "ray", 'echo "$@"')
    write_program(programs / "python3", f'exec "{sys.executable}" "$@"')
    write_program(programs / "nproc", "exit 127")
    (tmp_path / "scripts").mkdir()
    shutil.copy(servers.HEAD_NODE, tmp_path / "scripts")
    return tmp_path


def start(clone, *arguments, prefix=()):
    command = [*prefix, clone / "scripts/ray-node", *arguments]
    env = os.environ | {"RAY_AUTH_TOKEN": "unused"}
    return subprocess.run(command, env=env, capture_output=True, text=True)


def test_the_jobs_affinity_limits_the_cores(clone):
    one_core = "taskset", "--cpu-list", str(min(os.sched_getaffinity(0)))
    assert start(clone, prefix=one_core).stdout == "start --block --num-cpus 1\n"


@pytest.mark.parametrize("quota", [1, 2, 10_000])
def test_a_containers_quota_limits_the_cores(clone, quota):
    container = servers.own_mounts(f"""
mount -t tmpfs none /sys/fs/cgroup
cd /sys/fs/cgroup
mkdir cpu
echo {quota}00000 100000 | tee cpu/cpu.max >cpu.max""")
    cores = min(quota, len(os.sched_getaffinity(0)))
    assert start(clone, prefix=container).stdout == f"start --block --num-cpus {cores}\n"


@pytest.mark.parametrize("option", ["--num-cpus 7", "--num-cpus=7"])
def test_a_given_number_of_cores_stands(clone, option):
    assert start(clone, *option.split()).stdout == f"start --block {option}\n"


def test_a_python_without_ssclass_is_named(clone):
    write_program(clone / ".venv/bin/python3", f'exec "{sys.executable}" -I -S "$@"')
    done = start(clone)
    assert done.returncode == 1
    assert not done.stdout
    assert ".venv/bin/python3 cannot count the cores; install ssclass there" in done.stderr
