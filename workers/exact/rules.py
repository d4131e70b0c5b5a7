"""The adaptive rules and their costs."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from ssclass.schemas.instance import Instance, points
from ssclass.workers.exact import covers, orders
from ssclass.workers.exact.scores import class_of, is_decided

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


_Outcomes: TypeAlias = dict[_State, Fraction]  # with their chances


def _moves(instance: Instance, rule: AnyRule) -> Iterator[tuple[_State, Fraction, _Outcomes]]:
    """Yields each undecided state that can occur, the cost of its test, and where that leads.

    A state comes after all those that lead to it.
    """
    level = [_start(instance)]
    while level:
        next_level: dict[_State, None] = {}
        for state in level:
            if is_decided(instance, state.tested, state.score):
                continue
            test, memory = step(rule, state.untested, state.score, state.memory)
            cost, p = instance.tests[test]
            weight = points(instance)[test]
            on_zero = _State(state.untested - {test}, state.tested + weight, state.score, memory)
            on_one = on_zero._replace(score=state.score + weight)
            outcomes = {after: odds for after, odds in ((on_zero, 1 - p), (on_one, p)) if odds}
            next_level |= dict.fromkeys(outcomes)
            yield state, cost, outcomes
        level = list(next_level)


def _start(instance: Instance) -> _State:
    return _State(frozenset(range(instance.n)), tested=0, score=0, memory=None)


def rule_cost(instance: Instance, rule: AnyRule) -> Fraction:
    """Sums each state's chance times the cost of the test that the rule takes there."""
    expected = Fraction(0)
    chances = defaultdict(Fraction, {_start(instance): Fraction(1)})
    for state, cost, outcomes in _moves(instance, rule):
        chance = chances.pop(state)
        expected += chance * cost
        for after, odds in outcomes.items():
            chances[after] += chance * odds
    return expected


def class_costs(instance: Instance, rule: AnyRule) -> list[Fraction]:
    """Returns the paper's E_j for each class j: the expected cost, on that class's outcomes."""
    chances = defaultdict(Fraction, {_start(instance): Fraction(1)})
    paid: dict[_State, Fraction] = defaultdict(Fraction)  # on the way to a state, times its chance
    for state, cost, outcomes in _moves(instance, rule):
        chance = chances.pop(state)
        spent = paid.pop(state, 0) + chance * cost
        for after, odds in outcomes.items():
            chances[after] += chance * odds
            paid[after] += spent * odds
    costs = [Fraction(0)] * instance.classes
    for decided, spent in paid.items():
        costs[class_of(instance, decided.score)] += spent
    return costs
