"""One search for a bad instance. Its result depends only on the question and its index.

A population of chains is annealed side by side, as one batch, and now and then the better chains
replace the worse. A batch has one shape, so each search draws its number of classes once, and
group sizes change for all chains together, between short rounds.
"""

import math
import random
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from statistics import fmean
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ssclass.schemas.hunt import Question
from ssclass.schemas.instance import Instance, Shape, points
from ssclass.schemas.limits import MAX_STATES
from ssclass.schemas.problems import Problem
from ssclass.workers import kernels, solvers
from ssclass.workers.batch import Batch, Flags, Floats, Ints, first_tests
from ssclass.workers.effort import handling, plain, rationals
from ssclass.workers.generate import weighting
from ssclass.workers.hunts.contest import Contest

if TYPE_CHECKING:
    from ssclass.workers.kernels.annealing import Chains, Rules

_BITS_PER_TEST = 30  # of a probability on the grid
_SEARCHES_PER_LENGTH = 6
_MOST_STEPS = 4096
_SELECTIONS = 32
_RESIZINGS = 16
_HEATS = (0.05, 0.015, 0.005, 0.0005)  # searches take turns; the last is for ratios close to 1
_COLDEST = 1e-7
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
    contest: Contest

    def shape(self, counts: tuple[int, ...], classes: int) -> Shape:
        """Returns the shape of the heaviest instance with these groups and classes."""
        if self.question.max_weight == 1:
            return Shape(counts, classes, 0)
        return Shape(counts, classes, self.question.n * self.question.max_weight)

    def refusal(self, counts: tuple[int, ...], classes: int) -> str | None:
        """Says why a result of this shape could not be certified, if so. No search goes there."""
        shape = self.shape(counts, classes)
        bits = _BITS_PER_TEST * self.question.n
        visits_every_set = self.contest.budget == MAX_STATES and not shape.weight
        if visits_every_set and any(side.on(Problem.PLAIN).probe for side in self.contest.sides):
            limit = rationals.refusal(plain.opt_without_dominance(shape), shape, bits)
            if limit:
                return f"opt is out of reach at n = {shape.n} with unit costs or groups: {limit}"
        return self.contest.refusal(shape, bits)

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
        return handling.SECONDS_PER_SEARCH_STEP + fmean(map(self.contest.seconds, shapes))

    @cached_property
    def chains(self) -> int:
        """The number of chains: enough that the work in Python, once a step, matters little."""
        blocks = int(_SECONDS_PER_STEP / _CHAINS_PER_BLOCK / self.seconds)
        return _CHAINS_PER_BLOCK * min(max(blocks, 1), _MOST_BLOCKS)

    def steps(self, index: int) -> int:
        """Returns a search's length. The first are over in a moment, and later ones are longer."""
        is_quick = self.seconds * self.chains < 0.02
        shortest = 64 if is_quick else 2 * _RESIZINGS
        doublings = min(index // _SEARCHES_PER_LENGTH, 10)
        return min(shortest << doublings, _MOST_STEPS)

    def evaluations(self, index: int) -> int:
        """Returns how many instances a search tries."""
        return self.chains * self.steps(index)

    def run(self, index: int) -> dict[str, Any]:
        """Runs one search, and returns its row of the history."""
        best = _Search(self, index).run()
        return best | {"search": index, "evaluations": self.evaluations(index)}


class _Population(NamedTuple):
    """Chains, and the group sizes that they all have."""

    counts: tuple[int, ...]
    chains: "Chains"


def _new_chains(costs: Floats, ticks: Floats, cuts: Ints, weights: Ints) -> "Chains":
    """Returns chains with their own copies of these arrays."""
    return kernels.annealing.Chains(
        costs.copy(), ticks.copy(), cuts.copy(), weights.copy(), ratios=np.zeros(len(costs))
    )


def _costs_on_the_grid(costs: list[Fraction]) -> list[float]:
    """Scales costs up to the grid. Whole costs stay whole, and so keep their ties."""
    grid = int(kernels.annealing.GRID)
    largest = max(costs)
    scale: Fraction | int
    if largest == 0:
        scale = 1
    elif largest <= grid and all(cost.denominator == 1 for cost in costs):
        scale = grid // largest
    else:
        scale = grid / largest
    return [float(cost * scale) for cost in costs]


def _replace_the_worst(chains: "Chains") -> None:
    """Overwrites the worst quarter of the chains with the best quarter."""
    ranked = np.argsort(chains.ratios, kind="stable")
    quarter = len(ranked) // 4
    for array in chains:
        array[ranked[:quarter]] = array[ranked[-quarter:]]


class _Search:
    """One search, with its random numbers and the best instance that it has seen."""

    def __init__(self, searches: Searches, index: int) -> None:
        self.searches = searches
        self.question = searches.question
        self.index = index
        # Of this generator's methods, only random() is the same in every version of Python.
        self.dice = random.Random(f"{self.question.seed} {index}")
        self.key = np.uint64(self.dice.random() * 2**53)
        self.proposals = 0  # so far; it addresses the kernels' random numbers
        self.best: dict[str, Any] = {"ratio": -1.0}

    def run(self) -> dict[str, Any]:
        """Returns the best instance and its ratio."""
        steps = self.searches.steps(self.index)
        heat = _HEATS[self.index % len(_HEATS)]
        starts = self.question.starts
        if starts:
            population = self._copies_of(starts[self.index % len(starts)])
            heat /= 10 ** int(3 * self.dice.random())
        else:
            population = self._random_population()
        if 1 < len(population.counts) < self.question.n:
            self._anneal_and_resize(population, steps, heat)
        else:
            self._anneal(population, steps, heat, _COLDEST)
        return self.best

    def _anneal_and_resize(self, population: _Population, steps: int, heat: float) -> None:
        """Spends the middle half of the steps on trying other group sizes."""
        best_ratio = self._anneal(population, steps // 4, heat, heat / 100)
        for _ in range(_RESIZINGS):
            resized = self._resized(population)
            ratio = self._anneal(resized, steps // 2 // _RESIZINGS, heat / 10, heat / 100)
            if ratio >= best_ratio:
                best_ratio = ratio
                population = resized
        self._anneal(population, steps // 4, heat / 100, _COLDEST)

    def _uniforms(self, columns: int) -> Floats:
        """Draws a row of uniform numbers for each chain."""
        rows = self.searches.chains
        return np.reshape([self.dice.random() for _ in range(rows * columns)], (rows, columns))

    def _random_population(self) -> _Population:
        shape = self.searches.draw_shape(self.dice)
        groups = len(shape.counts)
        cost_draws = self._uniforms(groups)
        costs = cost_draws * cost_draws * kernels.annealing.GRID
        ticks = self._uniforms(groups) * kernels.annealing.GRID
        cut_draws = self._uniforms(shape.classes - 1)
        if shape.weight:
            # A uniform exponent gives weights of any magnitude.
            bases = np.full_like(costs, self.question.max_weight + 0.999)
            weights = kernels.variates.power(bases, self._uniforms(groups)).astype(np.int64)
            cuts = weighting.distinct(cut_draws, weights @ shape.counts)
        else:
            weights = np.ones(costs.shape, np.int64)
            shuffled = kernels.philox.shuffles(cut_draws, shape.n)
            cuts = np.sort(shuffled[:, : shape.classes - 1]) + 1
        return _Population(shape.counts, _new_chains(costs, ticks, cuts, weights))

    def _copies_of(self, start: Instance) -> _Population:
        counts = start.shape.counts if self.question.groups else (1,) * start.n
        firsts = first_tests(counts)
        tests = [start.tests[first] for first in firsts]
        costs = _costs_on_the_grid([cost for cost, _ in tests])
        ticks = [float(p * int(kernels.annealing.GRID)) for _, p in tests]
        weights = np.take(points(start), firsts)
        rows = (self.searches.chains, 1)
        chains = _new_chains(
            np.tile(costs, rows),
            np.tile(ticks, rows),
            np.tile(start.cuts, rows),
            np.tile(weights, rows),
        )
        return _Population(counts, chains)

    def _resized(self, population: _Population) -> _Population:
        """Returns a copy with tests moved from one group to another, if that stays within reach."""
        counts, old = population
        classes = old.cuts.shape[1] + 1
        for _ in range(20):
            giver = int(self.dice.random() * len(counts))
            taker = int(self.dice.random() * len(counts))
            moved = 1 + int(self.dice.random() ** 2 * min(counts[giver] - 1, 2 * counts[taker]))
            if giver == taker or moved == counts[giver]:
                continue
            sizes = list(counts)
            sizes[giver] -= moved
            sizes[taker] += moved
            new_counts = tuple(sizes)
            if self.searches.refusal(new_counts, classes):
                continue
            mean_ticks = old.ticks * old.weights
            rise = moved * (mean_ticks[:, taker] - mean_ticks[:, giver]) / kernels.annealing.GRID
            cuts = self._shifted_cuts(old.cuts, rise, old.weights @ new_counts)
            return _Population(new_counts, _new_chains(old.costs, old.ticks, cuts, old.weights))
        return _Population(counts, _new_chains(old.costs, old.ticks, old.cuts, old.weights))

    def _shifted_cuts(self, cuts: Ints, rise: Floats, totals: Ints) -> Ints:
        """Moves each chain's cuts by the rise of its mean score, which is rounded at random."""
        shift = np.floor(rise + self._uniforms(1)[:, 0]).astype(np.int64)
        lowest = 1 - cuts[:, 0]
        highest = np.maximum(totals - cuts[:, -1], 0)
        return np.asarray(cuts + shift.clip(lowest, highest)[:, None])

    def _batch(self, counts: tuple[int, ...], chains: "Chains") -> Batch:
        grid = kernels.annealing.GRID
        costs = chains.costs
        ticks = chains.ticks
        if len(counts) < self.question.n:
            costs = costs.repeat(counts, axis=1)
            ticks = ticks.repeat(counts, axis=1)
        weights = None
        if self.question.max_weight > 1:
            weights = chains.weights.repeat(counts, axis=1)
        return Batch(
            costs=costs,
            p=ticks / grid,
            q=(grid - ticks) / grid,
            cuts=chains.cuts,
            counts=counts,
            key=0,
            indices=np.zeros(len(costs), np.int64),
            weights=weights,
        )

    def _hold_the_cuts(self, counts: tuple[int, ...], chains: "Chains") -> Flags:
        """Sets any cuts that the question holds, and says where the normal form keeps them."""
        question = self.question
        if question.cuts and question.max_weight > 1:
            weights = chains.weights.repeat(counts, axis=1)
            chains.cuts[:] = weighting.cuts_for(question.cuts, weights, np.zeros(chains.cuts.shape))
            all_stand = weighting.standing(weights, chains.cuts).all(axis=1)
            return np.asarray(all_stand & (np.gcd.reduce(weights, axis=1) == 1))
        if question.cuts:
            chains.cuts[:] = question.cuts_up_to(question.n)
        return np.ones(len(chains.cuts), np.bool_)

    def _evaluate(self, counts: tuple[int, ...], chains: "Chains") -> None:
        """Fills in the chains' ratios, and keeps the best instance so far."""
        is_allowed = self._hold_the_cuts(counts, chains)
        chains.ratios[:] = self.searches.contest.ratios(self._batch(counts, chains))
        chains.ratios[~is_allowed] = 0
        top = chains.ratios.argmax()
        if chains.ratios[top] <= self.best["ratio"] or not is_allowed[top]:
            return
        self.best = {
            "ratio": float(chains.ratios[top]),
            "costs": chains.costs[top].tolist(),
            "probs": (chains.ticks[top] / kernels.annealing.GRID).tolist(),
            "cuts": chains.cuts[top].tolist(),
            "counts": list(counts),
        }
        if self.question.max_weight > 1:
            self.best["weights"] = chains.weights[top].tolist()

    def _rules(self, counts: tuple[int, ...]) -> "Rules":
        floor = math.ceil(self.question.floor * int(kernels.annealing.GRID))
        return kernels.annealing.Rules(
            key=self.key,
            unit_costs=self.question.unit_costs,
            floor=float(floor),
            counts=np.array(counts),
            max_weight=self.question.max_weight,
        )

    def _anneal(self, population: _Population, steps: int, hot: float, cold: float) -> float:
        """Cools the chains in place over `steps` evaluations, and returns their best last ratio."""
        counts, chains = population
        rules = self._rules(counts)
        kernels.annealing.settle(rules, chains)
        self._evaluate(counts, chains)
        proposed = _new_chains(chains.costs, chains.ticks, chains.cuts, chains.weights)
        progress = np.arange(1, steps)[None] / steps
        cooling = kernels.variates.power(np.full_like(progress, cold / hot), progress * progress)[0]
        steps_per_selection = max(steps // _SELECTIONS, 4)
        for step, temperature in enumerate(hot * cooling, start=1):
            _, halvings = math.frexp(0.1 / temperature)
            reach = 3 + 0.6 * halvings  # the moves get finer as it cools
            kernels.annealing.propose(rules, chains, proposed, self.proposals, reach)
            self._evaluate(counts, proposed)
            kernels.annealing.accept(rules, chains, proposed, self.proposals, temperature)
            self.proposals += len(chains.ratios)
            if step % steps_per_selection == 0:
                _replace_the_worst(chains)
        return float(chains.ratios.max())
