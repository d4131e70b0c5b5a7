"""Times whole `ssclass` commands, each in a process of its own."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

CORES = sorted(os.sched_getaffinity(0))[:2]
STUDY = """
instances = {instances}
strategies = {strategies}
baseline = "{baseline}"
[grid]
n = {n}
classes = 3
"""


@dataclass(frozen=True)
class Usage:
    """What a command took."""

    seconds: float
    peak: int  # bytes resident in the command's own process
    largest_peak: int  # in it or in any process under it
    own_seconds: float  # of processor time, in the command's own process


def write_study(
    folder: Path,
    instances: int,
    n: int = 10,
    baseline: str = "opt",
    strategies: str = '["rr3", "rr2", "cheapest-first"]',
) -> Path:
    """Writes a study like the main job, and returns its file."""
    path = folder / "study.toml"
    path.write_text(
        STUDY.format(instances=instances, n=n, baseline=baseline, strategies=strategies)
    )
    return path


def _high_water_mark(process: psutil.Process) -> int:
    with suppress(OSError, IndexError):
        status = Path(f"/proc/{process.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024
    return 0


def ssclass(*arguments: object, cores: list[int] | None = None) -> Usage:
    """Runs the command, with everything that it starts held to these cores. Linux only."""
    command = [str(Path(sys.executable).with_name("ssclass")), *map(str, arguments)]
    if cores:
        command = ["taskset", "-c", ",".join(map(str, cores)), *command]
    began, peak, largest, own = time.perf_counter(), 0, 0, 0.0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    family, surveyed = [process], began
    while process.poll() is None:
        if time.perf_counter() - surveyed > 1:
            with suppress(psutil.Error):
                family, surveyed = [process, *process.children(recursive=True)], time.perf_counter()
        marks = [_high_water_mark(member) for member in family]
        peak, largest = max(peak, marks[0]), max(largest, *marks)
        with suppress(psutil.Error):
            own = sum(process.cpu_times()[:2])
        time.sleep(0.05)
    if process.returncode:
        sys.exit(process.stderr.read())
    return Usage(time.perf_counter() - began, peak, largest, own)
