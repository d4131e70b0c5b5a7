"""The searches of one hunt. Each one's result depends only on the question, its index and start."""

import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import fmean
from typing import Any

import numpy as np

from ssclass.schemas.instance import Instance
from ssclass.schemas.stored.hunt import GIVEN, RANDOM, SMALLER
from ssclass.workers.functions.function import FunctionError, TimedOutError
from ssclass.workers.hunts.annealer import Annealer
from ssclass.workers.hunts.planning import (
    Scout,
    SearchPlan,
    Stage,
    Timing,
    classes_for,
    plan_search,
)
from ssclass.workers.hunts.populations import Population, PopulationMaker
from ssclass.workers.hunts.space import Space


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
        plan = self._plan(index)
        stages = [stage for scout in plan.scouts for stage in scout.stages] + plan.refining
        return sum(stage.trials * stage.chains * stage.cooling.steps for stage in stages)

    @property
    def seconds(self) -> float:
        """The estimated time of a typical evaluation."""
        timings = (Timing(self.space, classes_for(self.space, index)) for index in range(3))
        return fmean(timing.seconds_each(self.space.question.n) for timing in timings)

    def run(self, index: int) -> dict[str, Any]:
        """Runs one search, and returns its row of the history."""
        plan = self._plan(index)
        maker = PopulationMaker(self.space, random.Random(f"{self.space.question.seed} {index}"))
        annealer = Annealer(self.space, np.uint64(maker.dice.random() * 2**53))
        scouted = []
        for scout in plan.scouts:
            begin = partial(_first_candidates, maker, plan, scout)
            scouted.append(_go_through(scout.stages, begin, maker, annealer))
        best = max(scouted, key=_best_ratio)
        _go_through(plan.refining, partial(_next_candidates, maker, best), maker, annealer)
        about = {"search": index, "evaluations": self.evaluations(index)}
        return annealer.best | about | {"start": self.origin(index)}

    def _plan(self, index: int) -> SearchPlan:
        origin = self.origin(index)
        turn = index // 2 if self.smaller else index
        starts = self.smaller if origin == SMALLER else self.space.question.starts
        start = starts[turn % len(starts)] if starts else None
        return plan_search(self.space, index, turn, start)


def _best_ratio(population: Population) -> float:
    return float(population.chains.ratios.max())


def _go_through(
    stages: Sequence[Stage],
    begin: Callable[[Stage], list[Population]],
    maker: PopulationMaker,
    annealer: Annealer,
) -> Population:
    """Anneals the candidates of each stage, and returns the winner of the last."""
    winner = None
    for stage in stages:
        candidates = _next_candidates(maker, winner, stage) if winner else begin(stage)
        try:
            for candidate in candidates:
                annealer.anneal(candidate, stage.cooling)
        except FunctionError as error:
            if stage.n == maker.space.question.n or isinstance(error, TimedOutError):
                raise
            continue  # a user's function need not work for fewer tests
        winner = max(candidates, key=_best_ratio)
    assert winner
    return winner


def _first_candidates(
    maker: PopulationMaker, plan: SearchPlan, scout: Scout, stage: Stage
) -> list[Population]:
    if plan.start:
        return _next_candidates(maker, maker.copies_of(plan.start, stage.chains), stage)
    candidates = []
    for _ in range(stage.trials):
        if scout.is_extreme:
            counts = maker.extreme_counts(stage.n, plan.classes)
            candidates.append(maker.extreme(counts, plan.classes, stage.chains))
        else:
            counts = maker.space.draw_counts(maker.dice, stage.n, plan.classes)
            candidates.append(maker.uniform(counts, plan.classes, stage.chains))
    return candidates


def _next_candidates(maker: PopulationMaker, winner: Population, stage: Stage) -> list[Population]:
    """Returns the populations that compete in a stage, given the winner of the one before."""
    leaders = winner.leaders(stage.chains)
    has_its_size = sum(leaders.counts) == stage.n * maker.space.question.steps
    candidates = [leaders] if has_its_size else []
    while len(candidates) < stage.trials:
        candidates.append(maker.regrouped(leaders, maker.other_counts(leaders, stage.n)))
    return candidates
