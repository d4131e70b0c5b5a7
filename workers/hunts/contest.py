"""One strategy against another: their ratio, quickly or exactly."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ssclass.schemas.instance import Instance, Shape
from ssclass.workers import generate
from ssclass.workers.batch import Batch, Floats
from ssclass.workers.shard import ratios
from ssclass.workers.strategies import effort
from ssclass.workers.strategies.calling import StrategyError
from ssclass.workers.strategies.effort import Effort
from ssclass.workers.strategies.strategy import Strategy


@dataclass(frozen=True)
class Contest:
    strategy: Strategy
    against: Strategy

    @property
    def sides(self) -> tuple[Strategy, Strategy]:
        return self.strategy, self.against

    def seconds(self, shape: Shape) -> float:
        """Per instance, in the kernels."""
        return sum(side.effort(shape).seconds for side in self.sides)

    def refusal(self, shape: Shape, bits: int) -> str | None:
        """Why the exact ratio is out of reach, if the probabilities have this many bits in all."""
        for side in self.sides:
            work: Effort = effort.rational(side.effort(shape), shape, bits)
            if work.refusal:
                return f"{side.name} is out of reach at n = {shape.n}: {work.refusal}"
        return None

    def ratios(self, batch: Batch) -> Floats:
        """In doubles. What is not finite counts as 0, so that no search can feed on it."""
        try:
            found = ratios(*(side.cost(batch) for side in self.sides))
        except StrategyError as error:
            instance = generate.to_instance(batch, error.row).model_dump_json(exclude_none=True)
            raise StrategyError(f"{error}\nThe instance: {instance}") from None
        return np.where(np.isfinite(found), found, 0)

    def exact_costs(self, instance: Instance) -> tuple[Fraction, Fraction]:
        ours, theirs = self.sides
        return ours.twin(instance), theirs.twin(instance)
