"""Under the limits of a batch queue, a command runs or names the limit."""

import subprocess

import pytest
from support import PATIENCE, SSCLASS, assert_undisturbed, study_file

pytestmark = pytest.mark.slow


def limited(limit, folder, *options):
    script = f'ulimit {limit} && exec "$@"'
    command = ["bash", "-c", script, "-", SSCLASS, "run", study_file(folder), "--out=run", *options]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=PATIENCE)


@pytest.mark.parametrize("limit", ["-v 1835008", "-d 716800", "-n 48"])
def test_a_limit_that_leaves_ray_no_room_is_named(limit, tmp_path):
    done = limited(limit, tmp_path, "--address=local")
    assert done.returncode == 2 and f"Error: ulimit {limit[:2]}" in done.stderr, done.stderr


def test_few_open_files_mean_fewer_workers(tmp_path):
    done = limited("-n 64", tmp_path, "--address=local", "--workers=4", "--shard-size=20")
    assert done.returncode == 0 and "only 1 of the 4 workers" in done.stderr, done.stderr
    assert_undisturbed(tmp_path / "run")
