"""Keeps a place busy with tasks, and decides what follows each attempt. It is the same anywhere."""

import time
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from queue import Empty, SimpleQueue
from typing import Any, Generic, NamedTuple

from ssclass.pipeline.cluster.lateness import Lateness, waiting_notice
from ssclass.pipeline.cluster.tasks import Attempt, ClusterError, Ending, Executor, Result, Task
from ssclass.pipeline.cluster.tasks import attempt as try_here
from ssclass.schemas.errors import RunError

ATTEMPTS = 4
_SECONDS_BETWEEN_LOOKS = 0.5
_BLIND = "Some workers cannot see the files, so this process reads and writes for them."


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
    failures: int = 0
    bad_nodes: set[str] = field(default_factory=set)  # where it has failed or been late
    # When each attempt that is under way was started, from the oldest to the newest.
    began: dict[Future[Any], float] = field(default_factory=dict)


class Dispatcher(Generic[Result]):
    """Sees one stream of tasks through. A task is made only when there is room for it."""

    def __init__(
        self, place: Executor, on_ray: Callable[[], Executor], notify: Callable[[str], None]
    ) -> None:
        self._place = place
        self._on_ray = on_ray
        self._notify = notify
        self._under_way: dict[Future[Any], _Ticket] = {}  # from the oldest to the newest
        # Each attempt announces its own end, since `ray.wait` would go through all of them.
        self._ended: SimpleQueue[Future[Any]] = SimpleQueue()
        self._lateness = Lateness()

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
                    self._double_the_late()
                    self._report_a_long_wait()
                    continue
                if future in self._under_way and (finished := self._conclude(future)):
                    yield finished
        finally:
            for future in list(self._under_way):
                self._cancel(future)
            self._place.close()

    def _fill(self, waiting: Iterator[_Ticket]) -> None:
        room = self._place.room()
        while len(self._under_way) < room:
            ticket = next(waiting, None)
            if ticket is None:
                return
            self._start(ticket)

    def _start(self, ticket: _Ticket) -> None:
        began = time.monotonic()
        future = self._place.start(ticket.task, ticket.bad_nodes)
        ticket.began[future] = began
        self._under_way[future] = ticket
        future.add_done_callback(self._ended.put)

    def _cancel(self, future: Future[Any]) -> None:
        ticket = self._under_way.pop(future)
        is_stuck = self._lateness.is_late(ticket.task, ticket.began.pop(future))
        self._place.cancel(future, is_stuck=is_stuck)

    def _double_the_late(self) -> None:
        """Gives idle cores a further attempt at each task whose attempts are all late."""
        cores = self._place.cores()
        for future, ticket in list(self._under_way.items()):
            if len(self._under_way) >= cores:
                return
            if ticket.failures + len(ticket.began) >= ATTEMPTS:
                continue
            is_newest = future is next(reversed(ticket.began))
            if is_newest and self._lateness.needs_another(ticket.task, list(ticket.began.values())):
                place = self._place.whereabouts(future)
                if place:
                    ticket.bad_nodes.add(place.node)
                    self._notify(
                        f"A task on {place.host} takes far longer than expected, so it is also "
                        "started on an idle core. The first result counts."
                    )
                self._start(ticket)

    def _report_a_long_wait(self) -> None:
        future, ticket = next(iter(self._under_way.items()))
        began = ticket.began[future]
        if self._lateness.is_time_to_report(ticket.task, began):
            place = self._place.whereabouts(future)
            self._notify(waiting_notice(ticket.task, began, place, len(self._under_way) - 1))

    def _conclude(self, future: Future[Any]) -> Finished | None:
        ticket = self._under_way.pop(future)
        began = ticket.began.pop(future)
        finished = self._settle(ticket, self._place.outcome(future))
        if finished:
            for other in list(ticket.began):
                self._cancel(other)
            self._lateness.count_finished(ticket.task, began)
        return finished

    def _settle(self, ticket: _Ticket, attempt: Attempt) -> Finished | None:
        """Returns the finished task, or starts it again, or gives up."""
        for notice in attempt.notices:
            self._notify(notice)
        match attempt.verdict:
            case Ending.DONE:
                return Finished(ticket.turn, ticket.task, attempt.value, attempt.slow_seconds)
            case Ending.HANDED_OVER:
                self._notify(_BLIND)
                rest = try_here(attempt.value or ticket.task.work)
                seconds = {**attempt.slow_seconds, **rest.slow_seconds}
                return self._settle(ticket, replace(rest, slow_seconds=seconds))
            case Ending.HOPELESS:
                raise RunError(attempt.cause)
            case Ending.FAILED:
                ticket.bad_nodes.add(attempt.node)
                ticket.failures += 1
                if ticket.began:  # another attempt may yet succeed
                    return None
                if ticket.failures >= ATTEMPTS:
                    raise ClusterError(
                        f"{ticket.task.name} failed {ticket.failures} times: {attempt.cause}"
                    )
            case Ending.TURNED_AWAY:
                pass  # the place will not use that node again, so this is no failure
            case Ending.TOO_SLOW:
                self._place = self._on_ray()
        self._start(ticket)
        return None


def in_turn(finished: Iterable[Finished]) -> Iterator[Finished]:
    """Holds back each task until all before it have finished."""
    early = {}
    turn = 0
    for newest in finished:
        early[newest.turn] = newest
        while turn in early:
            yield early.pop(turn)
            turn += 1
