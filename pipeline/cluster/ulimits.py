"""The limits that `ulimit` sets on each process. Under them, native libraries hang or abort."""

import sys
from contextlib import suppress
from typing import NamedTuple

from ssclass.pipeline.cluster import machine
from ssclass.pipeline.display.messages import log
from ssclass.schemas.errors import InputError

_GIB = 2**30
_FILES_FOR_RAY = 56
_FILES_FOR_A_WORKER = 8


class _MemoryLimit(NamedTuple):
    """A limit, and the least GiB with which a small study ran on two cores."""

    resource: str
    words: str
    alone: float
    with_ray: float


_MEMORY_LIMITS = (
    _MemoryLimit("RLIMIT_AS", "ulimit -v limits the address space", 1.4, 2.25),
    _MemoryLimit("RLIMIT_DATA", "ulimit -d limits the data", 0.4, 0.75),
)


def _limit(name: str) -> float:
    if sys.platform == "win32":
        return float("inf")
    import resource

    soft, _ = resource.getrlimit(getattr(resource, name))
    return float("inf") if soft == resource.RLIM_INFINITY else soft


def _described(limit: _MemoryLimit) -> str:
    return f"{limit.words} of each process to {_limit(limit.resource) / _GIB:.3g} GiB"


def note_tight_memory() -> None:
    """Names a limit that may be too low, since a library that meets it will not."""
    for limit in _MEMORY_LIMITS:
        ample = limit.with_ray + machine.cores() / 4  # libraries start threads for each core
        if _limit(limit.resource) < ample * _GIB:
            log.warning(f"{_described(limit)}. If this hangs or aborts, raise that to {ample:g}.")


def check_memory(*, with_ray: bool) -> None:
    """Refuses a limit under which no work can be done."""
    for limit in _MEMORY_LIMITS:
        least = limit.with_ray if with_ray else limit.alone
        if _limit(limit.resource) < least * _GIB:
            who = "Ray" if with_ray else "ssclass"
            raise InputError(
                f"{_described(limit)}, and {who} needs at least {least:g} GiB. Raise the limit; "
                "little of that is really used"
            )


def workers_within_limits(wanted: int) -> int:
    """Returns how many workers a Ray on this machine can have, and refuses if it cannot start."""
    check_memory(with_ray=True)
    _allow_all_files()
    files = _limit("RLIMIT_NOFILE")
    needed = _FILES_FOR_RAY + _FILES_FOR_A_WORKER * wanted
    if files >= needed:
        return wanted
    possible = int(files - _FILES_FOR_RAY) // _FILES_FOR_A_WORKER
    problem = f"ulimit -n allows {files} open files, and Ray needs {needed} here"
    if possible < 1:
        raise InputError(f"{problem}. Raise the limit")
    log.warning(f"{problem}. So it gets only {possible} of the {wanted} workers.")
    return possible


def _allow_all_files() -> None:
    """Raises the soft limit on open files to the hard one, as any process may."""
    if sys.platform != "win32":
        import resource

        _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
