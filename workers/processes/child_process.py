"""Another Python process, which makes calls for this one."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import IO, Any, NamedTuple

from ssclass.workers.processes.parent_death import end_with_parent

# Whatever a call prints goes to the standard error, so that the answers stay whole.
_PROGRAM = """
import os, pickle, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
answers = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.path[:] = pickle.load(sys.stdin.buffer)
from ssclass.workers.processes.child_process import serve
serve(sys.stdin.buffer, answers)
"""


class Outcome(NamedTuple):
    """What a call has returned, or else what it has raised."""

    value: Any = None
    error: Exception | None = None


class ChildEndedError(Exception):
    """The process has ended without an answer."""

    def __init__(self, status: int) -> None:
        super().__init__(status)
        self.status = status


class ChildProcess:
    """Makes one call after another. Functions, arguments and results travel by pickle."""

    def __init__(self, environment: Mapping[str, str] | None = None, *, is_quiet: bool = False):
        self._thread = ThreadPoolExecutor(1)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL if is_quiet else None,
            env=environment,
        )
        self._unsent = pickle.dumps(sys.path)

    def submit(self, work: Callable[..., Any], *arguments: Any) -> Future[Outcome]:
        """Starts `work(*arguments)`. If the process dies, the future has a `ChildEndedError`."""
        request = self._unsent + pickle.dumps((sys.path, pickle.dumps((work, arguments))))
        self._unsent = b""
        return self._thread.submit(self._exchange, request)

    def _exchange(self, request: bytes) -> Outcome:
        assert self._process.stdin and self._process.stdout
        try:
            self._process.stdin.write(request)
            self._process.stdin.flush()
            return Outcome(*pickle.load(self._process.stdout))
        except (EOFError, OSError, pickle.UnpicklingError):
            raise ChildEndedError(self._process.wait()) from None

    def send_signal(self, number: int) -> None:
        """Sends the process a signal."""
        self._process.send_signal(number)

    def end(self) -> None:
        """Ends the process and all that it has started, which could keep its pipes open."""
        import psutil

        descendants = []
        with suppress(psutil.Error):
            descendants = psutil.Process(self._process.pid).children(recursive=True)
        self._process.kill()
        for descendant in descendants:
            with suppress(psutil.Error):
                descendant.kill()
        self._thread.shutdown()
        with suppress(OSError), self._process:  # which closes the pipes, and waits
            pass


def serve(requests: IO[bytes], answers: IO[bytes]) -> None:
    """Answers requests in the child process, until there are no more."""
    end_with_parent()
    with suppress(EOFError, BrokenPipeError):
        while True:
            sys.path[:], call = pickle.load(requests)
            answers.write(_outcome(call))
            answers.flush()
    os._exit(0)


def _outcome(call: bytes) -> bytes:
    try:
        work, arguments = pickle.loads(call)
        return pickle.dumps((work(*arguments), None))
    except Exception as error:
        return pickle.dumps((None, error))
