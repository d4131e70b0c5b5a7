"""Faults on one computer. Each run must end with the rows of an undisturbed one."""

import os
import random
import secrets
import shlex
import signal
import subprocess
import time

import pytest
import servers
from support import (
    PATIENCE,
    SSCLASS,
    assert_undisturbed,
    contents,
    shards,
    slow_study,
    small,
    ssclass,
    started,
    study_file,
    wait_for,
)

from ssclass import pipeline
from ssclass.schemas import InputError, RunError


@pytest.mark.slow
@pytest.mark.parametrize("place", [("--address", "local"), ("--workers", 1)], ids=["ray", "here"])
def test_the_driver_is_stopped_in_every_way_and_resumes(tmp_path, place):
    command, run, dice = (*slow_study(tmp_path), *place), tmp_path / "run", random.Random(0)
    env = {"MARK": secrets.token_hex(), "TMPDIR": "/tmp"}

    def interrupt(how, *, early=False):
        with started(*command, env=env) as driver:
            count = len(shards(run))
            wait_for(lambda: (run / ".owner").exists() if early else len(shards(run)) > count)
            time.sleep(dice.uniform(0, 2 if early else 0.3))
            if how == signal.SIGINT and not early:
                with pytest.raises(InputError, match=f"being written by process {driver.pid}"):
                    pipeline.run(command[1], out=run)
            (os.killpg if how == signal.SIGINT else os.kill)(driver.pid, how)  # as Ctrl-C does
            messages = driver.communicate(timeout=PATIENCE)[1]
        if how != signal.SIGKILL:
            assert driver.returncode == 130 and "Traceback" not in messages, messages
            assert "SIGTERM received" not in messages, messages
            assert shlex.join(["ssclass", *map(str, command)]) in messages
        wait_for(lambda: not servers.processes_with(env["MARK"]), 90)

    interrupt(signal.SIGINT, early=True)
    interrupt(signal.SIGINT)
    interrupt(signal.SIGTERM)
    interrupt(signal.SIGKILL, early=True)
    interrupt(signal.SIGKILL)
    assert not pipeline.status(run).damaged
    assert "This summary is partial" in ssclass("summarize", run).stderr
    assert pipeline.summarize(run)["partial"].all()
    (tmp_path / "brake").unlink()
    ssclass(*command[:-2], "--workers", 1)
    assert_undisturbed(run)
    assert {path.name for path in contents(run) if path.suffix != ".parquet"} == {
        "manifest.json",
        ".lock",
    }


@pytest.mark.slow
@pytest.mark.parametrize("place", ["--address=local", ""], ids=["ray", "here"])
def test_a_full_disk_stops_the_run_and_room_lets_it_finish(tmp_path, place):
    run = shlex.join(
        [SSCLASS, "run", str(study_file(tmp_path)), "--out=disk/run", "--shard-size=20"]
    )
    script = f"""
mkdir disk && mount -t tmpfs -o size=64k none disk
{run} {place} 2>full.txt || echo $? >>full.txt
cp -r disk/run partial
mount -o remount,size=10m disk && {run} && cp -r disk/run whole
"""
    subprocess.run(
        [*servers.own_mounts(script), "true"], cwd=tmp_path, check=True, timeout=PATIENCE
    )
    message = (tmp_path / "full.txt").read_text()
    assert message.endswith("No space left on device\n1\n") and "Traceback" not in message
    partial = pipeline.status(tmp_path / "partial")
    assert partial.rows_done and partial.missing and not partial.damaged
    assert_undisturbed(tmp_path / "whole")


@pytest.mark.usefixtures("each_back_end")
class TestOnEachBackEnd:
    @pytest.mark.slow
    def test_damaged_shards_are_named_left_out_and_repaired(self, tmp_path):
        pipeline.run(small(), out=tmp_path, shard_size=40)
        cut, altered, emptied, swapped, deleted, other, *_ = shards(tmp_path)
        cut.write_bytes(cut.read_bytes()[:-100])
        data = bytearray(altered.read_bytes())
        data[len(data) // 3] ^= 1
        altered.write_bytes(data)
        emptied.write_bytes(b"")
        swapped.write_bytes(other.read_bytes())
        deleted.unlink()
        before, after = ssclass("status", tmp_path, code=1).stdout.split("damaged: 4")
        assert deleted.name in before
        assert all(path.name in after for path in (cut, altered, emptied, swapped))
        assert pipeline.summarize(tmp_path)["count"].to_list() == [200] * 3
        assert_undisturbed(pipeline.run(small(), out=tmp_path))

    def test_a_stray_file_among_the_results_is_refused_and_kept(self, tmp_path):
        pipeline.run(small(), out=tmp_path)
        copy = shards(tmp_path)[0].with_name("copy.parquet")
        copy.write_bytes(shards(tmp_path)[0].read_bytes())
        assert not pipeline.status(tmp_path).complete
        with pytest.raises(InputError, match=r"copy\.parquet is not part of this run"):
            pipeline.run(small(), out=tmp_path)
        assert copy.exists()

    def test_a_shard_that_always_fails_stops_the_run_with_its_cause(self, tmp_path):
        pipeline.run(small(), out=tmp_path)
        blocked = shards(tmp_path)[0]
        blocked.unlink()
        blocked.mkdir()
        with pytest.raises(
            RunError, match=r"instances 0 to 199 .* failed 4 times: .*Is a directory"
        ):
            pipeline.run(small(), out=tmp_path)
        blocked.rmdir()
        assert_undisturbed(pipeline.run(small(), out=tmp_path))
