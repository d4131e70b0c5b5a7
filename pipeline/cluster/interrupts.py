"""Keeps Ctrl-C out of the places in Numba that would swallow it, or turn it into a crash."""

import os
import signal
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_SIGNALS: tuple[int, ...] = (signal.SIGINT, signal.SIGTERM)
_CALLED_FROM_C = ("llvmlite.", "numba.core.serialize", "numba.core.codegen", "weakref")
_DELAY_SECONDS = 0.005


@contextmanager
def clean_interrupts() -> Iterator[None]:
    """Puts off a SIGINT or SIGTERM that lands in such a place, by sending it again shortly."""
    main_thread = threading.main_thread()
    process = os.getpid()
    handlers: dict[int, Any] = {}  # those that ours stands in for, by signal
    if threading.current_thread() is main_thread:  # no other thread may set a handler
        for number in _SIGNALS:
            handler = signal.getsignal(number)
            if callable(handler):
                handlers[number] = handler

    def handle(number: int, frame: FrameType | None) -> None:
        if os.getpid() != process:  # a child that was just forked, and would print a traceback
            os._exit(128 + number)
        elif _is_called_from_c(frame):
            threading.Timer(_DELAY_SECONDS, _send_to_main_thread, [number]).start()
        else:
            handlers[number](number, frame)

    for number in handlers:
        signal.signal(number, handle)
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _send_to_main_thread(number: int) -> None:
    main_thread = threading.main_thread().ident
    if main_thread is not None and hasattr(signal, "pthread_kill"):
        signal.pthread_kill(main_thread, number)
    else:  # Windows runs the handler on the main thread, wherever the signal is raised
        signal.raise_signal(number)


def _is_called_from_c(frame: FrameType | None) -> bool:
    for caller, _ in traceback.walk_stack(frame):
        module = str(caller.f_globals.get("__name__"))
        if module.startswith(_CALLED_FROM_C):
            return True
    return False
