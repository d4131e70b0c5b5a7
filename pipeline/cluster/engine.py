"""Runs tasks on Ray. No other module imports it.

A plain `ray.init()` asks cloud metadata addresses who it is, even with statistics off, and listens
on the routable address. `_start_private` is the only way in which ssclass starts Ray.
"""

import hashlib
import logging
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeVar

from ssclass import pipeline, schemas, workers
from ssclass.pipeline.cluster import launch
from ssclass.pipeline.display.messages import log
from ssclass.schemas.errors import InputError, RunError

Result = TypeVar("Result")

_ATTEMPTS = 4
_OPTIONS: dict[str, Any] = {"log_to_driver": False, "logging_level": logging.ERROR}


@dataclass(frozen=True)
class Task(Generic[Result]):
    name: str
    work: Callable[[], Result]
    memory: int = 0  # bytes that the node must set aside


@cache
def fingerprint() -> str:
    """The version, and a hash of the source: two checkouts can share a version number."""
    folders = (Path(str(package.__file__)).parent for package in (schemas, workers, pipeline))
    sources = (path.read_bytes() for folder in folders for path in sorted(folder.rglob("*.py")))
    return f"{version('ssclass')} ({hashlib.sha256(b''.join(sources)).hexdigest()[:12]})"


def _remote_function() -> Any:
    import ray

    # Nested, so that it travels by value and also runs where ssclass is different or missing.
    def ssclass_task(expected: str, pickled: bytes) -> tuple[str, Any]:
        if home := os.environ.pop("SSCLASS_REAL_HOME", None):
            os.environ["HOME"] = home
        try:
            found = fingerprint()
        except ImportError:
            found = "missing"
        if found != expected:
            return "refused", (ray.get_runtime_context().get_node_id(), found)
        from ssclass.workers.strategies.custom import StrategyError

        try:
            return "done", pickle.loads(pickled)()
        except StrategyError as error:
            return "hopeless", str(error)
        except Exception as error:
            is_ours = type(error).__module__.startswith("ssclass")
            return "failed", str(error) if is_ours else f"{type(error).__name__}: {error}"

    # Ray itself retries a task whose worker or node has died.
    return ray.remote(num_cpus=1, max_retries=_ATTEMPTS - 1)(ssclass_task)


@dataclass
class Engine:
    most_workers: int | None  # on a cluster that is not ours alone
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
        return function.remote(fingerprint(), pickle.dumps(task.work))

    def _refuse(self, node_id: str, found: str) -> None:
        if node_id not in self._refused:
            self._refused.add(node_id)
            self._surveyed = -float("inf")
            log.warning(
                f"Node {self._names.get(node_id, '')} ({node_id[:8]}) is refused: its ssclass is "
                f"{found}, and this one is {fingerprint()}."
            )

    def map(
        self, tasks: Iterable[Task[Result]], until: Callable[[], bool] = lambda: False
    ) -> Iterator[Result]:
        """Results as they finish. Tasks are drawn lazily, and few are in flight.

        Each announces its own end: `ray.wait` would go through all in flight every time.
        """
        import ray

        function, waiting = _remote_function(), iter(tasks)
        flying: dict[Future[Any], tuple[Any, Task[Result], int]] = {}
        ended: SimpleQueue[Future[Any]] = SimpleQueue()

        def submit(task: Task[Result], attempt: int) -> None:
            reference = self._submit(function, task)
            flying[future := reference.future()] = reference, task, attempt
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
                _, task, attempt = flying.pop(future)
                if error := future.exception():
                    cause = str(error).strip().splitlines()[0]
                    raise RunError(f"{task.name} lost its worker {_ATTEMPTS} times: {cause}")
                match future.result():
                    case "done", value:
                        yield value
                    case "refused", (node_id, found):
                        self._refuse(node_id, found)
                        submit(task, attempt)
                    case "failed", _ if attempt < _ATTEMPTS:
                        submit(task, attempt + 1)
                    case "failed", cause:
                        raise RunError(f"{task.name} failed {attempt} times: {cause}")
                    case _, cause:
                        raise RunError(cause)
        finally:
            for reference, _, _ in flying.values():
                ray.cancel(reference)


def _init(stack: ExitStack, **options: Any) -> None:
    """`ray.init`, less its takeover of SIGTERM, `breakpoint()` and standard output."""
    import ray

    handler = signal.getsignal(signal.SIGTERM)
    stack.enter_context(launch.environment({"PYTHONBREAKPOINT": os.getenv("PYTHONBREAKPOINT", "")}))
    stack.enter_context(redirect_stdout(sys.stderr))  # Ray prints of dead workers there
    stack.callback(ray.shutdown)
    try:
        ray.init(**options, **_OPTIONS)
    except SystemExit:
        raise KeyboardInterrupt from None
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


def _reread_settings() -> None:
    """Ray reads these once, when it is imported, and the caller may have done that already."""
    core: Any = import_module("ray._raylet")
    constants: Any = import_module("ray._private.ray_constants")
    constants.ENABLE_RAY_CLUSTER = constants.env_bool(
        constants.ENABLE_RAY_CLUSTERS_ENV_VAR, sys.platform == "linux"
    )
    core.Config.initialize("")
    core.AuthenticationTokenLoader.instance().reset_cache()


def _start_private(stack: ExitStack, count: int) -> None:
    home = stack.enter_context(launch.private_home())
    stack.callback(_reread_settings)
    stack.enter_context(launch.environment(launch.private_settings()))
    _reread_settings()
    with launch.environment(home):
        _init(
            stack,
            address="local",
            num_cpus=count,
            num_gpus=0,
            include_dashboard=False,
            object_store_memory=2**28,  # little passes through it
            _temp_dir=home["HOME"],
        )


def _has_local_node(address: str) -> bool:
    """Waits a little, for a node that is just starting."""
    from ray._private.authentication.authentication_token_setup import ensure_token_if_auth_enabled

    ensure_token_if_auth_enabled(create_token_if_missing=False)
    client = import_module("ray._raylet").GcsClient(address=address)
    for _ in range(30):
        sockets = (
            node.raylet_socket_name for node in client.get_all_node_info(timeout=30).values()
        )
        if any(map(os.path.exists, sockets)):
            return True
        time.sleep(0.5)
    return False


def _join(stack: ExitStack, address: str) -> None:
    launch.check_address(address)
    stack.enter_context(launch.environment(launch.QUIET))
    import ray

    try:
        if address != "auto" and not _has_local_node(address):  # Ray would crash
            raise InputError(
                f"this machine is not a node of the cluster at {address}; run ssclass on the head, "
                f"or first join with: ray start --address {address} --num-cpus 0"
            )
        _init(stack, address=address)
    except ray.exceptions.AuthenticationError:
        raise InputError(
            f"the cluster at {address} did not accept our token; set RAY_AUTH_MODE=token and "
            "RAY_AUTH_TOKEN to the cluster's"
        ) from None
    except (ConnectionError, RuntimeError, ray.exceptions.RayError) as error:
        raise InputError(f"cannot join a Ray cluster at {address}: {error}") from None


def is_running() -> bool:
    """Whether the caller has already started or joined a Ray."""
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


@contextmanager
def connect(count: int | None, address: str | None, tasks: int = sys.maxsize) -> Iterator[Engine]:
    """The caller's Ray if there is one; else the cluster at the address; else a private one."""
    with ExitStack() as stack:
        if is_running():
            yield Engine(count)
        elif address := launch.cluster_address(address):
            _join(stack, address)
            yield Engine(count)
        else:
            _start_private(stack, min(count or launch.cores(), tasks, 4 * launch.cores()))
            yield Engine(None)
