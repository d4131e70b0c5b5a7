"""Keeps a place busy with tasks, and decides what follows each attempt. It is the same anywhere."""

from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from queue import Empty, SimpleQueue
from typing import Any, Generic, NamedTuple

from ssclass.pipeline.cluster.tasks import Attempt, Place, Result, Task, Verdict
from ssclass.pipeline.cluster.tasks import attempt as try_here
from ssclass.schemas.errors import RunError

ATTEMPTS = 4
_SECONDS_BETWEEN_LOOKS = 0.5
_BLIND = "Some workers cannot see the files, so the driver reads and writes for them."


class Finished(NamedTuple):
    """A task with its result."""

    turn: int  # its place among the tasks
    task: Task[Any]
    result: Any
    slow_seconds: Mapping[str, float]  # that it spent in each plain Python function


@dataclass
class _Ticket:
    """A task that has no result yet."""

    turn: int
    task: Task[Any]
    attempts: int = 0  # that have failed
    failures: dict[str, str] = field(default_factory=dict)  # their causes, by node


class Dispatcher(Generic[Result]):
    """Sees one stream of tasks through. A task is made only when there is room for it."""

    def __init__(
        self, place: Place, on_ray: Callable[[], Place], notify: Callable[[str], None]
    ) -> None:
        self._place = place
        self._on_ray = on_ray
        self._notify = notify
        self._under_way: dict[Future[Any], _Ticket] = {}
        # Each attempt announces its own end, since `ray.wait` would go through all of them.
        self._ended: SimpleQueue[Future[Any]] = SimpleQueue()

    def run(
        self, tasks: Iterable[Task[Result]], until: Callable[[], bool]
    ) -> Generator[Finished, None, None]:
        """Yields the tasks as they finish, until there are no more or `until` holds."""
        waiting = (_Ticket(turn, task) for turn, task in enumerate(tasks))
        try:
            while not until():
                self._fill(waiting)
                if not self._under_way:
                    return
                try:
                    future = self._ended.get(timeout=_SECONDS_BETWEEN_LOOKS)
                except Empty:
                    continue
                ticket = self._under_way.pop(future)
                if finished := self._settle(ticket, self._place.outcome(future)):
                    yield finished
        finally:
            self._place.abandon(list(self._under_way))

    def _fill(self, waiting: Iterator[_Ticket]) -> None:
        room = self._place.room()
        while len(self._under_way) < room:
            ticket = next(waiting, None)
            if ticket is None:
                return
            self._start(ticket)

    def _start(self, ticket: _Ticket) -> None:
        future = self._place.start(ticket.task, ticket.failures)
        self._under_way[future] = ticket
        future.add_done_callback(self._ended.put)

    def _settle(self, ticket: _Ticket, attempt: Attempt) -> Finished | None:
        """Returns the finished task, or starts it again, or gives up."""
        for notice in attempt.notices:
            self._notify(notice)
        match attempt.verdict:
            case Verdict.DONE:
                ticket.failures.pop(attempt.node, None)
                self._place.blame(ticket.failures)
                return Finished(ticket.turn, ticket.task, attempt.value, attempt.slow_seconds)
            case Verdict.HANDED_OVER:
                self._notify(_BLIND)
                rest = try_here(attempt.value or ticket.task.work)
                seconds = {**attempt.slow_seconds, **rest.slow_seconds}
                return self._settle(ticket, replace(rest, slow_seconds=seconds))
            case Verdict.HOPELESS:
                raise RunError(attempt.cause)
            case Verdict.FAILED:
                _count_failure(ticket, attempt)
            case Verdict.TURNED_AWAY:
                pass  # the place will not use that node again, so this is no failure
            case Verdict.TOO_SLOW:
                self._place = self._on_ray()
        self._start(ticket)
        return None


def _count_failure(ticket: _Ticket, attempt: Attempt) -> None:
    ticket.attempts += 1
    if ticket.attempts >= ATTEMPTS:
        raise RunError(f"{ticket.task.name} failed {ATTEMPTS} times: {attempt.cause}")
    if attempt.node:  # a worker that is lost does not say where it was
        ticket.failures[attempt.node] = attempt.cause


def in_turn(finished: Iterable[Finished]) -> Iterator[Finished]:
    """Holds back each task until all before it have finished."""
    early = {}
    turn = 0
    for newest in finished:
        early[newest.turn] = newest
        while turn in early:
            yield early.pop(turn)
            turn += 1
