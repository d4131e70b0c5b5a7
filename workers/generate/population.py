"""A population: all the instances of one cell, which can be had by their indices."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np

from ssclass.schemas.bulk.decimals import complements
from ssclass.schemas.bulk.normal import Numbers
from ssclass.schemas.bulk.table import normal_shape
from ssclass.schemas.errors import RunError, quote
from ssclass.schemas.grid import NONE, UNIT, Cell, heaviest, own
from ssclass.schemas.instance import Instance, Shape
from ssclass.schemas.setups import Setup
from ssclass.schemas.shape import covering, useful_groups
from ssclass.workers import streams
from ssclass.workers.batch import Batch, Floats, Ints, first_tests
from ssclass.workers.generate import distributions, weighting
from ssclass.workers.generate.batches import Batcher
from ssclass.workers.generate.distributions import Dice
from ssclass.workers.generate.weighting import Scores

# From rising indices to what a user's family draws for them: an array for each of its keys.
OwnDraws: TypeAlias = Callable[[Ints], Mapping[str, Floats]]


@dataclass(frozen=True, kw_only=True)
class Population(ABC):
    """The instances of one cell. Each depends only on the seed, the cell and its own index."""

    cell: Cell  # for its label and parameters; it carries no given instances
    shape: Shape
    highest_score: int  # that any instance can have, in normal form
    size: int
    batcher: Batcher
    own_draws: OwnDraws | None = None  # where a user's family draws some of the numbers

    @property
    def label(self) -> str:
        """The label of the cell."""
        return self.cell.label

    @property
    def key(self) -> int:
        """The key of the cell's random streams."""
        return self.batcher.key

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
    def batches(self, indices: Ints) -> Iterator[Batch]:
        """Yields these instances in normal form."""

    def alone(self, index: int) -> Batch:
        """Returns one instance in normal form."""
        (batch,) = self.batches(np.array([index]))
        return batch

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

    def batches(self, indices: Ints) -> Iterator[Batch]:
        """Yields these instances in normal form."""
        instances = [self.instances[index] for index in indices.tolist()]
        return self.batcher.of_instances(instances, indices)

    def instance(self, index: int) -> Instance:
        """Returns one instance as it was given."""
        return self.instances[index]


@dataclass(frozen=True, kw_only=True)
class ArrayPopulation(Population):
    """Instances that exist only as arrays of doubles."""

    @abstractmethod
    def draw(self, indices: Ints) -> Numbers:
        """Returns these instances, with any weights and their cuts in the score's own units."""

    def batches(self, indices: Ints) -> Iterator[Batch]:
        """Yields these instances in normal form."""
        return (batch for _, batch in self.batcher.batches(self.draw(indices), indices))

    def instance(self, index: int) -> Instance:
        """Returns one instance, named after its place in the study."""
        numbers = self.draw(np.array([index]))
        return numbers.instance(0, self.cell.shape.counts, f"{self.label} instance={index}")


@dataclass(frozen=True, kw_only=True)
class DrawnPopulation(ArrayPopulation):
    """Instances that are drawn from the cell's families."""

    settle_cuts: Callable[[Scores, Scores], Scores] = weighting.settled

    def draw(self, indices: Ints) -> Numbers:
        """Returns these instances, with any weights and their cuts in the score's own units."""
        dice = Dice(self.key, indices)
        drawn: Mapping[str, Floats] = {}
        if self.own_keys:
            assert self.own_draws
            drawn = self.own_draws(indices)
        costs, chances = self._tests(dice, drawn)
        levels = None
        if self.cell.levels != NONE:
            weights = None
            steps = self._weights(dice, drawn)
            levels = np.arange(len(chances))[:, None, None] * steps
            cuts = self._weighted_cuts(dice, drawn, np.tile(steps, len(chances) - 1))
        elif self.cell.weights == UNIT:
            weights = None
            cuts = self._plain_cuts(dice, drawn)
        else:
            weights = self._weights(dice, drawn)
            cuts = self._weighted_cuts(dice, drawn, weights)
        cost_of_a_round = float(Setup.read(self.cell.setup).at(self.cell.n))
        setup = np.full(len(indices), cost_of_a_round) if cost_of_a_round else None
        return Numbers(
            costs=costs, chances=chances, cuts=cuts, weights=weights, levels=levels, setup=setup
        )

    def _for_every_test(self, by_group: Scores) -> Scores:
        counts = self.shape.counts
        return by_group if len(counts) == self.cell.n else np.repeat(by_group, counts, axis=-1)

    def _tests(self, dice: Dice, drawn: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        """Returns the costs and the chances. Each group of equal tests is drawn once."""
        firsts = first_tests(self.shape.counts)
        draws = distributions.draws_for_levels(self.cell.levels)
        if "probs" in drawn:
            p = np.tile(drawn["probs"].take(firsts, 1), draws)
            q = 1 - p
        else:
            p, q = distributions.probs(self.cell.probs, dice, draws * len(firsts))
        if self.cell.levels == NONE:
            chances = np.stack([complements(p) if "probs" in drawn else q, p])
        else:
            chances = distributions.level_chances(self.cell.levels, np.stack(np.hsplit(p, draws)))
            shares = np.linspace(0, 1, len(chances))[:, None, None]
            p = (shares * chances).cumsum(axis=0)[-1].clip(0, 1)
            q = 1 - p
        if "costs" in drawn:
            costs = drawn["costs"].take(firsts, 1)
        else:
            costs = distributions.costs(self.cell.costs, dice, p, q)
        return self._for_every_test(costs), self._for_every_test(chances)

    def _weights(self, dice: Dice, drawn: Mapping[str, Floats]) -> Scores:
        if "weights" in drawn:
            return weighting.narrowed(drawn["weights"])
        by_group = distributions.weights(self.cell.weights, dice, len(self.shape.counts))
        return self._for_every_test(by_group)

    def _plain_cuts(self, dice: Dice, drawn: Mapping[str, Floats]) -> Ints:
        if "cuts" in drawn:
            return weighting.narrowed(drawn["cuts"])
        return distributions.cuts(self.cell.cuts, dice, self.cell.n, self.cell.classes)

    def _weighted_cuts(self, dice: Dice, drawn: Mapping[str, Floats], weights: Scores) -> Scores:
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
class TablePopulation(ArrayPopulation):
    """Instances that the user gave in bulk. `own_draws` looks them up."""

    def part(self, start: int, stop: int) -> Self:
        """Returns the population without any rows: a task reads its own from the run's folder."""
        return replace(self, own_draws=None)

    def draw(self, indices: Ints) -> Numbers:
        """Returns these instances, with any weights and their cuts in the score's own units."""
        assert self.own_draws
        return Numbers.of_arrays(self.own_draws(indices))


def population_of(cell: Cell, seed: int, size: int) -> Population:
    """Returns the first `size` instances of a cell, in a study with this seed."""
    batcher = Batcher(key=cell.key(seed), counts=cell.shape.counts)
    shape = cell.shape
    if cell.table or (cell.given and cell.groups == NONE):
        batcher = replace(batcher, counts=None)
        shape = normal_shape(cell.table) if cell.table else _with_useful_groups(cell)
    fields: dict[str, Any] = {
        "cell": replace(cell, given=()),
        "shape": shape,
        "highest_score": max(cell.n, heaviest(cell)),
        "size": size,
    }
    if cell.given:
        return GivenPopulation(**fields, batcher=batcher, instances=dict(enumerate(cell.given)))
    if cell.table:
        return TablePopulation(**fields, batcher=batcher)
    return DrawnPopulation(**fields, batcher=replace(batcher, settles_ties=bool(own(cell))))


def _with_useful_groups(cell: Cell) -> Shape:
    """Returns the shape of given instances, with the groups of equal tests that they share."""
    shapes = []
    for shape in {instance.shape for instance in cell.given}:
        counts = useful_groups(shape.counts, shape.highest_score, shape.in_rounds)
        shapes.append(replace(shape, counts=counts))
    return covering(shapes)
