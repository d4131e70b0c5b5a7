"""Computes the costs and ratios of some strategies on instances."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from ssclass.schemas.errors import CannotCheckError
from ssclass.schemas.instance import Shape
from ssclass.schemas.limits import MAX_RULE_STATES
from ssclass.schemas.study import Estimator
from ssclass.workers import kernels, status
from ssclass.workers.batch import Batch, Flags, Floats, Ints
from ssclass.workers.effort import basics, handling
from ssclass.workers.effort.model import SAMPLES_AT_A_TIME, Effort, reached_states
from ssclass.workers.functions.function import FunctionError
from ssclass.workers.generate.population import Population
from ssclass.workers.results import Results, best_known, joined, ratios
from ssclass.workers.states import MOST_STATES_IN_A_GRAPH
from ssclass.workers.strategies.procedures import Adaptive, Order, Probe, Sampled
from ssclass.workers.strategies.strategy import Strategy

if TYPE_CHECKING:
    from ssclass.workers.kernels.sampling import Samples, Simulator

_NUMBERS_PER_BATCH = 2**17
_HEAVIEST_MEAN_WEIGHT = 100  # for sampling the excess. Beyond, the bound takes longer than it saves


class OutOfReachError(CannotCheckError):
    """A strategy is past its limit on size."""


@dataclass(frozen=True)
class Kept:
    """Earlier results of a whole shard. They stand, but for the strategies that are `stale`."""

    results: Results
    stale: Collection[str]

    def of(self, batch: Batch) -> "Kept":
        """Returns the part that belongs to a batch."""
        return Kept(self.results.take(batch.indices - self.results.indices[0]), self.stale)


class _Step(NamedTuple):
    strategy: str
    effort: Effort
    repeats: int = 1


@dataclass(frozen=True)
class Method:
    """What to compute on each instance.

    Whether a strategy is sampled or computed exactly follows from the `shape` of the whole cell,
    so it is the same for all of its instances. But a rule is always sampled on an instance where
    it passes its budget of states. With the estimator "auto", that budget is as many states at a
    time as there are samples, and what is sampled is the excess.
    """

    strategies: tuple[Strategy, ...]
    baseline: Strategy
    estimator: Estimator | Literal["exact-if-possible"]
    samples: int

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the strategies."""
        return tuple(strategy.name for strategy in self.strategies)

    def exact_ones(self, shape: Shape) -> tuple[bool, ...]:
        """Says for each strategy whether its exact cost is computed."""
        return tuple(self._is_exact(strategy, shape) for strategy in self.strategies)

    def _is_exact(self, strategy: Strategy, shape: Shape) -> bool:
        procedure = strategy.on(shape.problem)
        if self.estimator == "exact" or not isinstance(procedure, Sampled):
            return True
        return self.estimator != "monte-carlo" and not procedure.effort(shape).refusal

    def _is_sampled(self, strategy: Strategy, shape: Shape) -> bool:
        if self.estimator == "exact" or not isinstance(strategy.on(shape.problem), Sampled):
            return False
        return self.estimator in ("both", "monte-carlo") or not self._is_exact(strategy, shape)

    def _samples_the_excess(self, shape: Shape) -> bool:
        is_light = shape.weight <= _HEAVIEST_MEAN_WEIGHT * shape.n and shape.outcomes == 2
        return self.estimator == "auto" and is_light and not basics.excess(shape).refusal

    def probes(self, shape: Shape) -> dict[Probe, Strategy]:
        """Returns the strategies whose work depends on more than this shape, by their probes."""
        sides = (*self.strategies, self.baseline)
        return {probe: side for side in sides if (probe := side.on(shape.problem).probe_for(shape))}

    def effort(self, shape: Shape, probed: Mapping[Probe, Effort] | None = None) -> Effort:
        """Returns the effort for one instance, and refuses any strategy that cannot be computed.

        What the `probes` have measured replaces the estimates for their strategies.
        """
        steps = self._steps(shape, probed or {})
        for name, work, _ in steps:
            if work.refusal:
                raise OutOfReachError(f"{name} is out of reach at n = {shape.n}: {work.refusal}")
        drawing = 0.0
        if self.estimator in ("both", "monte-carlo", "exact-if-possible"):
            drawing = basics.drawing_samples(shape).seconds * self._rounds_of_samples
        computing = sum(step.effort.seconds * step.repeats for step in steps)
        seconds = drawing + handling.writing_rows(len(self.strategies)) + computing
        return Effort(seconds, max(step.effort.memory for step in steps))

    def seconds_by_strategy(self, shape: Shape, probed: Mapping[Probe, Effort]) -> dict[str, float]:
        """Estimates the time of each strategy, and of the baseline, on one instance."""
        seconds: dict[str, float] = defaultdict(float)
        for name, work, repeats in self._steps(shape, probed):
            seconds[name] += work.seconds * repeats
        return seconds

    @property
    def _rounds_of_samples(self) -> int:
        return -(-self.samples // SAMPLES_AT_A_TIME)

    def _steps(self, shape: Shape, probed: Mapping[Probe, Effort]) -> list[_Step]:
        def exact_step(strategy: Strategy) -> _Step:
            procedure = strategy.on(shape.problem)
            if procedure.probe and procedure.probe in probed:
                return _Step(strategy.name, probed[procedure.probe])
            return _Step(strategy.name, procedure.effort(shape))

        steps = []
        for strategy in self.strategies:
            procedure = strategy.on(shape.problem)
            if isinstance(procedure, Adaptive) and self.estimator == "auto":
                steps.append(_Step(strategy.name, self._cheaper_way(procedure, shape)))
                continue
            if isinstance(procedure, Sampled) and self._is_sampled(strategy, shape):
                sampling = procedure.sampling_effort(shape)
                steps.append(_Step(strategy.name, sampling, self._rounds_of_samples))
            is_counted = procedure.probe and strategy.name == self.baseline.name
            if (self._is_exact(strategy, shape) or isinstance(procedure, Order)) and not is_counted:
                steps.append(exact_step(strategy))
        return [exact_step(self.baseline), *steps]

    def _cheaper_way(self, rule: Adaptive, shape: Shape) -> Effort:
        """Estimates a rule under the estimator "auto"."""
        exact = rule.effort(shape)
        excess = basics.excess(shape) if self._samples_the_excess(shape) else Effort(0)
        sampling = self._rounds_of_samples * (rule.sampling_effort(shape).seconds + excess.seconds)
        return Effort(min(exact.seconds, sampling), excess.memory, exact.refusal)

    def compute(self, population: Population, indices: Ints, kept: Kept | None = None) -> Results:
        """Returns the results of these instances, which are drawn a few at a time."""
        most = _NUMBERS_PER_BATCH // population.cell.n
        has_a_rule = any(one.function and one.kind == "adaptive" for one in self.strategies)
        if has_a_rule and self.estimator == "both":
            # A user's rule is asked once for its exact cost and its samples, if its graph fits.
            most = min(most, int(MOST_STATES_IN_A_GRAPH / 4 / reached_states(population.shape)))
        step = 16 * max(1, most // 16)
        parts = []
        for start in range(0, len(indices), step):
            for batch in population.batches(indices[start : start + step]):
                parts.append(self.apply(batch, population.shape, kept.of(batch) if kept else None))
        return joined(parts)

    def apply(self, batch: Batch, shape: Shape, kept: Kept | None = None) -> Results:
        """Returns the results of a batch in normal form."""
        size = (len(batch), len(self.strategies))
        if kept and self.baseline.name not in kept.stale:
            baseline_cost = kept.results.baseline_cost[:, 0]
            fell_back = kept.results.fell_back[:, 0]
        else:
            baseline_cost, fell_back = self._baseline_costs(batch)

        if self.estimator == "auto":
            batch = replace(batch, widest=self.samples)
        mc_cost, mc_stderr, exact_cost = np.full((3, *size), np.nan)
        sampled = []
        for column, strategy in enumerate(self.strategies):
            status.work_on(strategy.name)
            if kept and strategy.name not in kept.stale:
                mc_cost[:, column] = kept.results.mc_cost[:, column]
                mc_stderr[:, column] = kept.results.mc_stderr[:, column]
                exact_cost[:, column] = kept.results.exact_cost[:, column]
                continue
            if self._is_exact(strategy, shape) and strategy.name == self.baseline.name:
                exact_cost[:, column] = np.where(fell_back, np.nan, baseline_cost)
            elif self._is_exact(strategy, shape):
                exact_cost[:, column] = strategy.on(batch.problem).cost(batch)
            is_past_budget = np.isnan(exact_cost[:, column])
            if self._is_sampled(strategy, shape):
                sampled.append(column)
            elif is_past_budget.any() and isinstance(strategy.on(batch.problem), Sampled):
                means, errors = self._sample(batch.take(is_past_budget), shape, [column])
                mc_cost[is_past_budget, column] = means[:, 0]
                mc_stderr[is_past_budget, column] = errors[:, 0]
        if sampled:
            mc_cost[:, sampled], mc_stderr[:, sampled] = self._sample(batch, shape, sampled)
        status.work_on("")

        return Results(
            names=self.names,
            indices=batch.indices,
            mc_cost=mc_cost,
            mc_stderr=mc_stderr,
            exact_cost=exact_cost,
            baseline_cost=np.broadcast_to(baseline_cost[:, None], size),
            ratio=ratios(best_known(exact_cost, mc_cost), baseline_cost[:, None]),
            fell_back=np.broadcast_to(fell_back[:, None], size),
            is_present=np.ones(size, np.bool_),
        )

    def _sample(self, batch: Batch, shape: Shape, columns: Sequence[int]) -> tuple[Floats, Floats]:
        """Returns the means and standard errors of some strategies, as (instances, columns)."""
        simulators = [_simulator(self.strategies[column], batch) for column in columns]
        estimator = kernels.excess if self._samples_the_excess(shape) else kernels.sampling
        means, errors = estimator.estimate(batch, simulators, self.samples)
        return _rounded_means(means, errors).T, _rounded_errors(errors).T

    def _baseline_costs(self, batch: Batch) -> tuple[Floats, Flags]:
        """Returns the costs, and where they are the fallback's."""
        status.work_on(self.baseline.name)
        costs = self.baseline.on(batch.problem).cost(batch)
        fell_back = np.isnan(costs)
        if not fell_back.any():
            return costs, fell_back
        if self.baseline.fallback is None:
            row = int(fell_back.argmax())
            raise FunctionError(
                f"the decision tree of {self.baseline.name} has over {MAX_RULE_STATES:,} states, "
                "so it has no exact cost and cannot be the baseline; list it among the strategies "
                "instead",
                int(batch.indices[row]),
                row,
            )
        costs[fell_back] = self.baseline.fallback.on(batch.problem).cost(batch.take(fell_back))
        return costs, fell_back


def _simulator(strategy: Strategy, batch: Batch) -> "Simulator":
    status.work_on(strategy.name)
    procedure = strategy.on(batch.problem)
    assert isinstance(procedure, Sampled)
    return under_its_name(strategy.name, procedure.simulator(batch))


def under_its_name(name: str, simulate: "Simulator") -> "Simulator":
    """Returns a simulator whose time is counted for a strategy, if anyone is counting."""

    def counted(rows: slice, samples: "Samples", tallies: Floats) -> None:
        status.work_on(name)
        simulate(rows, samples, tallies)
        status.work_on("")

    return counted if status.current.get() else simulate


def _rounded_means(means: Floats, errors: Floats) -> Floats:
    """Drops the digits past 2^-13 of the standard error, which would only fill disks."""
    _, exponents = np.frexp(errors)
    units = np.ldexp(1.0, exponents - 14)
    return np.where(errors > 0, np.rint(means / units) * units, means)


def _rounded_errors(errors: Floats) -> Floats:
    """Keeps 21 binary digits, by rounding away the lower half of each double."""
    return ((errors.view(np.int64) + 2**31) >> 32 << 32).view(np.float64)
