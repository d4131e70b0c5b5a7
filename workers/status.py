"""How far some long work has come, for whoever reports on it from another thread."""

from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class WorkStatus:
    """The state of one command's work."""

    share: float = 0  # that is done, if that is known
    strategy: str = ""  # the name of the one that is being computed


current: ContextVar[WorkStatus | None] = ContextVar("status", default=None)


def work_on(strategy: str) -> None:
    """Notes that the work turns to this strategy."""
    if status := current.get():
        status.strategy = strategy


def advance(share: float) -> None:
    """Notes that this share of the work is done."""
    if status := current.get():
        status.share = share
