"""One strategy against another: their ratio, quickly or exactly."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ssclass.schemas.errors import InputError
from ssclass.schemas.instance import Instance, Shape, for_each_class
from ssclass.schemas.limits import MAX_STATES
from ssclass.workers.batch import Batch, Floats
from ssclass.workers.functions.function import FunctionError
from ssclass.workers.generate.batches import as_instance
from ssclass.workers.results import ratios
from ssclass.workers.strategies.strategy import QUANTITY, Strategy

_LEAST_COST = 1e-200  # a smaller one rests on chances so small that doubles lose their digits


@dataclass(frozen=True)
class Objective:
    """The ratio of one strategy's cost to another's: in all, or on the class where it is worst."""

    strategy: Strategy
    against: Strategy
    budget: int = MAX_STATES  # for `opt`
    by_class: bool = False

    @property
    def sides(self) -> tuple[Strategy, Strategy]:
        """Both strategies."""
        return self.strategy, self.against

    @property
    def counts_infinity(self) -> bool:
        """Whether a cost over 0 is a find. It refutes a quantity; elsewhere it is a mere tie."""
        return any(side.kind == QUANTITY for side in self.sides)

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
        """Returns ratios in doubles. One that does not count is 0, so no search feeds on it."""
        batch = replace(batch, budget=self.budget)
        try:
            values = self._worst_classes(batch) if self.by_class else self._wholes(batch)
        except FunctionError as error:
            instance = as_instance(batch, error.row).model_dump_json(exclude_none=True)
            raise type(error)(f"{error}\nThe instance: {instance}") from None
        counts = ~np.isnan(values) if self.counts_infinity else np.isfinite(values)
        return np.where(counts, values, 0)

    def reaches(self, batch: Batch, least_ratio: float) -> bool:
        """Says whether the one instance of a batch has this ratio or more."""
        return bool(self.ratios(batch)[0] >= least_ratio)

    def _wholes(self, batch: Batch) -> Floats:
        ours, theirs = (side.on(batch.problem).cost(batch) for side in self.sides)
        has_underflowed = (theirs > 0) & (theirs < _LEAST_COST)
        return np.where(has_underflowed, 0, ratios(ours, theirs))

    def _worst_classes(self, batch: Batch) -> Floats:
        costs = []
        for side in self.sides:
            class_costs = side.on(batch.problem).class_costs
            assert class_costs
            costs.append(class_costs(batch))
        ours, theirs = costs
        values = np.where(theirs > _LEAST_COST, ratios(ours, theirs), 0)
        return np.asarray(values.max(axis=1))

    def exact_costs(self, instance: Instance) -> tuple[Fraction, Fraction]:
        """Returns the costs of both sides in rationals."""
        problem = instance.shape.problem
        ours, theirs = (side.on(problem).twin(instance.normal) for side in self.sides)
        return ours, theirs

    def exact_class_costs(self, instance: Instance) -> list[tuple[Fraction, Fraction]]:
        """Returns the costs of both sides on each of the instance's classes, in rationals."""
        costs = []
        for side in self.sides:
            twin = side.on(instance.shape.problem).twin_class_costs
            if twin is None:
                raise InputError(
                    f"the cost of {side.name} cannot be split by class, so it has no cost on one "
                    "class"
                )
            costs.append(for_each_class(instance, twin(instance.normal), Fraction(0)))
        return list(zip(*costs, strict=True))
