"""The sizes of an instance, without its numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from math import prod

from ssclass.schemas.limits import MAX_SETS
from ssclass.schemas.problems import Problem

MOST_GROUPS = 64  # with more, no exact method gains from them
_FEW_STATES = 2**20


@dataclass(frozen=True)
class Shape:
    """What the effort of solving an instance depends on."""

    counts: tuple[int, ...]  # the sizes of the runs of equal tests
    classes: int
    weight: int = 0  # of all tests, in normal form; 0 without weights
    in_rounds: bool = False  # whether there is a set-up cost
    outcomes: int = 2  # the most that a test has. With more than 2, there is a weight

    @property
    def problem(self) -> Problem:
        """The kind of problem."""
        return Problem.of(
            has_weights=self.weight > 0, in_rounds=self.in_rounds, has_levels=self.outcomes > 2
        )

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


def useful_groups(counts: tuple[int, ...], highest_score: int, in_rounds: bool) -> tuple[int, ...]:
    """Returns these groups of equal tests if they spare much work, and else single tests.

    Instances are computed side by side only if their groups are the same.
    """
    n = sum(counts)
    is_large = (3 if in_rounds else 2) ** min(n, 64) * highest_score > _FEW_STATES
    if not is_large or len(counts) > MOST_GROUPS:
        return (1,) * n
    sets = prod(size + 1 for size in counts)
    return counts if 4 * sets <= 2**n or sets <= MAX_SETS < 2**n else (1,) * n


def covering(shapes: Sequence[Shape]) -> Shape:
    """Returns a shape that takes at least as much work as any of these."""
    n = max(shape.n for shape in shapes)
    counts = (1,) * n
    if all(shape.n == n and len(shape.counts) < n for shape in shapes):
        ends = sorted({end for shape in shapes for end in accumulate(shape.counts)})
        counts = tuple(end - start for start, end in pairwise([0, *ends]))
    has_weights = any(shape.weight for shape in shapes)
    weight = max(shape.highest_score for shape in shapes) if has_weights else 0
    classes = max(shape.classes for shape in shapes)
    outcomes = max(shape.outcomes for shape in shapes)
    return Shape(counts, classes, weight, shapes[0].in_rounds, outcomes)
