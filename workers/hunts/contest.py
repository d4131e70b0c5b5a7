"""One strategy against another: their ratio, quickly or exactly."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ssclass.schemas.instance import Instance, Shape
from ssclass.schemas.limits import MAX_STATES
from ssclass.workers.batch import Batch, Floats
from ssclass.workers.functions.function import FunctionError
from ssclass.workers.generate import normal, typed
from ssclass.workers.results import ratios
from ssclass.workers.strategies.strategy import Strategy


@dataclass(frozen=True)
class Contest:
    """The ratio of one strategy's cost to another's."""

    strategy: Strategy
    against: Strategy
    budget: int = MAX_STATES  # for `opt`

    @property
    def sides(self) -> tuple[Strategy, Strategy]:
        """Both strategies."""
        return self.strategy, self.against

    def seconds(self, shape: Shape) -> float:
        """Estimates the kernels' time for one instance."""
        return sum(side.on(shape.problem).effort(shape).seconds for side in self.sides)

    def refusal(self, shape: Shape, bits: int, instance: Instance | None = None) -> str | None:
        """Says why the exact ratio is out of reach, if the probabilities have this many bits."""
        in_normal_form = instance.normal if instance else None
        for side in self.sides:
            if refusal := side.on(shape.problem).twin_refusal(shape, bits, in_normal_form):
                return f"{side.name} is out of reach at n = {shape.n}: {refusal}"
        return None

    def ratios(self, batch: Batch) -> Floats:
        """Returns ratios in doubles. One that is not finite is 0, so that no search feeds on it."""
        values = np.empty(len(batch))
        for rows, part in normal.parts(replace(batch, budget=self.budget)):
            try:
                ours, theirs = (side.on(part.problem).cost(part) for side in self.sides)
            except FunctionError as error:
                instance = typed.to_instance(part, error.row).model_dump_json(exclude_none=True)
                raise FunctionError(f"{error}\nThe instance: {instance}") from None
            values[rows] = ratios(ours, theirs)
        return np.where(np.isfinite(values), values, 0)

    def exact_costs(self, instance: Instance) -> tuple[Fraction, Fraction]:
        """Returns the costs of both sides in rationals."""
        problem = instance.shape.problem
        ours, theirs = (side.on(problem).twin(instance.normal) for side in self.sides)
        return ours, theirs
