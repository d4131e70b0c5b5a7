"""Questions to a cluster's head, which notice when it is lost. Ray's own calls would block."""

import time
from collections.abc import Callable
from concurrent.futures import wait
from typing import TypeVar

from ssclass.pipeline.cluster.ray import session
from ssclass.pipeline.cluster.tasks import ClusterError
from ssclass.workers.processes.background import in_the_background

Value = TypeVar("Value")

_PATIENCE_SECONDS = 30  # Ray ends the whole process after 60, without a cause or a way on
_SECONDS_BETWEEN_LOOKS = 0.5
_SECONDS_TO_LEAVE_A_LOST_RAY = 3


def ask(question: Callable[[], Value]) -> Value:
    """Returns the result of a call that needs the head, which is repeated while it fails."""
    answer = in_the_background(question)
    # Looks are counted and not the clock's time, which also passes while this process is paused.
    for _ in range(round(_PATIENCE_SECONDS / _SECONDS_BETWEEN_LOOKS)):
        if cause := session.loss():
            raise ClusterError(cause)
        if not wait([answer], _SECONDS_BETWEEN_LOOKS).done:
            continue
        if answer.exception() is None:
            return answer.result()
        time.sleep(_SECONDS_BETWEEN_LOOKS)
        answer = in_the_background(question)
    cause = (
        f"the head of the Ray cluster has not answered for {_PATIENCE_SECONDS} s, so it has ended "
        "or is cut off. Finished work is kept. Start the cluster again, if it is one of your own, "
        "and run the same command"
    )
    session.mark_as_lost(cause)
    raise ClusterError(cause)


def leave(shutdown: Callable[[], None]) -> None:
    """Calls Ray's `shutdown`, but waits only briefly once the cluster is known to be gone."""
    done = in_the_background(shutdown)
    for _ in range(round(_PATIENCE_SECONDS / _SECONDS_BETWEEN_LOOKS)):
        if session.loss():
            wait([done], _SECONDS_TO_LEAVE_A_LOST_RAY)
            return
        if wait([done], _SECONDS_BETWEEN_LOOKS).done:
            return
