"""A writer is paused at the worst moment, and another takes its folder over."""

import fcntl
import secrets
from contextlib import ExitStack

import pytest
import servers
from support import contents, small

from ssclass import pipeline
from ssclass.pipeline.storage import lock
from ssclass.pipeline.storage.backends import s3_writing
from ssclass.pipeline.storage.folder import Folder, LeaseLostError
from ssclass.schemas import RunError


@pytest.fixture(scope="module")
def server():
    with servers.s3_for_this_process() as running:
        yield running


@pytest.fixture(autouse=True)
def paused_owners(monkeypatch):
    """No lease is renewed, and the system's lock ends at a machine's edge."""
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    monkeypatch.setattr(lock, "_RENEWAL_SECONDS", 10**6)
    monkeypatch.setattr(lock, "_PATIENCE_SECONDS", 0.2)
    monkeypatch.setattr(lock, "_wait_for_expiry", lambda *_: None)
    monkeypatch.setattr(lock, "_SETTLING_SECONDS", 0)


def refuse_stale_completions(request):
    """Moto heeds If-Match on other requests, but not when an upload in parts is completed."""
    if request.method == "POST" and "If-Match" in request.headers:
        key = request.path.removeprefix("/bucket/")
        stored = s3_writing.client().head_object(Bucket="bucket", Key=key)
        if stored["ETag"] != request.headers["If-Match"]:
            return 412, "PreconditionFailed"
    return None


@pytest.fixture(params=["disk", "s3"])
def folder(request, tmp_path):
    if request.param == "disk":
        return Folder.at(tmp_path)
    request.getfixturevalue("server").refusal = refuse_stale_completions
    return Folder.at(f"s3://bucket/{secrets.token_hex(4)}")


CHANGES = {
    "replace": lambda folder: folder.write("old", b"stale"),
    "create": lambda folder: folder.write("new", b"stale"),
    "in parts": lambda folder: folder.produce("old", lambda file: file.write(bytes(11 * 2**20))),
    "delete": lambda folder: folder.delete("old"),
    "renew": lambda folder: folder.write(".owner", b"stale"),
}


@pytest.mark.slow
@pytest.mark.parametrize("is_after_the_check", [False, True])
@pytest.mark.parametrize("change", CHANGES)
def test_a_writer_that_lost_the_folder_changes_nothing(
    folder, change, is_after_the_check, monkeypatch
):
    real_check = Folder.is_ours
    with ExitStack() as second_owner:

        def take_over():
            monkeypatch.setattr(Folder, "is_ours", real_check)
            successor = second_owner.enter_context(lock.locked(folder)).folder
            successor.write("old", b"fresh")
            successor.write("new", b"fresh")
            return True

        with pytest.raises(LeaseLostError, match="taken over"), lock.locked(folder) as lease:
            lease.folder.write("old", b"first")
            if is_after_the_check:
                monkeypatch.setattr(
                    Folder, "is_ours", lambda self: real_check(self) and take_over()
                )
            else:
                take_over()
            with pytest.raises(LeaseLostError):
                CHANGES[change](lease.folder)
        assert folder.read("old") == folder.read("new") == b"fresh"
        assert b"token" in folder.read(".owner")
    assert folder.files() - {".lock"} == {"old", "new"}


def test_a_store_without_conditions_still_works(server):
    def refuse_conditions(request):
        if "If-Match" in request.headers or "If-None-Match" in request.headers:
            return 501, "NotImplemented"
        return None

    server.refusal = refuse_conditions
    folder = Folder.at("s3://bucket/unconditional")
    with lock.locked(folder) as lease:
        lease.folder.write("file", b"one")
        lease.folder.write("file", b"two")
    assert folder.files() == {"file"} and folder.read("file") == b"two"


def test_a_run_that_lost_its_folder_stops_and_writes_no_more(tmp_path, monkeypatch):
    real_write = Folder.write
    second_owner = ExitStack()
    taken_over_with = {}

    def write(self, name, *arguments, **options):
        real_write(self, name, *arguments, **options)
        if name.endswith(".parquet"):
            monkeypatch.setattr(Folder, "write", real_write)
            second_owner.enter_context(lock.locked(Folder.at(tmp_path)))
            taken_over_with.update(contents(tmp_path))

    monkeypatch.setattr(Folder, "write", write)
    with second_owner:
        with pytest.raises(RunError, match="taken over by another process"):
            pipeline.run(small(), out=tmp_path, shard_size=50)
        assert contents(tmp_path) == taken_over_with
