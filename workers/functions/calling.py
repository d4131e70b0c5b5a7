"""Asks a user's function, and checks that it answers as a strategy must."""

import inspect
import time
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from ssclass.schemas.errors import quote
from ssclass.workers.batch import Batch, Ints
from ssclass.workers.functions.arguments import Binding
from ssclass.workers.functions.code import printing_aside
from ssclass.workers.functions.function import FunctionError, UserFunction

Function = TypeVar("Function", bound=Callable[..., Any])

# Is told the seconds that each call took, and may raise to stop the work.
on_call: ContextVar[Callable[[float], None] | None] = ContextVar("on_call", default=None)

_FIRST_RECHECKS = 24
_RECHECKED_SHARE = 1 / 32
_RECHECKING_SECONDS = 0.02


def batched(function: Function) -> Function:
    """Marks a strategy that takes many instances at once: each argument gains a first axis."""
    function.__dict__["is_batched"] = True
    return function


def _is_batched(function: Any) -> bool:
    is_marked = getattr(function, "is_batched", False)
    return is_marked or (isinstance(function, partial) and _is_batched(function.func))


@dataclass
class Caller:
    """Puts questions to one function."""

    function: UserFunction
    binding: Binding
    _rechecks: float = _FIRST_RECHECKS  # that are due

    @cached_property
    def is_batched(self) -> bool:
        """Whether the function takes many questions at once."""
        return _is_batched(self.function.loaded)

    def failure(self, batch: Batch, row: int, problem: str) -> FunctionError:
        """Returns the error that blames one instance."""
        return FunctionError(f"{self.function.name} {problem}", int(batch.indices[row]), row)

    def _call(self, function: Any, values: dict[str, Any], shape: tuple[int, ...]) -> Ints | str:
        """The answer, or what is wrong with it."""
        began = time.perf_counter()
        try:
            found = self.binding.call(function, values)
            answer = np.asarray(list(found) if inspect.isgenerator(found) else found)
        except (Exception, SystemExit) as error:
            return f"raised {self.function.explain(error)}"
        if watcher := on_call.get():
            watcher(time.perf_counter() - began)
        if answer.shape != shape or answer.dtype.kind not in "iu":
            wanted = f"whole numbers of shape {shape}" if shape else "the index of one test"
            return f"returned {quote(found)}, but must return {wanted}"
        return answer.astype(np.int64)

    def ask(self, batch: Batch, rows: Ints, shape: tuple[int, ...], **state: Any) -> Ints:
        """An answer of this shape for each row. The function gets copies, and may change them."""
        arrays = {"costs": batch.costs, "probs": batch.p, "cuts": batch.cuts}
        defaults = self.binding.defaults if batch.weights is None else {}
        if "weights" in self.binding.names and not defaults:
            arrays["weights"] = batch.points

        def call(function: Any, part: Any) -> Ints | str:
            values: dict[str, Any] = {
                name: array[rows[part]].copy() for name, array in arrays.items()
            }
            values |= defaults
            if self.is_batched:
                values |= {name: array[part].copy() for name, array in state.items()}
                values["score"] = values.get("ones")
                return self._call(function, values, (len(values["costs"]), *shape))
            if state:
                values["untested"] = np.flatnonzero(state["untested"][part]).tolist()
                values["ones"] = values["score"] = int(state["ones"][part])
            return self._call(function, values, shape)

        def one(function: Any, s: int) -> Ints:
            answer = call(function, slice(s, s + 1) if self.is_batched else s)
            if isinstance(answer, str):
                raise self.failure(batch, rows[s], answer)
            return answer.reshape(shape)

        with printing_aside():
            whole = call(self.function.loaded, slice(None)) if self.is_batched else ""
            answers = np.empty((len(rows), *shape), np.int64) if isinstance(whole, str) else whole
            if isinstance(whole, str):
                for s in range(len(rows)):  # for a batched function, to find whom to blame
                    answers[s] = one(self.function.loaded, s)
                if whole:
                    problem = f"{whole} (in a batch; each instance alone is fine)"
                    raise self.failure(batch, rows[0], problem)
            self._recheck(batch, rows, answers, one)
        return answers

    def _recheck(
        self, batch: Batch, rows: Ints, answers: Ints, one: Callable[[Any, int], Ints]
    ) -> None:
        """Asks a few questions again. A cost is exact only if the answers are always the same."""
        self._rechecks += _RECHECKED_SHARE * (4 if self.is_batched else len(rows))
        due, deadline = min(int(self._rechecks), _FIRST_RECHECKS), None
        self._rechecks %= 1
        for turn in range(due):
            s = (turn * 7919 + len(rows) // 2) % len(rows)
            again = one(self.function.loaded if turn % 3 == 2 else self.function.second_copy, s)
            if (again != answers[s]).any():
                raise self.failure(
                    batch,
                    rows[s],
                    f"gave two answers to one question, {quote(answers[s].tolist())} and "
                    f"{quote(again.tolist())}. An answer must depend only on its own instance; "
                    "seed any randomness from the arguments",
                )
            deadline = deadline or time.perf_counter() + _RECHECKING_SECONDS
            if time.perf_counter() > deadline:
                break
