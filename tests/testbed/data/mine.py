"""Strategies for the cases. Files in $SHARED steer how long they take, never what they answer."""

import os
import socket
import time
from pathlib import Path

from ssclass.workers import batched


def leave_a_mark():
    Path(os.environ["SHARED"], "seen", f"{socket.gethostname()}.{os.getpid()}").touch()


@batched
def paced(costs, probs, cuts):
    """Sleeps for as long as the file `pace` says. It crashes if there is a file crash.HOST."""
    shared = Path(os.getenv("SHARED", "/nowhere"))
    if (shared / f"crash.{socket.gethostname()}").exists():
        os._exit(1)
    if (shared / "pace").exists():
        leave_a_mark()
        time.sleep(float((shared / "pace").read_text()))
    return (costs / probs).argsort(axis=1, kind="stable")


def fails(costs, probs, cuts):
    if costs[0] > 99.9:
        raise ValueError("boom")
    return costs.argsort(kind="stable")


def loops(costs, probs, cuts):
    while costs[0] > 99.9:
        time.sleep(0.5)
    return costs.argsort(kind="stable")
