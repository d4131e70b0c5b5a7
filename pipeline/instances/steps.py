"""What a strategy does on one instance, as steps that lead to each other."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple, TypeAlias

from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.instance import Instance, least_points, origin, points, scale_of
from ssclass.schemas.limits import MAX_RULE_STATES
from ssclass.schemas.numbers import plain
from ssclass.workers import status
from ssclass.workers.exact import rules
from ssclass.workers.exact.scores import gains, is_decided
from ssclass.workers.strategies.procedures import Runnable
from ssclass.workers.strategies.strategy import Strategy

_MOST_TESTS = 500  # but for an adaptive rule, whose states can be counted beforehand


@dataclass(frozen=True)
class Step:
    """One step of a decision tree: take this test, and go on by its outcome.

    Attributes:
        test: The test's index, counted from 0.
        on_zero: What follows if it comes out 0: the next step's index, or the name of the class.
        on_one: What follows if it comes out 1.
    """

    test: int
    on_zero: int | str
    on_one: int | str


@dataclass(frozen=True)
class Round:
    """One step of a decision tree: take these tests together, and go on by their points.

    With levels, a single test is such a step too.

    Attributes:
        tests: The tests' indices, counted from 0.
        goals: A pair for each sum that their points can have, from the lowest up. It holds the sum,
            and the next step's index or the name of the class.
    """

    tests: tuple[int, ...]
    goals: tuple[tuple[Fraction, int | str], ...]


AnyStep: TypeAlias = Step | Round


class Branch(NamedTuple):
    """One way on from a step."""

    gain: int  # in the unit of the normal form, with its sign
    chance: Fraction
    goal: int | str


def tests_of(step: AnyStep) -> tuple[int, ...]:
    """Returns the tests that a step takes."""
    return step.tests if isinstance(step, Round) else (step.test,)


def branches(instance: Instance, step: AnyStep) -> list[Branch]:
    """Returns the ways on from a step. A single test has the one for 0 first."""
    if isinstance(step, Step):
        _, p = instance.tests[step.test]
        return [Branch(0, 1 - p, step.on_zero), Branch(points(instance)[step.test], p, step.on_one)]
    chances = sorted(gains(instance, step.tests).items())
    return [Branch(*pair, goal) for pair, (_, goal) in zip(chances, step.goals, strict=True)]


def labelled_goals(step: AnyStep) -> list[tuple[str, int | str]]:
    """Returns each goal with the outcomes that lead there. Neighbouring sums share an entry."""
    if isinstance(step, Step):
        return [("0", step.on_zero), ("1", step.on_one)]
    labelled = []
    for goal, pairs in groupby(step.goals, key=itemgetter(1)):
        sums = [plain(gain) for gain, _ in pairs]
        labelled.append((str(sums[0]) if len(sums) == 1 else f"{sums[0]} to {sums[-1]}", goal))
    return labelled


def name_of_tests(instance: Instance, tests: Sequence[int]) -> str:
    """Names a test, or the tests of a round."""
    return " + ".join(name_of_test(instance, test) for test in tests)


def name_of_test(instance: Instance, test: int) -> str:
    """Returns a test's name, or else its number in words."""
    name = instance.test_names[test]
    return name if instance.names else f"test {name}"


def refusal(instance: Instance, strategy: Strategy) -> str | None:
    """Says why a strategy's steps on an instance are too many to find, if they are."""
    if instance.n > _MOST_TESTS and strategy.kind != "adaptive":
        return f"the limit is {_MOST_TESTS} tests"
    return strategy.on(instance.shape.problem).twin_refusal(instance.shape, 0, instance.normal)


def steps_of(instance: Instance, strategy: Strategy) -> list[AnyStep]:
    """Returns the steps, each after all those that lead to it."""
    status.work_on(strategy.name)
    procedure = strategy.on(instance.shape.problem)
    if not isinstance(procedure, Runnable):
        raise InputError(
            f"{strategy.name} has no decision tree, since it is a bound, a quantity or a strategy "
            "that knows the class; choose an order or an adaptive rule. "
            "To see how the optimum does better, use evaluate with --tree"
        )
    if why := refusal(instance, strategy):
        raise _too_large(instance, why)
    return _steps(instance, procedure.twin_rule(instance.normal))


def chances_of(instance: Instance, steps: Sequence[AnyStep]) -> list[Fraction]:
    """Returns the chance of getting to each step."""
    chances: dict[int | str, Fraction] = defaultdict(Fraction, {0: Fraction(1)})
    for index, step in enumerate(steps):
        for branch in branches(instance, step):
            chances[branch.goal] += chances[index] * branch.chance
    return [chances[index] for index in range(len(steps))]


def _too_large(instance: Instance, why: str) -> InputError:
    title = f"instance {quote(instance.name)}" if instance.name else "the instance"
    return InputError(
        f"{title} is too large for a tree: {why}. To get its costs, use evaluate without --tree"
    )


class _State(NamedTuple):
    """What is known at one step, in terms of the normal form."""

    taken: int  # a bit for each test
    weight: int  # of those tests
    score: int
    memory: Hashable  # the rule's own


class _Move(NamedTuple):
    tests: tuple[int, ...]  # as the user numbers them
    outcomes: dict[int, _State]  # by their gain, beginning with that of all zeros


def _steps(instance: Instance, rule: rules.AnyRule) -> list[AnyStep]:
    """Goes through the normal form level by level, and gives tests and outcomes as the user's."""
    normal = instance.normal
    levels: list[dict[_State, None]] = [{} for _ in range(normal.n + 1)]  # by the tests taken
    levels[0][_State(0, 0, 0, None)] = None
    moves: dict[_State, _Move] = {}  # of the undecided states
    for level in levels:
        for state in level:
            if is_decided(normal, state.weight, state.score):
                continue
            if len(moves) >= MAX_RULE_STATES:
                raise _too_large(instance, f"the limit is {MAX_RULE_STATES:,} steps")
            moves[state] = _move(instance, rule, state)
            for after in moves[state].outcomes.values():
                levels[after.taken.bit_count()][after] = None

    indices = {state: index for index, state in enumerate(moves)}
    class_names = instance.class_names
    scale = scale_of(instance)

    def goal(state: _State) -> int | str:
        if state in indices:
            return indices[state]
        return class_names[bisect_right(instance.cuts, scale.score(state.score))]

    steps: list[AnyStep] = []
    for tests, outcomes in moves.values():
        if len(tests) == 1 and not instance.levels:
            steps.append(Step(tests[0], *map(goal, outcomes.values())))
        else:
            least = least_points(instance, tests)
            goals = tuple((least + x * scale.unit, goal(outcomes[x])) for x in sorted(outcomes))
            steps.append(Round(tests, goals))
    return steps


def _move(instance: Instance, rule: rules.AnyRule, state: _State) -> _Move:
    users_tests = origin(instance.normal).tests
    untested = frozenset(test for test in range(len(users_tests)) if not state.taken >> test & 1)
    tests, memory = rules.step(rule, untested, state.score, state.memory)
    as_the_users = tuple(users_tests[test] for test in tests)
    weights = [points(instance)[test] for test in as_the_users]
    taken = state.taken | sum(1 << test for test in tests)
    weight = state.weight + sum(map(abs, weights))
    # In the normal form, a test of negative weight scores when it comes out 0.
    on_all_zeros = state.score - sum(weight for weight in weights if weight < 0)
    outcomes = {
        gain: _State(taken, weight, on_all_zeros + gain, memory)
        for gain in gains(instance, as_the_users)
    }
    return _Move(as_the_users, outcomes)
