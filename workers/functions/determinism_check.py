"""A few questions to users' functions, whose answers can be compared between processes.

Without a set-up cost nothing here needs the kernels, so a new process is ready quickly.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ssclass.workers.batch import Batch, Floats, Ints
from ssclass.workers.generate.population import OwnDraws
from ssclass.workers.states import States
from ssclass.workers.strategies.procedures import Adaptive, Order
from ssclass.workers.strategies.strategy import Strategy

Request: TypeAlias = Callable[[], Any]  # can be pickled, and returns an array
Replies: TypeAlias = dict[str, list[Any]]  # by function: to its first questions

_SECONDS = 0.25  # for one function, after its first answer
_MOST_STEPS = 12  # of a rule, on one instance


def moves(strategy: Strategy, one: Batch) -> Ints | Floats:
    """Returns an order, a quantity's number, or a rule's first tests on the likeliest outcomes."""
    procedure = strategy.on(one.problem)
    if isinstance(procedure, Order):
        order, starts = procedure.schedule(replace(one))  # a copy has no schedules yet
        return order if starts is None else np.hstack([order, starts])
    if not (isinstance(procedure, Adaptive) and procedure.rule):
        return procedure.cost(one)
    rule = procedure.rule(one)
    is_untested = np.ones((1, one.n), np.bool_)
    score = 0
    tests: list[int] = []
    while len(tests) < _MOST_STEPS:
        state = States.of(np.zeros(1, np.int64), is_untested, np.array([score]), one.points)
        if not ((one.cuts > score) & (one.cuts <= score + state.left[0])).any():
            break
        (answer,) = rule(state)
        for test in np.flatnonzero(answer).tolist() if answer.ndim else [int(answer)]:
            tests.append(test)
            is_untested[0, test] = False
            if one.p[0, test] > 0.5:
                score += int(one.points[0, test])
    return np.array(tests)


def drawn(draws: OwnDraws, index: int) -> Floats:
    """Returns all the numbers that a family draws for one instance."""
    return np.hstack(list(draws(np.array([index])).values()))


def ask(questions: Mapping[str, Sequence[Request]]) -> Replies:
    """Asks each function until its time is up, or it fails. Failures are for the run to report."""
    answers: Replies = {}
    for name, its_questions in questions.items():
        answers[name] = []
        deadline = None
        for question in its_questions:
            try:
                answers[name].append(question())
            except Exception:
                break
            if deadline is None:
                deadline = time.monotonic() + _SECONDS
            elif time.monotonic() > deadline:
                break
    return answers


def differing(first: Replies, second: Replies) -> set[str]:
    """Returns the functions that answered a question in two ways, by more than rounding."""
    return {
        name
        for name in first
        for one, other in zip(first[name], second.get(name, ()), strict=False)
        if one.shape != other.shape or not np.allclose(one, other, rtol=1e-9, atol=0)
    }
