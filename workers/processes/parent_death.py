"""Keeps a helper process from outliving the one that started it, even if that is killed."""

import ctypes
import signal
import sys

_SET_PARENT_DEATH_SIGNAL = 1  # a request to prctl


def end_with_parent() -> None:
    """Has Linux kill this process when the thread that started it ends. Others offer no way."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
