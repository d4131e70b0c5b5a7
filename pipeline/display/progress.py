"""Progress on standard error: a bar on a terminal, plain lines elsewhere."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import NamedTuple

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

_SECONDS_BETWEEN_LINES = 5
_SECONDS_BETWEEN_EQUAL_SHARES = 60
_SECONDS_BETWEEN_LOOKS = 1


class Headway(NamedTuple):
    """The share of the work that is done, and a line to go with it."""

    share: float
    text: str


class _Console(Console):
    def on_broken_pipe(self) -> None:
        self.quiet = True  # nobody is watching, which is no reason to stop the work


def tell(is_shown: bool, text: str) -> None:
    """Prints a remark where the progress is shown."""
    if is_shown:
        _Console(stderr=True, highlight=False, markup=False, emoji=False).print(
            text, soft_wrap=True
        )


@contextmanager
def display(is_shown: bool, current: Callable[[], Headway | None]) -> Iterator[Callable[..., None]]:
    """Shows the current state every second, so that it stays true while nothing finishes.

    Yields a function that shows a state at once: the one that it is given, or else the current one.
    """
    finished = threading.Event()
    with _output(is_shown) as put:

        def show(state: Headway | None = None) -> None:
            state = state or current()
            if state is not None:
                put(state)

        def keep_showing() -> None:
            while not finished.wait(_SECONDS_BETWEEN_LOOKS):
                show()

        thread = threading.Thread(target=keep_showing, daemon=True)
        thread.start()
        try:
            yield show
        finally:
            finished.set()
            thread.join()


@contextmanager
def _output(is_shown: bool) -> Iterator[Callable[[Headway], None]]:
    console = _Console(stderr=True, highlight=False, markup=False, quiet=not is_shown)
    if console.is_terminal or console.is_jupyter:
        with _bar(console, is_shown) as bar:
            task = bar.add_task("starting", total=1)
            yield lambda state: bar.update(task, completed=state.share, description=state.text)
    else:
        yield _Lines(console).put


def _bar(console: Console, is_shown: bool) -> Progress:
    # Only the main thread may swap a stream, to print notices above the bar.
    is_main = threading.current_thread() is threading.main_thread()
    return Progress(
        BarColumn(20),
        TextColumn("{task.description}", markup=False),
        console=console,
        disable=not is_shown,
        redirect_stdout=False,
        redirect_stderr=is_main,
    )


class _Lines:
    """Prints a line every few seconds, less often while nothing moves, and once at the end."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._lock = threading.Lock()
        self._printed_at = -float("inf")
        self._share = 0.0

    def put(self, state: Headway) -> None:
        with self._lock:
            pause = _SECONDS_BETWEEN_LINES
            if state.share == self._share:
                pause = _SECONDS_BETWEEN_EQUAL_SHARES
            is_due = state.share >= 1 or time.monotonic() - self._printed_at >= pause
            if is_due and self._share < 1:
                self._printed_at = time.monotonic()
                self._share = state.share
                self._console.print(state.text, soft_wrap=True)


class Pace:
    """A run's rate and time left. Work is weighed by its expected time, since cells differ."""

    def __init__(self, instances: int, work: float) -> None:
        self._instances = instances
        self._work = work
        self._instances_done = 0
        self._work_done = 0.0
        self._latest = ""  # the name of the last task
        self._began = time.monotonic()

    def advance(self, instances: int, work: float, name: str) -> None:
        """Counts a finished task."""
        self._latest = name
        self._instances_done += instances
        self._work_done += work

    def state(self) -> Headway | None:
        """Returns the state at this moment, once some work is finished."""
        if not self._work_done:
            return None
        share = min(self._work_done / self._work, 0.994)  # more would be shown as 100%
        if not self._instances:  # a pass over stored rows
            return Headway(share, f"{share:4.0%}  {self._latest}")
        if self._instances_done == self._instances:
            share = 1.0
        elapsed = time.monotonic() - self._began
        left = timedelta(seconds=round(elapsed * (1 - share) / share))
        counts = f"{self._instances_done:,}/{self._instances:,} instances"
        rate = self._instances_done / elapsed
        return Headway(share, f"{share:4.0%}  {counts}  {rate:,.0f}/s  {left} left")
