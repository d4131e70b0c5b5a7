"""What a move costs over the best one, if play is optimal afterwards.

Let V(s) be the least cost to come in state s, and Q(s, t) = c_t + E[V(next state)] that after the
test t. Along any strategy, the terms Q(s, t) - V(s) telescope. Weighed with the chances of their
states, they add up to the strategy's cost less V(start), which is `opt`.
"""

from fractions import Fraction
from typing import NamedTuple

from ssclass.schemas.errors import InputError
from ssclass.schemas.instance import Instance, points
from ssclass.schemas.limits import MAX_RULE_STATES
from ssclass.workers.exact import optimum
from ssclass.workers.exact.scores import is_decided, total


class State(NamedTuple):
    """What is known at some moment."""

    untested: frozenset[int]
    tested: int  # the total weight of the other tests
    score: int


class OptimalPlay:
    """The best move and the least cost to come, in any state of an instance in normal form."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._rule = optimum.best_rule(instance)
        self._values: dict[State, Fraction] = {}

    def best_test(self, state: State) -> int:
        """Returns a best move in an undecided state."""
        return self._rule(state.untested, state.score)

    def excess(self, state: State, test: int) -> Fraction:
        """Returns Q(s, t) - V(s)."""
        if test == self.best_test(state):
            return Fraction(0)
        self._solve([state, *self._undecided_after(state, test)])
        return self._cost_with(state, test) - self._values[state]

    def _undecided_after(self, state: State, test: int) -> dict[State, Fraction]:
        """Returns the undecided states that a test can lead to, with their chances."""
        _, p = self._instance.tests[test]
        weight = points(self._instance)[test]
        on_zero = State(state.untested - {test}, state.tested + weight, state.score)
        on_one = on_zero._replace(score=state.score + weight)
        return {
            after: odds
            for after, odds in ((on_zero, 1 - p), (on_one, p))
            if odds and not is_decided(self._instance, after.tested, after.score)
        }

    def _cost_with(self, state: State, test: int) -> Fraction:
        cost, _ = self._instance.tests[test]
        outcomes = self._undecided_after(state, test)
        return cost + total(odds * self._values[after] for after, odds in outcomes.items())

    def _solve(self, waiting: list[State]) -> None:
        """Finds V of some states, depth first. Python's own stack would be too shallow."""
        while waiting:
            state = waiting.pop()
            if state in self._values:
                continue
            test = self.best_test(state)
            outcomes = self._undecided_after(state, test)
            if unsolved := [after for after in outcomes if after not in self._values]:
                waiting += [state, *unsolved]
            else:
                self._values[state] = self._cost_with(state, test)
            if len(self._values) > MAX_RULE_STATES:
                raise InputError(
                    f"explaining it takes over {MAX_RULE_STATES:,} states; use fewer tests"
                )
