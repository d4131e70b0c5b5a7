"""Notices from work that has no progress bar, once it has gone on for a while."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ssclass.pipeline.display.messages import log
from ssclass.workers import status
from ssclass.workers.status import WorkStatus

_FIRST_PAUSE_SECONDS = 10.0
_LONGEST_PAUSE_SECONDS = 120.0


@contextmanager
def telling_if_long(command: str, say: Callable[[str], None] | None = None) -> Iterator[None]:
    """Says now and then that the command is still at work, and how far it has come.

    It does so in a notice, unless another way to `say` it is given.
    """
    say = say or log.warning
    state = WorkStatus()
    finished = threading.Event()
    began = time.monotonic()

    def keep_telling() -> None:
        pause = _FIRST_PAUSE_SECONDS
        while not finished.wait(pause):
            say(_notice(command, state, time.monotonic() - began))
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    token = status.current.set(state)
    threading.Thread(target=keep_telling, daemon=True).start()
    try:
        yield
    finally:
        finished.set()
        status.current.reset(token)


def _notice(command: str, state: WorkStatus, seconds: float) -> str:
    notice = f"{command} is still at work after {seconds:.0f} s"
    if state.strategy:
        notice += f", at present on {state.strategy}"
    if state.share:
        left = seconds * (1 - state.share) / state.share
        notice += f". {state.share:.0%} is done, and about {left:,.0f} s are left"
    return f"{notice}."
