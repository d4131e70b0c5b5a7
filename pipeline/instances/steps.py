"""What a strategy does on one instance, as steps that lead to each other."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.instance import Instance, origin, points, scale_of
from ssclass.schemas.limits import MAX_RULE_STATES
from ssclass.workers.exact import rules
from ssclass.workers.exact.scores import is_decided
from ssclass.workers.strategies.strategy import Strategy

_MOST_TESTS = 500  # but for an adaptive rule, whose states can be counted beforehand


@dataclass(frozen=True)
class Step:
    """Take this test, and go on by its outcome: to a step's index, or to a class's name."""

    test: int
    on_zero: int | str
    on_one: int | str


def name_of_test(instance: Instance, test: int) -> str:
    """Returns a test's name, or else its number in words."""
    name = instance.test_names[test]
    return name if instance.names else f"test {name}"


def refusal(instance: Instance, strategy: Strategy) -> str | None:
    """Says why a strategy's steps on an instance are too many to find, if they are."""
    if instance.n > _MOST_TESTS and strategy.kind != "adaptive":
        return f"the limit is {_MOST_TESTS} tests"
    return strategy.on(instance.shape.problem).twin_refusal(instance.shape, 0, instance.normal)


def steps_of(instance: Instance, strategy: Strategy) -> list[Step]:
    """Returns the steps, each after all those that lead to it."""
    procedure = strategy.on(instance.shape.problem)
    if not procedure.twin_rule:
        raise InputError(
            f"{strategy.name} is a bound, a quantity or a verifier that knows the class, so it has "
            "no decision tree"
        )
    if why := refusal(instance, strategy):
        raise _too_large(instance, why)
    return _steps(instance, procedure.twin_rule(instance.normal))


def chances_of(instance: Instance, steps: Sequence[Step]) -> list[Fraction]:
    """Returns the chance of getting to each step."""
    chances: dict[int | str, Fraction] = defaultdict(Fraction, {0: Fraction(1)})
    for index, step in enumerate(steps):
        _, p = instance.tests[step.test]
        chances[step.on_zero] += chances[index] * (1 - p)
        chances[step.on_one] += chances[index] * p
    return [chances[index] for index in range(len(steps))]


def _too_large(instance: Instance, why: str) -> InputError:
    title = f"instance {quote(instance.name)}" if instance.name else "the instance"
    return InputError(
        f"{title} is too large for a tree: {why}. evaluate without --tree gives its costs"
    )


class _State(NamedTuple):
    """What is known at one step, in terms of the normal form."""

    taken: int  # a bit for each test
    weight: int  # of those tests
    score: int
    memory: Hashable  # the rule's own


def _steps(instance: Instance, rule: rules.AnyRule) -> list[Step]:
    """Goes through the normal form level by level, and gives tests and outcomes as the user's."""
    normal = instance.normal
    users_tests, _ = origin(normal)
    class_names = instance.class_names
    states: list[_State] = []
    indices: dict[_State, int] = {}

    def goal(state: _State) -> int | str:
        if is_decided(normal, state.weight, state.score):
            return class_names[bisect_right(instance.cuts, scale_of(instance).score(state.score))]
        if state not in indices:
            indices[state] = len(states)
            states.append(state)
        return indices[state]

    goal(_State(0, 0, 0, None))
    steps = []
    for state in states:  # which grows as it goes
        if len(states) > MAX_RULE_STATES:
            raise _too_large(instance, f"the limit is {MAX_RULE_STATES:,} steps")
        untested = frozenset(test for test in range(normal.n) if not state.taken >> test & 1)
        test, memory = rules.step(rule, untested, state.score, state.memory)
        weight = points(instance)[users_tests[test]]
        same = _State(state.taken | 1 << test, state.weight + abs(weight), state.score, memory)
        higher = same._replace(score=state.score + abs(weight))
        on_zero, on_one = (same, higher) if weight > 0 else (higher, same)
        steps.append(Step(users_tests[test], goal(on_zero), goal(on_one)))
    return steps
