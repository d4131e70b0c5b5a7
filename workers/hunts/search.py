"""The searches of one hunt. Each one's result depends only on the question, its index and start.

A search goes through stages. In each, a few populations with different group sizes are annealed,
and the best goes on. Most searches begin with a few tests, where the worst case is easy to find,
and let it grow. The niche of a search follows from its index, so that a short hunt covers them all.
"""

import math
import os
import random
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from ssclass.schemas.instance import Instance
from ssclass.schemas.stored.hunt import GIVEN, RANDOM, SMALLER
from ssclass.workers.functions.function import FunctionError, TimedOutError
from ssclass.workers.hunts.annealer import COLDEST, Annealer, Cooling
from ssclass.workers.hunts.populations import Population, PopulationMaker
from ssclass.workers.hunts.space import Space, chains_for

K = lambda name, default: type(default)(os.environ.get(name, default))

# Searches take turns through these. The lengths share no factor, so every combination comes up.
_CLASSES = (3, 2, 4, 3, 2, 5, 3, 2, 6, 4, 3, 2, 7, 3, 2, 4, 5, 3, 2, 8, 3, 6, 9)
_HEATS = eval(K("HEATS", "(0.1, 0.03, 0.01, 0.003)"))  # as shares of the ratio's excess over 1
_LEAST_SETUPS = (0.3, 0, 0.1, 1, 0.03)  # as shares of the largest cost
_SMALLEST_SIZES = (4, 6, math.inf, 3, 5, 8, math.inf)

_GROWTH = K("GROWTH", 1.4)  # of the number of tests, from stage to stage
_TRIALS = K("TRIALS", 3)  # of group sizes, in one stage
_REGROUPINGS = K("REG", 3)  # the stages at full size that only try other group sizes
_FIRST_SECONDS = 0.04
_SEARCHES_PER_LENGTH = K("PER", 10)
_SECONDS_OF_PYTHON = 1.5e-4  # in each step
_FEWEST_STEPS = 6
_MOST_STEPS = 2048


@dataclass(frozen=True)
class _Stage:
    n: int
    trials: int
    chains: int
    cooling: Cooling


class _Plan(NamedTuple):
    classes: int
    start: Instance | None
    stages: list[_Stage]


@dataclass(frozen=True)
class Searches:
    """All the searches for one question."""

    space: Space
    smaller: tuple[Instance, ...] = ()  # results for fewer tests; half of the searches start there

    def origin(self, index: int) -> str:
        """Says where a search starts."""
        if self.smaller and index % 2 == 0:
            return SMALLER
        return GIVEN if self.space.question.starts else RANDOM

    def evaluations(self, index: int) -> int:
        """Returns how many instances a search tries."""
        stages = self._plan(index).stages
        return sum(stage.trials * stage.chains * stage.cooling.steps for stage in stages)

    @property
    def seconds(self) -> float:
        """The estimated time of a typical evaluation."""
        return fmean(self._seconds(self.space.question.n, self._classes(i)) for i in range(3))

    def run(self, index: int) -> dict[str, Any]:
        """Runs one search, and returns its row of the history."""
        plan = self._plan(index)
        maker = PopulationMaker(self.space, random.Random(f"{self.space.question.seed} {index}"))
        annealer = Annealer(self.space, np.uint64(maker.dice.random() * 2**53))
        population = None
        for stage in plan.stages:
            candidates = _candidates(maker, plan, stage, population)
            try:
                ratios = [annealer.anneal(candidate, stage.cooling) for candidate in candidates]
            except FunctionError as error:
                if stage.n == self.space.question.n or isinstance(error, TimedOutError):
                    raise
                continue  # a user's function need not work for fewer tests
            population = candidates[ratios.index(max(ratios))]
        about = {"search": index, "evaluations": self.evaluations(index)}
        return annealer.best | about | {"start": self.origin(index)}

    def _start(self, index: int) -> Instance | None:
        origin = self.origin(index)
        if origin == RANDOM:
            return None
        starts = self.smaller if origin == SMALLER else self.space.question.starts
        turn = index // 2 if self.smaller else index
        return starts[turn % len(starts)]

    def _classes(self, index: int) -> int:
        question = self.space.question
        if question.held_classes is not None:
            return question.held_classes
        classes = 2 + (_CLASSES[index % len(_CLASSES)] - 2) % max(question.n - 1, 1)
        is_out_of_reach = self.space.refusal(self.space.easiest_counts(question.n), classes)
        return 3 if is_out_of_reach else classes

    def _seconds(self, n: int, classes: int) -> float:
        dice = random.Random(0)
        typical = {self.space.draw_counts(dice, n, classes) for _ in range(4)}
        return fmean(self.space.seconds(counts, classes) for counts in typical)

    def _sizes(self, index: int, classes: int, start: Instance | None) -> list[int]:
        """Returns the numbers of tests through which a search grows."""
        question = self.space.question
        smallest = _SMALLEST_SIZES[index % len(_SMALLEST_SIZES)]
        first = start.n if start else max(smallest, classes, question.groups or 0)
        sizes = []
        n = question.n
        while n > first:
            sizes.append(n)
            n = int(n / _GROWTH)
        sizes.append(int(min(first, question.n)))
        return [n for n in reversed(sizes) if self.space.has_size(n, classes)]

    def _plan(self, index: int) -> _Plan:
        """Shares out a search's time. The first are over in a moment, and later ones are longer."""
        question = self.space.question
        start = self._start(index)
        classes = start.classes if start else self._classes(index)
        turn = index // 2 if self.smaller else index
        heat = _HEATS[turn % len(_HEATS)]
        seconds = _FIRST_SECONDS * 2 ** min(index // _SEARCHES_PER_LENGTH, 20)
        niche = Cooling(
            steps=0,
            hot=heat / K("WARM", 3),
            cold=heat / 100,
            least_setup=0 if start else _LEAST_SETUPS[index % len(_LEAST_SETUPS)],
        )

        def stage(n: int, share: float, cooling: Cooling, *, tries_sizes: bool = True) -> _Stage:
            has_sizes = 1 < (question.groups or n) < n
            trials = _TRIALS if tries_sizes and has_sizes else 1
            each = self._seconds(n, classes)
            chains = chains_for(each)
            steps = min(seconds / (_SECONDS_OF_PYTHON + chains * each), 2 * _MOST_STEPS)
            cooling = replace(
                cooling,
                steps=max(int(steps * share / trials), _FEWEST_STEPS),
                is_recorded=n == question.n or start is not None,
            )
            return _Stage(n, trials, chains, cooling)

        first, *larger = self._sizes(index, classes, start)
        if start:
            stages = [stage(first, 0.2, niche, tries_sizes=False)]
        else:
            stages = [
                stage(
                    first,
                    0.3 if larger else 0.6,
                    replace(niche, hot=heat, has_islands=bool(K("ISL", 1))),
                )
            ]
        stages += [stage(n, 0.4 / len(larger), niche) for n in larger]
        if 1 < (question.groups or 1) < question.n:
            stages += [stage(question.n, 0.1, niche)] * _REGROUPINGS
        last = replace(niche, hot=heat / 30, cold=COLDEST, least_setup=0)
        stages.append(stage(question.n, 0.3, last, tries_sizes=False))
        return _Plan(classes, start, stages)


def _candidates(
    maker: PopulationMaker, plan: _Plan, stage: _Stage, population: Population | None
) -> list[Population]:
    """Returns the populations that compete in a stage, given the winner of the one before."""
    space = maker.space
    if population is None and plan.start is None:
        shapes = [space.draw_counts(maker.dice, stage.n, plan.classes) for _ in range(stage.trials)]
        return [maker.uniform(counts, plan.classes, stage.chains) for counts in shapes]
    if population is None:
        assert plan.start
        population = maker.copies_of(plan.start, stage.chains)
    leaders = population.leaders(stage.chains)
    candidates = [leaders] if sum(leaders.counts) == stage.n else []
    while len(candidates) < stage.trials:
        candidates.append(maker.regrouped(leaders, maker.other_counts(leaders, stage.n)))
    return candidates
