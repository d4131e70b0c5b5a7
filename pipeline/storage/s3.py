"""Objects in S3: waiting out a busy store, and uploads that appear whole or not at all."""

import ctypes
import os
import random
import re
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import cache
from typing import Any, BinaryIO, TypeVar

from pyarrow import fs

from ssclass.pipeline.display.messages import log

Value = TypeVar("Value")

# What a busy or restarting store answers. Cloudflare R2 throttles with the status 429.
_PASSING_TROUBLE = re.compile(
    r"SLOW_DOWN|SERVICE_UNAVAILABLE|INTERNAL_FAILURE|THROTTLING|REQUEST_TIMEOUT"
    r"|HTTP status (408|429|5\d\d)"
)
_PATIENCE_SECONDS = 60
_FIRST_PAUSE_SECONDS = 0.25
_LONGEST_PAUSE_SECONDS = 8
_FAILURES_BEFORE_NOTICE = 3
_BYTES_AT_A_TIME = 4 * 10 * 2**20  # four of Arrow's parts, which it sends side by side

# A lost connection to any other bucket is taken for a wrong address.
_buckets_that_answered = set[str]()


@cache
def filesystem() -> Any:
    """Returns Arrow's client, which each machine sets up from its own AWS_* variables."""
    region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    return fs.S3FileSystem(
        region=region,
        endpoint_override=endpoint,
        allow_delayed_open=True,  # so that a small object takes one request
        tls_ca_file_path=os.environ.get("AWS_CA_BUNDLE"),
    )


def patiently(root: str, work: Callable[[], Value]) -> Value:
    """Repeats some work under bucket/prefix for up to a minute after the store first fails it."""
    bucket = root.partition("/")[0]
    deadline = None
    pause = _FIRST_PAUSE_SECONDS
    failures = 0
    while True:
        try:
            result = work()
        except OSError as error:
            if deadline is None:
                deadline = time.monotonic() + _PATIENCE_SECONDS
            if not _is_passing(error, bucket) or time.monotonic() > deadline:
                raise
        else:
            _buckets_that_answered.add(bucket)
            return result
        failures += 1
        if failures == _FAILURES_BEFORE_NOTICE:
            log.warning(f"s3://{root} is busy or away; trying for up to {_PATIENCE_SECONDS} s.")
        time.sleep(pause * random.SystemRandom().uniform(0.5, 1))
        pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)


def _is_passing(error: OSError, bucket: str) -> bool:
    if "NETWORK_CONNECTION" in str(error):
        return bucket in _buckets_that_answered
    return _PASSING_TROUBLE.search(str(error)) is not None


def paths_in(prefix: str, *, recursive: bool) -> list[str]:
    """Lists all objects under bucket/prefix, or else the objects and folders right in it."""
    selector = fs.FileSelector(prefix, allow_not_found=True, recursive=recursive)
    entries = filesystem().get_file_info(selector)
    return [entry.path for entry in entries if entry.is_file or not recursive]


def upload(path: str, source: BinaryIO) -> None:
    """Stores all of `source` as bucket/key. If that fails, any older object there stays as it is.

    The work is done on another thread, where Ctrl-C cannot strike between two steps.
    """
    cancelled = threading.Event()
    with ThreadPoolExecutor(max_workers=1) as thread:
        try:
            thread.submit(_send, path, source, cancelled).result()
        finally:
            cancelled.set()


def _send(path: str, source: BinaryIO, cancelled: threading.Event) -> None:
    source.seek(0)
    stream = filesystem().open_output_stream(path, compression=None)
    try:
        while chunk := source.read(_BYTES_AT_A_TIME):
            stream.flush()  # waits for the chunk before, or the whole file would queue in memory
            if cancelled.is_set():
                raise CancelledError
            stream.write(chunk)
    except BaseException:
        _abandon(stream)
        raise
    stream.close()


def _abandon(stream: Any) -> None:
    """Keeps an unfinished upload from ever becoming an object.

    Arrow commits whatever a stream has received when it is closed or freed, even as Python exits,
    and pyarrow offers no way to abort. So the stream gets a reference that is never given back.
    """
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(stream))
