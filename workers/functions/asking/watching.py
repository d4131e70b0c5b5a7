"""Lets whoever runs a task see how long users' functions take, which no estimate knows."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Is told the seconds that calls took, and may raise to stop the work.
on_call: ContextVar[Callable[[float], None] | None] = ContextVar("on_call", default=None)

_slow_seconds: ContextVar[dict[str, float] | None] = ContextVar("slow_seconds", default=None)


def report(seconds: float, slow_function: str | None = None) -> None:
    """Records time spent in a function. It is named if it is plain Python, called one by one."""
    by_name = _slow_seconds.get()
    if slow_function and by_name is not None:
        by_name[slow_function] = by_name.get(slow_function, 0) + seconds
    if watcher := on_call.get():
        watcher(seconds)


@contextmanager
def timing_slow_functions() -> Iterator[dict[str, float]]:
    """Yields the seconds spent in each plain Python function, which grow as the block runs."""
    by_name: dict[str, float] = {}
    token = _slow_seconds.set(by_name)
    try:
        yield by_name
    finally:
        _slow_seconds.reset(token)
