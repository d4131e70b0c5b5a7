"""The program that `srun` starts on each node of a job. See `slurm`."""

import json
import logging
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from functools import partial
from pathlib import Path

from ssclass.pipeline.cluster import machine, ulimits
from ssclass.pipeline.cluster.nodes import Worker
from ssclass.pipeline.display.messages import log
from ssclass.schemas.errors import InputError, RunError

JOINED = "ssclass-joined "  # begins the line that tells the driver a node's name and cores
# Other jobs may have a Ray on the same machine, so no port is fixed.
SHARED_MACHINE = (
    "--min-worker-port=0",
    "--max-worker-port=0",
    "--dashboard-agent-listen-port=0",
    "--include-log-monitor=false",
    "--num-gpus=0",
)

_SECONDS_FOR_SLURM = 60
_CORES_TO_SPARE_ONE = 8  # for the driver and the head


def ask_slurm(*command: str) -> str | None:
    """Returns what one of Slurm's commands prints, or None if it fails."""
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=_SECONDS_FOR_SLURM,
            check=True,
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return done.stdout


def this_job() -> str:
    """Returns the job's id. That of an array's last task would otherwise mean the whole array."""
    if "SLURM_ARRAY_TASK_ID" in os.environ:
        return f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    return os.environ["SLURM_JOB_ID"]


def _is_still_running(job: str) -> bool:
    """Says whether this very run of the job goes on, and not a later one."""
    description = ask_slurm("scontrol", "show", "job", job) or ""
    restarts = os.environ.get("SLURM_RESTART_COUNT", "0")
    return {"JobState=RUNNING", f"Restarts={restarts}"} <= set(description.split())


def give_up_the_job_if_lost(driver_node: str) -> None:
    """Ends a job that has lost its first node, which Slurm lets idle under --no-kill.

    Only Slurm's own verdict counts, since it may be this node that is cut off.
    """
    if not driver_node:
        return
    description = ask_slurm("scontrol", "show", "node", driver_node) or ""
    job = this_job()
    if not re.search(r"\bState=DOWN", description) or not _is_still_running(job):
        return
    if ask_slurm("scontrol", "requeue", job) is None and _is_still_running(job):
        ask_slurm("scancel", "--state=RUNNING", job)


def _cores(has_the_driver: bool) -> int:
    cores = min(machine.cores(), int(os.environ.get("SLURM_CPUS_ON_NODE", sys.maxsize)))
    if has_the_driver and cores >= _CORES_TO_SPARE_ONE:
        return cores - 1
    return cores


def _stop_when_input_ends(stop: threading.Event) -> None:
    with suppress(OSError):
        while os.read(0, 1):
            pass
    stop.set()


def main() -> int:
    """Works for the driver until it closes our input, and returns the exit status."""
    orders = json.loads(sys.stdin.readline())
    stop = threading.Event()
    threading.Thread(target=_stop_when_input_ends, args=[stop], daemon=True).start()
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    log.addHandler(logging.StreamHandler())
    name = os.environ.get("SLURMD_NODENAME", socket.gethostname())
    try:
        cores = ulimits.workers_within_limits(_cores(has_the_driver=name == orders["driver_node"]))
    except InputError as error:
        log.warning(f"{name} does no work: {error}")
        return 1
    worker = Worker(
        address=orders["address"],
        options=[*SHARED_MACHINE, f"--num-cpus={cores}", f"--memory={machine.free_memory()}"],
        variables=orders["token"] | {"RAY_TMPDIR": orders["scratch"]},
        stop=stop,
        on_joining=partial(print, f"{JOINED}{name} {cores}", flush=True),
        while_cut_off=partial(give_up_the_job_if_lost, orders["driver_node"]),
    )
    scratch = Path(orders["scratch"])
    is_the_heads_too = scratch.exists()
    scratch.mkdir(mode=0o700, exist_ok=True)
    try:
        worker.serve()
    except (InputError, RunError) as error:
        log.warning(f"{name} does no more work: {error}")
        return 1
    finally:
        if stop.is_set() or not is_the_heads_too:  # Slurm may leave the driver no time for this
            shutil.rmtree(scratch, ignore_errors=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
