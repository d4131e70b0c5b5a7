"""How far some long work has come, and where its time went, for whoever reports on it."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from time import perf_counter


@dataclass
class WorkStatus:
    """The state of one command's work."""

    share: float = 0  # that is done, if that is known
    strategy: str = ""  # the name of the one that is being computed; empty for shared work
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))  # by strategy
    since: float = field(default_factory=perf_counter)  # up to when they are counted


current: ContextVar[WorkStatus | None] = ContextVar("status", default=None)


def work_on(strategy: str) -> None:
    """Notes that the work turns to this strategy."""
    if status := current.get():
        now = perf_counter()
        status.seconds[status.strategy] += now - status.since
        status.strategy = strategy
        status.since = now


@contextmanager
def not_counted() -> Iterator[None]:
    """Leaves the time of a block, such as a compilation, out of the seconds."""
    began = perf_counter()
    try:
        yield
    finally:
        if status := current.get():
            status.since += perf_counter() - began


def advance(share: float) -> None:
    """Notes that this share of the work is done."""
    if status := current.get():
        status.share = share
