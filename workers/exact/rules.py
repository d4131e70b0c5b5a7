"""The adaptive rules and their costs."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from fractions import Fraction
from typing import TypeAlias

from ssclass.schemas.instance import Instance, points
from ssclass.workers.exact import covers, orders
from ssclass.workers.exact.scores import is_decided

# From the untested tests and the score to the next test.
Rule: TypeAlias = Callable[[frozenset[int], int], int]
AnyRule: TypeAlias = Rule | covers.DualGreedy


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
    """The least cost per gain over all open cuts, and the lowest index on a tie."""

    def rule(untested: frozenset[int], score: int) -> int:
        cuts = covers.open_cuts(instance, untested, score)

        def price(test: int) -> Fraction:
            return instance.tests[test][0] / sum(covers.gain(instance, test, *cut) for cut in cuts)

        return min(sorted(untested), key=price)

    return rule


def step(
    rule: AnyRule, untested: frozenset[int], score: int, memory: Hashable
) -> tuple[int, Hashable]:
    """The next test, and what the rule then remembers of its path."""
    if isinstance(rule, covers.DualGreedy):
        return rule.step(untested, score, memory)
    return rule(untested, score), None


def rule_cost(instance: Instance, rule: AnyRule) -> Fraction:
    """Each state's chance, times the cost of the test that the rule takes there."""
    states: dict[tuple[frozenset[int], int, int, Hashable], Fraction]
    cost, states = Fraction(0), {(frozenset(range(instance.n)), 0, 0, None): Fraction(1)}
    while states:
        earlier, states = states, defaultdict(Fraction)
        for (untested, tested, score, memory), chance in earlier.items():
            if chance and not is_decided(instance, tested, score):
                test, memory = step(rule, untested, score, memory)
                (c, p), a = instance.tests[test], points(instance)[test]
                cost += chance * c
                states[untested - {test}, tested + a, score, memory] += chance * (1 - p)
                states[untested - {test}, tested + a, score + a, memory] += chance * p
    return cost
