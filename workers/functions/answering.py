"""The three ways to get answers from a user's function: one by one, in batches, or compiled.

The function always gets copies of the arrays, so it may change them.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import repeat
from time import perf_counter
from typing import Any, Protocol

import numpy as np

from ssclass.workers import kernels
from ssclass.workers.cache import log
from ssclass.workers.functions import current_call, watching
from ssclass.workers.functions.arguments import Binding, extras_of
from ssclass.workers.functions.current_call import PLACE
from ssclass.workers.functions.fingerprint import Fingerprint
from ssclass.workers.functions.function import UserFunction
from ssclass.workers.functions.marks import is_batched
from ssclass.workers.functions.origins import is_compiled
from ssclass.workers.functions.questions import Answers, Questions
from ssclass.workers.states import States

_SECONDS_BETWEEN_REPORTS = 0.05
_UNANSWERED = np.iinfo(np.int64).min
_MOST_LOOPS = 256

# A compiled loop, or None where there can be none, by all that it depends on.
_loops: dict[tuple[str, str], Callable[..., None] | None] = {}


class NoAnswerError(Exception):
    """The function raised, or returned something that is no answer, at this question."""

    def __init__(self, place: int, problem: str) -> None:
        super().__init__(problem)
        self.place = place


class Answerer(Protocol):
    """One way to ask one loaded copy of a function."""

    def __call__(self, questions: Questions) -> Answers:
        """Returns an answer of the right kind for each question, or raises `NoAnswerError`."""


def can_be_compiled_in(function: Any) -> bool:
    """Says whether a function is under `numba.njit`, and takes one question at a time."""
    if is_batched(function):
        return False
    if isinstance(function, partial):
        return not function.args and is_compiled(function.func)
    return is_compiled(function)


def answerer(function: UserFunction, copy: Callable[..., Any], binding: Binding) -> Answerer:
    """Returns the fastest way to ask a loaded copy of the function."""
    if is_batched(copy):
        return _InBatches(function, copy, binding)
    if can_be_compiled_in(copy):
        return _Compiled(function, copy, binding)
    return _OneByOne(function, copy, binding)


@dataclass
class _OneByOne:
    function: UserFunction
    copy: Callable[..., Any]
    binding: Binding

    def __call__(self, questions: Questions) -> Answers:
        with current_call.series(self.function, questions.first) as mark:
            return self._answers(questions, mark)

    def _answers(self, questions: Questions, mark: memoryview) -> Answers:
        answers: list[Any] = []
        shape = questions.shape
        reported = perf_counter()
        calls = self._calls(questions)
        for place in range(len(questions)):
            mark[PLACE] = place
            try:
                answer = next(calls)
                is_plain_index = not shape and type(answer) in (int, np.int64)
                read = answer if is_plain_index else questions.read_one(answer)
            except (Exception, SystemExit) as error:
                raise NoAnswerError(place, f"raised {self.function.explain(error)}") from None
            if read is None or (is_plain_index and not -(2**63) <= answer < 2**63):
                raise NoAnswerError(place, questions.misshapen(answer, shape))
            answers.append(read)
            now = perf_counter()
            if now - reported > _SECONDS_BETWEEN_REPORTS:
                watching.report(now - reported, slow_function=self.function.name)
                reported = now
        watching.report(perf_counter() - reported, slow_function=self.function.name)
        return questions.joined(answers)

    def _untested(self, states: States, n: int) -> Iterable[Any]:
        return np.nonzero(states.masks(n))[1].reshape(states.size, -1).tolist()

    def _calls(self, questions: Questions) -> Iterator[Any]:
        batch = questions.batch
        call = self.binding.adapter(self.copy, extras=extras_of(batch.problem))
        wants_weights = "weights" in self.binding.names
        untested: Iterable[Any] = repeat(None)
        scores: Iterable[Any] = repeat(None)
        if questions.states is not None:
            untested = self._untested(questions.states, batch.n)
            scores = questions.states.scores.tolist()
        last_row = None
        for row, tests, score in zip(questions.rows.tolist(), untested, scores, strict=False):
            if row != last_row:
                last_row = row
                costs = batch.costs[row]
                probs = batch.p[row]
                cuts = batch.cuts[row]
                setup = float(batch.setups[row])
            weights = batch.points[row].copy() if wants_weights else None
            yield call(costs.copy(), probs.copy(), cuts.copy(), weights, setup, tests, score)


class _OneByOneWithArrays(_OneByOne):
    """Asks the Python self of a compiled function, which expects `untested` as an array."""

    def _untested(self, states: States, n: int) -> Iterable[Any]:
        return [np.array(tests) for tests in super()._untested(states, n)]


@dataclass
class _InBatches:
    function: UserFunction
    copy: Callable[..., Any]
    binding: Binding

    def __call__(self, questions: Questions) -> Answers:
        try:
            return self._together(questions)
        except NoAnswerError as error:
            if len(questions) == 1:
                raise
            problem = f"{error} (on a batch of instances, though it works on each of them alone)"
        for place in range(len(questions)):  # to find the one to blame
            try:
                self._together(questions.take(slice(place, place + 1)))
            except NoAnswerError as error:
                raise NoAnswerError(place, str(error)) from None
        raise NoAnswerError(0, problem)

    def _together(self, questions: Questions) -> Answers:
        batch = questions.batch
        rows = questions.rows
        states = questions.states
        call = self.binding.adapter(self.copy, extras=extras_of(batch.problem))
        weights = batch.points[rows] if "weights" in self.binding.names else None
        untested = None if states is None else states.masks(batch.n)
        scores = None if states is None else states.scores.copy()
        shape = (len(questions), *questions.shape)
        began = perf_counter()
        try:
            with current_call.series(self.function, questions.first):
                answer = call(
                    batch.costs[rows],
                    batch.p[rows],
                    batch.cuts[rows],
                    weights,
                    batch.setups[rows],
                    untested,
                    scores,
                )
            read = questions.read_all(answer)
        except (Exception, SystemExit) as error:
            raise NoAnswerError(0, f"raised {self.function.explain(error)}") from None
        watching.report(perf_counter() - began)
        if read is None:
            raise NoAnswerError(0, questions.misshapen(answer, shape))
        return read


class _Compiled:
    def __init__(self, function: UserFunction, copy: Any, binding: Binding) -> None:
        self._function = function
        self._binding = binding
        self._from_python = _OneByOne(function, copy, binding)
        self._digest = Fingerprint(copy).digest
        self._dispatcher: Any = copy.func if isinstance(copy, partial) else copy
        self._keywords = copy.keywords if isinstance(copy, partial) else {}

    def __call__(self, questions: Questions) -> Answers:
        batch = questions.batch
        loop = self._loop(extras_of(batch.problem))
        if loop is None:
            return self._from_python(questions)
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
            raise NoAnswerError(place, self._in_python(questions, place) or problem)
        return answers

    def _loop(self, extras: tuple[str, ...]) -> Callable[..., None] | None:
        by_default = sorted(set(self._binding.defaults) - set(extras))
        key = (self._digest, f"{self._binding} {by_default}")
        if key not in _loops:
            if len(_loops) >= _MOST_LOOPS:
                _loops.clear()
            _loops[key] = self._compile(extras)
        return _loops[key]

    def _compile(self, extras: tuple[str, ...]) -> Callable[..., None] | None:
        compiled = kernels.compiled
        fresh = compiled.afresh(self._dispatcher)
        call = self._binding.adapter(fresh, self._keywords, extras=extras)
        try:
            if self._binding.is_quantity:
                return compiled.quantity_loop(call)
            return (compiled.rule_loop if self._binding.is_rule else compiled.order_loop)(call)
        except compiled.NotCompiledError as error:
            log.warning(
                f"Numba cannot compile the call of {self._function.name}, so it is called from "
                f"Python, which is slower: {error}"
            )
            return None

    def _in_python(self, questions: Questions, place: int) -> str | None:
        """Asks the function's Python self, whose errors come with their line."""
        python_self = partial(self._dispatcher.py_func, **self._keywords)
        ask = _OneByOneWithArrays(self._function, python_self, self._binding)
        try:
            ask(questions.take(slice(place, place + 1)))
        except NoAnswerError as error:
            return str(error)
        return None
