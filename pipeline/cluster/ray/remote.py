"""What runs on a Ray worker: a check that it has our ssclass, and then one attempt.

Ray does not say where a task runs, or ran when it crashed. So for as long as a worker is at work,
it keeps a post in the head's key-value store, with its node and its latest notice.
"""

import gc
import hashlib
import logging
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from ssclass import pipeline, schemas, workers
from ssclass.pipeline.cluster.machine import OBJECTS_BETWEEN_COLLECTIONS
from ssclass.pipeline.cluster.tasks import Attempt, Ending, attempt, attempt_elsewhere
from ssclass.pipeline.display.messages import log
from ssclass.workers.functions.asking import time_limit

_POSTS = "ssclass"  # our namespace in the store


class Post(NamedTuple):
    """What a worker says of an attempt that is under way."""

    node: str
    notice: str


def _store(action: str, *arguments: str) -> Any:
    """Uses the head's store. With a Ray that has none, whereabouts merely stay unknown."""
    with suppress(ImportError, AttributeError):
        function = getattr(import_module("ray.experimental.internal_kv"), f"_internal_kv_{action}")
        return function(*arguments, namespace=_POSTS)
    return None


def read_post(key: str) -> Post | None:
    """Returns an attempt's post, if it has one."""
    data = _store("get", key)
    if not data:
        return None
    node, _, notice = data.decode().partition(" ")
    return Post(node, notice)


def erase_post(key: str) -> None:
    """Removes the post of a worker that could not do so itself."""
    _store("del", key)


@cache
def fingerprint() -> str:
    """Returns the version and a hash of the source, since two checkouts can share a version."""
    digest = hashlib.sha256()
    for package in schemas, workers, pipeline:
        for path in sorted(Path(str(package.__file__)).parent.rglob("*.py")):
            digest.update(path.read_bytes())
    return f"{version('ssclass')} ({digest.hexdigest()[:12]})"


class _Notices(logging.Handler):
    """Posts each notice at once, and keeps those that still hold when the attempt has ended."""

    def __init__(self, post: Callable[[str], None]) -> None:
        super().__init__()
        self._post = post
        self.kept: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self._post(record.getMessage())
        if not getattr(record, "is_passing", False):
            self.kept.append(record.getMessage())


def serve(parcel: bytes, post: Callable[[str], None]) -> Attempt:
    """Attempts a task, which comes pickled with the time limit for a call of a user's function."""
    notices = _Notices(post)
    log.addHandler(notices)
    try:
        tried = attempt(lambda: pickle.loads(parcel))  # this may load a user's function
        if tried.verdict is Ending.DONE:
            task, seconds = tried.value
            time_limit.seconds.set(seconds)
            time_limit.heeds_interrupts.set(False)
            tried = attempt_elsewhere(task)
    finally:
        log.removeHandler(notices)
    return replace(tried, notices=notices.kept)


def remote_function() -> Any:
    """Returns the Ray function that gives a node's id, its fingerprint, and any attempt."""
    import ray

    # These are nested, so they travel by value and also run where ssclass is different or missing.
    def store(action: str, *arguments: str) -> None:
        with suppress(Exception):  # a post is never worth a failure
            module = import_module("ray.experimental.internal_kv")
            getattr(module, f"_internal_kv_{action}")(*arguments, namespace=_POSTS)

    def ssclass_task(expected: str, unsafe: set[str], parcel: bytes, key: str) -> tuple[Any, ...]:
        node = ray.get_runtime_context().get_node_id()

        def post(notice: str) -> None:
            store("put", key, f"{node} {notice}")

        post("")
        if home := os.environ.pop("SSCLASS_REAL_HOME", None):
            os.environ.update(HOME=home, USERPROFILE=home)
            gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)  # since this worker is our own
        path = list(sys.path)  # a Ray that the caller started imports from the caller's folder
        sys.path[:] = [folder for folder in path if folder not in unsafe]
        try:
            try:
                from ssclass.pipeline.cluster.ray.remote import fingerprint, serve

                installed = fingerprint()
            except ImportError:
                return node, "missing", None
            if installed != expected:
                return node, installed, None
            return node, installed, serve(parcel, post)
        finally:
            store("del", key)
            sys.path[:] = path

    # The retries are ours: with any of its own, Ray retries for ever what runs out of memory.
    return ray.remote(num_cpus=1, max_retries=0)(ssclass_task)
