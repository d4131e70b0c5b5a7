"""One search for a bad instance. Its result depends only on the question and its index.

A population of chains is annealed side by side, as one batch, and now and then the better chains
replace the worse. A batch has one shape, so each search draws its number of classes once, and
group sizes change for all chains together, between short rounds.
"""

import math
import random
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import fmean
from typing import TYPE_CHECKING, Any

import numpy as np

from ssclass.schemas.hunt import Question
from ssclass.schemas.instance import Instance, Shape, points
from ssclass.schemas.limits import MAX_STATES
from ssclass.workers import kernels, weighting
from ssclass.workers.batch import Batch, Floats, Ints
from ssclass.workers.hunts.contest import Contest
from ssclass.workers.strategies import effort, solvers

if TYPE_CHECKING:
    from ssclass.workers.kernels.annealing import Chains, Rules

_BITS_PER_TEST = 30  # of a probability on the grid
_SEARCHES_PER_LENGTH = 6
_MOST_STEPS = 4096
_SELECTIONS = 32
_RESIZINGS = 16
_COLDEST = 1e-7


def states_allowed(question: Question) -> int:
    """For `opt`. A chain that drifts to where no test dominates would take all the time."""
    if question.unit_costs or question.groups or question.max_weight > 1:
        return MAX_STATES
    usual = solvers.typical_states(Shape((1,) * min(question.n, 64), 4))
    return int(min(max(2 * usual, 2**17), solvers.MOST_RATIONAL_STATES / 2))


@dataclass(frozen=True)
class Searches:
    """All the searches for one question."""

    question: Question
    contest: Contest

    def shape(self, counts: tuple[int, ...], classes: int) -> Shape:
        most = self.question.max_weight
        return Shape(counts, classes, self.question.n * most if most > 1 else 0)

    def refusal(self, counts: tuple[int, ...], classes: int) -> str | None:
        """No search goes where its result could not be certified."""
        shape, bits = self.shape(counts, classes), _BITS_PER_TEST * self.question.n
        is_full = self.contest.budget == MAX_STATES and not shape.weight
        if is_full and any(side.probe for side in self.contest.sides):
            limit = effort.rational(effort.opt(shape), shape, bits).refusal  # of trying every set
            if limit:
                return f"opt is out of reach at n = {shape.n} with unit costs or groups: {limit}"
        return self.contest.refusal(shape, bits)

    @property
    def easiest_counts(self) -> tuple[int, ...]:
        n, groups = self.question.n, self.question.groups or self.question.n
        return n - groups + 1, *(1,) * (groups - 1)

    def draw_shape(self, dice: random.Random) -> Shape:
        """Few classes are likelier than many, and the groups but one are of any magnitude."""
        question, n = self.question, self.question.n
        classes = question.classes or 2 + int(dice.random() ** 2 * min(n - 1, 8))
        if self.refusal(self.easiest_counts, classes):
            classes = question.classes or 3
        for _ in range(100 if question.groups else 0):
            most = n / len(self.easiest_counts)
            small = [int(1 + (most - 1) * dice.random() ** 3) for _ in self.easiest_counts[1:]]
            if not self.refusal(counts := (n - sum(small), *small), classes):
                return self.shape(counts, classes)
        return self.shape(self.easiest_counts, classes)

    @cached_property
    def seconds(self) -> float:
        """Of a typical evaluation."""
        dice = random.Random(0)
        return 3e-7 + fmean(self.contest.seconds(self.draw_shape(dice)) for _ in range(16))

    @cached_property
    def chains(self) -> int:
        """Enough that the work in Python, once a step, matters little."""
        return 16 * min(max(int(4e-4 / 16 / self.seconds), 1), 16)

    def steps(self, index: int) -> int:
        """The first searches are over in a moment; later ones take a few seconds, or more."""
        steps = 64 if self.seconds * self.chains < 0.02 else 2 * _RESIZINGS
        return min(steps << min(index // _SEARCHES_PER_LENGTH, 10), _MOST_STEPS)

    def evaluations(self, index: int) -> int:
        return self.chains * self.steps(index)

    def run(self, index: int) -> dict[str, Any]:
        """A row of the history."""
        return _Search(self, index).run() | {
            "search": index,
            "evaluations": self.evaluations(index),
        }


class _Search:
    def __init__(self, searches: Searches, index: int) -> None:
        self.searches, self.question, self.index = searches, searches.question, index
        self.dice = random.Random(f"{self.question.seed} {index}")  # only random() is stable
        self.key = np.uint64(self.dice.random() * 2**53)
        self.drawn = 0
        self.best: dict[str, Any] = {"ratio": -1.0}

    def run(self) -> dict[str, Any]:
        steps, starts = self.searches.steps(self.index), self.question.starts
        heat = (0.05, 0.015, 0.005, 0.0005)[self.index % 4]  # the last for ratios close to 1
        if starts:
            counts, chains = self._copies_of(starts[self.index % len(starts)])
            heat /= 10 ** int(3 * self.dice.random())
        else:
            counts, chains = self._random_chains()
        if not 1 < len(counts) < self.question.n:
            self._anneal(counts, chains, steps, heat, _COLDEST)
            return self.best
        reached = self._anneal(counts, chains, steps // 4, heat, heat / 100)
        for _ in range(_RESIZINGS):
            other = self._resized(counts, chains)
            ratio = self._anneal(*other, steps // 2 // _RESIZINGS, heat / 10, heat / 100)
            if ratio >= reached:
                reached, (counts, chains) = ratio, other
        self._anneal(counts, chains, steps // 4, heat / 100, _COLDEST)
        return self.best

    def _uniforms(self, columns: int) -> Floats:
        count = self.searches.chains
        return np.reshape([self.dice.random() for _ in range(count * columns)], (count, columns))

    def _chains(self, costs: Floats, ticks: Floats, cuts: Ints, weights: Ints) -> "Chains":
        arrays = costs.copy(), ticks.copy(), cuts.copy(), weights.copy()
        return kernels.annealing.Chains(*arrays, np.zeros(len(costs)))

    def _random_chains(self) -> tuple[tuple[int, ...], "Chains"]:
        shape, grid = self.searches.draw_shape(self.dice), kernels.annealing.GRID
        costs, probs = self._uniforms(len(shape.counts)), self._uniforms(len(shape.counts))
        draws, weights = self._uniforms(shape.classes - 1), np.ones(costs.shape, np.int64)
        if shape.weight:  # of any magnitude
            most = np.full_like(costs, self.question.max_weight + 0.999)
            weights = kernels.variates.power(most, self._uniforms(len(shape.counts))).astype(
                np.int64
            )
            cuts = weighting.distinct(draws, weights @ shape.counts)
        else:
            cuts = np.sort(kernels.philox.shuffles(draws, shape.n)[:, : shape.classes - 1]) + 1
        return shape.counts, self._chains(costs * costs * grid, probs * grid, cuts, weights)

    def _copies_of(self, start: Instance) -> tuple[tuple[int, ...], "Chains"]:
        counts = start.shape.counts if self.question.groups else (1,) * start.n
        firsts = np.cumsum((0, *counts[:-1]))
        tests, weights = [start.tests[first] for first in firsts], np.take(points(start), firsts)
        most, grid = max(c for c, _ in tests) or 1, int(kernels.annealing.GRID)
        whole = most <= grid and all(c.denominator == 1 for c, _ in tests)
        scale = grid // most if whole else grid / most  # whole costs keep their ties
        rows = [float(c * scale) for c, _ in tests], [float(p * grid) for _, p in tests], start.cuts
        costs, ticks, cuts, weights = (
            np.tile(r, (self.searches.chains, 1)) for r in (*rows, weights)
        )
        return counts, self._chains(costs, ticks, cuts, weights)

    def _resized(self, counts: tuple[int, ...], old: "Chains") -> tuple[tuple[int, ...], "Chains"]:
        """Moves tests from one group to another, and the cuts along with the mean score."""
        sizes, cuts, means = counts, old.cuts, old.ticks * old.weights
        for _ in range(20):
            giver, taker = (int(self.dice.random() * len(counts)) for _ in range(2))
            moved = 1 + int(self.dice.random() ** 2 * min(counts[giver] - 1, 2 * counts[taker]))
            tried = tuple(
                count + moved * ((g == taker) - (g == giver)) for g, count in enumerate(counts)
            )
            if (
                giver != taker
                and min(tried)
                and not self.searches.refusal(tried, cuts.shape[1] + 1)
            ):
                by = moved * (means[:, taker] - means[:, giver]) / kernels.annealing.GRID
                whole = np.floor(by + self._uniforms(1)[:, 0]).astype(np.int64)
                room = np.maximum(old.weights @ tried - cuts[:, -1], 0)
                sizes, cuts = tried, cuts + whole.clip(1 - cuts[:, 0], room)[:, None]
                break
        return sizes, self._chains(old.costs, old.ticks, cuts, old.weights)

    def _evaluate(self, counts: tuple[int, ...], chains: "Chains") -> None:
        grid = kernels.annealing.GRID
        arrays = [chains.costs, chains.ticks / grid, (grid - chains.ticks) / grid]
        if len(counts) < self.question.n:
            arrays = [array.repeat(counts, axis=1) for array in arrays]
        costs, p, q = arrays
        batch = Batch(costs, p, q, chains.cuts, counts, 0, np.zeros(len(costs), np.int64))
        if self.question.max_weight > 1:
            batch = replace(batch, weights=chains.weights.repeat(counts, axis=1))
        chains.ratios[:] = self.searches.contest.ratios(batch)
        if chains.ratios[top := chains.ratios.argmax()] > self.best["ratio"]:
            self.best = {
                "ratio": float(chains.ratios[top]),
                "costs": chains.costs[top].tolist(),
                "probs": (chains.ticks[top] / grid).tolist(),
                "cuts": chains.cuts[top].tolist(),
                "counts": list(counts),
            } | ({} if batch.weights is None else {"weights": chains.weights[top].tolist()})

    def _anneal(
        self, counts: tuple[int, ...], chains: "Chains", steps: int, hot: float, cold: float
    ) -> float:
        """Evaluates `steps` populations, and returns the best ratio in the last."""
        annealing, question = kernels.annealing, self.question
        floor = math.ceil(question.floor * int(annealing.GRID))
        rules: Rules = annealing.Rules(
            self.key, question.unit_costs, float(floor), np.array(counts), question.max_weight
        )
        annealing.settle(rules, chains)
        self._evaluate(counts, chains)
        new = self._chains(chains.costs, chains.ticks, chains.cuts, chains.weights)
        progress = np.arange(1, steps)[None] / steps
        cooling = kernels.variates.power(np.full_like(progress, cold / hot), progress * progress)[0]
        for step, temperature in enumerate(hot * cooling, start=1):
            reach = 3 + 0.6 * math.frexp(0.1 / temperature)[1]  # finer steps as it cools
            annealing.propose(rules, chains, new, self.drawn, reach)
            self._evaluate(counts, new)
            annealing.accept(rules, chains, new, self.drawn, temperature)
            self.drawn += len(chains.ratios)
            if step % max(steps // _SELECTIONS, 4) == 0:
                ranks, few = np.argsort(chains.ratios, kind="stable"), len(chains.ratios) // 4
                for array in chains:
                    array[ranks[:few]] = array[ranks[-few:]]
        return float(chains.ratios.max())
