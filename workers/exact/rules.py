"""The adaptive rules and their costs."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from fractions import Fraction
from functools import cache, partial
from typing import NamedTuple, TypeAlias

from ssclass.schemas.instance import Instance, points
from ssclass.workers.exact import covers, orders
from ssclass.workers.exact.scores import class_of, gains, is_decided, price, total

# From the untested tests and the score to the next test, or else to several that form a round.
TwinRule: TypeAlias = Callable[[frozenset[int], int], int]
RuleInRounds: TypeAlias = Callable[[frozenset[int], int], int | tuple[int, ...]]
AnyRule: TypeAlias = RuleInRounds | covers.Remembering


def following(order: Sequence[int]) -> TwinRule:
    """Returns the rule that takes the tests in this order."""
    return lambda untested, _: order[len(order) - len(untested)]


def following_rounds(rounds: Sequence[Sequence[int]]) -> RuleInRounds:
    """Returns the rule that takes these rounds in turn."""
    return lambda untested, _: next(tuple(tests) for tests in rounds if tests[0] in untested)


def thresholds(instance: Instance) -> TwinRule:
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


def soft(instance: Instance) -> TwinRule:
    """Returns the rule in which each open cut votes for the tests that are nearly its moves."""
    sequences = (orders.zeros_first(instance), orders.ones_first(instance))
    by_cost = orders.cheapest_first(instance)

    def fit(test: int, last: int, outcome: int) -> Fraction:
        """Returns the price of this outcome at `last` over that at `test`, but at most 1."""
        (cost, p), (last_cost, last_p) = instance.tests[test], instance.tests[last]
        chance, last_chance = (p, last_p) if outcome else (1 - p, 1 - last_p)
        if last_chance == 0 or (chance > 0 and cost * last_chance <= last_cost * chance):
            return Fraction(1)
        return last_cost * chance / (cost * last_chance) if chance else Fraction(0)

    def rule(untested: frozenset[int], ones: int) -> int:
        p0, p1 = ([test for test in sequence if test in untested] for sequence in sequences)
        missing = [cut - ones for cut in instance.cuts if 0 < cut - ones <= len(untested)]

        def votes(test: int) -> Fraction:
            return total(fit(test, p1[k - 1], 1) * fit(test, p0[-k], 0) for k in missing)

        return max((test for test in by_cost if test in untested), key=votes)

    return rule


def greedy(instance: Instance) -> TwinRule:
    """Returns the rule of the least cost per gain over all open cuts. Ties go by index."""

    def rule(untested: frozenset[int], score: int) -> int:
        cuts = covers.open_cuts(instance, untested, score)

        def cost_per_gain(test: int) -> Fraction:
            cost, _ = instance.tests[test]
            return cost / sum(covers.gain(instance, test, cut) for cut in cuts)

        return min(sorted(untested), key=cost_per_gain)

    return rule


def step(
    rule: AnyRule, untested: frozenset[int], score: int, memory: Hashable
) -> tuple[tuple[int, ...], Hashable]:
    """Returns the tests of the next round, and what the rule then remembers of its path."""
    if isinstance(rule, covers.Remembering):
        test, memory = rule.step(untested, score, memory)
        return (test,), memory
    tests = rule(untested, score)
    return tests if isinstance(tests, tuple) else (tests,), None


class _State(NamedTuple):
    untested: frozenset[int]
    tested: int  # the total weight of the other tests
    score: int
    memory: Hashable


_Outcomes: TypeAlias = dict[_State, Fraction]  # with their chances


def _moves(instance: Instance, rule: AnyRule) -> Iterator[tuple[_State, Fraction, _Outcomes]]:
    """Yields each undecided state that can occur, the price of its round, and where that leads.

    A state comes after all those that lead to it.
    """
    gains_of = cache(partial(gains, instance))
    levels: dict[int, dict[_State, None]] = defaultdict(dict)  # by the number of untested tests
    levels[instance.n][_start(instance)] = None
    for left in range(instance.n, 0, -1):
        for state in levels.pop(left, ()):
            if is_decided(instance, state.tested, state.score):
                continue
            tests, memory = step(rule, state.untested, state.score, state.memory)
            untested = state.untested.difference(tests)
            tested = state.tested + sum(points(instance)[test] for test in tests)
            outcomes = {
                _State(untested, tested, state.score + gain, memory): odds
                for gain, odds in gains_of(tests).items()
                if odds
            }
            levels[len(untested)] |= dict.fromkeys(outcomes)
            yield state, price(instance, tests), outcomes


def _start(instance: Instance) -> _State:
    return _State(frozenset(range(instance.n)), tested=0, score=0, memory=None)


def rule_cost(instance: Instance, rule: AnyRule) -> Fraction:
    """Sums each state's chance times the price of what the rule takes there."""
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
