"""One writer to a folder at a time, and never a dead one in the way.

On a disk the system's lock ends with its process. S3 has no locks, so there the owner renews a
lease, and a newcomer waits a moment to see whether it is still being renewed.
"""

import json
import os
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ssclass.pipeline.display.messages import log
from ssclass.pipeline.storage.folder import LOCK, OWNER, Folder
from ssclass.schemas.errors import InputError, RunError

_RENEWAL_SECONDS, _PATIENCE_SECONDS = 2, 10


def is_owned_by(folder: Folder, token: str) -> bool:
    """Whether this process sees the very folder that the holder of `token` has locked."""
    try:
        return token.encode() in (folder.read(OWNER) or b"")
    except RunError:
        return False


@contextmanager
def locked(folder: Folder) -> Iterator[str]:
    """Holds the folder, and yields a token by which workers can recognise it."""
    token = secrets.token_hex(16)
    with _system_lock(folder, token) if folder.is_local else _lease(folder, token):
        yield token


def _claim(folder: Folder, token: str) -> None:
    owner = {"host": socket.gethostname(), "pid": os.getpid(), "token": token, "at": time.time_ns()}
    folder.write(OWNER, json.dumps(owner).encode())


def _release(folder: Folder, token: str) -> None:
    if is_owned_by(folder, token):
        with suppress(RunError):
            folder.delete(OWNER)


def _busy(folder: Folder) -> InputError:
    who = "another process"
    with suppress(ValueError, KeyError):
        who = "process {pid} on {host}".format(**json.loads(folder.read(OWNER) or b""))
    return InputError(f"{folder} is being written by {who}; wait for it, or choose another --out")


@contextmanager
def _system_lock(folder: Folder, token: str) -> Iterator[None]:
    lock = FileLock(Path(folder.root, LOCK))
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise _busy(folder) from None
    except OSError as error:
        raise InputError(f"{folder}: cannot write here ({error.strerror}); change --out") from None
    try:
        _claim(folder, token)
        yield
    finally:
        _release(folder, token)
        lock.release()


@contextmanager
def _lease(folder: Folder, token: str) -> Iterator[None]:
    if seen := folder.read(OWNER):
        log.warning(f"{folder} is locked; waiting up to {_PATIENCE_SECONDS} s for a sign of life.")
        for _ in range(_PATIENCE_SECONDS):
            time.sleep(1)
            if folder.read(OWNER) not in (seen, None):
                raise _busy(folder)
    _claim(folder, token)
    time.sleep(0.5)  # of two that claim at once, the later write wins
    if not is_owned_by(folder, token):
        raise _busy(folder)
    finished = threading.Event()

    def renew() -> None:
        while not finished.wait(_RENEWAL_SECONDS):
            with suppress(RunError):
                _claim(folder, token)

    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        finished.set()
        renewer.join(_PATIENCE_SECONDS)
        _release(folder, token)
