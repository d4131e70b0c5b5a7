"""The instances among which a hunt searches: their shapes, and which of them are within reach."""

import random
from dataclasses import dataclass

from ssclass.schemas.errors import InputError
from ssclass.schemas.instance import Shape
from ssclass.schemas.limits import MAX_STATES
from ssclass.schemas.problems import Problem
from ssclass.schemas.stored.hunt import Question
from ssclass.workers import solvers
from ssclass.workers.effort import handling, plain, rationals
from ssclass.workers.hunts.objective import Objective

ISLAND = 16  # chains, which compete only with each other while a search is young

_BITS_PER_TEST = 30  # of a probability on the grid
_MOST_ISLANDS = 16
_SECONDS_PER_STEP = 4e-4  # of all chains together


def states_allowed(question: Question) -> int:
    """Returns the budget of states for `opt`.

    Without one, a chain that drifts to where no test dominates would take all the time.
    """
    if question.unit_costs or question.groups or question.highest_score > question.n:
        return MAX_STATES
    usual = plain.typical_states(Shape((1,) * min(question.n, 64), 4))
    return int(min(max(2 * usual, 2**17), solvers.MOST_RATIONAL_STATES / 2))


def chains_for(seconds: float) -> int:
    """Returns enough chains that the work in Python, once a step, matters little."""
    islands = int(_SECONDS_PER_STEP / ISLAND / seconds)
    return ISLAND * min(max(islands, 1), _MOST_ISLANDS)


@dataclass(frozen=True)
class Space:
    """A question, with the ratio that it asks about."""

    question: Question
    objective: Objective

    def shape(self, counts: tuple[int, ...], classes: int) -> Shape:
        """Returns the shape of the heaviest instance with these groups and classes."""
        question = self.question
        most = question.max_weight * question.steps
        weight = sum(counts) * most if most > 1 else 0
        return Shape(counts, classes, weight, question.setup is not None, question.levels)

    def refusal(self, counts: tuple[int, ...], classes: int) -> str | None:
        """Says why a result of this shape could not be certified, if so. No search goes there."""
        shape = self.shape(counts, classes)
        bits = _BITS_PER_TEST * shape.n * self.question.steps
        visits_every_set = self.objective.budget == MAX_STATES and shape.problem is Problem.PLAIN
        if visits_every_set and self._has_a_probe:
            limit = rationals.refusal(plain.opt_without_dominance(shape), shape, bits)
            if limit:
                return f"opt is out of reach at n = {shape.n} with unit costs or groups: {limit}"
        return self.objective.refusal(shape, bits)

    @property
    def _has_a_probe(self) -> bool:
        return any(side.on(Problem.PLAIN).probe for side in self.objective.sides)

    def has_size(self, n: int, classes: int) -> bool:
        """Says whether the question can be asked of n tests in this many classes."""
        question = self.question
        if question.levels > 2:  # such tests are not split or merged
            return n == question.n
        if not question.cuts:
            return n + 1 >= classes
        try:
            question.model_copy(update={"n": n, "groups": None, "classes": classes})
        except InputError:
            return False
        return True

    def easiest_counts(self, n: int) -> tuple[int, ...]:
        """Returns the group sizes with the fewest states: one large group, and single tests."""
        groups = min(self.question.groups or n, n)
        singles = (1,) * (groups - 1)
        return (n - len(singles), *singles)

    def draw_counts(self, dice: random.Random, n: int, classes: int) -> tuple[int, ...]:
        """Draws group sizes that are within reach. All but the first are of any magnitude."""
        if self.question.groups is None:
            return self.easiest_counts(n)
        groups = min(self.question.groups, n)
        for _ in range(100):
            small = [int(1 + (n / groups - 1) * dice.random() ** 3) for _ in range(groups - 1)]
            counts = (n - sum(small), *small)
            if not self.refusal(counts, classes):
                return counts
        return self.easiest_counts(n)

    def seconds(self, counts: tuple[int, ...], classes: int) -> float:
        """Estimates the time for proposing and evaluating one instance."""
        return handling.SECONDS_PER_SEARCH_STEP + self.objective.seconds(
            self.shape(counts, classes)
        )

    @property
    def searches_setup(self) -> bool:
        """Where the costs are searched, a set-up cost that is held only sets their unit."""
        question = self.question
        is_held = question.held_setup(question.n) is not None
        return question.setup is not None and not (is_held and question.unit_costs)
