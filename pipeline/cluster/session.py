"""One Ray for the whole process, for as long as any thread needs it."""

import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from typing import Any

_SECONDS_TO_STOP = 60


class _Session:
    """Has a thread of its own, because Ray's processes die with the thread that started them."""

    def __init__(self, start: Callable[[ExitStack], None]) -> None:
        self.started, self._released = Future[None](), threading.Event()
        self._thread = threading.Thread(target=self._live, args=[start], daemon=True)
        self._thread.start()

    def _live(self, start: Callable[[ExitStack], None]) -> None:
        with ExitStack() as stack:
            try:
                start(stack)
            except BaseException as error:
                self.started.set_exception(error)
            else:
                self.started.set_result(None)
                self._released.wait()

    def stop(self) -> None:
        self._released.set()
        self._thread.join(_SECONDS_TO_STOP)


class _Shared:
    lock = threading.Lock()
    session: _Session | None = None
    users = 0  # of our Ray or of the caller's
    was_automatic = False
    is_private = False


def is_running() -> bool:
    """Whether this process has started or joined a Ray, or is about to."""
    return bool(_Shared.session or getattr(sys.modules.get("ray"), "is_initialized", bool)())


def is_private() -> bool:
    """Whether the Ray is one that we started, and that no node will ever join."""
    return bool(_Shared.session) and _Shared.is_private


def _allow_automatic_start(is_allowed: bool) -> bool:
    """Sets what Ray read from RAY_ENABLE_AUTO_CONNECT on import. Returns what it was."""
    hook: Any = sys.modules.get("ray._private.auto_init_hook")
    was = getattr(hook, "enable_auto_connect", False)
    if hook:
        hook.enable_auto_connect = is_allowed
    return was


@contextmanager
def held(start: Callable[[ExitStack], None], *, is_private: bool = False) -> Iterator[None]:
    """Keeps the running Ray, or else one that `start` brings up and its last user stops.

    Meanwhile Ray may not start by itself, as it does when it is called after a shutdown.
    """
    with _Shared.lock:
        if not _Shared.users:
            _Shared.was_automatic = _allow_automatic_start(False)
        if not is_running():
            _Shared.session, _Shared.is_private = _Session(start), is_private
        _Shared.users += 1
        session = _Shared.session
    try:
        if session:
            session.started.result()
        _allow_automatic_start(False)  # again: Ray may only now have been imported
        yield
    finally:
        with _Shared.lock:
            _Shared.users -= 1
            if not _Shared.users:
                session, _Shared.session = _Shared.session, None
                if session:
                    session.stop()
                _allow_automatic_start(_Shared.was_automatic)
