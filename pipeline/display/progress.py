"""Progress on standard error: a bar on a terminal, plain lines elsewhere."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

_SECONDS_BETWEEN_LINES = 5


class _Console(Console):
    def on_broken_pipe(self) -> None:
        self.quiet = True  # nobody is watching, which is no reason to stop the work


@contextmanager
def display(is_shown: bool) -> Iterator[Callable[[float, str], None]]:
    """Yields a function that takes the share that is done and a line to go with it."""
    console = _Console(stderr=True, highlight=False, markup=False, quiet=not is_shown)
    if console.is_terminal or console.is_jupyter:
        columns = BarColumn(20), TextColumn("{task.description}", markup=False)
        # Only the main thread may swap a stream, to print notices above the bar.
        is_main = threading.current_thread() is threading.main_thread()
        with Progress(
            *columns,
            console=console,
            disable=not is_shown,
            redirect_stdout=False,
            redirect_stderr=is_main,
        ) as bar:
            task = bar.add_task("starting", total=1)
            yield lambda share, text: bar.update(task, completed=share, description=text)
        return
    last = -float("inf")

    def line(share: float, text: str) -> None:
        nonlocal last
        if share >= 1 or time.monotonic() - last >= _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            console.print(text, soft_wrap=True)

    yield line


class Pace:
    """Rate and time left. Work is weighed by its expected time, since cells differ."""

    def __init__(self, instances: int, work: float) -> None:
        self._instances, self._work = instances, work
        self._instances_done, self._work_done, self._began = 0, 0.0, time.monotonic()

    def advance(self, instances: int, work: float) -> tuple[float, str]:
        self._instances_done += instances
        self._work_done += work
        is_done = self._instances_done == self._instances
        share = 1 if is_done else min(self._work_done / self._work, 0.994)
        elapsed = time.monotonic() - self._began
        left = timedelta(seconds=round(elapsed * (1 - share) / share))
        counts = f"{self._instances_done:,}/{self._instances:,} instances"
        return (
            share,
            f"{share:4.0%}  {counts}  {self._instances_done / elapsed:,.0f}/s  {left} left",
        )
