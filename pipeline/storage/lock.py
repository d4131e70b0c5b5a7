"""One writer to a folder at a time, and never a dead one in the way.

The owner renews a lease, and a newcomer waits a moment to see whether it is still being renewed. On
a disk the system's lock, which ends with its process, spares that wait. But some shared file
systems have no such lock or keep it within one machine, so it speaks only for an owner on this one.
"""

import errno
import json
import os
import re
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

from ssclass.pipeline.display.messages import log
from ssclass.pipeline.storage.folder import LOCK, OWNER, Folder
from ssclass.schemas.errors import InputError, RunError

_RENEWAL_SECONDS, _PATIENCE_SECONDS = 2, 10
_seen = set[str]()


def is_owned_by(folder: Folder, token: str) -> bool:
    """Whether this process sees the very folder that the holder of `token` has locked."""
    try:
        return token.encode() in (folder.read(OWNER) or b"")
    except RunError:
        return False


def is_seen(folder: Folder, token: str) -> bool:
    """The same, for a worker. Only a yes is remembered: a no may have been a passing fault."""
    if token not in _seen and is_owned_by(folder, token):
        _seen.add(token)
    return token in _seen


@contextmanager
def locked(folder: Folder) -> Iterator[str]:
    """Holds the folder, and yields a token by which workers can recognise it."""
    token = secrets.token_hex(16)
    with _system_lock(folder) as is_locked, _lease(folder, token, is_locked):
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
def _system_lock(folder: Folder) -> Iterator[bool]:
    """Yields whether there is such a lock here."""
    if not folder.is_local:
        yield False
        return
    lock = FileLock(Path(folder.root, LOCK), fallback_to_soft=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise _busy(folder) from None
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            problem = f"cannot write here ({error.strerror}); change --out"
            raise InputError(f"{folder}: {problem}") from None
    try:
        yield lock.is_locked
    finally:
        lock.release()


def _is_shared(folder: Folder) -> bool:
    mounts = (
        m
        for m in psutil.disk_partitions(all=True)
        if Path(folder.root).is_relative_to(m.mountpoint)
    )
    mount = max(mounts, key=lambda each: len(each.mountpoint), default=None)
    return bool(
        mount and re.match("nfs|gpfs|lustre|beegfs|ceph|panfs|weka|cifs|smb|fuse", mount.fstype)
    )


@contextmanager
def _lease(folder: Folder, token: str, is_locked: bool) -> Iterator[None]:
    seen = folder.read(OWNER)
    if seen and not (is_locked and f'"host": {json.dumps(socket.gethostname())}'.encode() in seen):
        log.warning(f"{folder} is locked; waiting up to {_PATIENCE_SECONDS} s for a sign of life.")
        for _ in range(_PATIENCE_SECONDS):
            time.sleep(1)
            if folder.read(OWNER) not in (seen, None):
                raise _busy(folder)
    _claim(folder, token)
    if not is_locked or _is_shared(folder):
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
