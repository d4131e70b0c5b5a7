"""With equal costs: the optima, by the window of docs/mathematics/optimum.md."""

from fractions import Fraction
from functools import cache
from itertools import pairwise
from math import lcm
from typing import NamedTuple

from ssclass.schemas.instance import Instance
from ssclass.workers.exact.rules import TwinRule
from ssclass.workers.exact.scores import distribution, requirements, total


class _Move(NamedTuple):
    tests: int  # W(a, b), times the unit for each test that is left
    test: int


class Solver:
    """Finds W(a, b): the fewest tests, on average, that show a ones and b zeros or run out.

    To spare the greatest common divisors, the probabilities get one denominator, the unit.
    """

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._unit = lcm(*(p.denominator for p in instance.probs))
        self._odds = [(int((1 - p) * self._unit), int(p * self._unit)) for _, p in instance.tests]
        self._likeliest = tuple(sorted(range(instance.n), key=lambda test: self._odds[test][0]))
        self._best_move = cache(self._find_best_move)

    def best_verifications(self) -> list[Fraction]:
        """Returns the least expected cost of proving each class."""
        n = self._instance.n
        scores = distribution(self._instance, range(n))
        costs = []
        for alpha, beta in requirements(self._instance):
            tests = Fraction(self._best_move(self._likeliest, alpha, beta).tests, self._unit**n)
            elsewhere = 1 - total(scores[alpha : n + 1 - beta])
            costs.append(self._instance.costs[0] * (tests - elsewhere * n))
        return costs

    def rule(self) -> TwinRule:
        """Returns an optimal rule. It makes a best move for the class that misses the least."""

        def rule(untested: frozenset[int], ones: int) -> int:
            zeros = self._instance.n - len(untested) - ones
            missing = [
                (max(a - ones, 0), max(b - zeros, 0)) for a, b in requirements(self._instance)
            ]
            a, b = min((pair for pair in missing if max(pair) <= len(untested)), key=sum)
            left = tuple(test for test in self._likeliest if test in untested)
            is_median_best = 2 * (a + b) > len(left)
            return left[len(left) // 2] if is_median_best else self._best_move(left, a, b).test

        return rule

    def _find_best_move(self, left: tuple[int, ...], a: int, b: int) -> _Move:
        if b == 0:
            return _Move(self._finding(left, outcome=1, wanted=a), left[a - 1])
        if a == 0:
            return _Move(self._finding(left[::-1], outcome=0, wanted=b), left[-b])
        m = a + b
        moves = []
        for place in [len(left) // 2] if 2 * m > len(left) else range(m - 1, len(left) + 1 - m):
            rest = left[:place] + left[place + 1 :]
            zero, one = self._odds[left[place]]
            after_zero = zero * self._best_move(rest, a, b - 1).tests
            after_one = one * self._best_move(rest, a - 1, b).tests
            moves.append(_Move(self._unit ** len(left) + after_zero + after_one, left[place]))
        return min(moves)

    def _finding(self, order: tuple[int, ...], outcome: int, wanted: int) -> int:
        """Returns the tests that an order takes until it has shown so many ones or zeros."""
        chances = [1] + [0] * (wanted - 1)  # of each number of hits so far
        tests = 0
        for test in order:
            hit, miss = self._odds[test][outcome], self._odds[test][1 - outcome]
            tests = (tests + sum(chances)) * self._unit
            chances = [miss * same + hit * fewer for fewer, same in pairwise([0, *chances])]
        return tests
