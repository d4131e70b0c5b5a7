"""Where the passes over stored rows run: on threads if they are small, else on the engine."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic

from ssclass.pipeline.cluster import engine, launch, machine, session
from ssclass.pipeline.cluster.interrupts import clean_interrupts
from ssclass.pipeline.cluster.tasks import Engine, Result, Task
from ssclass.pipeline.display.messages import log
from ssclass.pipeline.display.progress import display
from ssclass.schemas.errors import InputError, RunError

_THREADS = 4
_SMALL_SECONDS, _SMALL_BESIDE_RAY = 2, 0.3  # of estimated work


@dataclass(frozen=True)
class Job(Generic[Result]):
    name: str
    work: Callable[[], Result]  # can be pickled, and done twice
    sees: Callable[[], bool]  # whether the process that it is in sees the driver's files
    seconds: float  # an estimate


def _serve(index: int, sees: Callable[[], bool], work: Callable[[], Any]) -> tuple[int, str, Any]:
    """A fault in the data is an answer. Only one of the machine is worth another try."""
    if not sees():
        return index, "blind", None
    try:
        return index, "done", work()
    except (InputError, RunError) as error:
        if isinstance(error.__cause__, OSError):
            raise
        return index, "fault", error


@dataclass
class Pool:
    """Starts or joins Ray when a pass first needs it, if it has a stack to keep it on."""

    workers: int | None = None
    address: str | None = None
    stack: ExitStack | None = None
    progress: bool = True
    _engine: Engine | None = None
    _has_told: bool = False

    def expect(self, seconds: float) -> None:
        """This much work is coming, in one pass or in several."""
        small = _SMALL_BESIDE_RAY if session.is_running() else _SMALL_SECONDS
        if self.stack and not self._engine and seconds and (self.address or seconds > small):
            self._engine = self.stack.enter_context(engine.connect(self.workers, self.address))

    def map(self, jobs: Iterable[Job[Result]], seconds: float) -> Iterator[Result]:
        """The results in the order of the jobs, which are drawn only as they are needed."""
        self.expect(seconds)
        if self._engine:
            return self._on_engine(self._engine, jobs, seconds)
        return self._on_threads(jobs)

    def _on_threads(self, jobs: Iterable[Job[Result]]) -> Iterator[Result]:
        ahead: deque[Future[Result]] = deque()
        count = min(self.workers or _THREADS, _THREADS, machine.cores())
        threads = ThreadPoolExecutor(count)
        try:
            for job in jobs:
                ahead.append(threads.submit(job.work))
                if len(ahead) > count:
                    yield ahead.popleft().result()
            yield from (future.result() for future in ahead)
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    def _on_engine(
        self, runner: Engine, jobs: Iterable[Job[Result]], seconds: float
    ) -> Iterator[Result]:
        sent: dict[int, Job[Result]] = {}
        early, turn, done = dict[int, tuple[str, Any]](), 0, 0.0

        def tasks() -> Iterator[Task[tuple[int, str, Any]]]:
            for index, job in enumerate(jobs):
                sent[index] = job
                yield Task(job.name, partial(_serve, index, job.sees, job.work))

        with display(self.progress and seconds > 10 * _SMALL_SECONDS) as update:
            for index, verdict, value in runner.map(tasks()):
                early[index] = verdict, value
                while turn in early:
                    job, (verdict, value), turn = sent.pop(turn), early.pop(turn), turn + 1
                    if verdict == "fault":
                        raise value
                    if verdict == "blind" and not self._has_told:
                        log.warning(
                            "Some workers cannot see the files; the driver does their part."
                        )
                        self._has_told = True
                    yield job.work() if verdict == "blind" else value
                    share = min((done := done + job.seconds) / (seconds or 1), 0.99)
                    update(share, f"{share:4.0%}  {job.name}")


@contextmanager
def open_pool(workers: int | None, address: str | None, progress: bool = True) -> Iterator[Pool]:
    launch.check_workers(workers)
    with ExitStack() as stack:
        stack.enter_context(clean_interrupts())
        yield Pool(workers, address, stack, progress)
