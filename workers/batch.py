"""Many instances of one shape in normal form, as the kernels take them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ssclass.schemas.bulk.decimals import Floats as Floats
from ssclass.schemas.bulk.decimals import Ints as Ints
from ssclass.schemas.instance import Instance, Shape
from ssclass.schemas.limits import MAX_STATES
from ssclass.schemas.problems import Problem

Flags: TypeAlias = NDArray[np.bool_]
Words: TypeAlias = NDArray[np.uint64]


def first_tests(counts: tuple[int, ...]) -> Ints:
    """Returns the index of the first test in each run of equal tests."""
    return np.cumsum((0, *counts[:-1]))


class Schedule(NamedTuple):
    """An order of the tests for each instance, and the rounds in which it is taken."""

    order: Ints  # (m, n)
    # (m, n): the places where a round starts. A row without any has not been cut into rounds.
    starts: Flags | None = None


class Outcomes(NamedTuple):
    """The outcomes of a batch's tests. One that has fewer repeats its last, with no chance."""

    chances: Floats  # (outcomes, m, n)
    points: Ints


@dataclass(frozen=True, kw_only=True)
class Batch:
    """m instances in normal form, with equally many tests, classes, and tests in each group.

    A test has outcomes, each with a chance and with whole points that rise from 0.
    """

    costs: Floats  # (m, n)
    chances: Floats  # (outcomes, m, n). Each is rounded by itself, so a small one keeps its digits
    levels: Ints | None  # (outcomes, m, n): the points. None if each test adds 0 or 1
    cuts: Ints  # (m, classes - 1)
    counts: tuple[int, ...]  # the sizes of the runs of equal tests
    setup: Floats | None  # (m,): the cost of a round, above 0; None if there is none
    key: int  # with `indices`, selects each instance's random streams
    indices: Ints  # (m,)
    is_kept: Flags | None = None  # (m, the user's n): which tests are here, unless it is all
    budget: int = MAX_STATES  # of states, for `opt` on each instance
    widest: int | None = None  # the most states at a time through which a rule is followed exactly
    sequences: dict[str, Ints] = field(default_factory=dict)  # P0, P1 and Pc, as far as known
    has_decimals: bool = False  # whether what ties on paper is to tie, despite any rounding
    # By row, those instances in rationals whose ties cannot be judged in doubles.
    exact: Mapping[int, Instance] = field(default_factory=dict)
    # By strategy, what its exact cost has found and its sampling needs too: a schedule or a graph.
    memos: dict[str, Any] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.costs)

    @property
    def n(self) -> int:
        """The number of tests."""
        return int(self.costs.shape[1])

    @property
    def q(self) -> Floats:
        """The chance of outcome 0. With levels, it is the mean share of the points that is lost."""
        return self._mean_shares[0] if self.outcomes else np.asarray(self.chances[0])

    @property
    def p(self) -> Floats:
        """The chance of outcome 1. With levels, it is the mean share of the points that is won."""
        return self._mean_shares[1] if self.outcomes else np.asarray(self.chances[1])

    @cached_property
    def _mean_shares(self) -> tuple[Floats, Floats]:
        won = self.outcome_points
        lost, gained = ((self.chances * each).cumsum(axis=0)[-1] for each in (won[-1] - won, won))
        return lost / self.points, gained / self.points

    @cached_property
    def all_outcomes(self) -> Outcomes:
        """The outcomes, however many there are."""
        chances = np.ascontiguousarray(self.chances)
        return Outcomes(chances, np.ascontiguousarray(self.outcome_points))

    @property
    def outcomes(self) -> Outcomes | None:
        """The outcomes if there are over two. Kernels are compiled apart for None, for speed."""
        return self.all_outcomes if len(self.chances) > 2 else None

    @property
    def weights(self) -> Ints | None:
        """The points of each test's highest outcome, or None if they are all 1."""
        return None if self.levels is None else self.levels[-1]

    @property
    def problem(self) -> Problem:
        """The kind of problem, by which a strategy's procedure is looked up."""
        return self.shape.problem

    @cached_property
    def shape(self) -> Shape:
        """The shape of the heaviest instance."""
        weight = 0 if self.weights is None else int(self.totals.max())
        classes = self.cuts.shape[1] + 1
        return Shape(self.counts, classes, weight, self.setup is not None, len(self.chances))

    @cached_property
    def points(self) -> Ints:
        """The weights, also where they are all 1."""
        return np.ones(self.costs.shape, np.int64) if self.weights is None else self.weights

    @cached_property
    def outcome_points(self) -> Ints:
        """The levels, also where each test adds 0 or 1."""
        return np.stack([0 * self.points, self.points]) if self.levels is None else self.levels

    @cached_property
    def totals(self) -> Ints:
        """The highest score of each instance."""
        return np.full(len(self), self.n) if self.weights is None else self.weights.sum(axis=1)

    @cached_property
    def setups(self) -> Floats:
        """The set-up costs, also where there are none."""
        return np.zeros(len(self)) if self.setup is None else self.setup

    @cached_property
    def prices(self) -> Floats:
        """What each test costs in a round of its own."""
        return self.costs if self.setup is None else self.costs + self.setup[:, None]

    @property
    def slack(self) -> float:
        """The share by which two numbers may differ, and still tie."""
        return 1e-12 if self.has_decimals else 0.0

    @property
    def arrays(self) -> tuple[Floats, Floats, Floats, Ints]:
        """The leading arguments of most kernels."""
        return self.costs, self.p, self.q, self.cuts

    def take(self, rows: Ints | Flags) -> "Batch":
        """Returns a batch of some of the instances."""
        places = np.arange(len(self))[rows]
        exact = {}
        if self.exact:
            exact = {at: self.exact[row] for at, row in enumerate(places) if row in self.exact}
        return replace(
            self,
            costs=self.costs[places],
            chances=self.chances.take(places, axis=1),
            levels=None if self.levels is None else self.levels.take(places, axis=1),
            cuts=self.cuts[places],
            setup=None if self.setup is None else self.setup[places],
            indices=self.indices[places],
            is_kept=None if self.is_kept is None else self.is_kept[places],
            sequences={name: order[places] for name, order in self.sequences.items()},
            exact=exact,
        )
