"""Times some work on a few instances in this process, strategy by strategy."""

import time
from collections.abc import Callable, Mapping
from contextvars import copy_context
from typing import NamedTuple, TypeAlias

from ssclass.workers import status
from ssclass.workers.functions.asking.watching import on_call

_LONGEST_IN_FUNCTIONS = 3  # seconds, after which an instance is given up

Work: TypeAlias = Callable[[int], int]  # on so many instances. It returns a count of its own


class Timed(NamedTuple):
    """What some instances took. Compiling is left out."""

    instances: int
    by_strategy: Mapping[str, float]  # the seconds of one instance; "" has the shared work
    result: int | None  # None if the work was given up, so that it takes longer than this

    @property
    def seconds_each(self) -> float:
        """The whole time of one instance."""
        return sum(self.by_strategy.values())

    @property
    def seconds(self) -> float:
        """The time of them all."""
        return self.instances * self.seconds_each


class _GivenUpError(BaseException):
    """Is no `Exception`, so that nothing takes it for the function's failure."""


def timed(work: Work, count: int, patience: float = _LONGEST_IN_FUNCTIONS) -> Timed:
    """Does the work once, and gives up a user's function after so many seconds."""
    return copy_context().run(_timed, work, count, patience)


def _timed(work: Work, count: int, patience: float) -> Timed:
    clock = status.WorkStatus()
    status.current.set(clock)

    def watch(_: float) -> None:
        if sum(clock.seconds.values()) + time.perf_counter() - clock.since > patience:
            raise _GivenUpError

    on_call.set(watch)
    try:
        result = work(count)
    except _GivenUpError:
        result = None
    status.work_on("")
    return Timed(count, {name: took / count for name, took in clock.seconds.items()}, result)


def timed_for(
    work: Work, seconds: float, most: int, patience: float = _LONGEST_IN_FUNCTIONS
) -> list[Timed]:
    """Times one instance, and then more and more until they take about so many seconds."""
    times = [timed(work, 1, patience)]
    if times[0].seconds < 1:
        times.append(timed(work, 1, patience))  # since the first has imported and loaded
    while (last := times[-1]).seconds < seconds / 2 and last.instances < most:
        count = min(int(seconds / last.seconds_each), 32 * last.instances, most)
        times.append(timed(work, count, patience))
    return times
