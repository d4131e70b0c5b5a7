"""The states in which an adaptive rule is asked for its next test."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ssclass.workers.batch import Flags, Floats, Ints, Words

MOST_STATES_IN_A_GRAPH = 2**21


def as_words(sets: Flags) -> Words:
    """Packs (s, n) sets of tests: test t is bit t % 64 of word t // 64."""
    count, n = sets.shape
    bits = np.zeros((count, 8 * -(-n // 64)), np.uint8)
    bits[:, : -(-n // 8)] = np.packbits(sets, axis=1, bitorder="little")
    return bits.view(np.uint64)


class States(NamedTuple):
    """Some states of a batch's instances. In all of them, equally many tests have been taken."""

    rows: Ints  # (s,): each state's instance, in rising order
    untested: Words  # (s, words)
    scores: Ints  # (s,)
    left: Ints  # (s,): the weight of the untested tests

    @classmethod
    def of(cls, rows: Ints, is_untested: Flags, scores: Ints, points: Ints) -> "States":
        """Makes states from an (s, n) mask of the untested tests, and the batch's weights."""
        return cls(rows, as_words(is_untested), scores, (is_untested * points[rows]).sum(axis=1))

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.rows)

    def take(self, places: slice | Ints | Flags) -> "States":
        """Returns some of the states."""
        return States(
            self.rows[places], self.untested[places], self.scores[places], self.left[places]
        )

    def masks(self, n: int) -> Flags:
        """Returns an (s, n) array that says which tests are untested."""
        bits = np.unpackbits(self.untested.view(np.uint8), axis=1, count=n, bitorder="little")
        return bits.view(np.bool_)

    def allow(self, tests: Ints, n: int) -> Flags:
        """Says, for each state, whether the given test is one of its untested ones."""
        exists = (tests >= 0) & (tests < n)
        tests = np.where(exists, tests, 0)
        words = self.untested[np.arange(self.size), tests >> 6].view(np.int64)
        return np.asarray(exists & ((words >> (tests & 63)) & 1 == 1))


# From undecided states to their next tests, or else to (s, n) masks of their next rounds.
Rule: TypeAlias = Callable[[States], NDArray[Any]]


class Graph(NamedTuple):
    """Every move of a rule on a batch. Instance i starts at node i + 1, and all end at node 0."""

    tests: NDArray[np.int32]  # by node
    payments: Floats  # by node
    links: NDArray[np.int32]  # at 2 node + outcome: the next node


class Followed(NamedTuple):
    """What following a rule through all its states gave, for each instance."""

    costs: Floats  # NaN where the states passed the budget
    states: Ints  # how many were counted
    graph: Graph | None = None  # if it was wanted, and is not too large
