"""The adaptive rules and their costs."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import TypeAlias

from ssclass.schemas.instance import Instance
from ssclass.workers.exact import orders
from ssclass.workers.exact.scores import is_decided

# From the untested tests and the number of ones to the next test.
Rule: TypeAlias = Callable[[frozenset[int], int], int]


def following(order: Sequence[int]) -> Rule:
    return lambda untested, _: order[len(order) - len(untested)]


def thresholds(instance: Instance) -> Rule:
    """The optimal k-of-n rule for the lowest open cut."""
    p0, p1 = orders.zeros_first(instance), orders.ones_first(instance)

    def rule(untested: frozenset[int], ones: int) -> int:
        k = min(cut for cut in instance.cuts if cut > ones) - ones
        for_ones = [test for test in p1 if test in untested][:k]
        for_zeros = set([test for test in p0 if test in untested][: len(untested) - k + 1])
        return next(test for test in for_ones if test in for_zeros)

    return rule


def greedy(instance: Instance) -> Rule:
    """The least cost per expected progress, and the lowest index on a tie."""

    def distance(ones: int, zeros: int) -> int:
        n = instance.n
        return sum(max(cut - ones, 0) * max(n + 1 - cut - zeros, 0) for cut in instance.cuts)

    def rule(untested: frozenset[int], ones: int) -> int:
        zeros = instance.n - len(untested) - ones
        now = distance(ones, zeros)
        after_one, after_zero = distance(ones + 1, zeros), distance(ones, zeros + 1)

        def price(test: int) -> Fraction:
            c, p = instance.tests[test]
            return c / (now - p * after_one - (1 - p) * after_zero)

        return min(sorted(untested), key=price)

    return rule


def rule_cost(instance: Instance, rule: Rule) -> Fraction:
    """Each state's chance, times the cost of the test that the rule takes there."""
    cost, states = Fraction(0), {(frozenset(range(instance.n)), 0): Fraction(1)}
    for tested in range(instance.n):
        earlier, states = states, defaultdict(Fraction)
        for (untested, ones), chance in earlier.items():
            if chance and not is_decided(instance, tested, ones):
                test = rule(untested, ones)
                c, p = instance.tests[test]
                cost += chance * c
                states[untested - {test}, ones] += chance * (1 - p)
                states[untested - {test}, ones + 1] += chance * p
    return cost
