"""What the races share: random instances, and timing in turns."""

import time
from collections.abc import Callable

import numpy as np

from ssclass.schemas import Study
from ssclass.workers.batch import Batch
from ssclass.workers.generate.population import population_of

ROUNDS = 5


def draw(n: int, count: int, **grid: object) -> Batch:
    """Returns the largest part of some random instances in normal form."""
    study = Study(instances=count, strategies="rr3", grid={"n": n, "classes": 3} | grid)
    return max(population_of(study.cells[0], 0, count).batches(np.arange(count)), key=len)


def best_times(
    *contestants: tuple[Callable[[], object], float], rounds: int = ROUNDS
) -> list[float]:
    """Seconds per instance, taking turns so that all meet the same load on the machine."""
    times = np.empty((rounds, len(contestants)))
    for turn, c in np.ndindex(times.shape):
        work, count = contestants[c]
        began = time.perf_counter()
        work()
        times[turn, c] = (time.perf_counter() - began) / count
    return times.min(axis=0).tolist()
