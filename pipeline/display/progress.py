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
        with _bar(console, is_shown) as bar:
            task = bar.add_task("starting", total=1)
            yield lambda share, text: bar.update(task, completed=share, description=text)
    else:
        yield _line_printer(console)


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


def _line_printer(console: Console) -> Callable[[float, str], None]:
    """Returns a function that prints a line every few seconds, and when the work is done."""
    last_printed = -float("inf")

    def print_line(share: float, text: str) -> None:
        nonlocal last_printed
        if share >= 1 or time.monotonic() - last_printed >= _SECONDS_BETWEEN_LINES:
            last_printed = time.monotonic()
            console.print(text, soft_wrap=True)

    return print_line


class Pace:
    """A run's rate and time left. Work is weighed by its expected time, since cells differ."""

    def __init__(self, instances: int, work: float) -> None:
        self._instances = instances
        self._work = work
        self._instances_done = 0
        self._work_done = 0.0
        self._began = time.monotonic()

    def advance(self, instances: int, work: float) -> tuple[float, str]:
        """Counts finished work. Returns the share that is done, and a line to go with it."""
        self._instances_done += instances
        self._work_done += work
        if self._instances_done == self._instances:
            share = 1.0
        else:
            share = min(self._work_done / self._work, 0.994)  # more would be shown as 100%
        elapsed = time.monotonic() - self._began
        left = timedelta(seconds=round(elapsed * (1 - share) / share))
        counts = f"{self._instances_done:,}/{self._instances:,} instances"
        rate = self._instances_done / elapsed
        return share, f"{share:4.0%}  {counts}  {rate:,.0f}/s  {left} left"
