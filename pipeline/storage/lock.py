"""One writer to a folder at a time, and never a dead one in the way.

The owner renews a lease, and a newcomer waits a moment to see whether it is still being renewed. On
a disk the system's lock, which ends with its process, spares that wait. But some shared file
systems have no such lock or keep it within one machine, so it speaks only for an owner on this one.

An owner that was only paused finds its lease gone when it wakes. `Folder` then refuses its writes.
"""

import errno
import json
import os
import secrets
import shutil
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

from ssclass.pipeline.display.messages import log
from ssclass.pipeline.storage.folder import LOCK, OWNER, TEMPORARY, Folder, LeaseLostError
from ssclass.schemas.errors import InputError, RunError

_RENEWAL_SECONDS = 2
_PATIENCE_SECONDS = 10
_SETTLING_SECONDS = 0.5  # for a rival's claim to arrive
_NO_LOCKS_HERE = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
# How the names of shared file systems begin.
_SHARED = ("nfs", "gpfs", "lustre", "beegfs", "ceph", "panfs", "weka", "cifs", "smb", "fuse")
_seen_tokens: set[str] = set()


@dataclass(frozen=True)
class Lease:
    """A hold on a folder."""

    folder: Folder  # with the token, so that all writing through it ends with the lease
    lost: threading.Event = field(default_factory=threading.Event)


@contextmanager
def locked(folder: Folder) -> Iterator[Lease]:
    """Holds the folder. If it turns out to have been lost meanwhile, that is an error."""
    lease = Lease(replace(folder, token=secrets.token_hex(16)))
    with _system_lock(folder) as has_system_lock, _own_drafts(lease.folder):
        _acquire_lease(lease.folder, has_system_lock)
        with _keeping(lease):
            _remove_other_drafts(lease.folder)
            yield lease
    if lease.lost.is_set():
        raise LeaseLostError.of(folder)


def is_reachable(folder: Folder) -> bool:
    """Tells whether this process sees the very folder that was locked with this token.

    Only a yes is remembered, since a no may be a passing fault.
    """
    with suppress(RunError):
        if folder.token not in _seen_tokens and folder.is_ours():
            _seen_tokens.add(folder.token)
    return folder.token in _seen_tokens


@contextmanager
def _own_drafts(folder: Folder) -> Iterator[None]:
    if not folder.is_local:
        yield
        return
    try:
        folder.drafts.mkdir(parents=True)
    except OSError as error:
        raise _cannot_write(folder, error) from None
    try:
        yield
    finally:
        shutil.rmtree(folder.drafts, ignore_errors=True)


def _remove_other_drafts(folder: Folder) -> None:
    """Removes the drafts of earlier owners, so that on a disk they can change no more files."""
    for name in folder.files(recursive=False):
        if name.endswith(TEMPORARY) and name != folder.drafts.name:
            folder.delete(name)


def _cannot_write(folder: Folder, error: OSError) -> InputError:
    return InputError(f"{folder}: cannot write here ({error.strerror}); change --out")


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
            raise _cannot_write(folder, error) from None
    try:
        yield lock.is_locked
    finally:
        lock.release()


def _acquire_lease(folder: Folder, has_system_lock: bool) -> None:
    """Makes the folder ours, unless a live process has it or claims it at the same time."""
    old_lease = folder.read(OWNER)
    if old_lease:
        is_owner_dead = has_system_lock and _is_from_this_machine(old_lease)
        if not is_owner_dead:
            _wait_for_expiry(folder, old_lease)

    def refuse_if_claimed() -> None:
        if folder.read(OWNER) not in (None, old_lease) and not folder.is_ours():
            raise _busy_error(folder)

    try:
        folder.write(OWNER, _new_lease(folder), permit=refuse_if_claimed)
    except LeaseLostError:  # a quicker rival has removed our drafts
        raise _busy_error(folder) from None
    if not has_system_lock or _is_shared(folder):
        time.sleep(_SETTLING_SECONDS)  # where a write can have no condition, the later one wins
        if not folder.is_ours():
            raise _busy_error(folder)


@contextmanager
def _keeping(lease: Lease) -> Iterator[None]:
    """Renews the lease in the background, and gives it up at the end."""
    folder = lease.folder
    finished = threading.Event()

    def renew() -> None:
        has_warned = False
        while not finished.wait(_RENEWAL_SECONDS):
            try:
                folder.write(OWNER, _new_lease(folder))
            except LeaseLostError:
                lease.lost.set()
                return
            except RunError as error:  # a store that is away has given the folder to nobody else
                if not has_warned:
                    log.warning(f"{error}. Until that works, another command can take the folder.")
                has_warned = True

    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        finished.set()
        renewer.join(_PATIENCE_SECONDS)
        if not renewer.is_alive():  # or else the store is away, and the lease just runs out
            try:
                folder.delete(OWNER)
            except LeaseLostError:
                lease.lost.set()
            except RunError as error:
                log.warning(f"{error}. That file names this machine, and can be deleted.")


def _new_lease(folder: Folder) -> bytes:
    owner = {
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "token": folder.token,
        "at": time.time_ns(),
    }
    return json.dumps(owner).encode()


def _is_from_this_machine(lease: bytes) -> bool:
    host_entry = f'"host": {json.dumps(socket.gethostname())}'
    return host_entry.encode() in lease


def _wait_for_expiry(folder: Folder, lease: bytes) -> None:
    """Watches another's lease for a while, and refuses the folder if the lease is renewed."""
    log.warning(
        f"{folder} is locked; waiting up to {_PATIENCE_SECONDS} s to see whether the process that "
        "locked it is still running."
    )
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


def can_reach_both(can_reach_source: Callable[[], bool], folder: Folder) -> bool:
    """Says whether a worker can see what it is to read, and the locked folder for its results."""
    return can_reach_source() and is_reachable(folder)
