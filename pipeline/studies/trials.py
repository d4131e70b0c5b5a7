"""Times a few instances of a cell in this process, strategy by strategy."""

import time
from collections.abc import Mapping
from contextvars import copy_context
from typing import NamedTuple

from ssclass.pipeline.storage.tables.parquet import sealed
from ssclass.pipeline.studies.shards import Recipe
from ssclass.workers import status
from ssclass.workers.functions.asking.watching import on_call

_LONGEST_IN_FUNCTIONS = 3  # seconds, after which an instance is given up


class Timed(NamedTuple):
    """What some instances took. Compiling is left out."""

    instances: int
    by_strategy: Mapping[str, float]  # the seconds of one instance; "" has the shared work
    file_bytes: int | None  # None if they were given up, so that they take longer than this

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


def timed(recipe: Recipe, count: int) -> Timed:
    """Computes a cell's first instances, and encodes their file."""
    return copy_context().run(_timed, recipe, count)


def _timed(recipe: Recipe, count: int) -> Timed:
    clock = status.WorkStatus()
    status.current.set(clock)

    def watch(_: float) -> None:
        if sum(clock.seconds.values()) + time.perf_counter() - clock.since > _LONGEST_IN_FUNCTIONS:
            raise _GivenUpError

    on_call.set(watch)
    try:
        size = len(sealed((computed.table for computed in recipe.row_groups(0, count)), ""))
    except _GivenUpError:
        size = None
    status.work_on("")
    return Timed(count, {name: took / count for name, took in clock.seconds.items()}, size)


def timed_for(recipe: Recipe, seconds: float, most: int) -> list[Timed]:
    """Times one instance, and then more and more until they take about so many seconds."""
    times = [timed(recipe, 1)]
    if times[0].seconds < 1:
        times.append(timed(recipe, 1))  # since the first has imported and loaded
    while (last := times[-1]).seconds < seconds / 2 and last.instances < most:
        times.append(
            timed(recipe, min(int(seconds / last.seconds_each), 32 * last.instances, most))
        )
    return times
