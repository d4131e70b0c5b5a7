"""Keeps Ctrl-C out of the places in Numba that would swallow it, or turn it into a crash."""

import signal
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_CALLED_FROM_C = ("llvmlite.", "numba.core.serialize", "numba.core.codegen", "weakref")


@contextmanager
def clean_interrupts() -> Iterator[None]:
    """A signal that lands there is sent again a moment later."""
    numbers = signal.SIGINT, signal.SIGTERM
    before: dict[int, Any] = {n: signal.getsignal(n) for n in numbers}
    main = threading.main_thread()
    ours = [n for n in numbers if callable(before[n]) and threading.current_thread() is main]

    def handle(number: int, frame: FrameType | None) -> None:
        modules = (str(f.f_globals.get("__name__")) for f, _ in traceback.walk_stack(frame))
        if any(module.startswith(_CALLED_FROM_C) for module in modules):
            threading.Timer(0.005, signal.pthread_kill, (main.ident, number)).start()
        else:
            before[number](number, frame)

    for number in ours:
        signal.signal(number, handle)
    try:
        yield
    finally:
        for number in ours:
            signal.signal(number, before[number])
