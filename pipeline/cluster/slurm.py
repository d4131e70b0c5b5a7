"""Makes a Ray cluster of the nodes of a Slurm job, for as long as one command needs it.

The head runs beside the driver, and has no cores. One `srun` starts a worker node on each of the
job's nodes. They get the token through their standard input, and leave when that is closed.

`ray symmetric-run` is no help here. It ends with `ray stop`, which also kills the user's other Rays
on those nodes, and it needs a fixed port, cannot rejoin, and exits 0 if the cluster fails to start.
"""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress

from ssclass.pipeline.cluster import launch, nodes, session, starting
from ssclass.pipeline.cluster.ray_process import free_port, ray_process
from ssclass.pipeline.cluster.slurm_node import JOINED, SHARED_MACHINE, ask_slurm
from ssclass.pipeline.display.messages import log
from ssclass.schemas.errors import InputError, RunError, quote

_PORT = "SSCLASS_PORT"
_SECONDS_FOR_THE_FIRST_NODE = 600
_SECONDS_FOR_THE_OTHERS = 60
_SECONDS_TO_LEAVE = 20
_STEP_OPTIONS = (
    "--ntasks-per-node=1",
    "--whole",  # all the cores that the job has on a node
    "--overlap",
    "--cpu-bind=none",
    "--mpi=none",
    "--export=ALL",  # also where a site's default is to export nothing
    "--input=all",
    "--no-kill",  # the others go on when a node is lost
    "--kill-on-bad-exit=0",
    "--wait=0",
    "--job-name=ssclass",
)
_HARMLESS = "lacks support for cpu binding"  # we ask for none
# What sbatch was told about tasks, which srun would take over.
_TASK_VARIABLES = (
    "SLURM_CPU_BIND",
    "SLURM_CPUS_PER_TASK",
    "SLURM_DISTRIBUTION",
    "SLURM_NPROCS",
    "SLURM_NTASKS",
    "SLURM_TRES_PER_TASK",
    "SRUN_CPUS_PER_TASK",
)


def start(stack: ExitStack) -> None:
    """Starts the cluster and joins it as the driver. Closing the stack ends it."""
    hosts = _hosts_of_the_job()
    port = free_port(_wanted_port(), _PORT)
    token = launch.new_token()
    scratch = tempfile.mkdtemp(prefix="ssc-", dir="/tmp")  # every node uses this very path
    stack.callback(shutil.rmtree, scratch, ignore_errors=True)
    own_address = _address_seen_from(hosts)
    options = [*nodes.head_options(port), *SHARED_MACHINE, "--num-cpus=0", f"--temp-dir={scratch}"]
    if own_address:
        options.append(f"--node-ip-address={own_address}")
    head = stack.enter_context(ray_process([*options, "--no-monitor"], token, scratch))
    starting.use_settings(stack, token)
    if not head.wait_until_started(threading.Event()):
        raise RunError(f"Ray could not start the job's head: {head.last_words()}")

    address = f"{own_address or socket.gethostname()}:{port}"
    with ExitStack() as as_driver:
        starting.join(as_driver, address)  # before this machine has a second node to attach to
        orders = {
            "address": address,
            "token": token,
            "scratch": scratch,
            "driver_node": os.environ.get("SLURMD_NODENAME", ""),
        }
        step = stack.enter_context(_step(hosts, orders))
        stack.enter_context(as_driver.pop_all())
    step.wait_for_the_nodes()


def _hosts_of_the_job() -> list[str]:
    names = os.environ.get("SLURM_JOB_NODELIST")
    if not names or "SLURM_JOB_ID" not in os.environ:
        raise InputError(
            "the address slurm works only inside a Slurm job. Submit the command, like: "
            'sbatch --nodes 4 --exclusive --wrap "ssclass run study.toml --address slurm"'
        )
    if int(os.environ.get("SLURM_STEP_NUM_TASKS", "1")) > 1:
        raise InputError("srun has started ssclass several times; leave srun out, ssclass calls it")
    hosts = ask_slurm("scontrol", "show", "hostnames", names)
    if not hosts or not shutil.which("srun"):
        raise InputError("Slurm's srun and scontrol do not work here; put them on the job's PATH")
    return hosts.split()


def _wanted_port() -> int:
    port = os.environ.get(_PORT, "0")
    if not port.isdecimal():
        raise InputError(f"{_PORT} is {quote(port)}; set it to a port's number, or unset it")
    return int(port)


def _address_seen_from(hosts: list[str]) -> str | None:
    """Returns our address on the way to the job's nodes. A UDP socket sends nothing to find it."""
    others = [host for host in hosts if host != os.environ.get("SLURMD_NODENAME")]
    with suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.connect((others[0] if others else hosts[0], 1))
        return str(probe.getsockname()[0])
    return None


class _Step:
    """The `srun` that holds the worker nodes. Their notices, and its own, become ours."""

    def __init__(self, process: "subprocess.Popen[str]", hosts: list[str]) -> None:
        self._process = process
        self._hosts = hosts
        self._cores: dict[str, int] = {}  # of the nodes that have joined
        self._is_ending = False
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self) -> None:
        assert self._process.stdout
        for line in self._process.stdout:
            if line.startswith(JOINED):
                host, cores = line.removeprefix(JOINED).split()
                self._cores[host] = int(cores)
            elif line.strip() and not self._is_ending and _HARMLESS not in line:
                log.warning(line.rstrip())
        if self._cores and not self._is_ending:
            session.mark_as_lost(
                "the job's nodes have stopped. Finished work is kept; submit the same command again"
            )

    def _wait(self, count: int, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while len(self._cores) < count and self._reader.is_alive() and time.monotonic() < deadline:
            time.sleep(0.1)

    def wait_for_the_nodes(self) -> None:
        """Waits until all have joined, or long enough, and says how many there are."""
        self._wait(1, _SECONDS_FOR_THE_FIRST_NODE)
        if not self._cores:
            raise RunError(
                f"none of the job's nodes has joined. Each must be able to run {sys.executable}, "
                f"and to reach {socket.gethostname()} on any port"
            )
        self._wait(len(self._hosts), _SECONDS_FOR_THE_OTHERS)
        cores = dict(self._cores)
        notice = f"Nodes at work: {len(cores)} of {len(self._hosts)}. Cores: {sum(cores.values())}."
        if missing := [host for host in self._hosts if host not in cores]:
            notice += f" These have not joined, and are used if they do: {', '.join(missing)}."
        if max(cores.values()) == 1 and (os.cpu_count() or 1) > 1:
            notice += " The job has one core on each node; sbatch --exclusive gives it all of them."
        log.warning(f"{notice}\nIf the job ends early, submit it again; finished work is kept.")

    def end(self) -> None:
        self._is_ending = True
        assert self._process.stdin
        with suppress(OSError):
            self._process.stdin.close()
        try:
            self._process.wait(_SECONDS_TO_LEAVE)
        except subprocess.TimeoutExpired:  # it waits for a node that is lost
            self._process.kill()
            self._process.wait()


@contextmanager
def _step(hosts: list[str], orders: Mapping[str, object]) -> Iterator[_Step]:
    sizes = [f"--nodes={len(hosts)}", f"--ntasks={len(hosts)}"]
    program = [sys.executable, "-P", "-m", "ssclass.pipeline.cluster.slurm_node"]
    variables = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith((*_TASK_VARIABLES, "RAY_AUTH_TOKEN"))
    }
    process = subprocess.Popen(
        ["srun", *sizes, *_STEP_OPTIONS, *program],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env=variables,
        text=True,
        errors="replace",
        start_new_session=True,  # so that Ctrl-C reaches only us
    )
    step = _Step(process, hosts)
    try:
        assert process.stdin
        with suppress(OSError):  # if srun has failed already, its own words say why
            print(json.dumps(orders), file=process.stdin, flush=True)
        yield step
    finally:
        step.end()
