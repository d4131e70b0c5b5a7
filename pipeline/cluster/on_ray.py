"""Runs tasks on a Ray that is running."""

import hashlib
import os
import pickle
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from logging.handlers import BufferingHandler
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from ssclass import pipeline, schemas, workers
from ssclass.pipeline.cluster.tasks import ATTEMPTS, Result, Task, attempt, check_retry
from ssclass.pipeline.display.messages import log
from ssclass.schemas.errors import RunError


@cache
def fingerprint() -> str:
    """The version, and a hash of the source: two checkouts can share a version number."""
    folders = (Path(str(package.__file__)).parent for package in (schemas, workers, pipeline))
    sources = (path.read_bytes() for folder in folders for path in sorted(folder.rglob("*.py")))
    return f"{version('ssclass')} ({hashlib.sha256(b''.join(sources)).hexdigest()[:12]})"


def serve(pickled: bytes) -> tuple[str, Any, list[str]]:
    """An attempt on a worker, and the notices that it gave."""
    log.addHandler(notices := BufferingHandler(capacity=sys.maxsize))
    try:
        outcome = attempt(lambda: pickle.loads(pickled)())
        return *outcome, [record.getMessage() for record in notices.buffer]
    finally:
        log.removeHandler(notices)


def _remote_function() -> Any:
    import ray

    # Nested, so that it travels by value and also runs where ssclass is different or missing.
    def ssclass_task(expected: str, unsafe: set[str], pickled: bytes) -> tuple[str, Any, Any]:
        if home := os.environ.pop("SSCLASS_REAL_HOME", None):
            os.environ["HOME"] = home
        before = list(sys.path)  # a Ray that the caller started imports from the caller's folder
        sys.path[:] = [folder for folder in before if folder not in unsafe]
        try:
            try:
                from ssclass.pipeline.cluster.on_ray import fingerprint, serve

                found = fingerprint()
            except ImportError:
                found = "missing"
            if found != expected:
                return "refused", (ray.get_runtime_context().get_node_id(), found), []
            return serve(pickled)
        finally:
            sys.path[:] = before

    # Ray itself retries a task whose worker or node has died.
    return ray.remote(num_cpus=1, max_retries=ATTEMPTS - 1)(ssclass_task)


def _working_folders() -> set[str]:
    """Those that Ray puts on its workers' path, unless ssclass itself is imported from there."""
    config = sys.modules["ray._private.worker"].global_worker.core_worker.get_job_config()
    return set(config.py_driver_sys_path) - {str(Path(__file__).parents[3])}


@dataclass
class OnRay:
    most_workers: int | None  # on a cluster that is not ours alone
    _unsafe: set[str] = field(default_factory=_working_folders)
    _notify: Callable[[str], None] = field(default_factory=lambda: cache(log.warning))  # once each
    _refused: set[str] = field(default_factory=set)
    _names: dict[str, str] = field(default_factory=dict)  # of the nodes, by their ids
    _cpus: int = -1  # of the usable nodes; -1 until they are known
    _most_memory: float = 0
    _surveyed: float = -float("inf")

    def _survey(self) -> None:
        """Looks the nodes up afresh every second, so that those that join are used."""
        import ray

        if time.monotonic() - self._surveyed < 1:
            return
        nodes = ray.nodes()  # type: ignore[no-untyped-call]
        nodes = [node for node in nodes if node["Alive"] and node["Resources"].get("CPU")]
        usable = [node["Resources"] for node in nodes if node["NodeID"] not in self._refused]
        if nodes and not usable:
            raise RunError(f"no node has ssclass {fingerprint()}; install it on every node")
        if not usable and self._cpus:
            log.warning("The cluster has no node with a CPU; waiting for one to join.")
        self._names = {node["NodeID"]: node["NodeManagerHostname"] for node in nodes}
        self._cpus = int(sum(each["CPU"] for each in usable))
        self._most_memory = max((each.get("memory", 0) for each in usable), default=float("inf"))
        self._surveyed = time.monotonic()

    def _window(self) -> int:
        """Two tasks a core, so that none waits for the driver."""
        is_held = self.most_workers and self.most_workers < self._cpus
        return (self.most_workers if is_held else 2 * self._cpus) or 1

    def _submit(self, function: Any, task: Task[Any]) -> Any:
        options: dict[str, Any] = {}
        if task.memory:
            if task.memory > self._most_memory:
                raise RunError(
                    f"{task.name} needs {task.memory / 2**30:.1f} GiB, but no node offers more "
                    f"than {self._most_memory / 2**30:.1f}; lower n, or add a larger node"
                )
            options["memory"] = task.memory
        if self._refused:
            options["label_selector"] = {"ray.io/node-id": f"!in({','.join(self._refused)})"}
        function = function.options(**options) if options else function
        return function.remote(fingerprint(), self._unsafe, pickle.dumps(task.work))

    def _refuse(self, node_id: str, found: str) -> None:
        if node_id not in self._refused:
            self._refused.add(node_id)
            self._surveyed = -float("inf")
            log.warning(
                f"Node {self._names.get(node_id, '')} ({node_id[:8]}) is refused: its ssclass is "
                f"{found}, and this one is {fingerprint()}."
            )

    def map(
        self, tasks: Iterable[Task[Result]], until: Callable[[], bool] = bool
    ) -> Iterator[Result]:
        """Each task announces its own end: `ray.wait` would go through all in flight every time."""
        import ray

        function, waiting = _remote_function(), iter(tasks)
        flying: dict[Future[Any], tuple[Any, Task[Result], int]] = {}
        ended: SimpleQueue[Future[Any]] = SimpleQueue()

        def submit(task: Task[Result], attempts: int) -> None:
            reference = self._submit(function, task)
            flying[future := reference.future()] = reference, task, attempts
            future.add_done_callback(ended.put)

        try:
            while not until():
                self._survey()
                while len(flying) < self._window() and (task := next(waiting, None)):
                    submit(task, 1)
                if not flying:
                    return
                try:
                    future = ended.get(timeout=0.5)
                except Empty:
                    continue
                _, task, attempts = flying.pop(future)
                if error := future.exception():
                    cause = str(error).strip().splitlines()[0]
                    raise RunError(f"{task.name} lost its worker {ATTEMPTS} times: {cause}")
                verdict, value, notices = future.result()
                for notice in notices:
                    self._notify(notice)
                if verdict == "done":
                    yield value
                elif verdict == "refused":
                    self._refuse(*value)
                    submit(task, attempts)
                else:
                    check_retry(task, verdict, value, attempts)
                    submit(task, attempts + 1)
        finally:
            for reference, _, _ in flying.values():
                if ray.is_initialized():  # else a generator that is closed late would start one
                    ray.cancel(reference)
