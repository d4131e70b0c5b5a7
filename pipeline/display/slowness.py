"""Says what would make a Python function fast, once it is clear that it will take minutes."""

from collections import defaultdict
from collections.abc import Mapping

from ssclass.pipeline.display.messages import log

_MINUTES = 2  # on one core
_LEAST_SECONDS = 0.2  # from which the whole is foreseen


class Slowness:
    """Adds up the time in each function that is called from Python, one question at a time."""

    def __init__(self) -> None:
        self._seconds: dict[str, float] = defaultdict(float)
        self._share = 0.0
        self._named: set[str] = set()

    def add(self, seconds: Mapping[str, float], share: float) -> None:
        """Counts what the functions took in a share of the work. A share of 0 is not known."""
        self._share += share
        for name, more in seconds.items():
            self._seconds[name] += more
            minutes = self._seconds[name] / (self._share or 1) / 60
            if minutes < _MINUTES or self._seconds[name] < _LEAST_SECONDS or name in self._named:
                continue
            self._named.add(name)
            about = f"about {minutes:,.0f}" if self._share else f"over {_MINUTES}"
            log.warning(
                f"{name} will take {about} minutes on one core. With @numba.njit it would "
                "typically be 40 times as fast. If Numba cannot compile it, write it for whole "
                "arrays, under @batched from ssclass.workers."
            )
