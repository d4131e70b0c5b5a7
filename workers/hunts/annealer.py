"""Anneals a population of chains side by side, as one batch, and keeps the best instance.

Now and then the better chains replace the worse.
"""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ssclass.schemas.bulk.normal import Numbers
from ssclass.workers import kernels
from ssclass.workers.batch import Flags
from ssclass.workers.generate import weighting
from ssclass.workers.generate.batches import Batcher
from ssclass.workers.hunts.populations import Population
from ssclass.workers.hunts.space import ISLAND, Space
from ssclass.workers.hunts.steps import joined_numbers

if TYPE_CHECKING:
    from ssclass.workers.kernels.annealing import Chains, Rules

COLDEST = 1e-7
_SELECTIONS = 32


@dataclass(frozen=True, kw_only=True)
class Cooling:
    """How one population is annealed."""

    steps: int  # each of which evaluates every chain once
    hot: float
    cold: float
    has_islands: bool = False  # or else all chains compete with each other
    least_setup: float = 0  # as a share of the largest cost
    is_recorded: bool = True  # whether its instances can be the search's result


def _replace_the_worst(chains: "Chains", island: int) -> None:
    """Overwrites the worst quarter of the chains on each island with the best quarter."""
    ranked = np.argsort(chains.ratios.reshape(-1, island), kind="stable")
    ranked += np.arange(0, len(chains.ratios), island)[:, None]
    quarter = island // 4
    for array in chains:
        array[ranked[:, :quarter]] = array[ranked[:, -quarter:]]


@dataclass
class Annealer:
    """The annealing of one search."""

    space: Space
    key: np.uint64
    is_classic: bool = False  # as `kernels.annealing.Rules` has it
    proposals: int = 0  # so far; it addresses the kernels' random numbers
    best: dict[str, Any] = field(default_factory=lambda: {"ratio": -1.0})

    def anneal(self, population: Population, cooling: Cooling) -> float:
        """Cools the chains in place, and returns their best last ratio."""
        chains = population.chains
        rules = self._rules(population, cooling)
        kernels.annealing.settle(rules, chains)
        self._evaluate(population, cooling)
        proposed = population.copy()
        progress = np.arange(1, cooling.steps)[None] / cooling.steps
        falls = kernels.basics.variates.power(
            np.full_like(progress, cooling.cold / cooling.hot), progress * progress
        )[0]
        steps_per_selection = max(cooling.steps // _SELECTIONS, 4)
        for step, temperature in enumerate(cooling.hot * falls, start=1):
            _, halvings = math.frexp(0.1 / temperature)
            reach = 3 + 0.6 * halvings  # the moves get finer as it cools
            kernels.annealing.propose(rules, chains, proposed.chains, self.proposals, reach)
            self._evaluate(proposed, cooling)
            kernels.annealing.accept(rules, chains, proposed.chains, self.proposals, temperature)
            self.proposals += len(chains.ratios)
            if step % steps_per_selection == 0:
                _replace_the_worst(chains, rules.island)
        return float(chains.ratios.max())

    def _rules(self, population: Population, cooling: Cooling) -> "Rules":
        question = self.space.question
        grid = int(kernels.annealing.GRID)
        return kernels.annealing.Rules(
            key=self.key,
            unit_costs=question.unit_costs,
            floor=float(math.ceil(question.floor * grid)),
            cost_floor=math.ceil(question.cost_floor * grid),
            counts=np.array(population.counts),
            max_weight=question.max_weight,
            searches_setup=self.space.searches_setup,
            least_setup=float(cooling.least_setup),
            island=ISLAND if cooling.has_islands else len(population.chains.ratios),
            is_classic=self.is_classic,
        )

    def _numbers(self, population: Population) -> Numbers:
        question = self.space.question
        grid = kernels.annealing.GRID
        counts, chains = population
        costs = chains.costs
        ticks = chains.ticks
        if max(counts) > 1:
            costs = costs.repeat(counts, axis=1)
            ticks = ticks.repeat(counts, axis=1)
        weights = None
        if question.max_weight > 1:
            weights = chains.weights.repeat(counts, axis=1)
        setups = chains.setups.copy() if question.setup else None
        if question.setup and (held := question.held_setup(sum(counts) // question.steps)):
            costs = costs * (float(held) / chains.setups)[:, None]
            setups = np.full(len(costs), float(held))
        chances = np.array([grid - ticks, ticks]) / grid
        numbers = Numbers(
            costs=costs, chances=chances, cuts=chains.cuts, weights=weights, setup=setups
        )
        return joined_numbers(numbers, question.steps)

    def _hold_the_cuts(self, population: Population) -> Flags:
        """Sets any cuts that the question holds, and says where the normal form keeps them."""
        question = self.space.question
        counts, chains = population
        if question.cuts and question.max_weight > 1:
            weights = chains.weights.repeat(counts, axis=1)
            chains.cuts[:] = weighting.cuts_for(question.cuts, weights, np.zeros(chains.cuts.shape))
            all_stand = weighting.standing(weights, chains.cuts).all(axis=1)
            return np.asarray(all_stand & (np.gcd.reduce(weights, axis=1) == 1))
        if question.cuts:
            chains.cuts[:] = question.cuts_up_to(sum(counts))
        return np.ones(len(chains.cuts), np.bool_)

    def _evaluate(self, population: Population, cooling: Cooling) -> None:
        """Fills in the chains' ratios, and keeps the best instance so far."""
        counts, chains = population
        is_allowed = self._hold_the_cuts(population)
        batcher = Batcher(counts=counts[:: self.space.question.steps], settles_ties=False)
        indices = np.zeros(len(is_allowed), np.int64)
        for rows, batch in batcher.batches(self._numbers(population), indices):
            chains.ratios[rows] = self.space.objective.ratios(batch)
        chains.ratios[~is_allowed] = 0
        top = int(chains.ratios.argmax())
        if cooling.is_recorded and is_allowed[top] and chains.ratios[top] > self.best["ratio"]:
            self.best = self._row(population, top)

    def _row(self, population: Population, chain: int) -> dict[str, Any]:
        counts, chains = population
        row = {
            "ratio": float(chains.ratios[chain]),
            "costs": chains.costs[chain].tolist(),
            "probs": (chains.ticks[chain] / kernels.annealing.GRID).tolist(),
            "cuts": chains.cuts[chain].tolist(),
            "counts": list(counts),
        }
        if self.space.question.max_weight > 1:
            row["weights"] = chains.weights[chain].tolist()
        if self.space.question.setup:
            row["setup"] = float(chains.setups[chain])
        return row
