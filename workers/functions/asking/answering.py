"""Gets answers from a user's function by calling it from Python: one by one, or in batches.

The function always gets copies of the arrays, so it may change them.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import repeat
from time import perf_counter
from typing import Any, Protocol

import numpy as np

from ssclass.workers.functions.arguments import Binding, extras_of
from ssclass.workers.functions.asking import current_call, watching
from ssclass.workers.functions.asking.current_call import PLACE
from ssclass.workers.functions.asking.questions import Answers, Questions
from ssclass.workers.functions.function import UserFunction
from ssclass.workers.states import States

_SECONDS_BETWEEN_REPORTS = 0.05


class NoAnswerError(Exception):
    """The function raised, or returned something that is no answer, at this question."""

    def __init__(self, place: int, problem: str) -> None:
        super().__init__(problem)
        self.place = place


class Answerer(Protocol):
    """One way to ask one loaded copy of a function."""

    def __call__(self, questions: Questions) -> Answers:
        """Returns an answer of the right kind for each question, or raises `NoAnswerError`."""


@dataclass
class OneByOne:
    """Calls a function for each question."""

    function: UserFunction
    copy: Callable[..., Any]
    binding: Binding
    takes_arrays: bool = False  # for `untested`, which is otherwise a list

    def __call__(self, questions: Questions) -> Answers:
        """Returns the answers."""
        with current_call.series(self.function, questions.first) as mark:
            return self._answers(questions, mark)

    def _answers(self, questions: Questions, mark: memoryview) -> Answers:
        answers: list[Any] = []
        shape = questions.shape
        index_types = () if shape else (int, np.int64)
        reported = perf_counter()
        calls = self._calls(questions)
        for place in range(len(questions)):
            mark[PLACE] = place
            try:
                answer = next(calls)
                is_plain_index = type(answer) in index_types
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
        rows = np.nonzero(states.masks(n))[1].reshape(states.size, -1)
        return map(np.array, rows) if self.takes_arrays else rows.tolist()

    def _calls(self, questions: Questions) -> Iterator[Any]:
        """Returns the calls, which are made one by one. Each gets its own row of some copies."""
        batch = questions.batch
        rows = questions.rows
        call = self.binding.adapter(self.copy, extras=extras_of(batch.problem))
        weights: Iterable[Any] = (
            batch.points[rows] if "weights" in self.binding.names else repeat(None)
        )
        untested: Iterable[Any] = repeat(None)
        scores: Iterable[Any] = repeat(None)
        if questions.states is not None:
            untested = self._untested(questions.states, batch.n)
            scores = questions.states.scores.tolist()
        setups = batch.setups[rows].tolist()
        return map(
            call,
            batch.costs[rows],
            batch.p[rows],
            batch.cuts[rows],
            weights,
            setups,
            untested,
            scores,
            *questions.levels(self.binding),
        )


@dataclass
class InBatches:
    """Calls a function under `@batched` once for all questions."""

    function: UserFunction
    copy: Callable[..., Any]
    binding: Binding

    def __call__(self, questions: Questions) -> Answers:
        """Returns the answers."""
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
                    *questions.levels(self.binding),
                )
            read = questions.read_all(answer)
        except (Exception, SystemExit) as error:
            raise NoAnswerError(0, f"raised {self.function.explain(error)}") from None
        watching.report(perf_counter() - began)
        if read is None:
            raise NoAnswerError(0, questions.misshapen(answer, shape))
        return read
