"""Many instances of one shape, as arrays."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ssclass.schemas.instance import Instance, Shape, without_setup
from ssclass.schemas.limits import MAX_STATES
from ssclass.schemas.problems import Problem

Flags: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Words: TypeAlias = NDArray[np.uint64]


def first_tests(counts: tuple[int, ...]) -> Ints:
    """Returns the index of the first test in each run of equal tests."""
    return np.cumsum((0, *counts[:-1]))


@dataclass(frozen=True)
class Batch:
    """m instances with the same number of tests, of classes, and of tests in each group."""

    costs: Floats  # (m, n)
    p: Floats  # (m, n)
    q: Floats  # (m, n): 1 - p, rounded by itself so that it keeps its digits when p is near 1
    cuts: Ints  # (m, classes - 1)
    counts: tuple[int, ...]  # the sizes of the runs of equal tests
    key: int  # with `indices`, selects each instance's random streams
    indices: Ints  # (m,)
    orders: dict[str, Ints] = field(default_factory=dict)  # (m, n) each, by strategy
    budget: int = MAX_STATES  # of states, for `opt` on each instance
    typed: tuple[Instance, ...] = ()  # the same instances in rationals, if a user typed them
    weights: Ints | None = None  # (m, n); None if all are 1. Kernels need the normal form
    is_bulk: bool = False  # so that it reaches the normal form without fractions
    setup: Floats | None = None  # (m,): the cost of a round, above 0; None if there is none

    def __len__(self) -> int:
        return len(self.costs)

    @property
    def n(self) -> int:
        """The number of tests."""
        return int(self.costs.shape[1])

    @property
    def problem(self) -> Problem:
        """The kind of problem, by which a strategy's procedure is looked up."""
        return self.shape.problem

    @cached_property
    def shape(self) -> Shape:
        """The shape of the heaviest instance."""
        weight = 0 if self.weights is None else int(self.totals.max())
        return Shape(self.counts, self.cuts.shape[1] + 1, weight, self.setup is not None)

    @cached_property
    def points(self) -> Ints:
        """The weights, also where they are all 1."""
        return np.ones(self.costs.shape, np.int64) if self.weights is None else self.weights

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
    def without_setup(self) -> "Batch":
        """The same instances, as they would be if tests came one at a time."""
        return replace(self, setup=None, typed=tuple(map(without_setup, self.typed)))

    @property
    def arrays(self) -> tuple[Floats, Floats, Floats, Ints]:
        """The leading arguments of most kernels."""
        return self.costs, self.p, self.q, self.cuts

    def take(self, rows: Ints | Flags) -> "Batch":
        """Returns a batch of some of the instances."""
        typed = self.typed
        if typed:
            typed = tuple(typed[row] for row in np.arange(len(self))[rows])
        return replace(
            self,
            costs=self.costs[rows],
            p=self.p[rows],
            q=self.q[rows],
            cuts=self.cuts[rows],
            indices=self.indices[rows],
            orders={name: order[rows] for name, order in self.orders.items()},
            typed=typed,
            weights=None if self.weights is None else self.weights[rows],
            setup=None if self.setup is None else self.setup[rows],
        )

    def order(self, name: str, compute: Callable[["Batch"], Ints]) -> Ints:
        """Returns a strategy's orders, which are computed at most once."""
        if name not in self.orders:
            self.orders[name] = compute(self)
        return self.orders[name]
