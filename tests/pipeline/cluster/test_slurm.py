"""What ssclass asks of Slurm, with stand-ins for its commands. The test bed has the real ones."""

import os

import pytest

from ssclass.pipeline.cluster import slurm, slurm_node

STAND_IN = """#!/bin/sh
case "$1 $2" in
"show node") echo "NodeName=a State=DOWN+NOT_RESPONDING" ;;
"show hostnames") echo "$3" | tr , '\\n' ;;
"show job") echo "JobState=RUNNING Restarts=0 ReqNodeList=(null) NodeList=left-of-$3,b" ;;
*) echo "${0##*/} $*" >>orders; exit 1 ;;
esac
"""


@pytest.fixture(autouse=True)
def job(tmp_path, monkeypatch):
    for name in "scontrol", "scancel", "srun":
        (tmp_path / name).write_text(STAND_IN)
        (tmp_path / name).chmod(0o755)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setenv("SLURM_JOB_NODELIST", "a,b,lost")


def test_a_task_of_an_array_gives_up_only_itself(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_ARRAY_JOB_ID", "7")
    monkeypatch.setenv("SLURM_ARRAY_TASK_ID", "1")
    slurm_node.give_up_the_job_if_lost("a")
    orders = (tmp_path / "orders").read_text().splitlines()
    assert orders == ["scontrol requeue 7_1", "scancel --state=RUNNING 7_1"]


def test_the_nodes_are_those_that_each_part_of_the_job_has_now(monkeypatch):
    assert slurm.parts_of_the_job() == [(["left-of-7", "b"], [])]
    monkeypatch.setenv("SLURM_HET_SIZE", "2")
    monkeypatch.setenv("SLURM_JOB_ID_HET_GROUP_0", "7")
    for group in 0, 1:
        monkeypatch.setenv(f"SLURM_JOB_NODELIST_HET_GROUP_{group}", "a")
    assert slurm.parts_of_the_job()[1] == (["left-of-7+1", "b"], ["--het-group=1"])
