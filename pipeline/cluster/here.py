"""The two places in this process: the calling thread, and a few threads beside it."""

from collections.abc import Collection
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from ssclass.pipeline.cluster.tasks import Attempt, Ending, Task, Whereabouts, attempt
from ssclass.workers.functions.asking.watching import on_call

_PATIENCE_SECONDS = 3  # inside users' functions, whose speed no estimate knows
_LARGEST_KEPT_BLOCK = 2**25 - 2**16


class _OverdueError(BaseException):
    """Is no `Exception`, so that nothing takes it for the task's failure."""


class _InThisProcess:
    def outcome(self, future: Future[Attempt]) -> Attempt:
        return future.result()

    def cores(self) -> int:
        """Returns 0, since a second attempt in this process would meet the same trouble."""
        return 0

    def whereabouts(self, future: Future[Attempt]) -> Whereabouts | None:
        return Whereabouts(node="", host="this machine", notice="")

    def cancel(self, future: Future[Attempt], *, is_stuck: bool) -> None:
        future.cancel()


class Here(_InThisProcess):
    """Runs one task after another, and gives up if users' functions prove slow.

    Only the first `watched` tasks can be given up: the last would be no quicker anywhere else.
    """

    def __init__(self, watched: int) -> None:
        self._watched = watched
        self._seconds_in_functions = 0.0
        # Once glibc has freed a large block, it keeps smaller ones for the next batch's arrays.
        bytes(_LARGEST_KEPT_BLOCK)

    def room(self) -> int:
        """Returns 1, since this process does one task at a time."""
        return 1

    def start(self, task: Task[Any], avoid: Collection[str]) -> Future[Attempt]:
        """Returns only when the attempt is over."""
        future = Future[Attempt]()
        token = on_call.set(self._watch if self._watched > 0 else None)
        self._watched -= 1
        try:
            future.set_result(attempt(task.work))
        except _OverdueError:
            future.set_result(Attempt(Ending.TOO_SLOW))
        finally:
            on_call.reset(token)
        return future

    def close(self) -> None:
        """Does nothing, since no work outlives its call."""

    def _watch(self, seconds: float) -> None:
        self._seconds_in_functions += seconds
        if self._seconds_in_functions > _PATIENCE_SECONDS:
            raise _OverdueError


class OnThreads(_InThisProcess):
    """Suits passes over stored rows, since Arrow, polars and hashing release Python's lock."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._threads = ThreadPoolExecutor(count)

    def room(self) -> int:
        """Returns one more than the threads, so that none waits for its next task."""
        return self._count + 1

    def start(self, task: Task[Any], avoid: Collection[str]) -> Future[Attempt]:
        """Hands the task to the next free thread."""
        return self._threads.submit(attempt, task.work)

    def close(self) -> None:
        """Lets the threads end."""
        self._threads.shutdown(wait=False, cancel_futures=True)
