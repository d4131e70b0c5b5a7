"""One strategy against another: their ratio, quickly or exactly."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ssclass.schemas.instance import Instance, Shape
from ssclass.schemas.limits import MAX_STATES
from ssclass.workers import generate
from ssclass.workers.batch import Batch, Floats
from ssclass.workers.shard import ratios
from ssclass.workers.strategies.own import StrategyError
from ssclass.workers.strategies.strategy import Strategy


@dataclass(frozen=True)
class Contest:
    strategy: Strategy
    against: Strategy
    budget: int = MAX_STATES  # for `opt`

    @property
    def sides(self) -> tuple[Strategy, Strategy]:
        return self.strategy, self.against

    def seconds(self, shape: Shape) -> float:
        """Per instance, in the kernels."""
        return sum(side.effort(shape).seconds for side in self.sides)

    def refusal(self, shape: Shape, bits: int, instance: Instance | None = None) -> str | None:
        """Why the exact ratio is out of reach, if the probabilities have this many bits in all."""
        for side in self.sides:
            if refusal := side.twin_refusal(shape, bits, instance and instance.normal):
                return f"{side.name} is out of reach at n = {shape.n}: {refusal}"
        return None

    def ratios(self, batch: Batch) -> Floats:
        """In doubles. What is not finite counts as 0, so that no search can feed on it."""
        batch, found = replace(batch, budget=self.budget), np.empty(len(batch))
        try:
            for rows, part in generate.parts(batch):
                found[rows] = ratios(*(side.cost(part) for side in self.sides))
        except StrategyError as error:
            instance = generate.to_instance(part, error.row).model_dump_json(exclude_none=True)
            raise StrategyError(f"{error}\nThe instance: {instance}") from None
        return np.where(np.isfinite(found), found, 0)

    def exact_costs(self, instance: Instance) -> tuple[Fraction, Fraction]:
        ours, theirs = self.sides
        return ours.twin(instance.normal), theirs.twin(instance.normal)
