"""Keeps Ctrl-C from being swallowed, or turned into a crash or into another error."""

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

# Python and extension modules raise these in place of an interrupt that lands in an import.
_DISGUISES = (ImportError, RuntimeError, SystemError)


@contextmanager
def clean_interrupts() -> Iterator[None]:
    """Lets a SIGINT or SIGTERM end the block as an interrupt, wherever it lands.

    One that Numba would swallow is put off, by sending it again shortly.
    """
    interrupts: list[KeyboardInterrupt] = []
    process = os.getpid()
    handlers = _handlers_to_stand_in_for()

    def handle(number: int, frame: FrameType | None) -> None:
        if os.getpid() != process:  # a child that was just forked, and would print a traceback
            os._exit(128 + number)
        elif _is_called_from_c(frame):
            threading.Timer(_DELAY_SECONDS, _send_to_main_thread, [number]).start()
        else:
            try:
                handlers[number](number, frame)
            except KeyboardInterrupt as interrupt:
                interrupts.append(interrupt)
                raise

    for number in handlers:
        signal.signal(number, handle)
    try:
        yield
    except _DISGUISES as error:
        if interrupts and type(error) in _DISGUISES:
            raise interrupts[-1] from None
        raise
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _handlers_to_stand_in_for() -> dict[int, Any]:
    if threading.current_thread() is not threading.main_thread():  # no other may set a handler
        return {}
    handlers = {number: signal.getsignal(number) for number in _SIGNALS}
    return {number: handler for number, handler in handlers.items() if callable(handler)}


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
