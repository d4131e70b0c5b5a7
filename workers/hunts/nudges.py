"""What becomes of a ratio when an instance's numbers are nudged.

A nudge moves every probability by up to its size, and every cost by up to that share of the
largest. Nudges come in opposite pairs, so that each tie is broken both ways.
"""

import random
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ssclass.schemas.instance import Instance, Shape
from ssclass.schemas.stored.hunt import Question
from ssclass.workers.batch import Batch, Floats
from ssclass.workers.generate.batches import alone
from ssclass.workers.hunts.objective import Objective

NUDGE = 1e-9
_PAIRS = 32
_COLLAPSE = 0.1  # the share of the excess over 1 whose loss is a collapse
_ROUNDING = 1e-6  # the share of the ratio whose loss is none

# A search can afford only two pairs. They are much larger, so that what survives them is safe.
_NUDGE_IN_A_SEARCH = 100 * NUDGE


def _nudged(question: Question, batch: Batch, size: float, pairs: int) -> Iterator[Batch]:
    """Yields nudged copies of a batch. What the question holds stays, and groups move as one."""
    dice = random.Random(0)
    counts = batch.counts if question.groups else (1,) * batch.n
    floor = float(question.floor) ** question.steps
    cost_unit = 0 if question.unit_costs else batch.costs.max(axis=1, keepdims=True)
    for pair in range(pairs):
        if pair != 1:
            draws = [[2 * dice.random() - 1 for _ in counts] for _ in range(2)]
        for_costs, for_chances = np.repeat(draws, counts, axis=1)
        if pair < 2:  # these make all tests surer or all less sure, with the costs going either way
            for_chances = np.copysign(for_chances, batch.p - 0.5) * (-1) ** pair
        for step in size, -size:
            of_costs, of_chances = step * for_costs, step * for_chances
            chances = batch.chances.copy()
            chances[0] -= of_chances
            chances[-1] += of_chances
            yield replace(
                batch,
                costs=np.maximum(batch.costs + of_costs * cost_unit, 0),
                chances=chances.clip(floor, 1 - floor),
                counts=counts,
                sequences={},
                exact={},
            )


def _lowest(objective: Objective, batches: Iterator[Batch], ratios: Floats) -> Floats:
    """Lowers ratios to the least among some batches. One that does not count, or is 0, is left."""
    for batch in batches:
        nudged = Objective.ratios(objective, batch)
        ratios = np.where((nudged > 0) & (nudged < ratios), nudged, ratios)
    return ratios


def lowest_nudged(
    question: Question, objective: Objective, instance: Instance, ratio: float
) -> float:
    """Returns the lowest ratio that some nudges of a billionth leave of an instance's own."""
    batches = _nudged(question, alone(instance), NUDGE, _PAIRS)
    return float(_lowest(objective, batches, np.array([ratio]))[0])


def is_collapse(ratio: float, nudged: float) -> bool:
    """Says whether a nudge has taken a good part of a ratio's excess over 1."""
    least = min(1 + (ratio - 1) * (1 - _COLLAPSE), ratio * (1 - _ROUNDING))
    return nudged < least


@dataclass(frozen=True, kw_only=True)
class SturdyObjective(Objective):
    """The ratio less twice what a nudge takes from it. That is largest where little is taken."""

    question: Question

    @classmethod
    def of(cls, question: Question, objective: Objective) -> Self:
        """Returns the sturdy form of a question's objective."""
        return cls(*objective.sides, objective.budget, objective.by_class, question=question)

    def seconds(self, shape: Shape) -> float:
        """Estimates the time for an instance and its four nudges."""
        return 5 * super().seconds(shape)

    def ratios(self, batch: Batch) -> Floats:
        """Returns the lowered ratios."""
        ratios = super().ratios(batch)
        lowest = _lowest(self, _nudged(self.question, batch, _NUDGE_IN_A_SEARCH, 2), ratios)
        loss = np.subtract(ratios, lowest, out=np.zeros_like(ratios), where=lowest < ratios)
        return np.asarray(np.maximum(lowest - loss, 0))

    def reaches(self, batch: Batch, least_ratio: float) -> bool:
        """Spares the nudges where the ratio is too low without them, since they only lower it."""
        return super().ratios(batch)[0] >= least_ratio and super().reaches(batch, least_ratio)
