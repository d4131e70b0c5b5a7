"""Starts a private Ray, or joins a cluster.

A plain `ray.init()` asks cloud metadata addresses who it is, even with statistics off, and listens
on the routable address. Only `start_private` depends on Ray's internals to prevent that. Joining a
cluster uses some for comfort, and does without any that are missing.
"""

import ipaddress
import logging
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import Any

import psutil

from ssclass.pipeline.cluster import machine, ulimits
from ssclass.pipeline.cluster.ray import head, launch
from ssclass.pipeline.display.messages import log
from ssclass.schemas.errors import InputError

_TRIED_VERSIONS = "2.53 to 2.61"
_VERSION_WITHOUT_AGENTS = "2.61."  # in others, the raylet's flags differ or were not tried
_MISSING = (ImportError, AttributeError)  # what an internal raises if this Ray lacks it

# A raylet waits for two agents, which serve metrics and runtime environments. We use neither. It
# insists on a process for each, so it gets one that lasts until the raylet closes its input.
_IDLE_AGENT = subprocess.list2cmdline([sys.executable, "-I", "-S", "-c", "open(0).read()"])
_NO_AGENTS = (
    f"--dashboard_agent_command={_IDLE_AGENT}",
    f"--runtime_env_agent_command={_IDLE_AGENT}",
    # -1 is Ray's word for a service that is not there, so nothing connects to these.
    "--metrics-agent-port=-1",
    "--metrics_export_port=-1",
    "--dashboard_agent_listen_port=-1",
    "--runtime_env_agent_port=-1",
)
# Through these, a site can give every job a runtime environment, which does need its agent.
_RUNTIME_ENVIRONMENT_VARIABLES = ("RAY_RUNTIME_ENV_HOOK", "RAY_JOB_CONFIG_JSON_ENV_VAR")


def _replace(stack: ExitStack, owner: object, name: str, value: object) -> None:
    """Sets an attribute until the stack is closed."""
    stack.callback(setattr, owner, name, getattr(owner, name))
    setattr(owner, name, value)


def _init(stack: ExitStack, **options: Any) -> None:
    """Calls `ray.init`, less its takeover of `breakpoint()`, output, signals and workers' paths."""
    import ray

    class JobWithoutDriverPath(ray.job_config.JobConfig):
        def _serialize(self) -> Any:
            self._py_driver_sys_path = []  # or a stray pandas.py in this folder would be imported
            return super()._serialize()

    with suppress(*_MISSING):
        _silence_notices(stack)
    with suppress(*_MISSING):  # Ray's handler would print a stack dump on SIGTERM
        constants = import_module("ray._private.ray_constants")
        _replace(stack, constants, "RAY_DISABLE_FAILURE_SIGNAL_HANDLER", True)
    # Ray overwrites this variable, so it is set here only to be put back afterwards.
    breakpoint_hook = os.getenv("PYTHONBREAKPOINT", "")
    stack.enter_context(launch.environment({"PYTHONBREAKPOINT": breakpoint_hook}))

    stack.callback(head.leave, ray.shutdown)
    ray.init(
        **options,
        job_config=JobWithoutDriverPath(),
        log_to_driver=False,
        logging_level=logging.ERROR,
    )


def _silence_notices(stack: ExitStack) -> None:
    """Keeps Ray's notices of dead workers and nodes out of the output, since we give our own."""
    worker = import_module("ray._private.worker")
    _replace(stack, worker, "print_to_stdstream", lambda notice, **_: log.debug(notice["lines"]))


def _reread_settings() -> None:
    """Makes Ray read its variables again. It reads them on import, which may be long past."""
    core: Any = import_module("ray._raylet")
    constants: Any = import_module("ray._private.ray_constants")
    constants.ENABLE_RAY_CLUSTER = constants.env_bool(
        constants.ENABLE_RAY_CLUSTERS_ENV_VAR, sys.platform == "linux"
    )
    core.Config.initialize("")
    core.AuthenticationTokenLoader.instance().reset_cache()


@contextmanager
def without_services() -> Iterator[None]:
    """Leaves out the dashboard's server, the autoscaler and the log monitor, for a quick start."""
    node = import_module("ray._private.node").Node
    with ExitStack() as stack:
        for name in ("start_api_server", "start_monitor", "start_log_monitor"):
            _replace(stack, node, name, lambda *_, **__: None)
        needs_agents = any(name in os.environ for name in _RUNTIME_ENVIRONMENT_VARIABLES)
        if _ray_version().startswith(_VERSION_WITHOUT_AGENTS) and not needs_agents:
            _leave_out_agents(stack)
        yield


def _leave_out_agents(stack: ExitStack) -> None:
    services = import_module("ray._private.services")
    start_process = services.start_ray_process

    def start_without_agents(command: list[str], kind: str, **options: Any) -> Any:
        if kind == "raylet":
            command = [*command, *_NO_AGENTS]  # of a repeated flag, the last counts
        return start_process(command, kind, **options)

    _replace(stack, services, "start_ray_process", start_without_agents)
    # This would import the dashboard's libraries, only to choose a flag for its agent.
    utilities = import_module("ray._private.utils")
    _replace(stack, utilities, "get_dashboard_dependency_error", lambda: None)


def _ray_version() -> str:
    return str(import_module("ray").__version__)


def _not_private(why: object) -> InputError:
    return InputError(
        f"ssclass cannot keep Ray {_ray_version()} private to this machine ({why}), so it does not "
        f"run its own. Install a version from {_TRIED_VERSIONS}, or join a cluster with --address"
    )


def use_settings(stack: ExitStack, variables: dict[str, str]) -> None:
    """Makes the Ray of this process heed these variables, until the stack is closed."""
    try:
        with ExitStack() as inner:
            inner.callback(_reread_settings)  # runs after the caller's variables are put back
            inner.enter_context(launch.environment(variables))
            _reread_settings()
            stack.enter_context(inner.pop_all())
    except _MISSING as error:
        raise _not_private(error) from None


def start_private(stack: ExitStack, count: int) -> None:
    """Starts a Ray with `count` CPUs that nobody else can reach. Closing the stack stops it."""
    count = ulimits.workers_within_limits(count)
    process_variables = stack.enter_context(launch.private_home())
    use_settings(stack, launch.private_settings())
    with launch.environment(process_variables), ExitStack() as patches:
        try:
            patches.enter_context(without_services())
            own_address = import_module("ray.util").get_node_ip_address()
        except _MISSING as error:
            raise _not_private(error) from None
        _check_loopback(own_address)
        others = set(psutil.Process().children())
        _init(
            stack,
            address="local",
            num_cpus=count,
            num_gpus=0,
            include_dashboard=False,
            object_store_memory=2**28,  # little passes through it
            _memory=machine.free_memory(),
            _temp_dir=process_variables["HOME"],
        )
    for process in set(psutil.Process().children()) - others:
        with suppress(psutil.Error):
            for connection in process.net_connections():
                if connection.status == psutil.CONN_LISTEN:
                    _check_loopback(connection.laddr[0])


def _check_loopback(address: str) -> None:
    if not ipaddress.ip_address(address.removeprefix("::ffff:")).is_loopback:
        raise _not_private(f"it would listen on {address}")


def _has_local_node(address: str) -> bool:
    """Tells whether this machine is a node. If we cannot tell, Ray is left to find out."""
    if os.name == "nt":  # where a node's socket is a tcp:// address, and not a file
        return True
    try:
        return _finds_a_local_socket(address)
    except _MISSING:
        return True


def _finds_a_local_socket(address: str) -> bool:
    """Says whether a node runs on this machine. It waits a little for one that is starting."""
    from ray._private.authentication.authentication_token_setup import ensure_token_if_auth_enabled

    ensure_token_if_auth_enabled(create_token_if_missing=False)
    client = import_module("ray._raylet").GcsClient(address=address)
    for _ in range(30):
        nodes = client.get_all_node_info(timeout=30).values()
        sockets = [node.raylet_socket_name for node in nodes]
        if any(map(os.path.exists, sockets)):
            return True
        time.sleep(0.5)
    return False


def join(stack: ExitStack, address: str) -> None:
    """Joins the cluster at the address as a driver. Closing the stack leaves it."""
    launch.check_address(address)
    ulimits.check_memory(with_ray=True)
    stack.enter_context(launch.environment(launch.QUIET))
    import ray

    try:
        if address != "auto" and not _has_local_node(address):  # Ray would crash
            raise InputError(
                f"this machine is not a node of the cluster at {address}; run ssclass on the head, "
                f"or first join with: ssclass node --address {address} --workers 0"
            )
        _init(stack, address=address)
    except ray.exceptions.AuthenticationError:
        raise InputError(
            f"the cluster at {address} did not accept our token; set RAY_AUTH_MODE=token and "
            "RAY_AUTH_TOKEN to the cluster's"
        ) from None
    except (ConnectionError, RuntimeError, ray.exceptions.RayError) as error:
        raise InputError(f"cannot join a Ray cluster at {address}: {error}") from None


def address() -> str:
    """Returns the address of the running Ray's head."""
    import ray

    return str(ray.get_runtime_context().gcs_address)
