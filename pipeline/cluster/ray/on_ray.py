"""A running Ray as a place for tasks."""

import pickle
import re
import secrets
import sys
import time
from collections.abc import Collection
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from ssclass.pipeline.cluster.ray import head, remote, session
from ssclass.pipeline.cluster.ray.node_health import NodeHealth
from ssclass.pipeline.cluster.ray.survey import Survey
from ssclass.pipeline.cluster.tasks import Attempt, Ending, Task, Whereabouts
from ssclass.pipeline.display.messages import log
from ssclass.schemas.errors import RunError
from ssclass.workers.functions.asking import time_limit


class _Sent(NamedTuple):
    """An attempt that Ray has been given."""

    reference: Any
    key: str  # under which its worker posts where it is
    began: float


def _working_folders() -> set[str]:
    """Returns those that Ray puts on its workers' path, but for one that holds ssclass itself."""
    try:
        config = sys.modules["ray._private.worker"].global_worker.core_worker.get_job_config()
        folders = set(config.py_driver_sys_path)
    except (KeyError, AttributeError):  # this Ray keeps them elsewhere
        folders = {str(Path.cwd())}
    return folders - {str(Path(__file__).parents[4])}


class OnRay:
    """Sends attempts to the nodes that have our ssclass, including those that join later."""

    def __init__(self, most_workers: int | None, is_ours: bool) -> None:
        self._most_workers = most_workers
        self._is_ours = is_ours
        self._function = remote.remote_function()
        self._unsafe_folders = _working_folders()
        self._notify = cache(log.warning)  # so that each notice is given once
        self._sent: dict[Future[Any], _Sent] = {}
        self._nodes = Survey(is_ours)
        self._health = NodeHealth()
        self._named: set[str] = set()  # the nodes that have been reported as avoided

    def room(self) -> int:
        """Allows two tasks a core, so that none waits for the driver. An autoscaler sees all."""
        self._look_at_the_nodes()
        cpus = self._nodes.cpus
        room = 2 * cpus
        most = self._most_workers
        if most and not (self._is_ours and cpus <= most):
            room = min(room, most)
        return max(room, 1)

    def cores(self) -> int:
        """Counts the cores that may be used."""
        room = self.room()  # first, since it looks the nodes up
        return min(self._nodes.cpus, room)

    def start(self, task: Task[Any], avoid: Collection[str]) -> Future[Any]:
        """Submits the task to Ray, which picks the node."""
        self._look_at_the_nodes()
        options: dict[str, Any] = {}
        if task.memory:
            self._check_memory(task)
            options["memory"] = task.memory
        if shunned := self._shunned(avoid):
            options["label_selector"] = {"ray.io/node-id": f"!in({','.join(sorted(shunned))})"}
        function = self._function.options(**options) if options else self._function
        key = secrets.token_hex(8)
        parcel = pickle.dumps((task, time_limit.seconds.get()))
        reference = function.remote(remote.fingerprint(), self._unsafe_folders, parcel, key)
        future: Future[Any] = reference.future()
        self._sent[future] = _Sent(reference, key, time.monotonic())
        return future

    def outcome(self, future: Future[Any]) -> Attempt:
        """Reads a worker's answer, or Ray's account of why there is none."""
        if error := future.exception():
            place = self.whereabouts(future)
            head.ask(partial(remote.erase_post, self._sent[future].key))
            attempt = Attempt(Ending.FAILED, cause=_loss(error), node=place.node if place else "")
        else:
            node, installed, attempt = future.result()
            if attempt is None:
                self._nodes.refuse(node, installed)
                attempt = Attempt(Ending.TURNED_AWAY)
            attempt = replace(attempt, node=node)
        self._judge_the_node(attempt, self._sent.pop(future).began)
        return attempt

    def whereabouts(self, future: Future[Any]) -> Whereabouts | None:
        """Reads what the attempt's worker has posted."""
        post = head.ask(partial(remote.read_post, self._sent[future].key))
        if post is None:
            return None
        return Whereabouts(post.node, self._nodes.host(post.node), post.notice)

    def cancel(self, future: Future[Any], *, is_stuck: bool) -> None:
        """Cancels the attempt."""
        import ray

        reference = self._sent.pop(future).reference
        # A generator that is closed late must not start a new Ray.
        if ray.is_initialized() and not session.loss():
            ray.cancel(reference, force=is_stuck)

    def close(self) -> None:
        """Does nothing, since Ray stays for the command's next tasks."""

    def _look_at_the_nodes(self) -> None:
        """Ends the attempts on nodes that have died, which Ray may take minutes to do."""
        import ray

        dead = self._nodes.refresh()
        if not dead:
            return
        for future, sent in self._sent.items():
            place = None if future.done() else self.whereabouts(future)
            if place and place.node in dead:
                with suppress(InvalidStateError):  # Ray was quicker after all
                    future.set_exception(ConnectionError(f"its node, {place.host}, is lost"))
                ray.cancel(sent.reference)

    def _judge_the_node(self, attempt: Attempt, began: float) -> None:
        node = attempt.node
        if attempt.verdict in (Ending.DONE, Ending.HANDED_OVER):
            self._health.count_success(node)
        elif attempt.verdict is Ending.FAILED and node in self._nodes.usable:
            is_avoided = self._health.count_failure(node, began)
            if is_avoided and node not in self._named:
                self._named.add(node)
                name = self._nodes.name(node)
                log.warning(f"{name} fails where others do not, and is avoided: {attempt.cause}")

    def _check_memory(self, task: Task[Any]) -> None:
        most = self._nodes.most_memory
        if task.memory <= most:
            return
        need = (
            f"needs {task.memory / 2**30:.1f} GiB, but no node offers more than {most / 2**30:.1f}"
        )
        if self._is_ours:
            raise RunError(f"{task.name} {need}; lower n")
        self._notify(f"A shard {need}; waiting for a larger node to join.")

    def _shunned(self, avoid: Collection[str]) -> set[str]:
        """Returns the nodes to keep a task from: as many failing ones as leave it another."""
        avoided = self._health.avoided()
        if avoided or avoid:
            usable = self._nodes.usable
            for failing in avoided.union(avoid), avoided:
                if usable - failing:
                    return (failing & usable) | self._nodes.refused
        return self._nodes.refused


def _loss(error: BaseException) -> str:
    """Puts Ray's error for a worker that died in a few words."""
    if type(error).__name__ != "OutOfMemoryError":
        return f"it lost its worker: {str(error).strip().splitlines()[0]}"
    sizes = re.search(r"([\d.]+GB)(?: used)? / ([\d.]+GB)", str(error))  # this varies by version
    used = f" (its node used {sizes[1]} of {sizes[2]})" if sizes else ""
    return f"it ran out of memory{used}; lower --workers or n"
