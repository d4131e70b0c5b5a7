"""Lets one process compile a kernel while the others wait, but only while it shows signs of life.

The lock only spares work: a process that goes on without it compiles the same code again.
"""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

_BEAT_SECONDS = 0.5  # how often the holder touches the lock file
_SILENCE_SECONDS = 10.0  # after which a holder counts as frozen, or its machine as gone
_LONGEST_WAIT_SECONDS = 180.0  # even for a holder that is alive
_POLL_SECONDS = 0.05


@contextmanager
def turn_to_compile(entry: Path) -> Iterator[None]:
    """Enters once this file of the cache exists, or else when this process should compile it."""
    lock = _wait_for_lock(entry)
    if lock is None:
        yield
        return
    finished = threading.Event()
    try:
        threading.Thread(target=_beat, args=(lock.lock_file, finished), daemon=True).start()
        yield
    finally:
        finished.set()
        with suppress(OSError):
            lock.release()


def _wait_for_lock(entry: Path) -> BaseFileLock | None:
    """Returns the acquired lock, or None if it is not needed, not to be had or not worth a wait."""
    path = Path(f"{entry}.lock")
    began = time.monotonic()
    last_beat = None
    last_beat_seen = began
    # There is no lock where the file system has no flock, or where the cache cannot be written.
    with suppress(OSError):
        while not entry.exists():
            # A soft lock would outlive a holder that is killed.
            lock = FileLock(path, fallback_to_soft=False)
            with suppress(Timeout):
                lock.acquire(blocking=False)
                return lock
            now = time.monotonic()
            beat = path.stat().st_mtime_ns  # by another machine's clock, so only changes count
            if beat != last_beat:
                last_beat = beat
                last_beat_seen = now
            if now - last_beat_seen > _SILENCE_SECONDS or now - began > _LONGEST_WAIT_SECONDS:
                break
            time.sleep(_POLL_SECONDS)
    return None


def _beat(path: str, finished: threading.Event) -> None:
    while not finished.wait(_BEAT_SECONDS):
        with suppress(OSError):
            os.utime(path)
