"""The best adaptive strategy, by the rules of docs/mathematics/optimum.md.

A set of tests is a bit mask. To spare the greatest common divisors, a state's cost is a whole
number: it is multiplied by the costs' common denominator, and by those of its tests' probabilities.
"""

from collections.abc import Iterable
from fractions import Fraction
from functools import cache
from itertools import pairwise
from math import lcm, prod
from typing import NamedTuple

from ssclass.schemas.instance import Instance
from ssclass.workers.exact import orders, rules


def _is_as_good(instance: Instance, test: int, other: int) -> bool:
    """Says whether a test buys both ones and zeros at least as cheaply as another."""
    cost, p = instance.tests[test]
    other_cost, other_p = instance.tests[other]
    return cost * other_p <= other_cost * p and cost * (1 - other_p) <= other_cost * (1 - p)


def _dominates(instance: Instance, test: int, other: int) -> bool:
    """Says whether a test is as good as another. Of two that are alike, the first dominates."""
    if test == other or not _is_as_good(instance, test, other):
        return False
    return test < other or not _is_as_good(instance, other, test)


def _mask(tests: Iterable[int]) -> int:
    return sum(1 << test for test in tests)


class _Move(NamedTuple):
    cost: int  # from this state on
    test: int | None  # None where only one cut is open, so that the k-of-n rule applies


class Solver:
    """Finds the best move in each state that the rules leave, once it is asked for."""

    def __init__(self, instance: Instance) -> None:
        tests = range(instance.n)
        self._instance = instance
        self._unit = lcm(*(cost.denominator for cost in instance.costs))
        self._costs = [int(cost * self._unit) for cost, _ in instance.tests]
        self._denominators = [p.denominator for _, p in instance.tests]
        # By outcome: the numerators of each test's chances, and the sequence that seeks it.
        self._odds = [(p.denominator - p.numerator, p.numerator) for _, p in instance.tests]
        self._sequences = (orders.zeros_first(instance), orders.ones_first(instance))
        # For each test: those that dominate it, and those that it dominates.
        self._better = [_mask(i for i in tests if _dominates(instance, i, j)) for j in tests]
        self._worse = [_mask(j for j in tests if _dominates(instance, i, j)) for i in tests]
        self._best_move = cache(self._find_best_move)

    def opt(self) -> Fraction:
        """Returns the expected cost of the best adaptive strategy."""
        first_move = self._best_move(_mask(range(self._instance.n)), 0)
        return Fraction(first_move.cost, self._unit * prod(self._denominators))

    def rule(self) -> rules.TwinRule:
        """Returns a rule that has this cost."""
        k_of_n = rules.thresholds(self._instance)

        def rule(untested: frozenset[int], ones: int) -> int:
            test = self._best_move(_mask(untested), ones).test
            return k_of_n(untested, ones) if test is None else test

        return rule

    def _find_best_move(self, untested: int, ones: int) -> _Move:
        size = untested.bit_count()
        missing = [cut - ones for cut in self._instance.cuts if 0 < cut - ones <= size]
        if len(missing) == 1:  # rule 3
            reached = self._search_cost(untested, outcome=1, wanted=missing[0])
            missed = self._search_cost(untested, outcome=0, wanted=size + 1 - missing[0])
            return _Move(reached + missed, None)
        tests = self._in_sequence(untested, outcome=1)
        scale = prod(self._denominators[test] for test in tests)
        moves = []
        for test in self._worth_trying(tests, untested, missing):
            cost = self._costs[test] * scale
            for outcome, odds in enumerate(self._odds[test]):
                if odds > 0:
                    cost += odds * self._best_move(untested ^ (1 << test), ones + outcome).cost
            moves.append(_Move(cost, test))
        return min(moves)

    def _worth_trying(self, tests: list[int], untested: int, missing: list[int]) -> list[int]:
        """Applies rules 1 and 2. `missing` has the ones that each open cut lacks."""
        size = len(tests)
        undominated = [test for test in tests if not untested & self._better[test]]
        edges = [0, *missing, size + 1]
        shortest_proof = min(low + size + 1 - high for low, high in pairwise(edges))

        def rivals(test: int) -> int:
            return size - 1 - (untested & self._worse[test]).bit_count()

        strongest = min(undominated, key=rivals)
        return [strongest] if rivals(strongest) < shortest_proof else undominated

    def _in_sequence(self, untested: int, outcome: int) -> list[int]:
        """Returns the untested tests in the order of P0 or P1."""
        return [test for test in self._sequences[outcome] if untested & (1 << test)]

    def _search_cost(self, untested: int, outcome: int, wanted: int) -> int:
        """Returns what P0 or P1 pays, on the outcomes with `wanted` zeros or ones."""
        chances = [1] + [0] * (wanted - 1)  # of each number of hits so far
        paid = 0
        expected = 0
        for test in self._in_sequence(untested, outcome):
            hit = self._odds[test][outcome]
            miss = self._odds[test][1 - outcome]
            paid += self._costs[test]
            expected = expected * self._denominators[test] + paid * hit * chances[-1]
            chances = [miss * same + hit * fewer for fewer, same in pairwise([0, *chances])]
        return expected
