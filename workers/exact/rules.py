"""The adaptive rules and their costs."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from ssclass.schemas.instance import Instance, points
from ssclass.workers.exact import covers, orders
from ssclass.workers.exact.scores import is_decided

# From the untested tests and the score to the next test.
Rule: TypeAlias = Callable[[frozenset[int], int], int]
AnyRule: TypeAlias = Rule | covers.DualGreedy


def following(order: Sequence[int]) -> Rule:
    """Returns the rule that takes the tests in this order."""
    return lambda untested, _: order[len(order) - len(untested)]


def thresholds(instance: Instance) -> Rule:
    """Returns the rule that follows the optimal k-of-n rule for the lowest open cut."""
    p0 = orders.zeros_first(instance)
    p1 = orders.ones_first(instance)

    def rule(untested: frozenset[int], ones: int) -> int:
        ones_missing = min(cut for cut in instance.cuts if cut > ones) - ones
        zeros_missing = len(untested) - ones_missing + 1
        rest_of_p0 = [test for test in p0 if test in untested]
        rest_of_p1 = [test for test in p1 if test in untested]
        for_zeros = set(rest_of_p0[:zeros_missing])
        return next(test for test in rest_of_p1[:ones_missing] if test in for_zeros)

    return rule


def greedy(instance: Instance) -> Rule:
    """Returns the rule of the least cost per gain over all open cuts. Ties go by index."""

    def rule(untested: frozenset[int], score: int) -> int:
        cuts = covers.open_cuts(instance, untested, score)

        def price(test: int) -> Fraction:
            cost, _ = instance.tests[test]
            return cost / sum(covers.gain(instance, test, cut) for cut in cuts)

        return min(sorted(untested), key=price)

    return rule


def step(
    rule: AnyRule, untested: frozenset[int], score: int, memory: Hashable
) -> tuple[int, Hashable]:
    """Returns the next test, and what the rule then remembers of its path."""
    if isinstance(rule, covers.DualGreedy):
        return rule.step(untested, score, memory)
    return rule(untested, score), None


class _State(NamedTuple):
    untested: frozenset[int]
    tested: int  # the total weight of the other tests
    score: int
    memory: Hashable


def rule_cost(instance: Instance, rule: AnyRule) -> Fraction:
    """Sums each state's chance times the cost of the test that the rule takes there."""
    expected = Fraction(0)
    start = _State(frozenset(range(instance.n)), tested=0, score=0, memory=None)
    chances = {start: Fraction(1)}
    while chances:
        next_chances: dict[_State, Fraction] = defaultdict(Fraction)
        for state, chance in chances.items():
            if chance == 0 or is_decided(instance, state.tested, state.score):
                continue
            test, memory = step(rule, state.untested, state.score, state.memory)
            cost, p = instance.tests[test]
            weight = points(instance)[test]
            expected += chance * cost
            untested = state.untested - {test}
            tested = state.tested + weight
            next_chances[_State(untested, tested, state.score, memory)] += chance * (1 - p)
            next_chances[_State(untested, tested, state.score + weight, memory)] += chance * p
        chances = next_chances
    return expected
