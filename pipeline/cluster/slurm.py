"""Makes a Ray cluster of the nodes of a Slurm job, for as long as one command needs it.

The head runs beside the driver, and has no cores. One `srun` starts a worker node on each of the
job's nodes. They get the token through their standard input, and leave when that is closed.

`ray symmetric-run` is no help here. It ends with `ray stop`, which also kills the user's other Rays
on those nodes, and it needs a fixed port, cannot rejoin, and exits 0 if the cluster fails to start.
"""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Mapping
from contextlib import ExitStack, closing, suppress
from typing import NamedTuple

from ssclass.pipeline.cluster import nodes, ulimits
from ssclass.pipeline.cluster.ray import launch, session, starting
from ssclass.pipeline.cluster.ray.process import free_port, ray_process
from ssclass.pipeline.cluster.slurm_node import JOINED, SHARED_MACHINE, ask_slurm, this_job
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
# srun takes most of its options from variables too, which sbatch, a site or the user may have set.
# So of Slurm's variables it gets only those that say which job this is, and how to reach Slurm.
_SLURM_VARIABLES = ("SLURM_", "SRUN_")
_JOB_VARIABLES = (
    "SLURM_ARRAY_",
    "SLURM_CLUSTER_NAME",
    "SLURM_CONF",
    "SLURM_CPUS_ON_NODE",
    "SLURM_HET_SIZE",
    "SLURM_JOB",
    "SLURM_JWT",
    "SLURM_NODE_ALIASES",
    "SLURM_RESTART_COUNT",
    "SLURM_SACK_",
    "SLURM_SUBMIT_",
    "SLURM_WORKING_CLUSTER",
)


class _Part(NamedTuple):
    """A job's nodes, or those of one component of a heterogeneous job."""

    hosts: list[str]
    options: list[str]  # that make srun choose it


def start(stack: ExitStack) -> None:
    """Starts the cluster and joins it as the driver. Closing the stack ends it."""
    parts = parts_of_the_job()
    hosts = list(dict.fromkeys(host for part in parts for host in part.hosts))
    ulimits.workers_within_limits(0)  # for the head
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
        steps = stack.enter_context(closing(_Steps(hosts)))
        for part in parts:
            steps.start(part, orders)
        stack.enter_context(as_driver.pop_all())
    steps.wait_for_the_nodes()


def parts_of_the_job() -> list[_Part]:
    """Returns the nodes of this job, in one part unless the job is heterogeneous."""
    if "SLURM_JOB_NODELIST" not in os.environ or "SLURM_JOB_ID" not in os.environ:
        raise InputError(
            "the address slurm works only inside a Slurm job. Submit the command, like: "
            'sbatch --nodes 4 --exclusive --wrap "ssclass run study.toml --address slurm"'
        )
    if int(os.environ.get("SLURM_STEP_NUM_TASKS", "1")) > 1:
        raise InputError("srun has started ssclass several times; leave srun out, ssclass calls it")
    if "SLURM_HET_SIZE" not in os.environ:
        return [_Part(_hosts(this_job(), os.environ["SLURM_JOB_NODELIST"]), [])]
    parts = []
    for group in range(int(os.environ["SLURM_HET_SIZE"])):
        job = f"{os.environ['SLURM_JOB_ID_HET_GROUP_0']}+{group}"
        hosts = _hosts(job, os.environ[f"SLURM_JOB_NODELIST_HET_GROUP_{group}"])
        parts.append(_Part(hosts, [f"--het-group={group}"]))
    return parts


def _hosts(job: str, first_names: str) -> list[str]:
    """Lists the nodes that a job has now. It may have lost some, for which srun would wait."""
    description = ask_slurm("scontrol", "show", "job", job) or ""
    present = re.search(r"(?<!\w)NodeList=([^\s(]+)", description)
    hosts = ask_slurm("scontrol", "show", "hostnames", present[1] if present else first_names)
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


class _Steps:
    """The `srun`s that hold the worker nodes. What they and the nodes say becomes our notices."""

    def __init__(self, hosts: list[str]) -> None:
        self._hosts = hosts
        self._processes: list[subprocess.Popen[str]] = []
        self._running: set[int] = set()  # the ids of those whose output has not ended
        self._cores: dict[str, int] = {}  # of the nodes that have joined
        self._is_ending = False

    def start(self, part: _Part, orders: Mapping[str, object]) -> None:
        """Starts a worker node on each host of a part of the job."""
        sizes = [f"--nodes={len(part.hosts)}", f"--ntasks={len(part.hosts)}"]
        program = [sys.executable, "-P", "-m", "ssclass.pipeline.cluster.slurm_node"]
        process = subprocess.Popen(
            ["srun", *part.options, *sizes, *_STEP_OPTIONS, *program],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={name: value for name, value in os.environ.items() if _is_passed_on(name)},
            text=True,
            errors="replace",
            start_new_session=True,  # so that Ctrl-C reaches only us
        )
        self._processes.append(process)
        self._running.add(process.pid)
        threading.Thread(target=self._read, args=[process], daemon=True).start()
        assert process.stdin
        with suppress(OSError):  # if srun has failed already, its own words say why
            print(json.dumps(orders), file=process.stdin, flush=True)

    def _read(self, process: "subprocess.Popen[str]") -> None:
        assert process.stdout
        for line in process.stdout:
            if line.startswith(JOINED):
                host, cores = line.removeprefix(JOINED).split()
                self._cores[host] = int(cores)
            elif line.strip() and not self._is_ending and _HARMLESS not in line:
                log.warning(line.rstrip())
        self._running.discard(process.pid)
        if self._cores and not self._running and not self._is_ending:
            session.mark_as_lost(
                "the job's nodes have stopped. Finished work is kept; submit the same command again"
            )

    def _wait(self, count: int, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while len(self._cores) < count and self._running and time.monotonic() < deadline:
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

    def close(self) -> None:
        """Tells the nodes to leave."""
        self._is_ending = True
        for process in self._processes:
            assert process.stdin
            with suppress(OSError):
                process.stdin.close()
        for process in self._processes:
            try:
                process.wait(_SECONDS_TO_LEAVE)
            except subprocess.TimeoutExpired:  # it waits for a node that is lost
                process.kill()
                process.wait()


def _is_passed_on(variable: str) -> bool:
    if variable.startswith(_SLURM_VARIABLES):
        return variable.startswith(_JOB_VARIABLES)
    return not variable.startswith("RAY_AUTH_TOKEN")
