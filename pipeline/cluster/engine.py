"""Chooses where work runs: in this process, on a private Ray, or on a cluster."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from ssclass.pipeline.cluster import machine, session, starting
from ssclass.pipeline.cluster.here import Here
from ssclass.pipeline.cluster.interrupts import clean_interrupts
from ssclass.pipeline.cluster.on_ray import OnRay
from ssclass.pipeline.cluster.tasks import Engine
from ssclass.pipeline.display.messages import log

# Of estimated work. A slow core takes three times as long, which is what Ray takes to start.
_QUICK_SECONDS = 2
_PRIVATE = "local"


def _address(given: str | None) -> str | None:
    return given or os.environ.get("RAY_ADDRESS") or None


def is_on_this_machine(address: str | None) -> bool:
    return not session.is_running() and _address(address) in (None, _PRIVATE)


def is_quick(seconds: float, address: str | None = None) -> bool:
    """Whether work of this estimate stays in this process."""
    return seconds <= _QUICK_SECONDS and not _address(address) and not session.is_running()


@contextmanager
def connect(
    workers: int | None, address: str | None, tasks: int = sys.maxsize, seconds: float = math.inf
) -> Iterator[Engine]:
    """The running Ray if there is one; else the one at the address; else by the `seconds`."""
    count = min(workers or machine.cores(), tasks, 4 * machine.cores())
    with ExitStack() as stack:

        def on_ray() -> Engine:
            was_running, place = session.is_running(), _address(address)
            if place and place != _PRIVATE:
                stack.enter_context(session.held(partial(starting.join, address=place)))
            else:
                stack.enter_context(
                    session.held(partial(starting.start_private, count=count), is_private=True)
                )
            if was_running and address and address not in (_PRIVATE, "auto", starting.address()):
                log.warning(f"The address {address} is not used: this process has a Ray already.")
            return OnRay(workers, session.is_private())

        if is_quick(seconds, address):
            stack.enter_context(clean_interrupts())
            yield Here(on_ray if count > 1 else None)
        else:
            yield on_ray()
