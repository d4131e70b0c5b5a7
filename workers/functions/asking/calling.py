"""Asks a user's function, and checks that it answers as a strategy must."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from time import perf_counter
from typing import Any

import numpy as np

from ssclass.schemas.errors import quote
from ssclass.workers.batch import Batch, Flags, Floats, Ints, Schedule
from ssclass.workers.effort.functions import Style
from ssclass.workers.functions import marks
from ssclass.workers.functions.arguments import Binding
from ssclass.workers.functions.asking import in_rounds, time_limit
from ssclass.workers.functions.asking.answering import Answerer, InBatches, NoAnswerError, OneByOne
from ssclass.workers.functions.asking.questions import Answers, Questions
from ssclass.workers.functions.asking.time_limit import OverdueCallError
from ssclass.workers.functions.asking.under_numba import (
    UnderNumba,
    can_be_compiled_in,
    is_under_numba,
)
from ssclass.workers.functions.function import FunctionError, TimedOutError, UserFunction
from ssclass.workers.states import States

_NUMBERS_AT_A_TIME = 2**20  # questions times tests

_FIRST_RECHECKS = 24  # which is also the most at one time
_RECHECKED_SHARE = 1 / 64
_QUESTIONS_IN_A_CALL = 8  # what a call counts as, if it takes many
_RECHECKING_SECONDS = 0.02


@dataclass
class Caller:
    """Puts questions to one function."""

    function: UserFunction
    binding: Binding
    _rechecks_due: float = _FIRST_RECHECKS

    @cached_property
    def style(self) -> Style:
        """How the function is called."""
        if marks.is_batched(self.function.loaded):
            return Style.BATCHED
        if can_be_compiled_in(self.function.loaded):
            return Style.COMPILED
        return Style.PYTHON

    @cached_property
    def parcel(self) -> bytes:
        """A copy that can be sent to another process."""
        return pickle.dumps(Caller(self.function.pinned(), self.binding))

    @cached_property
    def _first_copy(self) -> Answerer:
        return self._answerer(self.function.loaded)

    @cached_property
    def _second_copy(self) -> Answerer:
        if self.function.second_copy is self.function.loaded:
            return self._first_copy
        return self._answerer(self.function.second_copy)

    def _answerer(self, copy: Callable[..., Any]) -> Answerer:
        """Returns the fastest way to ask a loaded copy of the function."""
        if is_under_numba(copy):
            return UnderNumba(self.function, copy, self.binding)
        if marks.is_batched(copy):
            return InBatches(self.function, copy, self.binding)
        return OneByOne(self.function, copy, self.binding)

    def _allows_rounds(self, batch: Batch) -> bool:
        """Says whether a list is a round. Without a set-up cost it is more likely a slip."""
        return batch.setup is not None or "setup" in self.binding.names

    def schedules(self, batch: Batch) -> Schedule:
        """Returns the function's order for each instance, with any rounds that it gives."""
        questions = Questions(
            batch, np.arange(len(batch)), allows_rounds=self._allows_rounds(batch)
        )
        answers = self._ask(questions)
        orders = np.ascontiguousarray(answers[:, : batch.n])
        is_wrong = (np.sort(orders) != np.arange(batch.n)).any(axis=1)
        if is_wrong.any():
            place = int(is_wrong.argmax())
            answer = quote(orders[place].tolist())
            problem = f"returned {answer}, which is not a permutation of 0 to {batch.n - 1}"
            raise self._failure(questions, place, problem)
        has_rounds = answers.shape[1] > batch.n
        return Schedule(orders, answers[:, batch.n :] == 1 if has_rounds else None)

    def next_tests(self, batch: Batch, states: States) -> Answers:
        """Returns the function's test in each state, or masks if it has named several at once."""
        questions = Questions(batch, states.rows, states, allows_rounds=self._allows_rounds(batch))
        answers = self._ask(questions)
        tests = answers.reshape(states.size, -1)
        if tests.shape[1] == 1:
            self._check_tests(questions, tests, states.allow(tests[:, 0], batch.n))
            return tests[:, 0]
        masks = (tests[:, :, None] == np.arange(batch.n)).any(axis=1)
        named = (tests != in_rounds.GAP).sum(axis=1)
        self._check_tests(questions, tests, (masks & states.masks(batch.n)).sum(axis=1) == named)
        return np.asarray(masks)

    def _check_tests(self, questions: Questions, tests: Ints, is_allowed: Flags) -> None:
        if is_allowed.all():
            return
        place = int(is_allowed.argmin())
        assert questions.states is not None
        state = questions.states.take(slice(place, place + 1))
        untested = quote(np.flatnonzero(state.masks(questions.batch.n)).tolist())
        named = [test for test in tests[place].tolist() if test != in_rounds.GAP]
        problem = f"returned {named[0]}, but the untested tests are {untested}"
        if len(named) > 1:
            problem = f"returned {quote(named)}, but must name different tests among {untested}"
        raise self._failure(questions, place, problem)

    def values(self, batch: Batch) -> Floats:
        """Returns the quantity's number for each instance."""
        questions = Questions(batch, np.arange(len(batch)), wants_numbers=True)
        values = self._ask(questions)
        is_good = np.isfinite(values) & (values >= 0)
        if not is_good.all():
            place = int(is_good.argmin())
            problem = f"returned {values[place]}, but a quantity must be finite, and at least 0"
            raise self._failure(questions, place, problem)
        return values + 0.0  # which turns -0.0 into 0.0

    def _failure(
        self,
        questions: Questions,
        place: int,
        problem: str,
        kind: type[FunctionError] = FunctionError,
    ) -> FunctionError:
        row = int(questions.rows[place])
        index = int(questions.batch.indices[row])
        return kind(f"{self.function.name} {problem}", index, row)

    def _ask(self, questions: Questions) -> Answers:
        if time_limit.needs_a_process(self):  # which needs only the numbers
            questions = replace(questions, batch=replace(questions.batch, sequences={}, exact={}))
        try:
            return time_limit.call(Caller._ask_here, self, questions)
        except OverdueCallError as error:
            if self.style is Style.BATCHED and len(questions) > 1:
                raise self._overdue_in_a_batch(questions, error) from None
            raise self._failure(questions, error.place, str(error), TimedOutError) from None

    def _overdue_in_a_batch(self, questions: Questions, error: OverdueCallError) -> FunctionError:
        """Asks each question alone, to find the one to blame."""
        try:
            time_limit.call(Caller._ask_each_alone, self, questions)
        except OverdueCallError as alone:
            return self._failure(questions, alone.place, str(alone), TimedOutError)
        problem = f"{error} (on a batch of instances, though it works on each of them alone)"
        return self._failure(questions, error.place, problem, TimedOutError)

    def _ask_each_alone(self, questions: Questions) -> None:
        with self.function.surroundings():
            for place in range(len(questions)):
                self._answers(self._first_copy, questions.take(slice(place, place + 1)))

    def _ask_here(self, questions: Questions) -> Answers:
        step = max(_NUMBERS_AT_A_TIME // questions.batch.n, 1)
        with self.function.surroundings():
            parts = [
                self._answers(self._first_copy, questions.take(slice(start, start + step)))
                for start in range(0, len(questions), step)
            ]
            answers = in_rounds.stacked(parts)
            self._recheck(questions, answers)
        return answers

    def _answers(self, copy: Answerer, questions: Questions) -> Answers:
        try:
            return copy(questions)
        except NoAnswerError as error:
            raise self._failure(questions, error.place, str(error)) from None

    def _recheck(self, questions: Questions, answers: Answers) -> None:
        """Asks a few questions again. A cost is exact only if the answers are always the same."""
        asked = len(questions) if self.style is Style.PYTHON else _QUESTIONS_IN_A_CALL
        self._rechecks_due += _RECHECKED_SHARE * asked
        due = min(int(self._rechecks_due), _FIRST_RECHECKS)
        self._rechecks_due %= 1
        deadline = None
        for turn, place in enumerate(questions.sample(due)):
            copy = self._first_copy if turn % 3 == 2 else self._second_copy
            (again,) = self._answers(copy, questions.take(slice(place, place + 1)))
            if questions.differ(again, answers[place]):
                problem = (
                    f"gave two different answers for the same arguments, "
                    f"{_as_text(answers[place])} and {_as_text(again)}. An answer must depend only "
                    "on its own instance; seed any randomness from the arguments"
                )
                raise self._failure(questions, place, problem)
            if deadline is None:  # only now, since the first may have loaded the second copy
                deadline = perf_counter() + _RECHECKING_SECONDS
            elif perf_counter() > deadline:
                break


def _as_text(answer: Answers) -> str:
    return quote((answer[answer != in_rounds.GAP] if answer.ndim else answer).tolist())
