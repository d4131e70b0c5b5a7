"""The three optima: the best adaptive strategy, the best verifiers and the best order."""

from collections import Counter
from fractions import Fraction
from itertools import accumulate, pairwise

from ssclass.schemas.instance import Instance
from ssclass.workers.exact import dominance, rules, window
from ssclass.workers.exact.proofs import cost_along_p1, single_cut_optimum
from ssclass.workers.exact.recursion import Recursion, Taken, moves, nothing_taken, weight_taken
from ssclass.workers.exact.rules import TwinRule
from ssclass.workers.exact.scores import is_decided, mirrored, requirements, total, whole_odds
from ssclass.workers.sizes import window_states

_MAX_SETS_FOR_ONE_CUT = 2**13  # beyond this, trust the theorem in place of the search
_MOST_WORK = 2**20  # sets times tests: 16 different ones
_MOST_TESTS_BY_DOMINANCE = 60
MOST_TESTS_BY_WINDOW = 200
MOST_STATES_BY_WINDOW = 2**19

IN_FULL = "trying every test in every state"
BY_DOMINANCE = "trying only the tests that the dominance rules leave"
BY_WINDOW = "trying only the tests in the window, since all costs are equal"
BY_FORMULA = "the formula for one cut"
BY_ROUNDS = "trying every round in every state"


def _is_large(instance: Instance) -> bool:
    return instance.shape.states * instance.n > _MOST_WORK


def _suits_the_window(instance: Instance) -> bool:
    if len(set(instance.costs)) > 1 or instance.n > MOST_TESTS_BY_WINDOW:
        return False
    states = sum(window_states(instance.n, *pair) for pair in requirements(instance)[1:-1])
    return states <= min(MOST_STATES_BY_WINDOW, instance.shape.states)


def method(instance: Instance) -> str:
    """Returns how `opt` is found."""
    shape = instance.shape
    if shape.in_rounds:
        return BY_ROUNDS
    if shape.weight:
        return IN_FULL
    if shape.classes <= 2:
        return IN_FULL if shape.states <= _MAX_SETS_FOR_ONE_CUT else BY_FORMULA
    if _is_large(instance) and _suits_the_window(instance):
        return BY_WINDOW
    if _is_large(instance) and shape.n <= _MOST_TESTS_BY_DOMINANCE:
        return BY_DOMINANCE
    return IN_FULL


def opt(instance: Instance) -> Fraction:
    """Returns the expected cost of the best adaptive strategy."""
    if method(instance) == BY_FORMULA:
        return total(single_cut_optimum(instance, cut) for cut in instance.cuts)
    if method(instance) == BY_DOMINANCE:
        return dominance.Solver(instance).opt()
    if method(instance) == BY_WINDOW:
        return total(window.Solver(instance).best_verifications())
    return Recursion(instance).cost


def best_rule(instance: Instance) -> TwinRule:
    """Returns a rule that is optimal from any state. It takes free tests first, at no loss."""
    free = [test for test, (cost, _) in enumerate(instance.tests) if cost == 0]
    optimal = _optimal_rule(instance)

    def rule(untested: frozenset[int], score: int) -> int:
        for test in free:
            if test in untested:
                return test
        return optimal(untested, score)

    return rule


def _optimal_rule(instance: Instance) -> TwinRule:
    if method(instance) == BY_FORMULA and _is_large(instance):
        return rules.thresholds(instance)
    if method(instance) == BY_DOMINANCE:
        return dominance.Solver(instance).rule()
    if method(instance) == BY_WINDOW:
        return window.Solver(instance).rule()
    return rule_of(instance, Recursion(instance, every_state=True))


def rule_of(instance: Instance, solved: Recursion) -> TwinRule:
    """Returns the rule that takes the best test in each state that was solved."""
    edges = accumulate(instance.shape.counts, initial=0)
    runs = [set(range(first, end)) for first, end in pairwise(edges)]

    def rule(untested: frozenset[int], score: int) -> int:
        taken = tuple(len(run - untested) for run in runs)
        best = solved.best_tests[taken, score]
        equals = next(run for run in runs if best in run)
        return min(equals & untested)

    return rule


def best_verification(instance: Instance, j: int) -> Fraction:
    """Returns the least expected cost of proving class j: the paper's E_j(OPT_j)."""
    return Recursion(instance, target=j).cost


def best_verifications(instance: Instance) -> list[Fraction]:
    """Returns the least expected cost of proving each class."""
    if instance.shape.has_formula and instance.cuts:
        (cut,) = instance.cuts
        return [
            cost_along_p1(mirrored(instance), instance.n + 1 - cut),
            cost_along_p1(instance, cut),
        ]
    if method(instance) == BY_WINDOW:
        return window.Solver(instance).best_verifications()
    return [best_verification(instance, j) for j in range(instance.classes)]


def opt_verify(instance: Instance) -> Fraction:
    """Returns the sum over the classes of the least cost of proving each."""
    if instance.shape.has_formula:
        return opt(instance)
    return total(best_verifications(instance))


def best_order(instance: Instance) -> list[int]:
    """Returns an order of the least expected cost.

    It keeps the cheapest way to reach each set of tests. On a tie, the higher index comes later.
    """
    start = nothing_taken(instance)
    ways: dict[Taken, tuple[Fraction, list[int]]] = {start: (Fraction(0), [])}
    scores = {start: Counter({0: 1})}  # whole numbers in proportion to the chances
    for _ in range(instance.n):
        next_ways: dict[Taken, tuple[Fraction, list[int]]] = {}
        next_scores = {}
        for taken, (cost, order) in ways.items():
            undecided = _chance_undecided(instance, taken, scores[taken])
            for test, after in moves(instance, taken):
                way = (cost + instance.tests[test][0] * undecided, [*order, test])
                next_ways[after] = min(next_ways.get(after, way), way, key=_by_cost_and_last_test)
                if after not in next_scores:
                    next_scores[after] = _with_test(instance, scores[taken], test)
        ways = next_ways
        scores = next_scores
    _, order = ways[instance.shape.counts]
    return order


def _by_cost_and_last_test(way: tuple[Fraction, list[int]]) -> tuple[Fraction, int]:
    cost, order = way
    return cost, -order[-1]


def _chance_undecided(instance: Instance, taken: Taken, shares: Counter[int]) -> Fraction:
    tested = weight_taken(instance, taken)
    waiting = sum(
        share for score, share in shares.items() if not is_decided(instance, tested, score)
    )
    return Fraction(waiting, shares.total())


def _with_test(instance: Instance, shares: Counter[int], test: int) -> Counter[int]:
    after: Counter[int] = Counter()
    for gain, odds in whole_odds(instance, test):
        for score, share in shares.items():
            after[score + gain] += share * odds
    return after
