"""One search for a bad instance. Its result depends only on the question and its index.

A population of chains is annealed side by side, as one batch, and now and then the better chains
replace the worse. A batch has one shape, so each search draws its number of classes once, and
group sizes change for all chains together, between short rounds.
"""

import math
import random
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ssclass.schemas.bulk.normal import Numbers
from ssclass.schemas.instance import Instance, points
from ssclass.workers import kernels
from ssclass.workers.batch import Flags, Floats, Ints, first_tests
from ssclass.workers.generate import weighting
from ssclass.workers.generate.batches import Batcher
from ssclass.workers.hunts.search import RESIZINGS, Searches

if TYPE_CHECKING:
    from ssclass.workers.kernels.annealing import Chains, Rules

_SELECTIONS = 32
_HEATS = (0.05, 0.015, 0.005, 0.0005)  # searches take turns; the last is for ratios close to 1
_COLDEST = 1e-7


class _Population(NamedTuple):
    """Chains, and the group sizes that they all have."""

    counts: tuple[int, ...]
    chains: "Chains"


def _new_chains(
    costs: Floats, ticks: Floats, cuts: Ints, weights: Ints, setups: Floats
) -> "Chains":
    """Returns chains with their own copies of these arrays."""
    arrays = (array.copy() for array in (costs, ticks, cuts, weights, setups))
    return kernels.annealing.Chains._make([*arrays, np.zeros(len(costs))])


def _copied(chains: "Chains", cuts: Ints) -> "Chains":
    return _new_chains(chains.costs, chains.ticks, cuts, chains.weights, chains.setups)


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


class Search:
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
        for _ in range(RESIZINGS):
            resized = self._resized(population)
            ratio = self._anneal(resized, steps // 2 // RESIZINGS, heat / 10, heat / 100)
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
            weights = kernels.basics.variates.power(bases, self._uniforms(groups)).astype(np.int64)
            cuts = weighting.distinct(cut_draws, weights @ shape.counts)
        else:
            weights = np.ones(costs.shape, np.int64)
            shuffled = kernels.basics.philox.shuffles(cut_draws, shape.n)
            cuts = np.sort(shuffled[:, : shape.classes - 1]) + 1
        setups = np.zeros(len(costs))
        if shape.in_rounds:
            mean_costs = 1 if self.question.unit_costs else costs.mean(axis=1)
            setups = 4 * self._uniforms(1)[:, 0] ** 2 * mean_costs
        return _Population(
            shape.counts, _new_chains(costs, ticks, cuts, weights, self._held(setups))
        )

    @property
    def _searches_setup(self) -> bool:
        """Where the costs are searched, a set-up cost that is held only sets their unit."""
        question = self.question
        is_held = question.held_setup(question.n) is not None
        return question.setup is not None and not (is_held and question.unit_costs)

    def _held(self, setups: Floats) -> Floats:
        if self._searches_setup:
            return setups
        return np.full_like(setups, float(self.question.held_setup(self.question.n) or 0))

    def _copies_of(self, start: Instance) -> _Population:
        counts = start.shape.counts if self.question.groups else (1,) * start.n
        firsts = first_tests(counts)
        tests = [start.tests[first] for first in firsts]
        typed_costs = [cost for cost, _ in tests]
        typed_setup = start.setup if start.setup else max(typed_costs)
        *costs, setup = _costs_on_the_grid([*typed_costs, typed_setup])
        if self.question.unit_costs:
            setup = float(start.setup) if start.setup else 1.0
        ticks = [float(p * int(kernels.annealing.GRID)) for _, p in tests]
        weights = np.take(points(start), firsts)
        rows = (self.searches.chains, 1)
        chains = _new_chains(
            np.tile(costs, rows),
            np.tile(ticks, rows),
            np.tile(start.cuts, rows),
            np.tile(weights, rows),
            self._held(np.full(self.searches.chains, setup)),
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
            return _Population(new_counts, _copied(old, cuts))
        return _Population(counts, _copied(old, old.cuts))

    def _shifted_cuts(self, cuts: Ints, rise: Floats, totals: Ints) -> Ints:
        """Moves each chain's cuts by the rise of its mean score, which is rounded at random."""
        shift = np.floor(rise + self._uniforms(1)[:, 0]).astype(np.int64)
        lowest = 1 - cuts[:, 0]
        highest = np.maximum(totals - cuts[:, -1], 0)
        return np.asarray(cuts + shift.clip(lowest, highest)[:, None])

    def _numbers(self, counts: tuple[int, ...], chains: "Chains") -> Numbers:
        grid = kernels.annealing.GRID
        costs = chains.costs
        ticks = chains.ticks
        if len(counts) < self.question.n:
            costs = costs.repeat(counts, axis=1)
            ticks = ticks.repeat(counts, axis=1)
        weights = None
        if self.question.max_weight > 1:
            weights = chains.weights.repeat(counts, axis=1)
        setups = chains.setups.copy() if self.question.setup else None
        if held := self.question.held_setup(self.question.n):
            costs = costs * (float(held) / chains.setups)[:, None]
            setups = np.full(len(costs), float(held))
        chances = np.array([grid - ticks, ticks]) / grid
        return Numbers(
            costs=costs, chances=chances, cuts=chains.cuts, weights=weights, setup=setups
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
        batcher = Batcher(counts=counts, settles_ties=False)
        indices = np.zeros(len(is_allowed), np.int64)
        for rows, batch in batcher.batches(self._numbers(counts, chains), indices):
            chains.ratios[rows] = self.searches.objective.ratios(batch)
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
        if self.question.setup:
            self.best["setup"] = float(chains.setups[top])

    def _rules(self, counts: tuple[int, ...]) -> "Rules":
        floor = math.ceil(self.question.floor * int(kernels.annealing.GRID))
        return kernels.annealing.Rules(
            key=self.key,
            unit_costs=self.question.unit_costs,
            floor=float(floor),
            counts=np.array(counts),
            max_weight=self.question.max_weight,
            searches_setup=self._searches_setup,
        )

    def _anneal(self, population: _Population, steps: int, hot: float, cold: float) -> float:
        """Cools the chains in place over `steps` evaluations, and returns their best last ratio."""
        counts, chains = population
        rules = self._rules(counts)
        kernels.annealing.settle(rules, chains)
        self._evaluate(counts, chains)
        proposed = _copied(chains, chains.cuts)
        progress = np.arange(1, steps)[None] / steps
        cooling = kernels.basics.variates.power(
            np.full_like(progress, cold / hot), progress * progress
        )[0]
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


def run_search(searches: Searches, index: int) -> dict[str, Any]:
    """Runs one search, and returns its row of the history."""
    best = Search(searches, index).run()
    return best | {"search": index, "evaluations": searches.evaluations(index)}
