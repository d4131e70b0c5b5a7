"""A population: all the instances of one cell, which can be had by their indices."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np

from ssclass.schemas.bulk.groups import instance_in
from ssclass.schemas.errors import RunError, quote
from ssclass.schemas.grid import UNIT, Cell, heaviest, own
from ssclass.schemas.instance import Instance, Shape
from ssclass.schemas.setups import Setup
from ssclass.workers import streams
from ssclass.workers.batch import Batch, Floats, Ints, first_tests
from ssclass.workers.generate import distributions, typed, weighting
from ssclass.workers.generate.distributions import Dice
from ssclass.workers.generate.weighting import Numbers

# From rising indices to what a user's family draws for them: an array for each of its keys.
OwnDraws: TypeAlias = Callable[[Ints], Mapping[str, Floats]]


@dataclass(frozen=True, kw_only=True)
class Population(ABC):
    """The instances of one cell. Each depends only on the seed, the cell and its own index."""

    cell: Cell  # for its label and parameters; it carries no given instances
    shape: Shape
    highest_score: int  # that any instance can have, in normal form
    size: int
    key: int  # of the cell's random streams
    own_draws: OwnDraws | None = None  # where a user's family draws some of the numbers

    @property
    def label(self) -> str:
        """The label of the cell."""
        return self.cell.label

    @property
    def own_keys(self) -> list[str]:
        """Which of an instance's numbers come from a user's family or table."""
        return own(self.cell)

    def drawn_by(self, draws: OwnDraws | None) -> Self:
        """Returns the population with another source for what its user's family draws."""
        return replace(self, own_draws=draws) if self.own_keys else self

    def part(self, start: int, stop: int) -> Self:
        """Returns what a task needs of the population in order to draw these instances."""
        return self

    @abstractmethod
    def draw(self, indices: Ints) -> Batch:
        """Returns these instances. `normal.parts` brings them to normal form."""

    @abstractmethod
    def instance(self, index: int) -> Instance:
        """Returns one instance, in its own units."""


@dataclass(frozen=True, kw_only=True)
class GivenPopulation(Population):
    """Instances that the user has written down."""

    instances: Mapping[int, Instance]

    def part(self, start: int, stop: int) -> Self:
        """Returns the population with no other instances than these."""
        return replace(
            self, instances={index: self.instances[index] for index in range(start, stop)}
        )

    def draw(self, indices: Ints) -> Batch:
        """Returns these instances, in normal form already."""
        instances = [self.instances[index] for index in indices.tolist()]
        return typed.from_instances(instances, self.shape.counts, self.key, indices)

    def instance(self, index: int) -> Instance:
        """Returns one instance as it was given."""
        return self.instances[index]


@dataclass(frozen=True, kw_only=True)
class DrawnPopulation(Population):
    """Instances that are drawn from the cell's families."""

    settle_cuts: Callable[[Numbers, Numbers], Numbers] = weighting.settled

    def draw(self, indices: Ints) -> Batch:
        """Returns these instances, with any weights and their cuts in the score's own units."""
        dice = Dice(self.key, indices)
        drawn: Mapping[str, Floats] = {}
        if self.own_keys:
            assert self.own_draws
            drawn = self.own_draws(indices)
        costs, p, q = self._tests(dice, drawn)
        if self.cell.weights == UNIT:
            weights = None
            cuts = self._plain_cuts(dice, drawn)
        else:
            weights = self._weights(dice, drawn)
            cuts = self._weighted_cuts(dice, drawn, weights)
        cost_of_a_round = float(Setup.read(self.cell.setup).at(self.cell.n))
        setup = np.full(len(indices), cost_of_a_round) if cost_of_a_round else None
        counts = self.shape.counts
        return Batch(costs, p, q, cuts, counts, self.key, indices, weights=weights, setup=setup)

    def instance(self, index: int) -> Instance:
        """Returns one instance, named after its place in the study."""
        return typed.to_instance(self.draw(np.array([index])), 0, f"{self.label} instance={index}")

    def _for_every_test(self, by_group: Numbers) -> Numbers:
        counts = self.shape.counts
        return by_group if len(counts) == self.cell.n else np.repeat(by_group, counts, axis=1)

    def _tests(self, dice: Dice, drawn: Mapping[str, Floats]) -> tuple[Floats, Floats, Floats]:
        """Returns the costs, p and 1 - p. Each group of equal tests is drawn once."""
        firsts = first_tests(self.shape.counts)
        if "probs" in drawn:
            p = drawn["probs"].take(firsts, 1)
            q = 1 - p
        else:
            p, q = distributions.probs(self.cell.probs, dice, len(firsts))
        if "costs" in drawn:
            costs = drawn["costs"].take(firsts, 1)
        else:
            costs = distributions.costs(self.cell.costs, dice, p, q)
        return self._for_every_test(costs), self._for_every_test(p), self._for_every_test(q)

    def _weights(self, dice: Dice, drawn: Mapping[str, Floats]) -> Numbers:
        if "weights" in drawn:
            return weighting.narrowed(drawn["weights"])
        by_group = distributions.weights(self.cell.weights, dice, len(self.shape.counts))
        return self._for_every_test(by_group)

    def _plain_cuts(self, dice: Dice, drawn: Mapping[str, Floats]) -> Ints:
        if "cuts" in drawn:
            return weighting.narrowed(drawn["cuts"])
        return distributions.cuts(self.cell.cuts, dice, self.cell.n, self.cell.classes)

    def _weighted_cuts(self, dice: Dice, drawn: Mapping[str, Floats], weights: Numbers) -> Numbers:
        if "cuts" not in drawn:
            draws = dice.uniforms(streams.CUTS, self.cell.classes - 1)
            return self.settle_cuts(weights, weighting.cuts_for(self.cell.cuts, weights, draws))
        cuts = self.settle_cuts(weights, weighting.narrowed(drawn["cuts"]))
        is_good = weighting.standing(weights, cuts).all(axis=1)
        if not is_good.all():
            row = int(is_good.argmin())
            raise RunError(
                f"{self.cell.family} gave instance {dice.indices[row]} the cuts "
                f"{quote(cuts[row].tolist())}, but with the weights {quote(weights[row].tolist())} "
                "the cuts must differ, and lie above the lowest score and up to the highest"
            )
        return cuts


@dataclass(frozen=True, kw_only=True)
class TablePopulation(Population):
    """Instances that the user gave in bulk. `own_draws` looks them up."""

    def part(self, start: int, stop: int) -> Self:
        """Returns the population without any rows: a task reads its own from the run's folder."""
        return replace(self, own_draws=None)

    def draw(self, indices: Ints) -> Batch:
        """Returns these instances, with any weights and their cuts in the score's own units."""
        assert self.own_draws
        return batch_of_arrays(self.own_draws(indices), self.key, indices)

    def instance(self, index: int) -> Instance:
        """Returns one instance, named after its place in the study."""
        assert self.own_draws
        return instance_in(self.own_draws(np.array([index])), 0, f"{self.label} instance={index}")


def batch_of_arrays(arrays: Mapping[str, Floats], key: int, indices: Ints) -> Batch:
    """Returns instances in bulk, which have been checked."""
    costs = np.array(arrays["costs"], order="C")
    p = np.array(arrays["probs"], order="C")
    weights: Numbers | None = arrays.get("weights")
    cuts: Numbers = arrays["cuts"].astype(np.int64) if weights is None else arrays["cuts"]
    counts = (1,) * costs.shape[1]
    setup = np.array(arrays["setup"][:, 0]) if "setup" in arrays else None
    return Batch(
        costs, p, 1 - p, cuts, counts, key, indices, weights=weights, is_bulk=True, setup=setup
    )


def population_of(cell: Cell, seed: int, size: int) -> Population:
    """Returns the first `size` instances of a cell, in a study with this seed."""
    highest_score = max(cell.n, heaviest(cell))
    if cell.given:
        return GivenPopulation(
            cell=replace(cell, given=()),
            shape=cell.shape,
            highest_score=highest_score,
            size=size,
            key=cell.key(seed),
            instances=dict(enumerate(cell.given)),
        )
    kind = TablePopulation if cell.table else DrawnPopulation
    return kind(
        cell=cell, shape=cell.shape, highest_score=highest_score, size=size, key=cell.key(seed)
    )
