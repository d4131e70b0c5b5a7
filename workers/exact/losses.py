"""What a move costs over the best one, if play is optimal afterwards.

A move is a test, or a round of tests. Let V(s) be the least cost to come in state s, and Q(s, t)
the price of the move t plus E[V(next state)]. Along any strategy, the terms Q(s, t) - V(s)
telescope. Weighed with the chances of their states, they add up to the strategy's cost less `opt`.
"""

from fractions import Fraction
from typing import NamedTuple, TypeAlias

from ssclass.schemas.errors import InputError
from ssclass.schemas.instance import Instance, points
from ssclass.schemas.limits import MAX_RULE_STATES
from ssclass.workers.exact import rules
from ssclass.workers.exact.scores import gains, is_decided, price, total

Move: TypeAlias = tuple[int, ...]


class State(NamedTuple):
    """What is known at some moment."""

    untested: frozenset[int]
    tested: int  # the total weight of the other tests
    score: int


class OptimalPlay:
    """The best move and the least cost to come, in any state of an instance in normal form."""

    def __init__(self, instance: Instance, best_rule: rules.AnyRule) -> None:
        self._instance = instance
        self._rule = best_rule
        self._values: dict[State, Fraction] = {}

    def best_move(self, state: State) -> Move:
        """Returns a best move in an undecided state."""
        move, _ = rules.step(self._rule, state.untested, state.score, memory=None)
        return move

    def excess(self, state: State, move: Move) -> Fraction:
        """Returns Q(s, t) - V(s)."""
        if move == self.best_move(state):
            return Fraction(0)
        self._solve([state, *self._undecided_after(state, move)])
        return self._cost_with(state, move) - self._values[state]

    def _undecided_after(self, state: State, move: Move) -> dict[State, Fraction]:
        """Returns the undecided states that a move can lead to, with their chances."""
        untested = state.untested.difference(move)
        tested = state.tested + sum(points(self._instance)[test] for test in move)
        return {
            State(untested, tested, state.score + gain): odds
            for gain, odds in gains(self._instance, move).items()
            if odds and not is_decided(self._instance, tested, state.score + gain)
        }

    def _cost_with(self, state: State, move: Move) -> Fraction:
        outcomes = self._undecided_after(state, move)
        later = total(odds * self._values[after] for after, odds in outcomes.items())
        return price(self._instance, move) + later

    def _solve(self, waiting: list[State]) -> None:
        """Finds V of some states, depth first. Python's own stack would be too shallow."""
        while waiting:
            state = waiting.pop()
            if state in self._values:
                continue
            move = self.best_move(state)
            outcomes = self._undecided_after(state, move)
            if unsolved := [after for after in outcomes if after not in self._values]:
                waiting += [state, *unsolved]
            else:
                self._values[state] = self._cost_with(state, move)
            if len(self._values) > MAX_RULE_STATES:
                raise InputError(
                    f"explaining it takes over {MAX_RULE_STATES:,} states; use fewer tests"
                )
