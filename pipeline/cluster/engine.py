"""The one way to run tasks. It chooses their place: this process, a private Ray or a cluster."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cache, partial

from ssclass.pipeline.cluster import machine, slurm, ulimits
from ssclass.pipeline.cluster.dispatch import Dispatcher, Finished, in_turn
from ssclass.pipeline.cluster.here import Here, OnThreads
from ssclass.pipeline.cluster.interrupts import clean_interrupts
from ssclass.pipeline.cluster.ray import launch, session, starting
from ssclass.pipeline.cluster.ray.on_ray import OnRay
from ssclass.pipeline.cluster.tasks import Executor, Result, Task, Workload
from ssclass.pipeline.display.messages import log
from ssclass.pipeline.display.progress import Pace, display
from ssclass.pipeline.display.slowness import Slowness

# These are of estimated work. A slow core takes three times as long, as Ray does to start.
_QUICK_SECONDS = 2
_QUICK_PASS_BESIDE_RAY = 0.3
_LONG_PASS_SECONDS = 20  # past which a pass shows its progress

_MOST_THREADS = 4
_PRIVATE = "local"
_SLURM = "slurm"


def _address(given: str | None) -> str | None:
    return given or os.environ.get("RAY_ADDRESS") or None


def is_on_this_machine(address: str | None) -> bool:
    """Says whether all work would stay on this machine."""
    return not session.is_running() and _address(address) in (None, _PRIVATE)


def is_quick(seconds: float, address: str | None = None) -> bool:
    """Says whether computing of this estimate stays in this process."""
    return seconds <= _QUICK_SECONDS and not _address(address) and not session.is_running()


def _worker_count(workers: int | None, tasks: int) -> int:
    return min(workers or machine.cores(), tasks, 4 * machine.cores())


@contextmanager
def connect(workers: int | None, address: str | None, tasks: int = sys.maxsize) -> Iterator[OnRay]:
    """Yields the Ray that is running, or else one for the address, or else a private one."""
    was_running = session.is_running()
    cluster = _address(address)
    if cluster == _SLURM:
        held = session.held(slurm.start, is_ours=True)
    elif cluster and cluster != _PRIVATE:
        held = session.held(partial(starting.join, address=cluster))
    else:
        start = partial(starting.start_private, count=_worker_count(workers, tasks))
        held = session.held(start, is_ours=True)
    with held:
        is_ours_already = address == _SLURM and session.is_ours()
        usable = (None, "", _PRIVATE, "auto", starting.address())
        if was_running and address not in usable and not is_ours_already:
            log.warning(f"The address {address} is not used: this process has a Ray already.")
        yield OnRay(workers, session.is_ours())


class Engine:
    """Runs tasks for one command. Once it has needed Ray, it keeps Ray until the command ends.

    Without a `stack` to keep Ray on, it stays in this process.
    """

    def __init__(
        self,
        workers: int | None = None,
        address: str | None = None,
        stack: ExitStack | None = None,
        progress: bool = True,
    ) -> None:
        self._workers = workers
        self._address = address
        self._stack = stack
        self._progress = progress
        self._ray: OnRay | None = None
        self._notify = cache(log.warning)  # so that each notice is given once

    def expect(self, workload: Workload) -> None:
        """Starts or joins Ray now, if this work is going to need it."""
        if self._stack and self._needs_ray(workload):
            self._on_ray(workload)

    def cores(self) -> int:
        """Counts the cores of the Ray that is in use. Without one, there is 1."""
        return max(self._ray.cores(), 1) if self._ray else 1

    def map(
        self,
        tasks: Iterable[Task[Result]],
        workload: Workload,
        until: Callable[[], bool] = lambda: False,
    ) -> Iterator[Result]:
        """Yields the tasks' results, until there are no more or `until` holds."""
        self.expect(workload)
        place = self._ray or self._in_this_process(workload)
        dispatcher = Dispatcher[Result](place, partial(self._on_ray, workload), self._notify)
        slowness = Slowness()
        with closing(dispatcher.run(tasks, until)) as finished:
            shown = self._with_progress(finished, workload)
            for done in in_turn(shown) if workload.is_pass else shown:
                share = done.task.seconds / workload.seconds if workload.seconds else 0
                slowness.add(done.slow_seconds, share)
                yield done.result

    def _needs_ray(self, workload: Workload) -> bool:
        has_one_core = (self._workers or machine.cores()) == 1
        if has_one_core and not _address(self._address) and not session.is_running():
            return False
        if not workload.is_pass:
            return not is_quick(workload.seconds, self._address)
        if self._address:
            return workload.seconds > 0
        limit = _QUICK_PASS_BESIDE_RAY if session.is_running() else _QUICK_SECONDS
        return workload.seconds > limit

    def _on_ray(self, workload: Workload) -> OnRay:
        if self._ray is None:
            assert self._stack
            connection = connect(self._workers, self._address, workload.tasks)
            self._ray = self._stack.enter_context(connection)
        return self._ray

    def _in_this_process(self, workload: Workload) -> Executor:
        if workload.is_pass:
            return OnThreads(min(self._workers or _MOST_THREADS, _MOST_THREADS, machine.cores()))
        can_spread = self._stack and _worker_count(self._workers, workload.tasks) > 1
        return Here(watched=workload.tasks - 1 if can_spread else 0)

    def _with_progress(self, finished: Iterable[Finished], work: Workload) -> Iterator[Finished]:
        is_long_pass = work.is_pass and work.seconds > _LONG_PASS_SECONDS
        if not (work.instances or is_long_pass):
            yield from finished
            return
        pace = Pace(work.instances, work.seconds)
        with display(self._progress, pace.state) as show:
            for done in finished:
                pace.advance(done.task.instances, done.task.seconds, done.task.name)
                show()
                yield done


@contextmanager
def open_engine(
    workers: int | None, address: str | None, progress: bool = True
) -> Iterator[Engine]:
    """Yields an engine, and afterwards stops any Ray that it started."""
    launch.check_workers(workers)
    ulimits.check_memory(with_ray=False)
    with ExitStack() as stack:
        stack.enter_context(clean_interrupts())
        yield Engine(workers, address, stack, progress)
