"""Gets answers from a user's function under `numba.njit`, and compares some with Python's."""

import random
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from time import perf_counter
from typing import Any

import numpy as np

from ssclass.workers import kernels, status
from ssclass.workers.cache import log
from ssclass.workers.functions.arguments import Binding, extras_of
from ssclass.workers.functions.asking import current_call, watching
from ssclass.workers.functions.asking.answering import Answerer, InBatches, NoAnswerError, OneByOne
from ssclass.workers.functions.asking.current_call import PLACE
from ssclass.workers.functions.asking.questions import Answers, Questions
from ssclass.workers.functions.compiled_parts import python_self
from ssclass.workers.functions.function import UserFunction
from ssclass.workers.functions.identity.fingerprint import Fingerprint
from ssclass.workers.functions.identity.origins import is_compiled, is_own
from ssclass.workers.functions.marks import is_batched

_UNANSWERED = np.iinfo(np.int64).min
_FIRST_COMPARING_SECONDS = 0.1
_COMPARING_SHARE = 0.02  # of the time in compiled code, after those first seconds
_COMPARED_AT_A_TIME = 32
_SECONDS_FOR_A_CALL_IN_PYTHON = 0.5


def is_under_numba(function: Any) -> bool:
    """Says whether a function is under `numba.njit`. It may have been given some arguments."""
    return is_compiled(function.func if isinstance(function, partial) else function)


def can_be_compiled_in(function: Any) -> bool:
    """Says whether a compiled loop can call a function, for one question at a time."""
    has_leading_arguments = isinstance(function, partial) and bool(function.args)
    return is_under_numba(function) and not is_batched(function) and not has_leading_arguments


@dataclass
class _Experience:
    """What the tasks of one command have learnt about a function, in this process."""

    failed_ways: int = 0  # of calling it from Python, which Numba could not compile
    comparing_seconds: float = _FIRST_COMPARING_SECONDS  # that are left
    notices: set[str] = field(default_factory=set)


@lru_cache(maxsize=256)
def _experience(digest: str, read_at: int) -> _Experience:
    return _Experience()


@lru_cache(maxsize=256)
def _loops(digest: str) -> dict[str, Callable[..., None] | str]:
    """Holds a function's compiled loops, or why there is none, by how they call it."""
    return {}


class UnderNumba:
    """Takes the first way that Numba can compile: a loop, calls from Python, or plain Python."""

    def __init__(self, function: UserFunction, copy: Any, binding: Binding) -> None:
        self._function = function
        self._copy = copy
        self._binding = binding
        self._digest = Fingerprint(copy).digest
        self._known = _experience(self._digest, function.read_at)

    def _ways(self, copy: Any) -> list[Answerer]:
        if is_batched(self._copy):
            return [InBatches(self._function, copy, self._binding)]
        with_arrays = OneByOne(self._function, copy, self._binding, takes_arrays=True)
        if not self._binding.is_rule:
            return [with_arrays]
        return [with_arrays, OneByOne(self._function, copy, self._binding)]

    @cached_property
    def _python_ways(self) -> list[Answerer]:
        return self._ways(python_self(self._copy))

    def __call__(self, questions: Questions) -> Answers:
        """Returns the answers."""
        loop = self._loop(extras_of(questions.batch.problem))
        ways = self._ways(self._copy)
        while (way := self._known.failed_ways) < len(ways):
            began = perf_counter()
            try:
                answers = self._in_loop(loop, questions) if callable(loop) else ways[way](questions)
            except NoAnswerError as error:
                reason = kernels.compiled.why_not_compiled(error)
                if reason is None:
                    raise self._with_its_line(error, questions) from None
                self._known.failed_ways = way + 1
                loop = reason
                continue
            if isinstance(loop, str):
                self._tell(f"is called from Python, which is slower than from a kernel: {loop}")
            self._known.comparing_seconds += _COMPARING_SHARE * (perf_counter() - began)
            self._compare_with_python(questions, answers)
            return answers
        self._tell("cannot be compiled by Numba, so it is called from Python", because=loop)
        return self._python_ways[0](questions)

    def _tell(self, notice: str, because: object = None) -> None:
        if notice not in self._known.notices:
            self._known.notices.add(notice)
            reason = f": {because}" if isinstance(because, str) else ""
            log.warning(f"{self._function.name} {notice}{reason}")

    def _loop(self, extras: tuple[str, ...]) -> Callable[..., None] | str | None:
        """Returns a compiled loop, or why Numba makes none. None means that none is wanted."""
        if not can_be_compiled_in(self._copy) or self._binding.takes_levels:
            return None
        by_default = sorted(set(self._binding.defaults) - set(extras))
        key = f"{self._binding} {by_default}"
        loops = _loops(self._digest)
        if key not in loops:
            try:
                with status.not_counted():
                    loops[key] = self._compile(extras)
            except kernels.compiled.NotCompiledError as error:
                loops[key] = str(error)
        return loops[key]

    def _compile(self, extras: tuple[str, ...]) -> Callable[..., None]:
        if isinstance(self._copy, partial):
            call = self._binding.adapter(self._copy.func, self._copy.keywords, extras=extras)
        else:
            call = self._binding.adapter(self._copy, extras=extras)
        if self._binding.is_quantity:
            return kernels.compiled.quantity_loop(call)
        if self._binding.is_rule:
            return kernels.compiled.rule_loop(call)
        return kernels.compiled.order_loop(call)

    def _in_loop(self, loop: Callable[..., None], questions: Questions) -> Answers:
        batch = questions.batch
        weights = batch.points if "weights" in self._binding.names else batch.points[:, :0]
        arrays = [batch.costs, batch.p, batch.cuts, weights, batch.setups, questions.rows]
        if questions.states is not None:
            arrays += [questions.states.untested, questions.states.scores]
        answers: Answers = np.full((len(questions), *questions.shape), _UNANSWERED, questions.dtype)
        began = perf_counter()
        problem = f"returned an order whose length is not {batch.n}"
        arrays = [np.require(array, requirements=["C", "W"]) for array in arrays]
        try:
            with current_call.series(self._function, questions.first) as mark:
                loop(*arrays, answers, np.asarray(mark)[PLACE:].view(np.int64))
        except Exception as error:
            problem = f"raised {self._function.explain(error)}"
        watching.report(perf_counter() - began)
        if answers.flat[-1] == _UNANSWERED:
            place = int((answers.reshape(len(answers), -1)[:, 0] == _UNANSWERED).argmax())
            raise NoAnswerError(place, problem)
        return answers

    def _in_python(self, questions: Questions, place: int) -> Answers | None:
        """Returns Python's answer to one question, or None if that takes too long."""
        ask = self._python_ways[self._known.failed_ways]
        with suppress(_TooSlowError), _briefly(), _leaving_no_trace():
            (answer,) = ask(questions.take(slice(place, place + 1)))
            return np.asarray(answer)
        return None

    def _with_its_line(self, error: NoAnswerError, questions: Questions) -> NoAnswerError:
        """Returns Python's error for the same question, since compiled code knows no lines."""
        try:
            self._in_python(questions, error.place)
        except NoAnswerError as in_python:
            return NoAnswerError(error.place, str(in_python))
        return error

    def _compare_with_python(self, questions: Questions, answers: Answers) -> None:
        for place in questions.sample(min(len(questions), _COMPARED_AT_A_TIME)):
            if self._known.comparing_seconds <= 0:
                return
            began = perf_counter()
            try:
                answer = self._in_python(questions, place)
            except NoAnswerError as error:  # otherwise it may just use what only Numba has
                if str(error).startswith("raised IndexError"):
                    self._tell("goes out of bounds in Python, where Numba checks nothing.")
            else:
                if answer is not None and questions.differ(answer, answers[place]):
                    self._tell(
                        "gives other answers under Numba than in Python, and Numba's are used. Its "
                        "sorted and list.sort are not stable, and its integers wrap around at 64 "
                        'bits. To keep ties in order, use np.argsort(keys, kind="mergesort").'
                    )
            self._known.comparing_seconds -= perf_counter() - began


class _TooSlowError(BaseException):
    """Is no `Exception`, so that nothing takes it for the function's failure."""


@contextmanager
def _briefly() -> Iterator[None]:
    """Stops Python code after a moment. What is quick in machine code may take hours there."""
    deadline = perf_counter() + _SECONDS_FOR_A_CALL_IN_PYTHON

    def on_line(*_: object) -> Any:
        if perf_counter() > deadline:
            raise _TooSlowError
        return on_line

    def on_call(frame: Any, *_: object) -> Any:
        return on_line if is_own(frame.f_globals.get("__name__")) else None

    debugger = sys.gettrace()
    sys.settrace(on_call)
    try:
        yield
    finally:
        sys.settrace(debugger)


@contextmanager
def _leaving_no_trace() -> Iterator[None]:
    """Keeps calls from the timeout, and from the shared generators, of which Numba has its own."""
    numpys = np.random.get_state()
    pythons = random.getstate()
    try:
        with current_call.unwatched(), np.errstate(all="ignore"):
            yield
    finally:
        np.random.set_state(numpys)
        random.setstate(pythons)
