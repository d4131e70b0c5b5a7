"""Runs tasks on a Ray that is running."""

import hashlib
import os
import pickle
import re
import sys
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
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

_STRIKES = 2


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
    def ssclass_task(expected: str, unsafe: set[str], pickled: bytes) -> tuple[Any, ...]:
        node = ray.get_runtime_context().get_node_id()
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
                return node, "refused", found, []
            return node, *serve(pickled)
        finally:
            sys.path[:] = before

    # The retries are ours: with any of its own, Ray retries for ever what runs out of memory.
    return ray.remote(num_cpus=1, max_retries=0)(ssclass_task)


def _working_folders() -> set[str]:
    """Those that Ray puts on its workers' path, unless ssclass itself is imported from there."""
    config = sys.modules["ray._private.worker"].global_worker.core_worker.get_job_config()
    return set(config.py_driver_sys_path) - {str(Path(__file__).parents[3])}


@dataclass
class OnRay:
    most_workers: int | None
    is_private: bool
    _unsafe: set[str] = field(default_factory=_working_folders)
    _notify: Callable[[str], None] = field(default_factory=lambda: cache(log.warning))  # once each
    _refused: set[str] = field(default_factory=set)
    _strikes: Counter[str] = field(default_factory=Counter)  # failures that another node mended
    _usable: set[str] = field(default_factory=set)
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
        self._usable = {*self._names} - self._refused
        self._cpus = int(sum(each["CPU"] for each in usable))
        self._most_memory = max((each.get("memory", 0) for each in usable), default=float("inf"))
        self._surveyed = time.monotonic()

    def _window(self) -> int:
        """Two tasks a core, so that none waits for the driver. An autoscaler sees every one."""
        most = self.most_workers
        if most and not (self.is_private and self._cpus <= most):
            return min(most, 2 * self._cpus) or 1
        return 2 * self._cpus or 1

    def _submit(self, function: Any, task: Task[Any], failed_on: Collection[str]) -> Any:
        options: dict[str, Any] = {}
        if task.memory:
            if task.memory > self._most_memory:
                need = f"needs {task.memory / 2**30:.1f} GiB, but no node offers more than"
                need += f" {self._most_memory / 2**30:.1f}"
                if self.is_private:
                    raise RunError(f"{task.name} {need}; lower n")
                self._notify(f"A shard {need}; waiting for a larger node to join.")
            options["memory"] = task.memory
        avoided = {node for node, count in self._strikes.items() if count >= _STRIKES}
        choices = ({*avoided, *failed_on}, avoided, set[str]())
        shunned = next((each for each in choices if self._usable - each), set()) | self._refused
        if shunned:
            options["label_selector"] = {"ray.io/node-id": f"!in({','.join(shunned)})"}
        function = function.options(**options) if options else function
        return function.remote(fingerprint(), self._unsafe, pickle.dumps(task.work))

    def _node(self, node_id: str) -> str:
        return f"Node {self._names.get(node_id, '')} ({node_id[:8]})"

    def _refuse(self, node_id: str, found: str) -> None:
        if node_id not in self._refused:
            self._refused.add(node_id)
            self._surveyed = -float("inf")
            log.warning(
                f"{self._node(node_id)} is refused: its ssclass is {found}, and this one is "
                f"{fingerprint()}."
            )

    def _blame(self, node_id: str, cause: str) -> None:
        self._strikes[node_id] += 1
        if self._strikes[node_id] == _STRIKES:
            log.warning(f"{self._node(node_id)} fails where others do not, and is avoided: {cause}")

    def map(
        self, tasks: Iterable[Task[Result]], until: Callable[[], bool] = bool
    ) -> Iterator[Result]:
        """Each task announces its own end: `ray.wait` would go through all in flight every time."""
        import ray

        function, waiting = _remote_function(), iter(tasks)
        flying: dict[Future[Any], tuple[Any, Task[Result], int, dict[str, str]]] = {}
        ended: SimpleQueue[Future[Any]] = SimpleQueue()

        def submit(task: Task[Result], attempts: int, failures: dict[str, str]) -> None:
            reference = self._submit(function, task, failures)
            flying[future := reference.future()] = reference, task, attempts, failures
            future.add_done_callback(ended.put)

        try:
            while not until():
                self._survey()
                while len(flying) < self._window() and (task := next(waiting, None)):
                    submit(task, 1, {})
                if not flying:
                    return
                try:
                    future = ended.get(timeout=0.5)
                except Empty:
                    continue
                _, task, attempts, failures = flying.pop(future)
                if error := future.exception():
                    if attempts >= ATTEMPTS:
                        raise RunError(f"{task.name} {_loss(error)}")
                    submit(task, attempts + 1, failures)
                    continue
                node, verdict, value, notices = future.result()
                for notice in notices:
                    self._notify(notice)
                if verdict == "done":
                    for other in failures.keys() - {node}:
                        self._blame(other, failures[other])
                    yield value
                elif verdict == "refused":
                    self._refuse(node, value)
                    submit(task, attempts, failures)
                else:
                    check_retry(task, verdict, value, attempts)
                    submit(task, attempts + 1, failures | {node: value})
        finally:
            for reference, *_ in flying.values():
                if ray.is_initialized():  # else a generator that is closed late would start one
                    ray.cancel(reference)


def _loss(error: BaseException) -> str:
    if type(error).__name__ == "OutOfMemoryError":
        found = re.search(r"([\d.]+GB)(?: used)? / ([\d.]+GB)", str(error))  # varies by version
        used = f" (its node used {found[1]} of {found[2]})" if found else ""
        return f"ran out of memory {ATTEMPTS} times{used}; lower --workers or n"
    return f"lost its worker {ATTEMPTS} times: {str(error).strip().splitlines()[0]}"
