"""Shared file systems, whose locks are missing or end at the machine's edge."""

import errno
import fcntl
import json

import pytest

from ssclass.pipeline.storage import lock
from ssclass.pipeline.storage.folder import Folder
from ssclass.schemas import InputError, RunError


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, "within one machine"])
def folder(request, tmp_path, monkeypatch):
    def flock(*_):
        if isinstance(request.param, int):
            raise OSError(request.param, "no locks here")

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(lock, "_RENEWAL_SECONDS", 0.1)
    monkeypatch.setattr(lock, "_PATIENCE_SECONDS", 2)
    return Folder.at(tmp_path)


@pytest.mark.slow
def test_a_writer_on_another_machine_keeps_the_folder_until_it_dies(folder, monkeypatch):
    with lock.locked(folder):
        monkeypatch.setattr(lock.socket, "gethostname", iter(["other", *["first"] * 999]).__next__)
        with pytest.raises(InputError, match="being written by"), lock.locked(folder):
            pass
    monkeypatch.setattr(lock.socket, "gethostname", lambda: "other")
    folder.write(".owner", json.dumps({"host": "dead", "pid": 1}).encode())
    with lock.locked(folder) as lease:
        assert lease.folder.is_ours()


def test_one_failed_look_is_not_remembered(tmp_path, monkeypatch):
    with lock.locked(Folder.at(tmp_path)) as lease:
        with monkeypatch.context() as patch:
            patch.setattr(Folder, "read", lambda *_: (_ for _ in ()).throw(RunError("503")))
            assert not lock.is_reachable(lease.folder)
        assert lock.is_reachable(lease.folder)
