"""One Ray for the whole process, for as long as any thread needs it."""

import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

_SECONDS_TO_STOP = 60


class _Session:
    """A Ray that we have started or joined.

    It has a thread of its own, because Ray's processes die with the thread that started them.
    """

    def __init__(self, start: Callable[[ExitStack], None], is_ours: bool) -> None:
        self.is_ours = is_ours
        self._started = Future[None]()
        self._released = threading.Event()
        self._thread = threading.Thread(target=self._run, args=[start], daemon=True)
        self._thread.start()

    def _run(self, start: Callable[[ExitStack], None]) -> None:
        with ExitStack() as stack:
            try:
                start(stack)
            except BaseException as error:
                self._started.set_exception(error)
            else:
                self._started.set_result(None)
                self._released.wait()

    def wait_until_started(self) -> None:
        """Waits for the start, and raises its error if it failed."""
        self._started.result()

    def stop(self) -> None:
        self._released.set()
        self._thread.join(_SECONDS_TO_STOP)


@dataclass
class _State:
    """What all threads share. It is changed only under `_lock`."""

    session: _Session | None = None  # None also while the caller's own Ray is used
    loss: str | None = None  # why the cluster is gone, if it is
    users: int = 0  # of our Ray or of the caller's
    was_automatic: bool = False  # whether Ray could start by itself before the first user came


_state = _State()
_lock = threading.Lock()


def is_running() -> bool:
    """Tells whether this process has started or joined a Ray, or is about to."""
    if _state.session is not None:
        return True
    ray: Any = sys.modules.get("ray")
    if not hasattr(ray, "is_initialized"):  # Ray is not imported, or only in part
        return False
    return bool(ray.is_initialized())


def is_ours() -> bool:
    """Tells whether the Ray is one that we started, and that no further node will ever join."""
    session = _state.session
    return session is not None and session.is_ours


def mark_as_lost(cause: str) -> None:
    """Notes that the cluster is gone, so that nothing waits for it any more."""
    _state.loss = cause


def loss() -> str | None:
    """Says why the latest Ray is gone, if it is."""
    return _state.loss


@contextmanager
def held(start: Callable[[ExitStack], None], *, is_ours: bool = False) -> Iterator[None]:
    """Keeps the running Ray, or else one that `start` brings up and its last user stops.

    Meanwhile Ray may not start by itself, as it does when it is called after a shutdown.
    """
    with _lock:
        if _state.users == 0:
            _state.was_automatic = _allow_automatic_start(False)
        if not is_running():
            _state.loss = None
            _state.session = _Session(start, is_ours)
        _state.users += 1
        session = _state.session
    try:
        if session is not None:
            session.wait_until_started()
        _allow_automatic_start(False)  # again, since the start may have been what imported Ray
        yield
    finally:
        with _lock:
            _state.users -= 1
            if _state.users == 0:
                _stop_session()
                _allow_automatic_start(_state.was_automatic)


def _stop_session() -> None:
    session = _state.session
    _state.session = None
    if session is not None:
        session.stop()


def _allow_automatic_start(is_allowed: bool) -> bool:
    """Sets what Ray read from RAY_ENABLE_AUTO_CONNECT on import. Returns what it was."""
    hook: Any = sys.modules.get("ray._private.auto_init_hook")
    if hook is None:
        return False
    was_allowed = getattr(hook, "enable_auto_connect", False)
    hook.enable_auto_connect = is_allowed
    return was_allowed
