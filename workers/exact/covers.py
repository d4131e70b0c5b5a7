"""The algorithms `dual-greedy` and `knapsack`, as docs/reference/strategies.md states them."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from ssclass.schemas.instance import Instance, outcomes, points
from ssclass.workers.exact.scores import total

_LOW_WORTH = Fraction(15, 100)


class OpenCut(NamedTuple):
    """A cut that the score may still reach or miss."""

    to_win: int  # u: the points that the score is short of it
    to_lose: int  # v: the points whose loss would put it out of reach


def open_cuts(instance: Instance, untested: frozenset[int], score: int) -> list[OpenCut]:
    """Returns the open cuts, the lowest first."""
    highest = score + sum(points(instance)[test] for test in untested)
    return [
        OpenCut(cut - score, highest - cut + 1) for cut in instance.cuts if score < cut <= highest
    ]


def gain(instance: Instance, test: int, cut: OpenCut) -> Fraction:
    """Returns by how much a test is expected to lower the product u v of a cut."""
    weight = points(instance)[test]
    after = total(
        chance * max(cut.to_win - won, 0) * max(cut.to_lose - (weight - won), 0)
        for won, chance in outcomes(instance)[test]
    )
    return cut.to_win * cut.to_lose - after


class Remembering(ABC):
    """A rule whose choice depends on the path to a state, so that it has a memory."""

    @abstractmethod
    def step(self, untested: frozenset[int], score: int, memory: Hashable) -> tuple[int, Hashable]:
        """Returns the next test, and the memory for the next step. The first memory is None."""


class _Memory(NamedTuple):
    """The cut that `dual-greedy` is working on, and the residual of each untested test."""

    cut: int
    residuals: tuple[tuple[int, Fraction], ...]


@dataclass(frozen=True)
class DualGreedy(Remembering):
    """The rule `dual-greedy`."""

    instance: Instance

    def step(self, untested: frozenset[int], score: int, memory: Hashable) -> tuple[int, Hashable]:
        """Returns the next test, and the memory for the next step."""
        lowest = open_cuts(self.instance, untested, score)[0]
        cut = score + lowest.to_win
        if isinstance(memory, _Memory) and memory.cut == cut:
            residuals = dict(memory.residuals)
        else:
            residuals = {test: self.instance.tests[test][0] for test in sorted(untested)}
        gains = {test: gain(self.instance, test, lowest) for test in residuals}
        price, chosen = min((residuals[test] / gains[test], test) for test in residuals)
        del residuals[chosen]
        lowered = tuple((test, residuals[test] - price * gains[test]) for test in residuals)
        return chosen, _Memory(cut, lowered)


def knapsack(instance: Instance, constant: Fraction | int) -> list[int]:
    """Returns the free tests, and then two lists for each of the doubling budgets."""
    costs = [cost for cost, _ in instance.tests]
    order = [test for test in range(instance.n) if costs[test] == 0]
    unplaced = set(range(instance.n)) - set(order)
    lists = _Lists(instance, constant)
    budget = min((costs[test] for test in unplaced), default=Fraction(1))
    while unplaced:
        for outcome in (0, 1):
            affordable = {test for test in unplaced if costs[test] <= budget}
            chosen = lists.choose(affordable, outcome, budget)
            order += chosen
            unplaced -= set(chosen)
        budget *= 2
    return order


class _Lists:
    """Chooses the lists that `knapsack` joins into an order."""

    def __init__(self, instance: Instance, constant: Fraction | int) -> None:
        self._instance = instance
        self._constant = constant
        self._heaviest = max(points(instance))
        self._ranked = cache(self._by_falling_worth)

    def choose(self, affordable: set[int], outcome: int, budget: Fraction) -> list[int]:
        """Returns the list of the first scale at which it leaves out no test of much worth."""
        scale = 1
        while True:
            chosen = self._at_scale(affordable, outcome, budget, scale)
            if len(chosen) == len(affordable):
                return chosen
            if self._worth_per_cost(chosen[-1], outcome, scale) <= _LOW_WORTH / budget:
                return chosen
            scale *= 2

    def _at_scale(
        self, affordable: set[int], outcome: int, budget: Fraction, scale: int
    ) -> list[int]:
        """Takes affordable tests by falling worth, until they cost constant x budget."""
        chosen = []
        paid = Fraction(0)
        # Past the largest weight, a larger scale lowers all worths alike.
        for test in self._ranked(outcome, min(scale, self._heaviest)):
            if test in affordable:
                chosen.append(test)
                paid += self._instance.tests[test][0]
                if paid >= self._constant * budget:
                    break
        return chosen

    def _by_falling_worth(self, outcome: int, scale: int) -> list[int]:
        not_free = [test for test, (cost, _) in enumerate(self._instance.tests) if cost > 0]
        return sorted(not_free, key=lambda test: -self._worth_per_cost(test, outcome, scale))

    def _worth_per_cost(self, test: int, outcome: int, scale: int) -> Fraction:
        cost, p = self._instance.tests[test]
        chance = p if outcome == 1 else 1 - p
        weight = points(self._instance)[test]
        return chance * Fraction(min(weight, scale), scale) / cost
