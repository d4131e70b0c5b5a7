"""A task, one attempt at it, and what a place that runs tasks must offer."""

import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from ssclass.schemas.errors import InputError, RunError
from ssclass.workers.functions.asking.watching import timing_slow_functions

Result = TypeVar("Result")


class ClusterError(RunError):
    """The machines could not do some work. That says nothing about the data."""


@dataclass(frozen=True)
class Task(Generic[Result]):
    """Some work that can be pickled, and that does no harm if it is done twice.

    A worker that cannot reach the driver's files calls `hand_over`, which does what it can and
    returns the rest. Without that, the driver does all of the work.
    """

    name: str
    work: Callable[[], Result]
    seconds: float = 0  # an estimate
    instances: int = 0  # that it computes
    memory: int = 0  # bytes that its node must set aside
    can_reach_storage: Callable[[], bool] | None = None
    hand_over: Callable[[], Callable[[], Result]] | None = None


@dataclass(frozen=True)
class Workload:
    """What is known of some tasks before the first of them is made."""

    seconds: float  # an estimate, on one core
    tasks: int = sys.maxsize
    instances: int = 0  # that they compute
    is_pass: bool = False  # over stored rows: it suits threads, and its results come in order


class Ending(Enum):
    """How an attempt ended."""

    DONE = auto()
    HANDED_OVER = auto()  # the worker cannot see the files
    FAILED = auto()  # perhaps through the machine's fault, so it is tried again
    HOPELESS = auto()  # through a fault in the input, the data or a user's function
    TURNED_AWAY = auto()  # by a node that has another ssclass
    TOO_SLOW = auto()  # for this process, so it belongs on Ray


@dataclass(frozen=True)
class Attempt:
    """The outcome of trying a task once."""

    verdict: Ending
    value: Any = None  # the result, or the work that is left for the driver
    cause: str = ""
    node: str = ""
    notices: Sequence[str] = ()  # that were given in another process
    slow_seconds: Mapping[str, float] = field(default_factory=dict)  # in plain Python functions


class Whereabouts(NamedTuple):
    """Where an attempt is under way."""

    node: str
    host: str
    notice: str  # the latest that it gave, if any


class Executor(Protocol):
    """Runs attempts. All that is the same everywhere is in `dispatch`."""

    def room(self) -> int:
        """Returns how many attempts may be under way at once."""

    def cores(self) -> int:
        """Returns how many attempts can really run at once, or 0 if none should be doubled."""

    def start(self, task: Task[Any], avoid: Collection[str]) -> Future[Any]:
        """Starts an attempt, if possible on none of these nodes."""

    def outcome(self, future: Future[Any]) -> Attempt:
        """Returns how a finished attempt ended."""

    def whereabouts(self, future: Future[Any]) -> Whereabouts | None:
        """Says where an attempt is under way, or None if it has not begun."""

    def cancel(self, future: Future[Any], *, is_stuck: bool) -> None:
        """Gives up an attempt that is under way. One that is stuck takes its process with it."""

    def close(self) -> None:
        """Cleans up, once the last of a stream of tasks has been settled or cancelled."""


def attempt(work: Callable[[], Any]) -> Attempt:
    """Does some work, and turns any error into a verdict."""
    try:
        with timing_slow_functions() as seconds:
            return Attempt(Ending.DONE, work(), slow_seconds=seconds)
    except (InputError, RunError) as error:
        from_the_disk_or_store = isinstance(error.__cause__, OSError)
        verdict = Ending.FAILED if from_the_disk_or_store else Ending.HOPELESS
        return Attempt(verdict, cause=str(error))
    except Exception as error:
        return Attempt(Ending.FAILED, cause=f"{type(error).__name__}: {error}")


def attempt_elsewhere(task: Task[Any]) -> Attempt:
    """Attempts a task in a process that may not see the driver's files."""
    if task.can_reach_storage is None or task.can_reach_storage():
        return attempt(task.work)
    if task.hand_over is None:
        return Attempt(Ending.HANDED_OVER)
    tried = attempt(task.hand_over)
    if tried.verdict is Ending.DONE:
        return replace(tried, verdict=Ending.HANDED_OVER)
    return tried
