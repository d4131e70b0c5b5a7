"""The searches of versions 1 to 3, with which their hunts go on.

Each drew its number of classes, and kept its number of tests.
"""

import random
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import Any

import numpy as np

from ssclass.workers import kernels
from ssclass.workers.effort import handling
from ssclass.workers.hunts.annealer import COLDEST, Annealer, Cooling
from ssclass.workers.hunts.populations import Population, PopulationMaker, after_moving
from ssclass.workers.hunts.search import Searches
from ssclass.workers.hunts.space import chains_for

_HEATS = (0.05, 0.015, 0.005, 0.0005)
_RESIZINGS = 16
_SEARCHES_PER_LENGTH = 6
_MOST_STEPS = 4096


@dataclass(frozen=True)
class ClassicSearches(Searches):
    """All the searches for one question."""

    def _draw_shape(self, dice: random.Random) -> tuple[tuple[int, ...], int]:
        """Draws the group sizes and the number of classes."""
        space = self.space
        n = space.question.n
        classes = space.question.held_classes
        if classes is None:
            classes = 2 + int(dice.random() ** 2 * min(n - 1, 8))
            if space.refusal(space.easiest_counts(n), classes):
                classes = 3
        return space.draw_counts(dice, n, classes), classes

    @cached_property
    def seconds(self) -> float:
        """The estimated time of a typical evaluation."""
        dice = random.Random(0)
        shapes = [self.space.shape(*self._draw_shape(dice)) for _ in range(16)]
        return handling.SECONDS_PER_SEARCH_STEP + fmean(map(self.space.objective.seconds, shapes))

    def _steps(self, index: int) -> int:
        is_quick = self.seconds * chains_for(self.seconds) < 0.02
        shortest = 64 if is_quick else 2 * _RESIZINGS
        doublings = min(index // _SEARCHES_PER_LENGTH, 10)
        return min(shortest << doublings, _MOST_STEPS)

    def evaluations(self, index: int) -> int:
        """Returns how many instances a search tries."""
        return chains_for(self.seconds) * self._steps(index)

    def run(self, index: int) -> dict[str, Any]:
        """Runs one search, and returns its row of the history."""
        question = self.space.question
        maker = PopulationMaker(self.space, random.Random(f"{question.seed} {index}"))
        annealer = Annealer(self.space, np.uint64(maker.dice.random() * 2**53), is_classic=True)
        chains = chains_for(self.seconds)
        steps = self._steps(index)
        heat = _HEATS[index % len(_HEATS)]
        if question.starts:
            population = maker.copies_of(question.starts[index % len(question.starts)], chains)
            heat /= 10 ** int(3 * maker.dice.random())
        else:
            population = maker.uniform(*self._draw_shape(maker.dice), chains)
        if 1 < len(population.counts) < question.n:
            _anneal_and_resize(annealer, maker, population, steps, heat)
        else:
            annealer.anneal(population, Cooling(steps=steps, hot=heat, cold=COLDEST))
        return annealer.best | {"search": index, "evaluations": self.evaluations(index)}


def _anneal_and_resize(
    annealer: Annealer, maker: PopulationMaker, population: Population, steps: int, heat: float
) -> None:
    """Spends the middle half of the steps on trying other group sizes."""
    best_ratio = annealer.anneal(population, Cooling(steps=steps // 4, hot=heat, cold=heat / 100))
    trial = Cooling(steps=steps // 2 // _RESIZINGS, hot=heat / 10, cold=heat / 100)
    for _ in range(_RESIZINGS):
        resized = _resized(maker, population)
        ratio = annealer.anneal(resized, trial)
        if ratio >= best_ratio:
            best_ratio = ratio
            population = resized
    annealer.anneal(population, Cooling(steps=steps // 4, hot=heat / 100, cold=COLDEST))


def _resized(maker: PopulationMaker, population: Population) -> Population:
    """Moves tests to another group, and the cuts by the rise of the mean score."""
    move = maker.moved_tests(population.counts, population.classes)
    if move is None:
        return population.copy()
    giver, taker, moved = move
    counts = after_moving(population.counts, *move)
    chains = population.copy().chains
    cuts = chains.cuts
    mean_ticks = chains.ticks * chains.weights
    rise = moved * (mean_ticks[:, taker] - mean_ticks[:, giver]) / kernels.annealing.GRID
    shift = np.floor(rise + maker.uniforms(len(cuts), 1)[:, 0]).astype(np.int64)
    highest = np.maximum(chains.weights @ counts - cuts[:, -1], 0)
    cuts += shift.clip(1 - cuts[:, 0], highest)[:, None]
    return Population(counts, chains)
