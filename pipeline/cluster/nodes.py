"""Keeps this machine in a cluster: as its head, or as a worker that rejoins after a cut."""

import os
import socket
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from numbers import Integral
from threading import Event

from ssclass.pipeline.cluster import machine, ulimits
from ssclass.pipeline.cluster.ray import launch
from ssclass.pipeline.cluster.ray.process import free_port, ray_process
from ssclass.pipeline.display.messages import log
from ssclass.schemas.errors import InputError, RunError, quote

_DEFAULT_PORT = 6379
_SECONDS_BETWEEN_LOOKS = 3.0
_SECONDS_FOR_A_NEW_HEAD = 120  # since a head and its workers may be started together
_SECONDS_FOR_A_CLOSED_PORT = 20  # after which a head that we had joined counts as ended
_MOST_STARTS = 2  # that may fail in a row


def node(
    *,
    head: bool = False,
    address: str | None = None,
    port: int | None = None,
    workers: int | None = None,
    ray_options: Sequence[str] = (),
) -> None:
    """Makes this machine a node of a Ray cluster, until it is interrupted.

    Every node needs the same secret in the environment variable `RAY_AUTH_TOKEN`.

    Args:
        head: Whether this node is the cluster's head.
        address: For any other node, the "HOST:PORT" of the head that it works for.
        port: The port on which the head listens. By default it is 6379.
        workers: The number of cores to offer. By default it is all that this process may use.
        ray_options: More arguments for `ray start`.

    Returns:
        Nothing. It serves until Ctrl-C.

    Raises:
        RunError: The head has ended, or refuses this node.

    Example:
        >>> from ssclass import pipeline
        >>> pipeline.node(address="head-node:6379", workers=8)  # doctest: +SKIP
    """
    if head == (address is not None):
        raise InputError("give --head on one machine, and --address HEAD:PORT on each other one")
    if port is not None and not head:
        raise InputError("--port is for the head; a worker takes it in --address HEAD:PORT")
    if not os.environ.get("RAY_AUTH_TOKEN"):
        raise InputError(
            "RAY_AUTH_TOKEN is not set. Set it to one random secret on every node, and for the "
            "commands that use the cluster; `openssl rand -hex 32` makes one"
        )
    options = [*cpu_options(workers, ray_options), *ray_options]
    variables = {"RAY_AUTH_MODE": "token"}
    if address is None:
        _serve_as_head(_DEFAULT_PORT if port is None else port, options, variables)
    else:
        Worker(address, options, variables).serve()


def cpu_options(workers: int | None, ray_options: Sequence[str]) -> list[str]:
    """Returns Ray's options for the cores. Ray itself ignores which ones a job is bound to."""
    if any(option.partition("=")[0] == "--num-cpus" for option in ray_options):
        if workers is not None:
            raise InputError("--workers and --num-cpus mean the same; give one of them")
        return []
    if workers is not None and not (isinstance(workers, Integral) and workers >= 0):
        raise InputError(f"workers is {quote(workers)}; give 0 or more")
    count = ulimits.workers_within_limits(machine.cores() if workers is None else workers)
    return [f"--num-cpus={count}"]


def head_options(port: int) -> list[str]:
    """Returns what `ray start` needs for a head."""
    return ["--head", f"--port={port}", "--include-dashboard=false"]


def _serve_as_head(port: int, options: Sequence[str], variables: Mapping[str, str]) -> None:
    port = free_port(port, "--port")
    with ray_process([*head_options(port), *options], variables) as process:
        if not process.wait_until_started(Event()):
            raise RunError(f"Ray could not start a head here: {process.last_words()}")
        log.warning(
            "Ray runtime started. Give the other nodes, and the commands that use the cluster, "
            f"--address {socket.gethostname()}:{port}"
        )
        while process.is_alive():
            time.sleep(1)
    raise RunError(
        "the head has ended, since one of Ray's processes died. Start the cluster again, and run "
        "the same commands; their finished work is kept"
    )


class _Head(Enum):
    """What a look at the head shows."""

    ANSWERS = auto()
    CLOSED = auto()  # its machine answers, but nothing listens on the port
    CUT_OFF = auto()


@dataclass
class Worker:
    """A worker node. Ray's own ends for good when it has been cut off for a minute."""

    address: str
    options: Sequence[str]
    variables: Mapping[str, str]
    stop: Event = field(default_factory=Event)
    on_joining: Callable[[], None] | None = None  # in place of a notice
    while_cut_off: Callable[[], None] = lambda: None
    _closed_since: float | None = None

    def serve(self) -> None:
        """Works until `stop` is set, and raises an error if the head has ended or refuses us."""
        self._wait_for_a_new_head()
        failed_starts = 0
        while not self.stop.is_set():
            problem = self._join_and_stay()
            if self.stop.is_set():
                return
            if problem is None:
                failed_starts = 0
                log.warning(f"{socket.gethostname()} has dropped out, and rejoins when it can.")
            elif self._look() is _Head.ANSWERS:
                failed_starts += 1
                if failed_starts >= _MOST_STARTS:
                    raise RunError(self._refusal(problem))
            while self._look() is not _Head.ANSWERS and not self.stop.wait(_SECONDS_BETWEEN_LOOKS):
                pass

    def _refusal(self, problem: str) -> str:
        return (
            f"{socket.gethostname()} cannot join the cluster at {self.address}. Every node needs "
            f"the same RAY_AUTH_TOKEN, and the same versions of Ray and Python. Ray says: {problem}"
        )

    def _join_and_stay(self) -> str | None:
        """Returns once the node has ended, with Ray's last words if it never started."""
        with ray_process([f"--address={self.address}", *self.options], self.variables) as process:
            if not process.wait_until_started(self.stop):
                return process.last_words()
            if self.on_joining:
                self.on_joining()
            else:
                log.warning(f"Ray runtime started. This node works for the head at {self.address}.")
            while not self.stop.wait(_SECONDS_BETWEEN_LOOKS) and process.is_alive():
                self._look()
        return None

    def _wait_for_a_new_head(self) -> None:
        host, port = launch.host_and_port(self.address) if self.address != "auto" else ("", 0)
        deadline = time.monotonic() + _SECONDS_FOR_A_NEW_HEAD
        has_said_so = False
        while host and time.monotonic() < deadline:
            try:
                launch.greet(host, port)
                return
            except (socket.gaierror, UnicodeError):
                break
            except OSError:
                if not has_said_so:
                    log.warning(f"Waiting up to {_SECONDS_FOR_A_NEW_HEAD} s for {self.address}.")
                has_said_so = True
            if self.stop.wait(1):
                return
        launch.check_address(self.address)

    def _look(self) -> _Head:
        """Greets the head, and raises an error once it is clear that it has ended."""
        try:
            if self.address != "auto":
                launch.greet(*launch.host_and_port(self.address))
        except ConnectionRefusedError:
            if self._closed_since is None:
                self._closed_since = time.monotonic()
            if time.monotonic() - self._closed_since > _SECONDS_FOR_A_CLOSED_PORT:
                raise RunError(
                    f"the head at {self.address} has ended, and so does this node"
                ) from None
            return _Head.CLOSED
        except OSError:
            self._closed_since = None
            self.while_cut_off()
            return _Head.CUT_OFF
        self._closed_since = None
        return _Head.ANSWERS
