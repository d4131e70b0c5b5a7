"""What a user's function is asked, and how its answers are read."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ssclass.schemas.errors import quote
from ssclass.workers.batch import Batch, Ints
from ssclass.workers.functions.arguments import Binding
from ssclass.workers.functions.asking import in_rounds
from ssclass.workers.states import States

Answers: TypeAlias = NDArray[Any]  # whole numbers, or a quantity's doubles


@dataclass(frozen=True)
class Questions:
    """What a function is asked: an order or a number for some rows, or a test in some states."""

    batch: Batch
    rows: Ints
    states: States | None = None
    wants_numbers: bool = False
    allows_rounds: bool = False
    first: int = 0  # its place among the questions that it was taken from

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one answer."""
        return (self.batch.n,) if self.states is None and not self.wants_numbers else ()

    @property
    def dtype(self) -> type:
        """The type of the answers."""
        return np.float64 if self.wants_numbers else np.int64

    def levels(self, binding: Binding) -> list[NDArray[Any]]:
        """Returns the chances and the points, (questions, n, levels) each, if they are wanted."""
        arrays = self.batch.all_outcomes if binding.takes_levels else ()
        return [np.moveaxis(array[:, self.rows], 0, 2).copy() for array in arrays]

    def take(self, places: slice) -> "Questions":
        """Returns some of the questions."""
        states = None if self.states is None else self.states.take(places)
        return replace(self, rows=self.rows[places], states=states, first=self.first + places.start)

    def sample(self, count: int) -> list[int]:
        """Returns the places of some questions, spread over all of them."""
        return [(turn * 7919 + len(self) // 2) % len(self) for turn in range(count)]

    def differ(self, one: Answers, other: Answers) -> bool:
        """Says whether two answers differ. A number may be rounded otherwise in a batch."""
        if self.wants_numbers:
            return not np.isclose(one, other, rtol=1e-9, atol=0, equal_nan=True)
        both = in_rounds.stacked([np.array(one, ndmin=2), np.array(other, ndmin=2)])
        return bool((both[0] != both[1]).any())

    def read(self, answer: Any, shape: tuple[int, ...]) -> Answers | None:
        """Returns what a function gave as an array of this shape, if it is of the right kind."""
        return _as_numbers(answer, shape) if self.wants_numbers else _as_indices(answer, shape)

    def read_one(self, answer: Any) -> Answers | None:
        """Returns one answer as an array, if it is of the right kind."""
        if not self.allows_rounds:
            return self.read(answer, self.shape)
        if self.states is None:
            return in_rounds.read_schedule(answer, self.batch.n)
        return in_rounds.read_round(answer, self.batch.n)

    def read_all(self, answer: Any) -> Answers | None:
        """Returns what a batched function gave as a row for each question, if it is that."""
        if self.allows_rounds and not in_rounds.is_collection(answer):
            return None
        if not self.allows_rounds or isinstance(answer, np.ndarray):
            plain = self.read(answer, (len(self), *self.shape))
            if plain is not None or not self.allows_rounds:
                return plain
        rows = [self.read_one(row) for row in answer]
        if len(rows) != len(self) or any(row is None for row in rows):
            return None
        return self.joined(rows)

    def joined(self, answers: Sequence[Any]) -> Answers:
        """Returns single answers as one array."""
        if self.allows_rounds and len(set(map(np.shape, answers))) > 1:
            return in_rounds.stacked([np.array(answer, ndmin=2) for answer in answers])
        return np.array(answers, self.dtype)

    def _reads_as_rounds(self, answer: Any) -> bool:
        if not isinstance(answer, list | tuple | set | np.ndarray):
            return False
        return replace(self, allows_rounds=True).read_one(answer) is not None

    def misshapen(self, answer: Any, shape: tuple[int, ...]) -> str:
        """Says what a function should have given."""
        if self.wants_numbers:
            wanted = f"numbers of shape {shape}" if shape else "one number"
        else:
            wanted = f"whole numbers of shape {shape}" if shape else "the index of one test"
        if self.shape and _as_numbers(answer, shape[:-1]) is not None:
            wanted += ". If the number itself is meant, mark the function @quantity"
        elif self.allows_rounds and self.states is None:
            wanted += ", or a list of rounds that has each test once"
        elif self.allows_rounds:
            wanted += ", or a list of one or more tests to take in a round"
        elif not self.wants_numbers and self._reads_as_rounds(answer):
            wanted += ". To return rounds where the set-up cost is 0, add an argument setup"
        return f"returned {quote(answer)}, but must return {wanted}"


def _as_indices(answer: Any, shape: tuple[int, ...]) -> Ints | None:
    """Returns an answer as whole numbers of this shape, if it is that."""
    is_only_iterable = isinstance(answer, Iterable) and not hasattr(answer, "__getitem__")
    if is_only_iterable and not isinstance(answer, set | frozenset):  # a set has no order
        answer = list(answer)
    try:
        array = np.asarray(answer)
    except ValueError:  # a ragged list
        return None
    if array.shape != shape or array.dtype.kind not in "iu":
        return None
    return array.astype(np.int64)


def _as_numbers(answer: Any, shape: tuple[int, ...]) -> Answers | None:
    """Returns an answer as doubles of this shape, if it is that."""
    try:
        array = np.asarray(answer)
    except ValueError:  # a ragged list
        return None
    are_fractions = array.dtype == object and all(isinstance(x, Real) for x in array.flat)
    if array.shape != shape or not (are_fractions or array.dtype.kind in "iuf"):
        return None
    return array.astype(np.float64)
