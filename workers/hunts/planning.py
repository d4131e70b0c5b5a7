"""How a search spends its time. No clock is read, so it is the same on every machine.

A search sends out some scouts, and refines the best one's result. Most scouts begin with a few
tests, where the worst case is easy to find, and let it grow in stages. The niche of a search
follows from its index, so that a short hunt covers them all.
"""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import NamedTuple, TypeVar

from ssclass.schemas.instance import Instance
from ssclass.workers.hunts.annealer import COLDEST, Cooling
from ssclass.workers.hunts.space import ISLAND, Space, chains_for

Choice = TypeVar("Choice")

# Searches take turns through these. The lengths share no factor, so every combination comes up.
_CLASSES = (3, 2, 4, 3, 2, 5, 3, 2, 6, 4, 3, 2, 7, 3, 2, 4, 5, 3, 2, 8, 3, 6, 9)
_LEAST_SETUPS = (0.3, 0, 0.1, 1, 0.03)  # as shares of the largest cost
_SECONDS_PER_SCOUT = (0.06, 0.25, 0.06, math.inf)

# Each scout draws one of each.
_HEATS = (0.1, 0.03, 0.01, 0.003)  # as shares of the ratio's excess over 1
_SMALLEST_SIZES = (3, 4, 5, 6, 8, math.inf, math.inf)
_IS_EXTREME = (False, True, True)

_REFINING_HEAT = 0.003
_GROWTH = 1.4  # of the number of tests, from stage to stage
_TRIALS = 3  # of group sizes, in one stage
_REGROUPINGS = 12  # the stages at full size that only try other group sizes
_FIRST_SECONDS = 0.04
_SEARCHES_PER_LENGTH = 8
_MOST_DOUBLINGS = 7
_SECONDS_OF_PYTHON = 1.5e-4  # in each step
_FEWEST_STEPS = 6
_MOST_STEPS = 2048


@dataclass(frozen=True)
class Stage:
    """Some populations with different group sizes are annealed, and the best goes on."""

    n: int
    trials: int
    chains: int
    cooling: Cooling

    @property
    def unrecorded(self) -> "Stage":
        """The same stage, whose instances cannot be the search's result."""
        return replace(self, cooling=replace(self.cooling, is_recorded=False))


class Scout(NamedTuple):
    """One way from a start to instances of the full size."""

    is_extreme: bool  # whether a random start is drawn near the edges
    stages: list[Stage]


class SearchPlan(NamedTuple):
    """All the stages of one search."""

    classes: int
    start: Instance | None
    scouts: list[Scout]
    refining: list[Stage]


def _pick(dice: random.Random, choices: Sequence[Choice]) -> Choice:
    return choices[int(dice.random() * len(choices))]


@dataclass(frozen=True)
class Timing:
    """Turns seconds into steps, by the fixed model of effort."""

    space: Space
    classes: int
    _by_size: dict[int, float] = field(default_factory=dict)

    def seconds_each(self, n: int) -> float:
        """Estimates one evaluation with n tests."""
        if n not in self._by_size:
            dice = random.Random(0)
            typical = {self.space.draw_counts(dice, n, self.classes) for _ in range(4)}
            self._by_size[n] = fmean(self.space.seconds(counts, self.classes) for counts in typical)
        return self._by_size[n]

    def stage(self, n: int, seconds: float, cooling: Cooling, most_trials: int = _TRIALS) -> Stage:
        """Returns a stage that takes about this long, with as many trials as that allows."""
        each = self.seconds_each(n)
        chains = chains_for(each)
        steps = min(seconds / (_SECONDS_OF_PYTHON + chains * each), _MOST_STEPS)
        trials = 1
        if 1 < (self.space.question.groups or n) < n:
            trials = min(max(int(steps / _FEWEST_STEPS), 1), most_trials)
        steps = max(int(steps / trials), _FEWEST_STEPS)
        return Stage(n, trials, chains, replace(cooling, steps=steps))


def classes_for(space: Space, index: int) -> int:
    """Returns the number of classes of a search from random starts."""
    question = space.question
    if question.held_classes is not None:
        return question.held_classes
    classes = 2 + (_CLASSES[index % len(_CLASSES)] - 2) % max(question.n * question.steps - 1, 1)
    is_out_of_reach = space.refusal(space.easiest_counts(question.n), classes)
    return 3 if is_out_of_reach else classes


def plan_search(space: Space, index: int, turn: int, start: Instance | None) -> SearchPlan:
    """Shares out a search's time. The first are over in a moment, and later ones are longer.

    `turn` counts the searches that have the same origin as this one.
    """
    question = space.question
    timing = Timing(space, start.classes if start else classes_for(space, index))
    least = 4 * _FEWEST_STEPS * ISLAND * timing.seconds_each(question.n)
    seconds = max(_FIRST_SECONDS * 2 ** min(index // _SEARCHES_PER_LENGTH, _MOST_DOUBLINGS), least)
    per_scout = max(_SECONDS_PER_SCOUT[turn % len(_SECONDS_PER_SCOUT)], least)
    count = max(int(seconds / per_scout), 1)
    least_setup = 0 if start else _LEAST_SETUPS[turn % len(_LEAST_SETUPS)]
    niche = Cooling(steps=0, hot=_REFINING_HEAT, cold=_REFINING_HEAT / 30, least_setup=least_setup)
    dice = random.Random(f"{question.seed} {index} plan")
    scouts = [_scout(dice, timing, start, niche, seconds / count) for _ in range(count)]

    refining = []
    regrouping = timing.stage(question.n, 0.6 * seconds / _REGROUPINGS, niche)
    if regrouping.trials > 1:
        refining += [regrouping] * _REGROUPINGS
    last = Cooling(steps=0, hot=_REFINING_HEAT / 3, cold=COLDEST)
    refining.append(timing.stage(question.n, 0.3 * seconds, last, most_trials=1))
    return SearchPlan(timing.classes, start, scouts, refining)


def _scout(
    dice: random.Random, timing: Timing, start: Instance | None, niche: Cooling, seconds: float
) -> Scout:
    question = timing.space.question
    heat = _pick(dice, _HEATS)
    smallest = max(_pick(dice, _SMALLEST_SIZES), timing.classes, question.groups or 0)
    first, *larger = _sizes(timing, start.n if start else smallest)
    warm = replace(niche, hot=heat / 3, cold=heat / 100)
    if start:
        stages = [timing.stage(first, 0.2 * seconds, warm, most_trials=1)]
    else:
        hot = replace(warm, hot=heat, has_islands=True)
        stages = [timing.stage(first, (0.3 if larger else 0.7) * seconds, hot)]
    stages += [timing.stage(n, 0.4 * seconds / len(larger), warm) for n in larger]
    if not start:  # only a given start, or what it grows into, may be a result with fewer tests
        stages = [stage.unrecorded if stage.n < question.n else stage for stage in stages]
    return Scout(_pick(dice, _IS_EXTREME), stages)


def _sizes(timing: Timing, first: float) -> list[int]:
    """Returns the numbers of tests through which a scout grows."""
    space = timing.space
    sizes = []
    n = space.question.n
    while n > first:
        sizes.append(n)
        n = int(n / _GROWTH)
    sizes.append(int(min(first, space.question.n)))
    return [n for n in reversed(sizes) if space.has_size(n, timing.classes)]
