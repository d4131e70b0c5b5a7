"""The least expected cost, by trying every next test in every state.

A state is the number of tests taken from each run of equal tests, and the score so far.
"""

from fractions import Fraction
from functools import cache
from itertools import accumulate
from math import lcm, prod
from typing import NamedTuple, TypeAlias

from ssclass.schemas.instance import Instance, points
from ssclass.workers.exact.scores import class_of, denominator, is_decided, whole_odds

Taken: TypeAlias = tuple[int, ...]
CountedState: TypeAlias = tuple[Taken, int]


def nothing_taken(instance: Instance) -> Taken:
    """Returns the counts at the start."""
    return (0,) * len(instance.shape.counts)


def _first_tests(instance: Instance) -> list[int]:
    return list(accumulate(instance.shape.counts[:-1], initial=0))


def moves(instance: Instance, taken: Taken) -> list[tuple[int, Taken]]:
    """Returns the next test of each run that has one left, with what is taken after it."""
    options = []
    for run, first in enumerate(_first_tests(instance)):
        if taken[run] < instance.shape.counts[run]:
            after = (*taken[:run], taken[run] + 1, *taken[run + 1 :])
            options.append((first + taken[run], after))
    return options


def weight_taken(instance: Instance, taken: Taken) -> int:
    """Returns the total weight of the tests that are taken."""
    pairs = zip(_first_tests(instance), taken, strict=True)
    return sum(points(instance)[first] * count for first, count in pairs)


class _Value(NamedTuple):
    """What is known of a state.

    To spare the greatest common divisors, both numbers are whole. They are multiplied by the
    denominators of the untested tests' probabilities, and the cost also by those of the costs.
    """

    cost: int
    chance: int  # of an outcome whose costs count


class Recursion:
    """Solves value(state) = the least, over the next tests, of cost + E[value(next state)].

    With a `target` class, only what is paid on that class's outcomes counts. States that cannot
    occur, such as a 0 from a test with p = 1, are solved only if `every_state` asks for them.
    """

    def __init__(
        self, instance: Instance, target: int | None = None, *, every_state: bool = False
    ) -> None:
        self._instance = instance
        self._target = target
        self._unit = lcm(*(cost.denominator for cost in instance.costs))
        self._costs = [int(cost * self._unit) for cost, _ in instance.tests]
        # For each test and each of its outcomes: the points, and the numerator of the chance.
        self._outcomes = [
            [(gain, odds) for gain, odds in whole_odds(instance, test) if odds or every_state]
            for test in range(instance.n)
        ]
        self._moves = cache(lambda taken: moves(instance, taken))
        self._scale = cache(self._denominator)
        self._values: dict[CountedState, _Value] = {}
        self.best_tests: dict[CountedState, int] = {}  # for each undecided state
        for level in reversed(self._undecided_states()):
            for state in level:
                self._solve(state)

    @property
    def cost(self) -> Fraction:
        """The least expected cost from the start."""
        start = nothing_taken(self._instance)
        return Fraction(self._value(start, 0).cost, self._unit * self._scale(start))

    def _denominator(self, taken: Taken) -> int:
        instance = self._instance
        runs = zip(_first_tests(instance), instance.shape.counts, taken, strict=True)
        return prod(denominator(instance, first) ** (count - gone) for first, count, gone in runs)

    def _undecided_states(self) -> list[list[CountedState]]:
        """Returns the undecided states, in a list for each number of tests taken."""
        instance = self._instance
        tested = cache(lambda taken: weight_taken(instance, taken))
        reached = {(nothing_taken(instance), 0)}
        levels = []
        while reached:
            level = [
                (taken, score)
                for taken, score in reached
                if not is_decided(instance, tested(taken), score)
            ]
            levels.append(level)
            reached = {
                (after, score + gain)
                for taken, score in level
                for test, after in self._moves(taken)
                for gain, _ in self._outcomes[test]
            }
        return levels

    def _value(self, taken: Taken, score: int) -> _Value:
        """Returns the value of a state that is solved, or else decided."""
        solved = self._values.get((taken, score))
        if solved is not None:
            return solved
        if self._target is None or class_of(self._instance, score) == self._target:
            return _Value(cost=0, chance=self._scale(taken))
        return _Value(cost=0, chance=0)

    def _solve(self, state: CountedState) -> None:
        taken, score = state
        options = []
        for test, after in self._moves(taken):
            later_cost = 0
            chance = 0  # comes out the same for every test
            for gain, odds in self._outcomes[test]:
                value = self._value(after, score + gain)
                later_cost += odds * value.cost
                chance += odds * value.chance
            options.append((self._costs[test] * chance + later_cost, test))
        cost, best_test = min(options)
        self.best_tests[state] = best_test
        self._values[state] = _Value(cost, chance)
