"""The seam between work and whatever runs it, and the rules that every back end keeps."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from ssclass.schemas.errors import InputError, RunError
from ssclass.workers.strategies.own import StrategyError

Result = TypeVar("Result")

ATTEMPTS = 4


@dataclass(frozen=True)
class Task(Generic[Result]):
    name: str
    work: Callable[[], Result]  # can be pickled, and done twice
    memory: int = 0  # bytes that the node must set aside


class Engine(Protocol):
    def map(
        self, tasks: Iterable[Task[Result]], until: Callable[[], bool] = bool
    ) -> Iterator[Result]:
        """Results as they finish, until `until` holds. Tasks are drawn only as they are needed."""


def attempt(work: Callable[[], Any]) -> tuple[str, Any]:
    """ "done" and the result, or else "failed" or "hopeless" and the cause."""
    try:
        return "done", work()
    except (StrategyError, InputError) as error:
        return "hopeless", str(error)
    except Exception as error:
        is_ours = type(error).__module__.startswith("ssclass")
        return "failed", str(error) if is_ours else f"{type(error).__name__}: {error}"


def check_retry(task: Task[Any], verdict: str, cause: str, attempts: int) -> None:
    """Raises unless the task is worth another attempt."""
    if verdict == "hopeless":
        raise RunError(cause)
    if attempts >= ATTEMPTS:
        raise RunError(f"{task.name} failed {attempts} times: {cause}")
