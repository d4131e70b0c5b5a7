"""The optima, by trying every next test in every state wherever that can be afforded.

A state is the number of tests taken from each run of equal tests, and the score.
"""

from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from functools import cache, partial
from itertools import accumulate, pairwise
from math import lcm, prod
from typing import TypeAlias

from ssclass.schemas.instance import Instance, points
from ssclass.workers.exact import dominance, rules
from ssclass.workers.exact.proofs import single_cut_optimum
from ssclass.workers.exact.rules import Rule
from ssclass.workers.exact.scores import class_of, is_decided, total

Taken: TypeAlias = tuple[int, ...]
State: TypeAlias = tuple[Taken, int]

_MOST_SETS_FOR_ONE_CUT = 2**13  # beyond this, trust the theorem in place of the search
_MOST_WORK = 2**20  # sets times tests: 16 different ones
_MOST_TESTS_BY_DOMINANCE = 60

IN_FULL = "trying every test in every state"
BY_DOMINANCE = "trying only the tests that the dominance rules leave"
BY_FORMULA = "the formula for one cut"


def moves(instance: Instance, taken: Taken) -> Iterator[tuple[int, Taken]]:
    """Each test worth telling apart from the others, and what is taken after it."""
    counts = instance.shape.counts
    for g, first in enumerate(accumulate(counts[:-1], initial=0)):
        if taken[g] < counts[g]:
            yield first + taken[g], (*taken[:g], taken[g] + 1, *taken[g + 1 :])


def _weight(instance: Instance, taken: Taken) -> int:
    firsts = accumulate(instance.shape.counts, initial=0)
    return sum(points(instance)[first] * count for count, first in zip(taken, firsts, strict=False))


def start(instance: Instance) -> State:
    return (0,) * len(instance.shape.counts), 0


def solve(instance: Instance, target: int | None = None) -> tuple[Fraction, dict[State, int]]:
    """The least expected cost, and for each undecided state a test that attains it.

    With a target class, only what is paid on that class's outcomes counts. To spare the greatest
    common divisors, a state's numbers are whole: they are multiplied by the denominators of the
    untested tests' probabilities, and its cost also by the costs' common denominator.
    """
    origin, unit = start(instance), lcm(*(c.denominator for c in instance.costs))
    steps = cache(lambda taken: list(moves(instance, taken)))
    weights, tested = points(instance), cache(partial(_weight, instance))
    levels: list[set[State]] = [{origin}]
    for t in range(instance.n):
        levels[t] = {(at, k) for at, k in levels[t] if not is_decided(instance, tested(at), k)}
        levels.append(
            {
                (to, k + x)
                for at, k in levels[t]
                for test, to in steps(at)
                for x in (0, weights[test])
            }
        )
    tests = [(int(c * unit), p.denominator - p.numerator, p.numerator) for c, p in instance.tests]
    denominators = [instance.tests[test][1].denominator for test, _ in steps(origin[0])]
    known: dict[State, tuple[int, int]] = {}  # the cost, and the chance of an outcome that counts
    choices: dict[State, int] = {}

    def after(taken: Taken, k: int) -> tuple[int, int]:
        if (taken, k) in known:
            return known[taken, k]
        return 0, scale(taken) * (target is None or class_of(instance, k) == target)

    @cache
    def scale(taken: Taken) -> int:
        groups = zip(denominators, instance.shape.counts, taken, strict=True)
        return prod(denominator ** (count - gone) for denominator, count, gone in groups)

    for level in reversed(levels[:-1]):
        for taken, k in level:
            options = []
            for test, to in steps(taken):
                c, zero, one = tests[test]
                (cost0, share0), (cost1, share1) = after(to, k), after(to, k + weights[test])
                share = zero * share0 + one * share1
                options.append((c * share + zero * cost0 + one * cost1, test))
            cost, choices[taken, k] = min(options)
            known[taken, k] = cost, share
    return Fraction(after(*origin)[0], unit * scale(origin[0])), choices


def method(instance: Instance) -> str:
    """How `opt` is found."""
    shape = instance.shape
    if shape.weight:
        return IN_FULL
    if shape.classes <= 2:
        return IN_FULL if shape.states <= _MOST_SETS_FOR_ONE_CUT else BY_FORMULA
    is_large = shape.states * shape.n > _MOST_WORK and shape.n <= _MOST_TESTS_BY_DOMINANCE
    return BY_DOMINANCE if is_large else IN_FULL


def opt(instance: Instance) -> Fraction:
    if method(instance) == BY_FORMULA:
        return total(single_cut_optimum(instance, cut) for cut in instance.cuts)
    if method(instance) == BY_DOMINANCE:
        return dominance.Solver(instance).opt()
    return solve(instance)[0]


def best_rule(instance: Instance) -> Rule:
    if method(instance) == BY_FORMULA and instance.shape.states * instance.n > _MOST_WORK:
        return rules.thresholds(instance)
    if method(instance) == BY_DOMINANCE:
        return dominance.Solver(instance).rule()
    choices, counts = solve(instance)[1], instance.shape.counts
    groups = [range(first, end) for first, end in pairwise(accumulate(counts, initial=0))]

    def rule(untested: frozenset[int], ones: int) -> int:
        return choices[
            tuple(len(group) - len(untested.intersection(group)) for group in groups), ones
        ]

    return rule


def best_verification(instance: Instance, j: int) -> Fraction:
    """The paper's E_j(OPT_j)."""
    return solve(instance, j)[0]


def opt_verify(instance: Instance) -> Fraction:
    if instance.shape.has_formula:
        return opt(instance)
    return total(best_verification(instance, j) for j in range(instance.classes))


def best_order(instance: Instance) -> list[int]:
    """Keeps the cheapest way to reach each set of tests, the first in index order on a tie."""
    ways: dict[Taken, tuple[Fraction, list[int]]] = {start(instance)[0]: (Fraction(0), [])}
    scores = {start(instance)[0]: Counter({0: 1})}  # whole numbers in proportion to the chances
    for _ in range(instance.n):
        earlier, earlier_scores, ways, scores = ways, scores, {}, {}
        for taken, (cost, order) in earlier.items():
            shares, tested = earlier_scores[taken], _weight(instance, taken)
            waiting = sum(x for k, x in shares.items() if not is_decided(instance, tested, k))
            for test, to in moves(instance, taken):
                c, p = instance.tests[test]
                way = (cost + c * Fraction(waiting, shares.total()), [*order, test])
                ways[to] = min(ways.get(to, way), way)
                if to not in scores:
                    scores[to] = Counter()
                    for k, share in shares.items():
                        scores[to][k] += share * (p.denominator - p.numerator)
                        scores[to][k + points(instance)[test]] += share * p.numerator
    return ways[instance.shape.counts][1]
