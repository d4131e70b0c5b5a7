"""The sizes of an instance, without its numbers."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

from ssclass.schemas.problems import Problem


@dataclass(frozen=True)
class Shape:
    """What the effort of solving an instance depends on."""

    counts: tuple[int, ...]  # the sizes of the runs of equal tests
    classes: int
    weight: int = 0  # of all tests, in normal form; 0 without weights
    in_rounds: bool = False  # whether there is a set-up cost

    @property
    def problem(self) -> Problem:
        """The kind of problem."""
        return Problem.of(has_weights=self.weight > 0, in_rounds=self.in_rounds)

    @property
    def highest_score(self) -> int:
        """The score if every test comes out 1."""
        return self.weight or self.n

    @property
    def has_formula(self) -> bool:
        """Whether `opt` needs no search."""
        return self.classes <= (2 if self.problem is Problem.PLAIN else 1)

    @cached_property
    def n(self) -> int:
        """The number of tests."""
        return sum(self.counts)

    @cached_property
    def states(self) -> int:
        """How many different sets of tests there are; at least 2^64 stands for any more."""
        return prod(count + 1 for count in self.counts[:64])
