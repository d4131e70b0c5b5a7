"""The searches of one hunt: their shapes, their sizes and their lengths."""

import random
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean

from ssclass.schemas.instance import Shape
from ssclass.schemas.limits import MAX_STATES
from ssclass.schemas.problems import Problem
from ssclass.schemas.stored.hunt import Question
from ssclass.workers import solvers
from ssclass.workers.effort import handling, plain, rationals
from ssclass.workers.hunts.objective import Objective

RESIZINGS = 16  # how often a search tries other group sizes

_BITS_PER_TEST = 30  # of a probability on the grid
_SEARCHES_PER_LENGTH = 6
_MOST_STEPS = 4096
_CHAINS_PER_BLOCK = 16
_MOST_BLOCKS = 16
_SECONDS_PER_STEP = 4e-4  # of all chains together


def states_allowed(question: Question) -> int:
    """Returns the budget of states for `opt`.

    Without one, a chain that drifts to where no test dominates would take all the time.
    """
    if question.unit_costs or question.groups or question.max_weight > 1:
        return MAX_STATES
    usual = plain.typical_states(Shape((1,) * min(question.n, 64), 4))
    return int(min(max(2 * usual, 2**17), solvers.MOST_RATIONAL_STATES / 2))


@dataclass(frozen=True)
class Searches:
    """All the searches for one question."""

    question: Question
    objective: Objective

    def shape(self, counts: tuple[int, ...], classes: int) -> Shape:
        """Returns the shape of the heaviest instance with these groups and classes."""
        question = self.question
        weight = question.n * question.max_weight if question.max_weight > 1 else 0
        return Shape(counts, classes, weight, in_rounds=question.setup is not None)

    def refusal(self, counts: tuple[int, ...], classes: int) -> str | None:
        """Says why a result of this shape could not be certified, if so. No search goes there."""
        shape = self.shape(counts, classes)
        bits = _BITS_PER_TEST * self.question.n
        visits_every_set = self.objective.budget == MAX_STATES and shape.problem is Problem.PLAIN
        if visits_every_set and self._has_a_probe:
            limit = rationals.refusal(plain.opt_without_dominance(shape), shape, bits)
            if limit:
                return f"opt is out of reach at n = {shape.n} with unit costs or groups: {limit}"
        return self.objective.refusal(shape, bits)

    @property
    def _has_a_probe(self) -> bool:
        return any(side.on(Problem.PLAIN).probe for side in self.objective.sides)

    @property
    def easiest_counts(self) -> tuple[int, ...]:
        """The group sizes with the fewest states: one large group, and single tests."""
        n = self.question.n
        groups = n if self.question.groups is None else self.question.groups
        singles = (1,) * (groups - 1)
        return (n - len(singles), *singles)

    def draw_shape(self, dice: random.Random) -> Shape:
        """Draws the shape that a search starts with."""
        classes = self._draw_classes(dice)
        return self.shape(self._draw_counts(dice, classes), classes)

    def _draw_classes(self, dice: random.Random) -> int:
        """Draws a number of classes. Few are likelier than many."""
        if self.question.held_classes is not None:
            return self.question.held_classes
        classes = 2 + int(dice.random() ** 2 * min(self.question.n - 1, 8))
        return 3 if self.refusal(self.easiest_counts, classes) else classes

    def _draw_counts(self, dice: random.Random, classes: int) -> tuple[int, ...]:
        """Draws group sizes that are within reach. All but the first are of any magnitude."""
        n = self.question.n
        groups = self.question.groups
        if groups is None:
            return self.easiest_counts
        for _ in range(100):
            small = [int(1 + (n / groups - 1) * dice.random() ** 3) for _ in range(groups - 1)]
            counts = (n - sum(small), *small)
            if not self.refusal(counts, classes):
                return counts
        return self.easiest_counts

    @cached_property
    def seconds(self) -> float:
        """The estimated time of a typical evaluation."""
        dice = random.Random(0)
        shapes = [self.draw_shape(dice) for _ in range(16)]
        return handling.SECONDS_PER_SEARCH_STEP + fmean(map(self.objective.seconds, shapes))

    @cached_property
    def chains(self) -> int:
        """The number of chains: enough that the work in Python, once a step, matters little."""
        blocks = int(_SECONDS_PER_STEP / _CHAINS_PER_BLOCK / self.seconds)
        return _CHAINS_PER_BLOCK * min(max(blocks, 1), _MOST_BLOCKS)

    def steps(self, index: int) -> int:
        """Returns a search's length. The first are over in a moment, and later ones are longer."""
        is_quick = self.seconds * self.chains < 0.02
        shortest = 64 if is_quick else 2 * RESIZINGS
        doublings = min(index // _SEARCHES_PER_LENGTH, 10)
        return min(shortest << doublings, _MOST_STEPS)

    def evaluations(self, index: int) -> int:
        """Returns how many instances a search tries."""
        return self.chains * self.steps(index)
