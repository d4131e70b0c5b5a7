"""Judges whether an attempt takes far longer than its like."""

import time
from collections.abc import Sequence
from typing import Any

from ssclass.pipeline.cluster.tasks import Task, Whereabouts

_FACTOR = 3  # times what finished tasks took, which includes their wait in the queue
_LEAST_SECONDS = 10.0
# Until a task has finished there is only its estimate, which knows nothing of users' functions.
_FACTOR_UNMEASURED = 10
_LEAST_SECONDS_UNMEASURED = 60.0
_MOST_ATTEMPTS_AT_ONCE = 3
_QUIET_SECONDS = 30.0  # without a finished task, after which the wait is reported


def _size(task: Task[Any]) -> float:
    """Returns a task's estimate. The tasks of one stream all have one, or count as equal."""
    return task.seconds if task.seconds else 1.0


class Lateness:
    """Learns from the finished tasks of one stream how long the others should take."""

    def __init__(self) -> None:
        self._seconds_taken = 0.0
        self._size_done = 0.0
        self._quiet_since = time.monotonic()
        self._quiet_seconds = _QUIET_SECONDS

    def count_finished(self, task: Task[Any], began: float) -> None:
        """Counts an attempt that has just succeeded."""
        now = time.monotonic()
        self._seconds_taken += now - began
        self._size_done += _size(task)
        self._quiet_since = now
        self._quiet_seconds = _QUIET_SECONDS

    def _allowed_seconds(self, task: Task[Any]) -> float:
        if not self._size_done:
            return max(_FACTOR_UNMEASURED * task.seconds, _LEAST_SECONDS_UNMEASURED)
        usual = _size(task) * self._seconds_taken / self._size_done
        return max(_FACTOR * usual, _LEAST_SECONDS)

    def is_late(self, task: Task[Any], began: float) -> bool:
        """Says whether an attempt should have ended long ago."""
        return time.monotonic() - began > self._allowed_seconds(task)

    def needs_another(self, task: Task[Any], beginnings: Sequence[float]) -> bool:
        """Says whether a task with attempts that began at these times deserves a further one."""
        most = _MOST_ATTEMPTS_AT_ONCE if self._size_done else 2
        return len(beginnings) < most and self.is_late(task, max(beginnings))

    def is_time_to_report(self, task: Task[Any], began: float) -> bool:
        """Says whether to report a wait for this attempt. The pauses between reports double."""
        is_quiet = time.monotonic() - self._quiet_since > self._quiet_seconds
        if not (is_quiet and self.is_late(task, began)):
            return False
        self._quiet_seconds = 2 * (time.monotonic() - self._quiet_since)
        return True


def waiting_notice(task: Task[Any], began: float, place: Whereabouts | None, others: int) -> str:
    """Says what is being waited for."""
    sentences = [f"Still waiting, after {time.monotonic() - began:.0f} s, for {task.name}."]
    if place is None:
        sentences.append("No worker has begun it, so other work may be holding the cores.")
    else:
        sentences.append(f"It runs on {place.host}.")
        if place.notice:
            sentences.append(place.notice)
    if others:
        sentences.append(f"Other tasks under way: {others:,}.")
    return " ".join(sentences)
