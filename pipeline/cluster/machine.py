"""The cores and memory that this process may use: in a job or a container, not all there are."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_ROOT = Path("/")


def _groups(controller: str) -> Iterator[Path]:
    """Our control group and all above it, of either version. Each can set a limit."""
    with suppress(OSError, ValueError):
        for line in (_ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(name.lstrip("/"))
                top = _ROOT / "sys/fs/cgroup" / (controller if controllers else "")
                yield from (top / each for each in (own, *own.parents))


def _numbers(group: Path, *names: str) -> list[int]:
    """None if a file is missing, or says that there is no limit."""
    try:
        found = [int(word) for name in names for word in (group / name).read_text().split()]
    except (OSError, ValueError):
        return []
    return found if min(found, default=-1) >= 0 else []


def cores() -> int:
    count = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    for group in _groups("cpu"):
        if quota := _numbers(group, "cpu.max") or _numbers(
            group, "cpu.cfs_quota_us", "cpu.cfs_period_us"
        ):
            count = min(count, max(round(quota[0] / quota[1]), 1))
    return count


def free_memory() -> int:
    """In bytes. Cached files count as free."""
    free = psutil.virtual_memory().available
    for group in _groups("memory"):
        new, old = (
            ("memory.max", "memory.current"),
            ("memory.limit_in_bytes", "memory.usage_in_bytes"),
        )
        if found := _numbers(group, *new) or _numbers(group, *old):
            cached = 0
            with suppress(OSError, ValueError):
                stats = dict(
                    line.split() for line in (group / "memory.stat").read_text().splitlines()
                )
                for key in "active_file", "inactive_file":
                    cached += int(stats.get(f"total_{key}") or stats.get(key, "0"))
            free = min(free, max(found[0] - found[1] + cached, 0))
    return free
