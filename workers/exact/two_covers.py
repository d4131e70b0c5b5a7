"""The rule `two-covers`, as docs/mathematics/two-covers.md states it."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from ssclass.schemas.instance import Instance, points
from ssclass.workers.exact.covers import Remembering, open_cuts
from ssclass.workers.exact.scores import total


class _Memory(NamedTuple):
    """The state in which the last test was taken."""

    ones: frozenset[int]  # the tests that had come out 1
    score: int
    test: int


@dataclass(frozen=True)
class TwoCovers(Remembering):
    """Takes the test that lies in both covers of the most open cuts."""

    instance: Instance

    def step(self, untested: frozenset[int], score: int, memory: Hashable) -> tuple[int, Hashable]:
        """Returns the next test, and the memory for the next step."""
        ones: frozenset[int] = frozenset()
        if isinstance(memory, _Memory):
            ones = memory.ones | {memory.test} if score > memory.score else memory.ones
        test = self._choose(untested, score, ones)
        return test, _Memory(ones, score, test)

    def _choose(self, untested: frozenset[int], score: int, ones: frozenset[int]) -> int:
        costs = [cost for cost, _ in self.instance.tests]
        weights = points(self.instance)
        paid = {test for test, cost in enumerate(costs) if cost > 0}
        if free := untested - paid:
            return min(free)
        zeros = paid - untested - ones
        votes: Counter[int] = Counter()
        for cut in open_cuts(self.instance, untested, score):
            for_ones = cover(self.instance, 1, ones & paid, untested, cut.to_win)
            for_zeros = cover(self.instance, 0, zeros, untested, cut.to_lose)
            votes.update(for_ones & for_zeros)
        return min(untested, key=lambda test: (-votes[test], costs[test] / weights[test], test))


def cover(
    instance: Instance,
    outcome: int,
    found: set[int] | frozenset[int],
    untested: frozenset[int],
    missing: int,
) -> set[int]:
    """Returns K1 or K0 of the tests that showed this outcome, and of those that still can."""
    weights = points(instance)
    target = missing + sum(weights[test] for test in found)
    prices = {}
    for test in sorted(found | untested):
        cost, p = instance.tests[test]
        if chance := p if outcome else 1 - p:
            prices[test] = cost / chance
    if sum(weights[test] for test in prices) < target:
        return {*found, *untested}
    order = sorted(prices, key=lambda test: prices[test] / weights[test])
    budget = min(cost for cost, _ in instance.tests if cost > 0)
    while True:
        shares = {}  # of each test, how much is needed
        needed = target
        for test in order:
            if needed > 0 and prices[test] <= budget:
                shares[test] = Fraction(min(needed, weights[test]), weights[test])
                needed -= weights[test]
        if needed <= 0 and total(prices[test] * shares[test] for test in shares) <= budget:
            return set(shares)
        budget *= 2
