"""One writer to a folder at a time, and never a dead one in the way.

The owner renews a lease, and a newcomer waits a moment to see whether it is still being renewed. On
a disk the system's lock, which ends with its process, spares that wait. But some shared file
systems have no such lock or keep it within one machine, so it speaks only for an owner on this one.
"""

import errno
import json
import os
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

_RENEWAL_SECONDS = 2
_PATIENCE_SECONDS = 10
_SETTLING_SECONDS = 0.5  # for a rival's claim to arrive
_NO_LOCKS_HERE = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
# How the names of shared file systems begin.
_SHARED = ("nfs", "gpfs", "lustre", "beegfs", "ceph", "panfs", "weka", "cifs", "smb", "fuse")
_seen_tokens: set[str] = set()


@contextmanager
def locked(folder: Folder) -> Iterator[str]:
    """Holds the folder, and yields a token by which workers can recognise it."""
    token = secrets.token_hex(16)
    with _system_lock(folder) as has_system_lock:
        _acquire_lease(folder, token, has_system_lock)
        with _keeping_lease(folder, token):
            yield token


def is_owned_by(folder: Folder, token: str) -> bool:
    """Tells whether this process sees the very folder that the holder of `token` has locked."""
    try:
        lease = folder.read(OWNER)
    except RunError:
        return False
    return lease is not None and token.encode() in lease


def is_seen(folder: Folder, token: str) -> bool:
    """Asks `is_owned_by` for a worker. Only a yes is remembered: a no may be a passing fault."""
    if token not in _seen_tokens and is_owned_by(folder, token):
        _seen_tokens.add(token)
    return token in _seen_tokens


@contextmanager
def _system_lock(folder: Folder) -> Iterator[bool]:
    """Holds the system's lock on the folder, and yields whether there is such a lock here."""
    if not folder.is_local:
        yield False
        return
    lock = FileLock(Path(folder.root, LOCK), fallback_to_soft=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise _busy_error(folder) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS_HERE:
            problem = f"cannot write here ({error.strerror}); change --out"
            raise InputError(f"{folder}: {problem}") from None
    try:
        yield lock.is_locked
    finally:
        lock.release()


def _acquire_lease(folder: Folder, token: str, has_system_lock: bool) -> None:
    """Makes the folder ours, unless a live process has it or claims it at the same time."""
    old_lease = folder.read(OWNER)
    if old_lease:
        is_owner_dead = has_system_lock and _is_from_this_machine(old_lease)
        if not is_owner_dead:
            _wait_for_expiry(folder, old_lease)
    _write_lease(folder, token)
    if not has_system_lock or _is_shared(folder):
        time.sleep(_SETTLING_SECONDS)  # of two that claim at once, the later write wins
        if not is_owned_by(folder, token):
            raise _busy_error(folder)


@contextmanager
def _keeping_lease(folder: Folder, token: str) -> Iterator[None]:
    """Renews the lease in the background, and gives it up at the end."""
    finished = threading.Event()

    def renew() -> None:
        while not finished.wait(_RENEWAL_SECONDS):
            with suppress(RunError):
                _write_lease(folder, token)

    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        finished.set()
        renewer.join(_PATIENCE_SECONDS)
        if is_owned_by(folder, token):
            with suppress(RunError):
                folder.delete(OWNER)


def _write_lease(folder: Folder, token: str) -> None:
    owner = {"host": socket.gethostname(), "pid": os.getpid(), "token": token, "at": time.time_ns()}
    folder.write(OWNER, json.dumps(owner).encode())


def _is_from_this_machine(lease: bytes) -> bool:
    host_entry = f'"host": {json.dumps(socket.gethostname())}'
    return host_entry.encode() in lease


def _wait_for_expiry(folder: Folder, lease: bytes) -> None:
    """Watches another's lease for a while, and refuses the folder if the lease is renewed."""
    log.warning(f"{folder} is locked; waiting up to {_PATIENCE_SECONDS} s for a sign of life.")
    for _ in range(_PATIENCE_SECONDS):
        time.sleep(1)
        current = folder.read(OWNER)
        if current is not None and current != lease:
            raise _busy_error(folder)


def _is_shared(folder: Folder) -> bool:
    """Tells whether the folder is on a file system that other machines may write to."""
    path = Path(folder.root)
    partitions = psutil.disk_partitions(all=True)
    mounts = [mount for mount in partitions if path.is_relative_to(mount.mountpoint)]
    if not mounts:
        return False
    innermost = max(mounts, key=lambda mount: len(mount.mountpoint))
    return innermost.fstype.startswith(_SHARED)


def _busy_error(folder: Folder) -> InputError:
    who = "another process"
    with suppress(ValueError, KeyError):
        lease = folder.read(OWNER)
        if lease is not None:
            owner = json.loads(lease)
            who = f"process {owner['pid']} on {owner['host']}"
    return InputError(f"{folder} is being written by {who}; wait for it, or choose another --out")
