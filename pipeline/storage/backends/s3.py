"""Reads objects in S3, and waits out a store that is busy or away."""

import os
import random
import re
import time
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from pyarrow import fs

from ssclass.pipeline.display.messages import log

Value = TypeVar("Value")

# What a busy or restarting store answers. Cloudflare R2 throttles with the status 429.
_PASSING_TROUBLE = re.compile(
    r"SLOW_DOWN|SERVICE_UNAVAILABLE|INTERNAL_FAILURE|THROTTLING|REQUEST_TIMEOUT"
    r"|HTTP status (408|429|5\d\d)"
    # These come with the status 400 or 409.
    r"|RequestTimeout|IncompleteBody|PriorRequestNotComplete|OperationAborted|Throttl|SlowDown"
    r"|(Request|Bandwidth)LimitExceeded"
)
_PATIENCE_SECONDS = 60
_FIRST_PAUSE_SECONDS = 0.25
_LONGEST_PAUSE_SECONDS = 8
_FAILURES_BEFORE_NOTICE = 3

# A lost connection to any other bucket is taken for a wrong address.
_buckets_that_answered = set[str]()


class _LastingError(OSError):
    """Trouble that has outlasted our patience, so that no caller waits for it once more."""


def region() -> str | None:
    """Returns the region that this machine's variables name."""
    return os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")


def endpoint() -> str | None:
    """Returns the address of a store other than Amazon's, if this machine's variables name one."""
    return os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")


@cache
def filesystem() -> Any:
    """Returns Arrow's client, which each machine sets up from its own AWS_* variables."""
    return fs.S3FileSystem(
        region=region(),
        endpoint_override=endpoint(),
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
            if not _is_passing(error, bucket):
                raise
            if time.monotonic() > deadline:
                raise _LastingError(str(error)) from None
        else:
            _buckets_that_answered.add(bucket)
            return result
        failures += 1
        if failures == _FAILURES_BEFORE_NOTICE:
            log.warning(
                f"s3://{root} is busy or cannot be reached; trying for up to {_PATIENCE_SECONDS} s."
            )
        time.sleep(pause * random.SystemRandom().uniform(0.5, 1))
        pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)


def _is_passing(error: OSError, bucket: str) -> bool:
    if isinstance(error, _LastingError):
        return False
    if "NETWORK_CONNECTION" in str(error):
        return bucket in _buckets_that_answered
    return _PASSING_TROUBLE.search(str(error)) is not None


def paths_in(prefix: str, *, recursive: bool) -> list[str]:
    """Lists all objects under bucket/prefix, or else the objects and folders right in it."""
    selector = fs.FileSelector(prefix, allow_not_found=True, recursive=recursive)
    entries = filesystem().get_file_info(selector)
    return [entry.path for entry in entries if entry.is_file or not recursive]
