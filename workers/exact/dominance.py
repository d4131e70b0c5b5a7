"""The best adaptive strategy, by trying only the tests that the rules of docs/optimum.md leave.

A set of tests is a bit mask. To spare the greatest common divisors, a state's cost is a whole
number: it is multiplied by the costs' common denominator, and by those of its tests' probabilities.
"""

from fractions import Fraction
from functools import cache
from itertools import pairwise
from math import lcm, prod

from ssclass.schemas.instance import Instance
from ssclass.workers.exact import orders, rules


def dominates(instance: Instance, i: int, j: int) -> bool:
    """Whether i buys both ones and zeros at least as cheaply. Of two alike, the first does."""

    def is_as_good(a: int, b: int) -> bool:
        (cost_a, p_a), (cost_b, p_b) = instance.tests[a], instance.tests[b]
        return cost_a * p_b <= cost_b * p_a and cost_a * (1 - p_b) <= cost_b * (1 - p_a)

    return i != j and is_as_good(i, j) and (i < j or not is_as_good(j, i))


class Solver:
    def __init__(self, instance: Instance) -> None:
        self.instance, every = instance, range(instance.n)
        self._unit = lcm(*(c.denominator for c in instance.costs))
        self._costs = [int(c * self._unit) for c, _ in instance.tests]
        self._odds = [(p.denominator - p.numerator, p.numerator) for _, p in instance.tests]
        self._sequences = orders.zeros_first(instance), orders.ones_first(instance)
        self._above = [sum(dominates(instance, i, j) << i for i in every) for j in every]
        self._below = [sum(dominates(instance, i, j) << j for j in every) for i in every]
        self._best = cache(self._best_move)

    def opt(self) -> Fraction:
        scale = self._unit * prod(map(sum, self._odds))
        return Fraction(self._best(2**self.instance.n - 1, 0)[0], scale)

    def rule(self) -> rules.Rule:
        k_of_n = rules.thresholds(self.instance)

        def rule(untested: frozenset[int], ones: int) -> int:
            test = self._best(sum(1 << test for test in untested), ones)[1]
            return k_of_n(untested, ones) if test is None else test

        return rule

    def _best_move(self, left: int, ones: int) -> tuple[int, int | None]:
        """The least cost from here on, and the test to take unless one cut alone is open."""
        m = left.bit_count()
        missing = [cut - ones for cut in self.instance.cuts if 0 < cut - ones <= m]
        if len(missing) == 1:
            return self._search(left, 1, missing[0]) + self._search(
                left, 0, m + 1 - missing[0]
            ), None
        tests = [test for test in self._sequences[1] if left >> test & 1]
        front = [test for test in tests if not left & self._above[test]]
        shortest = min(a + m - b + 1 for a, b in pairwise([0, *missing, m + 1]))
        rivals = {test: m - 1 - (left & self._below[test]).bit_count() for test in front}
        if rivals[first := min(front, key=rivals.__getitem__)] < shortest:
            front = [first]
        scale = prod(sum(self._odds[test]) for test in tests)

        def cost(test: int) -> int:
            odds, rest = enumerate(self._odds[test]), left ^ 1 << test
            later = sum(share * self._best(rest, ones + x)[0] for x, share in odds if share)
            return self._costs[test] * scale + later

        return min((cost(test), test) for test in front)

    def _search(self, left: int, outcome: int, wanted: int) -> int:
        """What that outcome's sequence pays, where it finds as many as are wanted."""
        found, paid, total = [1] + [0] * (wanted - 1), 0, 0
        for test in self._sequences[outcome]:
            if left >> test & 1:
                hit, miss = self._odds[test][outcome], self._odds[test][1 - outcome]
                paid += self._costs[test]
                total = total * (hit + miss) + paid * hit * found[-1]
                found = [miss * same + hit * fewer for fewer, same in pairwise([0, *found])]
        return total
