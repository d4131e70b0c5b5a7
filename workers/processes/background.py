"""Calls that may never return, made on a thread of their own so that the caller can give up."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextvars import copy_context
from typing import TypeVar

Value = TypeVar("Value")

_under_way: set[threading.Thread] = set()


def in_the_background(work: Callable[[], Value]) -> Future[Value]:
    """Starts some work. A pool would not let Python exit while one of its threads is blocked."""
    future = Future[Value]()

    def run() -> None:
        try:
            value = work()
        except BaseException as error:
            _under_way.discard(thread)
            future.set_exception(error)
        else:
            _under_way.discard(thread)
            future.set_result(value)

    thread = threading.Thread(target=copy_context().run, args=[run], daemon=True)
    _under_way.add(thread)
    thread.start()
    return future


def is_busy() -> bool:
    """Says whether some work is still going on. It might crash if Python shut down in order."""
    return bool(_under_way)
