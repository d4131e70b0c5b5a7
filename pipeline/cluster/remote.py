"""What runs on a Ray worker: a check that it has our ssclass, and then one attempt."""

import hashlib
import os
import pickle
import sys
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from ssclass import pipeline, schemas, workers
from ssclass.pipeline.cluster.tasks import Attempt, Verdict, attempt, attempt_elsewhere
from ssclass.pipeline.display.messages import log


@cache
def fingerprint() -> str:
    """Returns the version and a hash of the source, since two checkouts can share a version."""
    digest = hashlib.sha256()
    for package in schemas, workers, pipeline:
        for path in sorted(Path(str(package.__file__)).parent.rglob("*.py")):
            digest.update(path.read_bytes())
    return f"{version('ssclass')} ({digest.hexdigest()[:12]})"


def serve(pickled_task: bytes) -> Attempt:
    """Attempts a task, and collects the notices that it gives."""
    notices = BufferingHandler(capacity=sys.maxsize)
    log.addHandler(notices)
    try:
        tried = attempt(lambda: pickle.loads(pickled_task))  # this may load a user's function
        if tried.verdict is Verdict.DONE:
            tried = attempt_elsewhere(tried.value)
    finally:
        log.removeHandler(notices)
    return replace(tried, notices=[record.getMessage() for record in notices.buffer])


def remote_function() -> Any:
    """Returns the Ray function that gives a node's id, its fingerprint, and any attempt."""
    import ray

    # It is nested, so that it travels by value and also runs where ssclass is different or missing.
    def ssclass_task(expected: str, unsafe: set[str], pickled_task: bytes) -> tuple[Any, ...]:
        node = ray.get_runtime_context().get_node_id()
        if home := os.environ.pop("SSCLASS_REAL_HOME", None):
            os.environ["HOME"] = home
        path = list(sys.path)  # a Ray that the caller started imports from the caller's folder
        sys.path[:] = [folder for folder in path if folder not in unsafe]
        try:
            try:
                from ssclass.pipeline.cluster.remote import fingerprint, serve

                installed = fingerprint()
            except ImportError:
                return node, "missing", None
            if installed != expected:
                return node, installed, None
            return node, installed, serve(pickled_task)
        finally:
            sys.path[:] = path

    # The retries are ours: with any of its own, Ray retries for ever what runs out of memory.
    return ray.remote(num_cpus=1, max_retries=0)(ssclass_task)
