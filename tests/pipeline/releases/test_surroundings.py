"""Runs and releases among other programs' files: a system's litter, and Hugging Face's cache."""

import hashlib
import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from huggingface_hub.file_download import _create_symlink
from huggingface_hub.utils import _shared_blobs
from support import contents, small

from ssclass import pipeline
from ssclass.pipeline.storage.folder import Folder
from ssclass.schemas import InputError
from ssclass.schemas.errors import RunError


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    return pipeline.release(pipeline.run(small(), out=folder / "run"), out=folder / "release")


def problems(release, **options):
    return "\n".join(pipeline.verify(release, **options).problems)


@pytest.mark.slow
def test_what_systems_leave_behind_is_passed_over(tmp_path):
    for folder in "run", "release":
        (tmp_path / folder / "lost+found").mkdir(parents=True)
        (tmp_path / folder / ".DS_Store").touch()
    run = pipeline.run(small(), out=tmp_path / "run")
    (tmp_path / "run/results/._0.parquet").touch()
    release = pipeline.release(run, out=tmp_path / "release")
    for name in "Thumbs.db", "desktop.ini", "results-00.parquet:Zone.Identifier":
        (release / name).touch()
    assert not problems(release)


def run_without_privileges(script, folder):
    """Runs Python in a process that file permissions bind, even if its user is root."""
    prefix = []
    if os.geteuid() == 0:
        dropped = "-dac_override,-dac_read_search"
        prefix = ["setpriv", f"--bounding-set={dropped}", f"--inh-caps={dropped}"]
        if not shutil.which("setpriv") or subprocess.run([*prefix, "true"]).returncode:
            pytest.skip("root cannot give up its capabilities here")
    command = [*prefix, sys.executable, "-c", script]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


@pytest.mark.slow
def test_unreadable_litter_is_passed_over_and_any_other_unreadable_folder_is_named(
    release, tmp_path
):
    shutil.copytree(release.with_name("run"), tmp_path / "run")
    for folder in "run", "run/results", "release", "hunt":
        (tmp_path / folder / "lost+found").mkdir(mode=0, parents=True)
    (tmp_path / "release/.Trash-1000").mkdir(mode=0)
    script = """
import os
from ssclass import pipeline
from ssclass.pipeline.storage.folder import Folder
assert pipeline.status("run").complete
assert pipeline.verify(pipeline.release("run", out="release")).holds
assert not Folder.at("hunt").files()
os.mkdir("run/results/private", mode=0)
pipeline.status("run")
"""
    last_line = run_without_privileges(script, tmp_path).stderr.splitlines()[-1]
    private = tmp_path / "run/results/private"
    assert last_line.endswith(f"run: cannot list the files: Permission denied: {private}")


def download(release, cache, repository="datasets--a--b", *, shares=True):
    """Puts a release in a cache by the steps of `hf_hub_download`, and returns its snapshot."""
    snapshot = cache / repository / "snapshots/0abc"
    blobs = cache / repository / "blobs"
    snapshot.mkdir(parents=True)
    blobs.mkdir()
    for path in release.iterdir():
        data = path.read_bytes()
        blob = blobs / hashlib.sha256(data).hexdigest()
        entry = {
            "blob_path": str(blob),
            "xet_hash": hashlib.sha3_256(data).hexdigest(),
            "cache_dir": cache,
            "expected_size": len(data),
        }
        if not _shared_blobs.try_link_from_shared_store(**entry):
            blob.write_bytes(data)
            if shares:
                assert _shared_blobs.publish_blob_to_shared_store(**entry)
        _create_symlink(str(blob), str(snapshot / path.name))
    return snapshot


@pytest.mark.parametrize("shares", [False, True])
def test_a_download_in_the_cache_of_hugging_face_verifies(release, tmp_path, shares):
    for repository in "datasets--a--b", "datasets--a--copy":
        snapshot = download(release, tmp_path, repository, shares=shares)
        assert (snapshot / "release.json").is_symlink()
        assert (snapshot / "release.json").resolve().is_relative_to(tmp_path / "blobs") == shares
        assert not problems(snapshot, all_rows=True)


def target_of(link):
    return Path(os.path.normpath(link.parent / link.readlink()))


def move_away_and_link(path, elsewhere):
    path.rename(elsewhere)
    path.symlink_to(os.path.relpath(elsewhere, path.parent))


@pytest.mark.parametrize("shares", [False, True])
def test_no_other_link_on_the_way_to_a_blob_is_followed(release, tmp_path, shares):
    snapshot = download(release, tmp_path / "cache", shares=shares)
    blob = target_of(snapshot / "summary.csv")
    places = [blob, blob.parent]
    if shares:
        shared = target_of(blob)
        places += [shared, shared.parent, shared.parent.parent]
    for place in places:
        aside = place.with_name("aside")
        move_away_and_link(place, aside)
        assert (snapshot / "summary.csv").read_bytes() == (release / "summary.csv").read_bytes()
        with pytest.raises(RunError, match=r"summary\.csv is missing, or is a link"):
            Folder.at(snapshot).plain("summary.csv")
        place.unlink()
        aside.rename(place)
    assert not problems(snapshot)
    blob.unlink()
    blob.symlink_to(release / "summary.csv")
    assert "summary.csv is missing, or is a link" in problems(snapshot)


def test_a_folder_that_hugging_face_has_not_marked_is_not_its_shared_store(release, tmp_path):
    snapshot = download(release, tmp_path)
    (tmp_path / "blobs" / _shared_blobs.SHARED_BLOBS_MARKER_NAME).unlink()
    with pytest.raises(RunError, match="is a link"):
        Folder.at(snapshot).plain("summary.csv")


@pytest.mark.slow
@pytest.mark.parametrize("is_the_same", [True, False])
def test_the_locks_of_a_release_that_was_killed_at_its_end_are_removed(is_the_same, tmp_path):
    run = pipeline.run(small(instances=3), out=tmp_path / "run")
    release = pipeline.release(run, out=tmp_path / "release")
    whole = contents(release)
    (release / ".owner").write_text(json.dumps({"host": socket.gethostname(), "pid": 1}))
    (release / ".lock").touch()
    if is_the_same:
        pipeline.release(run, out=release)
    else:
        other = pipeline.run(small(instances=4), out=tmp_path / "other")
        with pytest.raises(InputError, match="holds other files"):
            pipeline.release(other, out=release)
    assert contents(release) == whole
