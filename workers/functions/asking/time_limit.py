"""Keeps a call of a user's function from holding up the command for ever, or crashing it.

Compiled code cannot be interrupted. So it runs on another thread, while this one heeds Ctrl-C.
Under a time limit, or if it may crash, a function is called in a process of its own, which can be
watched and ended whatever it does.
"""

import faulthandler
import math
import mmap
import os
import pickle
import re
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import lru_cache, partial
from numbers import Real
from pathlib import Path
from typing import Any, Protocol, TypeVar

from ssclass.schemas.errors import InputError, RunError, quote
from ssclass.workers.cache import log
from ssclass.workers.functions.asking import current_call, watching
from ssclass.workers.functions.asking.current_call import FIRST, MARK_BYTES, PLACE, TURN
from ssclass.workers.functions.function import UserFunction
from ssclass.workers.processes.background import in_the_background
from ssclass.workers.processes.child_process import ChildEndedError, ChildProcess, Outcome

Value = TypeVar("Value")

seconds: ContextVar[float | None] = ContextVar("time_limit", default=None)
heeds_interrupts = ContextVar("heeds_interrupts", default=True)  # a Ray worker is simply killed

_SECONDS_BETWEEN_LOOKS = 0.05
_LONGEST_LOOK_SECONDS = 1  # any more between two looks was a pause of this process
_SECONDS_FOR_THE_STACK = 0.3
_SECONDS_TO_RETURN = 1  # after Ctrl-C
_CRASHES = ("SIGSEGV", "SIGBUS", "SIGILL", "SIGABRT", "SIGFPE")
_SHOW_STACK = getattr(signal, "SIGUSR1", None)  # Windows has none


class OverdueCallError(Exception):
    """A call passed the limit or crashed, at this place among the questions."""

    def __init__(self, place: int, problem: str) -> None:
        super().__init__(problem)
        self.place = place


class Owner(Protocol):
    """Whatever calls one function."""

    @property
    def function(self) -> UserFunction:
        """The function."""

    @property
    def parcel(self) -> bytes:
        """A pickled copy of the owner, with the function pinned."""


@contextmanager
def limited(timeout: float | None) -> Iterator[None]:
    """Limits each call that this thread makes to so many seconds, if any are given."""
    if timeout is None:
        yield
        return
    is_number = isinstance(timeout, Real) and not isinstance(timeout, bool)
    if not (is_number and 0 < float(timeout) < math.inf):
        raise InputError(f"timeout is {quote(timeout)}; give a number of seconds above 0")
    token = seconds.set(float(timeout))
    try:
        yield
    finally:
        seconds.reset(token)
        _end_process()


def needs_a_process(owner: Owner) -> bool:
    """Says whether calls go to another process: under a limit, or since they may crash this one."""
    if seconds.get() is not None:
        return True
    parts = owner.function.compiled_parts
    can_travel = owner.function.hashes is not None
    return parts is not None and parts.may_crash and can_travel


def call(work: Callable[..., Value], owner: Owner, *arguments: Any) -> Value:
    """Returns `work(owner, *arguments)`, which marks its calls with `current_call.series`."""
    if not needs_a_process(owner):
        if owner.function.compiled_parts and heeds_interrupts.get():
            return _interruptibly(partial(work, owner, *arguments), owner.function)
        return work(owner, *arguments)
    limit = seconds.get() or math.inf
    request = partial(_call_owner, work, owner.parcel, *arguments)
    if _per_thread.process is None:
        _per_thread.process = _WatchedProcess()
    try:
        value, error = _per_thread.process.answer(request, owner.function, limit)
    except BaseException:
        _end_process()
        raise
    if error is not None:
        raise error
    return value  # type: ignore[no-any-return]


def _interruptibly(work: Callable[[], Value], function: UserFunction) -> Value:
    future = in_the_background(work)
    try:
        while not wait([future], _SECONDS_BETWEEN_LOOKS).done:
            pass
    except KeyboardInterrupt:
        if not wait([future], _SECONDS_TO_RETURN).done:
            log.warning(
                f"A call of {function.name} has not returned, and keeps a core busy until Python "
                "ends. Under a timeout, such a call is stopped and its instance is shown."
            )
        raise
    return future.result()


class _WatchedProcess:
    """A child process. It shares a file with us, which holds its mark and then any stack dump."""

    def __init__(self) -> None:
        self._stack = ExitStack()
        handle, name = tempfile.mkstemp(prefix="ssclass-")
        self._stack.callback(Path(name).unlink, missing_ok=True)
        self._file = self._stack.enter_context(os.fdopen(handle, "r+b", buffering=0))
        self._file.write(bytes(MARK_BYTES))
        self._mark = memoryview(mmap.mmap(handle, MARK_BYTES)).cast("q")
        self._child = ChildProcess()
        self._stack.callback(self._child.end)
        self._child.submit(_share_file, Path(name))

    def answer(self, request: Callable[[], Any], function: UserFunction, limit: float) -> Outcome:
        """Makes the call, and raises an error if it passes the limit or ends the process."""
        exchange = self._child.submit(request)
        self._watch(exchange, function, limit)
        try:
            return exchange.result()
        except ChildEndedError as error:
            self._blame_a_crash(error.status)
            problem = f"the process that calls {function.name} ended with the status {error.status}"
            # With this cause it counts as the machine's fault, as a lost worker does.
            raise RunError(problem) from ChildProcessError()

    def _blame_a_crash(self, status: int) -> None:
        """Raises an error if the process has crashed within a call."""
        names = {-getattr(signal, name): name for name in _CRASHES if hasattr(signal, name)}
        mark = self._mark.tolist()
        if status in names and mark[TURN] % 2 == 1:
            problem = (
                f"crashed its process with {names[status]}. In compiled code, that comes from "
                "endless recursion, or from an index out of bounds where checks are off"
            )
            raise OverdueCallError(mark[FIRST] + mark[PLACE], problem) from None

    def _watch(self, exchange: Future[Any], function: UserFunction, limit: float) -> None:
        mark_seen = None
        in_this_call = 0.0
        looked_at = time.monotonic()
        while not wait([exchange], min(_SECONDS_BETWEEN_LOOKS, limit / 2)).done:
            passed = min(time.monotonic() - looked_at, _LONGEST_LOOK_SECONDS)
            looked_at = time.monotonic()
            mark = self._mark.tolist()
            is_in_a_call = mark[TURN] % 2 == 1
            if is_in_a_call:
                watching.report(passed)
            if mark != mark_seen or not is_in_a_call:
                mark_seen = mark
                in_this_call = 0
                continue
            in_this_call += passed
            if in_this_call >= limit:
                where = current_call.position(function, self._call_stack())
                problem = f"was stopped after the timeout of {limit:g} s for one call{where}"
                raise OverdueCallError(mark[FIRST] + mark[PLACE], problem)

    def _call_stack(self) -> list[current_call.Line]:
        if _SHOW_STACK is None:
            return []
        self._child.send_signal(_SHOW_STACK)
        time.sleep(_SECONDS_FOR_THE_STACK)
        self._file.seek(MARK_BYTES)
        dump = self._file.read().decode("unicode_escape", errors="replace")
        return [(file, int(line)) for file, line in re.findall(r'File "(.*)", line (\d+)', dump)]

    def end(self) -> None:
        """Ends the process, and removes the file."""
        with suppress(OSError):
            self._stack.close()


class _PerThread(threading.local):
    process: _WatchedProcess | None = None


_per_thread = _PerThread()


def _end_process() -> None:
    process = _per_thread.process
    _per_thread.process = None
    if process is not None:
        process.end()


def _share_file(path: Path) -> None:
    """Has the child process keep its mark, and dump its stack, in this file from now on."""
    file = path.open("a+b")
    with suppress(OSError):
        path.unlink()
    current_call.use_mark(memoryview(mmap.mmap(file.fileno(), MARK_BYTES)).cast("q"))
    if _SHOW_STACK is not None:
        faulthandler.register(_SHOW_STACK, file, all_threads=False)


def _call_owner(work: Callable[..., Any], parcel: bytes, *arguments: Any) -> Any:
    return work(_unpacked(parcel), *arguments)


@lru_cache(maxsize=64)
def _unpacked(parcel: bytes) -> Any:
    return pickle.loads(parcel)
