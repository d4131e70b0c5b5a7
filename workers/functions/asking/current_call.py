"""Which call of a user's function a thread is in, and a notice when one call goes on for long."""

import site
import sys
import sysconfig
import threading
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TypeAlias

from ssclass.workers.cache import log
from ssclass.workers.functions.function import UserFunction
from ssclass.workers.functions.identity.origins import is_compiled

# A mark is three whole numbers, which another thread or process can watch.
PLACE = 0  # the number of the current call in a series
FIRST = 1  # the place of that series among all the questions
TURN = 2  # counts the beginnings and ends of series, so it is odd during one
MARK_BYTES = 24

Line: TypeAlias = tuple[str, int]  # a file, and a line's number in it

_FIRST_NOTICE_SECONDS = 30
_SECONDS_BETWEEN_LOOKS = 1.0


def _new_mark() -> memoryview:
    return memoryview(bytearray(MARK_BYTES)).cast("q")


class _PerThread(threading.local):
    def __init__(self) -> None:
        self.mark = _new_mark()


@dataclass
class _Series:
    """Some calls of one function, one after another."""

    function: UserFunction
    mark: memoryview
    place_seen: int = -1
    seconds: float = 0  # for which the call at that place has been seen
    next_notice: float = 0


_per_thread = _PerThread()
_series_by_thread: dict[int, _Series] = {}


def use_mark(mark: memoryview) -> None:
    """Has this thread keep its mark in memory that another process can read."""
    _per_thread.mark = mark


@contextmanager
def unwatched() -> Iterator[None]:
    """Hides this thread's calls from any process that limits their time."""
    mark = _per_thread.mark
    use_mark(_new_mark())
    try:
        yield
    finally:
        use_mark(mark)


@contextmanager
def series(function: UserFunction, first: int = 0) -> Iterator[memoryview]:
    """Yields the mark for a series of calls. Before each, the caller sets the mark's PLACE."""
    _start_lookout()
    mark = _per_thread.mark
    mark[PLACE] = 0
    mark[FIRST] = first
    mark[TURN] += 1
    _series_by_thread[threading.get_ident()] = _Series(function, mark)
    try:
        yield mark
    finally:
        _series_by_thread.pop(threading.get_ident(), None)
        mark[TURN] += 1


@cache
def _start_lookout() -> None:
    threading.Thread(target=_look_out, daemon=True).start()


def _look_out() -> None:
    while True:
        time.sleep(_SECONDS_BETWEEN_LOOKS)
        for thread, calls in _series_by_thread.copy().items():
            _look_at(thread, calls)


def _look_at(thread: int, calls: _Series) -> None:
    """Counts looks and not the clock's time, which also passes while a process is paused."""
    if calls.mark[PLACE] != calls.place_seen:
        calls.place_seen = calls.mark[PLACE]
        calls.seconds = 0
        calls.next_notice = _FIRST_NOTICE_SECONDS
        return
    calls.seconds += _SECONDS_BETWEEN_LOOKS
    if calls.seconds < calls.next_notice:
        return
    calls.next_notice *= 2
    frame = sys._current_frames().get(thread)  # noqa: SLF001  It is documented
    stack = [(caller.f_code.co_filename, line) for caller, line in traceback.walk_stack(frame)]
    log.warning(
        f"One call of {calls.function.name} has taken {calls.seconds:.0f} s so "
        f"far{position(calls.function, stack)}. Use --timeout to stop such a call and see its "
        "instance.",
        extra={"is_passing": True},  # so that it is not repeated once the call has ended
    )


def position(function: UserFunction, stack: Sequence[Line]) -> str:
    """Says where in the user's code a stack is. The stack begins with its innermost call."""
    ours = (str(Path(__file__).parents[1]), "<adapter>")
    theirs = []
    for file, line in stack:
        if file.startswith(ours):
            break
        theirs.append((file, line))
    if not theirs:
        loaded = getattr(function.loaded, "func", function.loaded)
        if not is_compiled(loaded):
            return ""
        line = loaded.py_func.__code__.co_firstlineno  # type: ignore[union-attr]
        return f", in the compiled code that begins at line {line}"
    own_lines = (entry for entry in theirs if not entry[0].startswith(_library_folders()))
    file, line = next(own_lines, theirs[-1])
    name = Path(file).name
    if file.startswith("<") or name == "_main.py" or function.definition.startswith(f"{name}:"):
        return f", at line {line}"
    return f", at line {line} of {name}"


@cache
def _library_folders() -> tuple[str, ...]:
    standard = sysconfig.get_path("stdlib")
    return standard, site.getusersitepackages(), *site.getsitepackages(), "<frozen"
