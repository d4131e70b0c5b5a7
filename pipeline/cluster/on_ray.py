"""A running Ray as a place for tasks: which of its nodes are used, and which are avoided."""

import math
import pickle
import re
import sys
import time
from collections import Counter
from collections.abc import Collection, Mapping
from concurrent.futures import Future
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from ssclass.pipeline.cluster.remote import fingerprint, remote_function
from ssclass.pipeline.cluster.tasks import Attempt, Task, Verdict
from ssclass.pipeline.display.messages import log
from ssclass.schemas.errors import RunError

_STRIKES = 2  # failures that another node mended, after which a node is avoided


def _working_folders() -> set[str]:
    """Returns those that Ray puts on its workers' path, but for one that holds ssclass itself."""
    config = sys.modules["ray._private.worker"].global_worker.core_worker.get_job_config()
    return set(config.py_driver_sys_path) - {str(Path(__file__).parents[3])}


class OnRay:
    """Sends attempts to the nodes that have our ssclass, including those that join later."""

    def __init__(self, most_workers: int | None, is_private: bool) -> None:
        self._most_workers = most_workers
        self._is_private = is_private
        self._function = remote_function()
        self._unsafe_folders = _working_folders()
        self._notify = cache(log.warning)  # so that each notice is given once
        self._references: dict[Future[Any], Any] = {}
        self._refused: set[str] = set()
        self._strikes: Counter[str] = Counter()
        self._hosts: dict[str, str] = {}  # of the nodes that have a CPU, by their ids
        self._cpus: int | None = None  # of the nodes that are not refused
        self._most_memory = math.inf
        self._surveyed_at = -math.inf

    def room(self) -> int:
        """Allows two tasks a core, so that none waits for the driver. An autoscaler sees all."""
        self._survey()
        cpus = self._cpus or 0
        room = 2 * cpus
        most = self._most_workers
        if most and not (self._is_private and cpus <= most):
            room = min(room, most)
        return max(room, 1)

    def start(self, task: Task[Any], failed_on: Collection[str]) -> Future[Any]:
        """Submits the task to Ray, which picks the node."""
        self._survey()
        options: dict[str, Any] = {}
        if task.memory:
            self._check_memory(task)
            options["memory"] = task.memory
        if shunned := self._shunned(failed_on):
            options["label_selector"] = {"ray.io/node-id": f"!in({','.join(shunned)})"}
        function = self._function.options(**options) if options else self._function
        reference = function.remote(fingerprint(), self._unsafe_folders, pickle.dumps(task))
        future: Future[Any] = reference.future()
        self._references[future] = reference
        return future

    def outcome(self, future: Future[Any]) -> Attempt:
        """Reads a worker's answer, or Ray's account of why there is none."""
        del self._references[future]
        if error := future.exception():
            return Attempt(Verdict.FAILED, cause=_loss(error))
        node, installed, attempt = future.result()
        if attempt is None:
            self._refuse(node, installed)
            return Attempt(Verdict.TURNED_AWAY)
        assert isinstance(attempt, Attempt)
        return replace(attempt, node=node)

    def blame(self, failures: Mapping[str, str]) -> None:
        """Counts a strike against each of these nodes."""
        for node, cause in failures.items():
            self._strikes[node] += 1
            if self._strikes[node] == _STRIKES:
                log.warning(
                    f"{self._name(node)} fails where others do not, and is avoided: {cause}"
                )

    def abandon(self, futures: Collection[Future[Any]]) -> None:
        """Cancels the attempts."""
        import ray

        for future in futures:
            reference = self._references.pop(future)
            if ray.is_initialized():  # or else a generator that is closed late would start one
                ray.cancel(reference)

    def _survey(self) -> None:
        """Looks the nodes up afresh, at most once a second."""
        import ray

        if time.monotonic() - self._surveyed_at < 1:
            return
        every_node = ray.nodes()  # type: ignore[no-untyped-call]
        nodes = [node for node in every_node if node["Alive"] and node["Resources"].get("CPU")]
        usable = [node["Resources"] for node in nodes if node["NodeID"] not in self._refused]
        if nodes and not usable:
            raise RunError(f"no node has ssclass {fingerprint()}; install it on every node")
        if not usable and self._cpus != 0:
            log.warning("The cluster has no node with a CPU; waiting for one to join.")
        self._hosts = {node["NodeID"]: node["NodeManagerHostname"] for node in nodes}
        self._cpus = int(sum(resources["CPU"] for resources in usable))
        memories = [resources.get("memory", 0) for resources in usable]
        self._most_memory = max(memories, default=math.inf)
        self._surveyed_at = time.monotonic()

    def _check_memory(self, task: Task[Any]) -> None:
        if task.memory <= self._most_memory:
            return
        need = (
            f"needs {task.memory / 2**30:.1f} GiB, but no node offers more than "
            f"{self._most_memory / 2**30:.1f}"
        )
        if self._is_private:
            raise RunError(f"{task.name} {need}; lower n")
        self._notify(f"A shard {need}; waiting for a larger node to join.")

    def _shunned(self, failed_on: Collection[str]) -> set[str]:
        """Returns the nodes to keep a task from: as many suspects as leave it somewhere to go."""
        usable = set(self._hosts) - self._refused
        avoided = {node for node, strikes in self._strikes.items() if strikes >= _STRIKES}
        for suspects in avoided.union(failed_on), avoided:
            if usable - suspects:
                return suspects | self._refused
        return self._refused

    def _name(self, node: str) -> str:
        return f"Node {self._hosts.get(node, '')} ({node[:8]})"

    def _refuse(self, node: str, installed: str) -> None:
        if node in self._refused:
            return
        self._refused.add(node)
        self._surveyed_at = -math.inf
        log.warning(
            f"{self._name(node)} is refused: its ssclass is {installed}, and this one is "
            f"{fingerprint()}."
        )


def _loss(error: BaseException) -> str:
    """Puts Ray's error for a worker that died in a few words."""
    if type(error).__name__ != "OutOfMemoryError":
        return f"it lost its worker: {str(error).strip().splitlines()[0]}"
    sizes = re.search(r"([\d.]+GB)(?: used)? / ([\d.]+GB)", str(error))  # this varies by version
    used = f" (its node used {sizes[1]} of {sizes[2]})" if sizes else ""
    return f"it ran out of memory{used}; lower --workers or n"
