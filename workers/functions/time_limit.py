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
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import lru_cache, partial
from numbers import Real
from pathlib import Path
from typing import IO, Any, Protocol, TypeVar

from ssclass.schemas.errors import InputError, RunError, quote
from ssclass.workers.background import in_the_background
from ssclass.workers.cache import log
from ssclass.workers.functions import current_call, watching
from ssclass.workers.functions.current_call import FIRST, MARK_BYTES, PLACE, TURN
from ssclass.workers.functions.function import UserFunction
from ssclass.workers.lifeline import end_with_parent

Value = TypeVar("Value")

seconds: ContextVar[float | None] = ContextVar("time_limit", default=None)
heeds_interrupts = ContextVar("heeds_interrupts", default=True)  # a Ray worker is simply killed

_SECONDS_BETWEEN_LOOKS = 0.05
_LONGEST_LOOK_SECONDS = 1  # any more between two looks was a pause of this process
_SECONDS_FOR_THE_STACK = 0.3
_SECONDS_TO_RETURN = 1  # after Ctrl-C
_CRASHES = ("SIGSEGV", "SIGBUS", "SIGILL", "SIGABRT", "SIGFPE")
_SHOW_STACK = getattr(signal, "SIGUSR1", None)  # Windows has none

_PROGRAM = """
import os, pickle, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
answers = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.path[:] = pickle.load(sys.stdin.buffer)
from ssclass.workers.functions.time_limit import serve
serve(sys.argv[1], sys.stdin.buffer, answers)
"""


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
    request = (work, owner.parcel, arguments)
    if _per_thread.process is None:
        _per_thread.process = _Process()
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


class _Process:
    """Another Python. It shares a file with us, which holds its mark and then any stack dump."""

    def __init__(self) -> None:
        self._stack = ExitStack()
        handle, name = tempfile.mkstemp(prefix="ssclass-")
        self._path = Path(name)
        self._stack.callback(self._path.unlink, missing_ok=True)
        self._file = self._stack.enter_context(os.fdopen(handle, "r+b", buffering=0))
        self._file.write(bytes(MARK_BYTES))
        self._mark = memoryview(mmap.mmap(handle, MARK_BYTES)).cast("q")
        self._thread = self._stack.enter_context(ThreadPoolExecutor(1))
        command = [sys.executable, "-P", "-c", _PROGRAM, name]
        self._child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._unsent = pickle.dumps(sys.path)

    def answer(self, request: object, function: UserFunction, limit: float) -> Any:
        """Returns a value and an error, of which one is None."""
        exchange = self._thread.submit(self._exchange, self._unsent + pickle.dumps(request))
        self._unsent = b""
        self._watch(exchange, function, limit)
        try:
            return exchange.result()
        except (EOFError, OSError, pickle.UnpicklingError):
            status = self._child.wait()
            self._blame_a_crash(status)
            problem = f"the process that calls {function.name} ended with the status {status}"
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

    def _exchange(self, request: bytes) -> Any:
        assert self._child.stdin
        assert self._child.stdout
        self._child.stdin.write(request)
        self._child.stdin.flush()
        return pickle.load(self._child.stdout)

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
        """Ends the process and all that it has started, which could keep its pipes open."""
        import psutil

        descendants = []
        with suppress(psutil.Error):
            descendants = psutil.Process(self._child.pid).children(recursive=True)
        self._child.kill()
        for descendant in descendants:
            with suppress(psutil.Error):
                descendant.kill()
        self._child.wait()
        with suppress(OSError):
            self._stack.close()
        with suppress(OSError), self._child:  # which closes the pipes
            pass


class _PerThread(threading.local):
    process: _Process | None = None


_per_thread = _PerThread()


def _end_process() -> None:
    process = _per_thread.process
    _per_thread.process = None
    if process is not None:
        process.end()


def serve(shared_file: str, requests: IO[bytes], answers: IO[bytes]) -> None:
    """Is the other process. It answers requests until there are no more."""
    end_with_parent()
    path = Path(shared_file)
    with path.open("a+b") as file:
        with suppress(OSError):
            path.unlink()
        current_call.use_mark(memoryview(mmap.mmap(file.fileno(), MARK_BYTES)).cast("q"))
        if _SHOW_STACK is not None:
            faulthandler.register(_SHOW_STACK, file, all_threads=False)
        with suppress(EOFError, BrokenPipeError):
            while True:
                answers.write(_outcome(*pickle.load(requests)))
                answers.flush()


def _outcome(work: Callable[..., Any], parcel: bytes, arguments: tuple[Any, ...]) -> bytes:
    try:
        return pickle.dumps((work(_unpacked(parcel), *arguments), None))
    except Exception as error:
        return pickle.dumps((None, error))


@lru_cache(maxsize=64)
def _unpacked(parcel: bytes) -> Any:
    return pickle.loads(parcel)
