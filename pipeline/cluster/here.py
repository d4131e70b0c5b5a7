"""Runs tasks in this process, one after another."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, count, islice

from ssclass.pipeline.cluster.tasks import Engine, Result, Task, attempt, check_retry
from ssclass.workers.strategies.calling import on_call

_PATIENCE_SECONDS = 3  # inside users' functions, whose speed no estimate knows


class _OverdueError(BaseException):
    """Not an `Exception`, so that nothing takes it for the task's failure."""


@dataclass
class Here:
    fall_back: Callable[[], Engine] | None  # takes the rest if a user's function proves slow
    _spent: float = 0

    def _watch(self, seconds: float) -> None:
        self._spent += seconds
        if self._spent > _PATIENCE_SECONDS:
            raise _OverdueError

    def map(
        self, tasks: Iterable[Task[Result]], until: Callable[[], bool] = bool
    ) -> Iterator[Result]:
        waiting = iter(tasks)
        ahead = list(islice(waiting, 2))
        while ahead and not until():
            try:
                # The last task would be no quicker anywhere else.
                result = self._finish(ahead[0], is_watched=bool(self.fall_back and ahead[1:]))
            except _OverdueError:
                assert self.fall_back
                yield from self.fall_back().map(chain(ahead, waiting), until)
                return
            yield result
            ahead = [*ahead[1:], *islice(waiting, 1)]

    def _finish(self, task: Task[Result], *, is_watched: bool) -> Result:
        token = on_call.set(self._watch if is_watched else None)
        try:
            for attempts in count(1):
                verdict, value = attempt(task.work)
                if verdict == "done":
                    break
                check_retry(task, verdict, value, attempts)
        finally:
            on_call.reset(token)
        return value  # type: ignore[no-any-return]
