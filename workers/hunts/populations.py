"""The populations that a search anneals: drawn at random, copied from a start, or regrouped."""

import random
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ssclass.schemas.instance import Instance, points
from ssclass.workers import kernels
from ssclass.workers.batch import Floats, Ints, first_tests
from ssclass.workers.generate import weighting
from ssclass.workers.hunts.space import Space
from ssclass.workers.hunts.steps import taken_apart

if TYPE_CHECKING:
    from ssclass.workers.kernels.annealing import Chains


class Population(NamedTuple):
    """Chains, and the group sizes that they all have."""

    counts: tuple[int, ...]
    chains: "Chains"

    @property
    def classes(self) -> int:
        """The number of classes."""
        return int(self.chains.cuts.shape[1]) + 1

    def take(self, rows: Ints) -> "Population":
        """Returns copies of some chains."""
        arrays = (array[rows] for array in self.chains)
        return Population(self.counts, kernels.annealing.Chains._make(arrays))

    def copy(self) -> "Population":
        """Returns copies of all chains."""
        return self.take(np.arange(len(self.chains.ratios)))

    def leaders(self, size: int) -> "Population":
        """Returns this many chains, which are copies of the best half."""
        ranked = np.argsort(-self.chains.ratios, kind="stable")
        return self.take(np.resize(ranked[: min(size, len(ranked)) // 2], size))


def _new_chains(
    costs: Floats, ticks: Floats, cuts: Ints, weights: Ints, setups: Floats
) -> "Chains":
    arrays = (np.ascontiguousarray(array) for array in (costs, ticks, cuts, weights, setups))
    return kernels.annealing.Chains._make([*arrays, np.zeros(len(costs))])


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


def _rising(cuts: Ints) -> Ints:
    """Raises cuts as far as they need to be positive and distinct."""
    places = np.arange(1, cuts.shape[1] + 1)
    return np.asarray(np.maximum.accumulate(np.maximum(cuts - places, 0), axis=1) + places)


@dataclass(frozen=True)
class PopulationMaker:
    """Makes the populations of one search, from its random numbers."""

    space: Space
    dice: random.Random  # of whose methods only random() is the same in every version of Python

    def uniforms(self, rows: int, columns: int) -> Floats:
        """Draws a table of uniform numbers."""
        return np.reshape([self.dice.random() for _ in range(rows * columns)], (rows, columns))

    def _below(self, limit: int, rows: int, columns: int) -> Ints:
        return (self.uniforms(rows, columns) * limit).astype(np.int64)

    def _held(self, setups: Floats, n: int) -> Floats:
        question = self.space.question
        if self.space.searches_setup:
            return setups
        return np.full_like(setups, float(question.held_setup(n // question.steps) or 0))

    def uniform(self, counts: tuple[int, ...], classes: int, size: int) -> Population:
        """Draws chains whose probabilities and cuts are uniform."""
        question = self.space.question
        counts *= question.steps
        groups = len(counts)
        cost_draws = self.uniforms(size, groups)
        costs = cost_draws * cost_draws * kernels.annealing.GRID
        ticks = self.uniforms(size, groups) * kernels.annealing.GRID
        cut_draws = self.uniforms(size, classes - 1)
        if question.max_weight > 1:
            # A uniform exponent gives weights of any magnitude.
            bases = np.full_like(costs, question.max_weight + 0.999)
            exponents = self.uniforms(size, groups)
            weights = kernels.basics.variates.power(bases, exponents).astype(np.int64)
            cuts = weighting.distinct(cut_draws, weights @ counts)
        else:
            weights = np.ones(costs.shape, np.int64)
            shuffled = kernels.basics.philox.shuffles(cut_draws, sum(counts))
            cuts = np.sort(shuffled[:, : classes - 1]) + 1
        setups = np.zeros(size)
        if question.setup:
            mean_costs = 1 if question.unit_costs else costs.mean(axis=1)
            setups = 4 * self.uniforms(size, 1)[:, 0] ** 2 * mean_costs
        setups = self._held(setups, sum(counts))
        return Population(counts, _new_chains(costs, ticks, cuts, weights, setups))

    def extreme(self, counts: tuple[int, ...], classes: int, size: int) -> Population:
        """Draws chains near the edges, where worst cases gather and uniform draws seldom land.

        Many tests are sure, and many weights are the least or the largest. The cuts lie in a range
        of any magnitude at one end of the scores.
        """
        counts, chains = self.uniform(counts, classes, size)
        max_weight = self.space.question.max_weight
        for_chances, for_weights = (self.uniforms(size, len(counts)) for _ in range(2))
        chains.ticks[for_chances < 0.3] = 0
        chains.ticks[for_chances > 0.7] = kernels.annealing.GRID
        chains.weights[for_weights < 0.3] = 1
        chains.weights[for_weights > 0.8] = max_weight
        totals = np.maximum(chains.weights @ counts, classes - 1)[:, None]
        spans = kernels.basics.variates.power(totals + 0.999, self.uniforms(size, 1))
        cuts = weighting.distinct(self.uniforms(size, classes - 1), spans[:, 0].astype(np.int64))
        is_at_the_top = self.uniforms(size, 1) < 0.5
        chains.cuts[:] = np.where(is_at_the_top, totals + 1 - cuts[:, ::-1], cuts)
        return Population(counts, chains)

    def extreme_counts(self, n: int, classes: int) -> tuple[int, ...]:
        """Draws group sizes within reach: single tests, and groups of about equal size."""
        groups = len(self.space.easiest_counts(n))
        large = 1 + int(self.dice.random() * groups)
        shared = n - (groups - large)
        counts = (*((shared + g) // large for g in range(large)), *[1] * (groups - large))
        return self.space.easiest_counts(n) if self.space.refusal(counts, classes) else counts

    def copies_of(self, start: Instance, size: int) -> Population:
        """Returns chains that all stand at one instance."""
        question = self.space.question
        start = taken_apart(start)
        counts = start.shape.counts if question.groups else (1,) * start.n
        firsts = first_tests(counts)
        tests = [start.tests[first] for first in firsts]
        typed_costs = [cost for cost, _ in tests]
        typed_setup = start.setup if start.setup else max(typed_costs)
        *costs, setup = _costs_on_the_grid([*typed_costs, typed_setup])
        if question.unit_costs:
            setup = float(start.setup) if start.setup else 1.0
        ticks = [float(p * int(kernels.annealing.GRID)) for _, p in tests]
        weights = np.take(points(start), firsts)
        rows = (size, 1)
        chains = _new_chains(
            np.tile(costs, rows),
            np.tile(ticks, rows),
            np.tile(start.cuts, rows),
            np.tile(weights, rows),
            self._held(np.full(size, setup), start.n),
        )
        return Population(counts, chains)

    def moved_tests(self, counts: tuple[int, ...], classes: int) -> tuple[int, int, int] | None:
        """Draws a group, another group, and a number of tests to go from the one to the other."""
        for _ in range(20):
            giver = int(self.dice.random() * len(counts))
            taker = int(self.dice.random() * len(counts))
            moved = 1 + int(self.dice.random() ** 2 * min(counts[giver] - 1, 2 * counts[taker]))
            if giver == taker or moved == counts[giver]:
                continue
            if not self.space.refusal(after_moving(counts, giver, taker, moved), classes):
                return giver, taker, moved
        return None

    def other_counts(self, population: Population, n: int) -> tuple[int, ...]:
        """Draws group sizes for n tests that are near those of a population, and within reach."""
        counts = population.counts
        easiest = self.space.easiest_counts(n)
        if len(easiest) == n:
            return easiest
        if sum(counts) == n and len(counts) == len(easiest):
            move = self.moved_tests(counts, population.classes)
            return after_moving(counts, *move) if move else counts
        for _ in range(20):
            grown = self._grown_counts(counts, n, len(easiest))
            if not self.space.refusal(grown, population.classes):
                return grown
        return easiest

    def _grown_counts(self, counts: tuple[int, ...], n: int, groups: int) -> tuple[int, ...]:
        """Adds single tests up to this many groups, and lets some groups grow in proportion."""
        sizes = [*counts, *[1] * (groups - len(counts))]
        while sum(sizes) > n:
            sizes[sizes.index(max(sizes))] -= 1
        growing: list[int] = []
        while not growing:
            growing = [
                g for g, size in enumerate(sizes) if self.dice.random() < size / (size + 1.5)
            ]
        before = list(sizes)
        while sum(sizes) < n:
            sizes[min(growing, key=lambda g: (sizes[g] + 0.5) / before[g])] += 1
        return tuple(sizes)

    def regrouped(self, population: Population, counts: tuple[int, ...]) -> Population:
        """Returns the chains with other group sizes, or more tests. Each gets there its own way.

        Every new group takes after an old one, its parent. So a parent may grow, be split or
        vanish. The tests that descend from it are its copies, or share its cost among them, and
        perhaps its chance of a 1 or of a 0 too. A new group may also be free, sure zeros.
        """
        grid = kernels.annealing.GRID
        old = population.chains
        size, old_groups = old.costs.shape
        parents = self._parents(size, old_groups, len(counts))
        descendants = (parents[:, :, None] == np.arange(old_groups)).swapaxes(1, 2) @ counts
        shares = np.array(population.counts) / np.maximum(descendants, 1)
        ways = self._below(5, size, old_groups)
        ways[::2] = ways[::2, :1]  # in these chains all groups go the same way
        costs = np.where(ways > 1, old.costs * shares, old.costs)
        ticks = np.where(ways == 3, old.ticks * shares, old.ticks)
        ticks = np.where(ways == 4, grid - (grid - old.ticks) * shares, ticks).clip(0, grid)
        costs, ticks, weights = (
            np.take_along_axis(array, parents, axis=1) for array in (costs, ticks, old.weights)
        )
        setups = self._held(old.setups.copy(), sum(counts))
        new = _new_chains(costs, ticks, old.cuts.copy(), weights, setups)
        new.cuts[:] = self._following_cuts(population, Population(counts, new))
        if len(counts) > old_groups:
            _pad(old, new)
        return Population(counts, new)

    def _parents(self, size: int, old_groups: int, groups: int) -> Ints:
        """Draws the parent of each new group. Most old groups keep their places."""
        parents = self._below(old_groups, size, groups)
        parents[1::2] = parents[1::2, -1:]  # in these chains all further groups have one parent
        parents[:, :old_groups] = np.arange(old_groups)
        if self.space.question.groups:
            rows = np.arange(2, size, 3)
            one, other = self._below(groups, 2, len(rows))
            swapped = parents[rows, one]
            parents[rows, one] = parents[rows, other]
            parents[rows[::2], other[::2]] = swapped[::2]
        return parents

    def _following_cuts(self, old: Population, new: Population) -> Ints:
        """Moves the upper cuts of each chain by the rise of its mean score, or scales all cuts."""
        cuts = old.chains.cuts
        size, width = cuts.shape
        rounding = self.uniforms(size, 1)
        rise = (_mean_scores(new) - _mean_scores(old))[:, None]
        first_moved = self._below(width + 2, size, 1) - 1
        shifted = cuts + np.floor(rise + rounding) * (np.arange(width) >= first_moved)
        growth = (new.chains.weights @ new.counts) / (old.chains.weights @ old.counts)
        scaled = np.floor((cuts - 0.5) * growth[:, None] + 0.5 + rounding)
        is_scaled = self.uniforms(size, 1) < 0.25
        return _rising(np.where(is_scaled, scaled, shifted).astype(np.int64))


def after_moving(counts: tuple[int, ...], giver: int, taker: int, moved: int) -> tuple[int, ...]:
    """Returns the group sizes once some tests have gone from one group to another."""
    sizes = list(counts)
    sizes[giver] -= moved
    sizes[taker] += moved
    return tuple(sizes)


def _mean_scores(population: Population) -> Floats:
    chains = population.chains
    # Whole numbers add up to the same in any order.
    ticks = chains.ticks.astype(np.int64) * chains.weights
    return np.asarray(ticks @ population.counts / kernels.annealing.GRID)


def _pad(old: "Chains", new: "Chains") -> None:
    """Makes every eighth chain its old self with free, sure zeros, which seldom change a ratio."""
    groups = old.costs.shape[1]
    rows = slice(None, None, 8)
    new.costs[rows] = 0
    new.ticks[rows] = 0
    new.costs[rows, :groups] = old.costs[rows]
    new.ticks[rows, :groups] = old.ticks[rows]
    new.weights[rows, :groups] = old.weights[rows]
    new.cuts[rows] = old.cuts[rows]
