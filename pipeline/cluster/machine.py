"""The cores and memory that this process may use: in a job or a container, not all there are."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_ROOT = Path("/")

# With Python's default, a quarter of the time for imports goes into collecting garbage.
OBJECTS_BETWEEN_COLLECTIONS = 100_000


def cores() -> int:
    """Counts the cores that this process is bound to, or fewer if it has a CPU quota."""
    count = _bound_cores()
    for group in _control_groups("cpu"):
        numbers = _read_numbers(group, "cpu.max")
        if not numbers:  # version 1 of control groups has other files
            numbers = _read_numbers(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if numbers:
            quota, period = numbers
            allowed = max(round(quota / period), 1)
            count = min(count, allowed)
    return count


def free_memory() -> int:
    """Returns the bytes that this process can still take. Cached files count as free."""
    free = psutil.virtual_memory().available
    for group in _control_groups("memory"):
        numbers = _read_numbers(group, "memory.max", "memory.current")
        if not numbers:  # version 1 of control groups has other files
            numbers = _read_numbers(group, "memory.limit_in_bytes", "memory.usage_in_bytes")
        if numbers:
            limit, used = numbers
            allowed = max(limit - used + _cached_bytes(group), 0)
            free = min(free, allowed)
    return free


def _bound_cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    count = os.cpu_count()
    return 1 if count is None else count


def _control_groups(controller: str) -> Iterator[Path]:
    """Yields the folders of our control group and of all above it. Each can set a limit."""
    with suppress(OSError, ValueError):
        for line in (_ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers:  # version 2 has one tree for all controllers
                mount = _ROOT / "sys/fs/cgroup"
            elif controller in controllers.split(","):
                mount = _ROOT / "sys/fs/cgroup" / controller
            else:
                continue
            ours = Path(name.lstrip("/"))
            for group in (ours, *ours.parents):
                yield mount / group


def _read_numbers(group: Path, *files: str) -> list[int]:
    """Returns the numbers in these files, or none if one is missing or sets no limit."""
    numbers: list[int] = []
    try:
        for file in files:
            numbers += [int(word) for word in (group / file).read_text().split()]
    except (OSError, ValueError):  # version 2 writes "max" for no limit
        return []
    if any(number < 0 for number in numbers):  # version 1 writes -1
        return []
    return numbers


def _cached_bytes(group: Path) -> int:
    """Returns how much of the group's memory holds cached files."""
    cached = 0
    with suppress(OSError, ValueError):
        lines = (group / "memory.stat").read_text().splitlines()
        statistics = dict(line.split() for line in lines)
        for key in ("active_file", "inactive_file"):
            if f"total_{key}" in statistics:  # version 1 counts the groups below only in these
                cached += int(statistics[f"total_{key}"])
            elif key in statistics:
                cached += int(statistics[key])
    return cached
