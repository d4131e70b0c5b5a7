"""How long a hunt goes on: for some seconds more, or until it has made so many evaluations."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from numbers import Real

from ssclass.pipeline.cluster import machine
from ssclass.pipeline.cluster.tasks import Workload
from ssclass.pipeline.storage.history import History
from ssclass.schemas.errors import InputError, quote
from ssclass.workers.hunts.search import Searches

_DEFAULT_SECONDS = 30


@dataclass
class Budget:
    """A hunt's budget. With neither seconds nor evaluations, it has the default seconds."""

    seconds: float | None
    evaluations: int | None
    _began: float | None = None

    def __post_init__(self) -> None:
        if self.seconds is not None and self.evaluations is not None:
            raise InputError("give a budget in seconds or in evaluations, not both")
        for name, size in ("seconds", self.seconds), ("evaluations", self.evaluations):
            if size is not None and not (isinstance(size, Real) and 0 < float(size) < math.inf):
                raise InputError(f"{name} is {quote(size)}; give a number above 0")

    def to_do(self, searches: Searches, history: History) -> Iterator[int]:
        """Yields the searches that are left: the whole ones that fit, and at least the first."""
        spent = 0
        for index in count():
            spent += searches.evaluations(index)
            if index and self.evaluations and spent > self.evaluations:
                return
            if index not in history.done:
                yield index

    def workload(self, searches: Searches, history: History) -> Workload:
        """Estimates what is left."""
        if self.evaluations:
            left = max(self.evaluations - history.evaluations, searches.evaluations(0))
            return Workload(left * searches.seconds)
        return Workload((self.seconds or _DEFAULT_SECONDS) * machine.cores())

    def start_the_clock(self) -> None:
        """Starts the clock at the first result, so that compiling does not count."""
        if self._began is None:
            self._began = time.monotonic()

    def share(self, history: History) -> float:
        """Returns how much is used up. Only time reaches 1: evaluations run out by themselves."""
        if self.evaluations:
            return min(history.evaluations / self.evaluations, 0.99)
        if self._began is None:
            return 0
        return (time.monotonic() - self._began) / (self.seconds or _DEFAULT_SECONDS)
