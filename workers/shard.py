"""The costs of a range of one cell's instances."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ssclass.schemas.errors import InputError
from ssclass.schemas.grid import Cell
from ssclass.schemas.instance import Shape
from ssclass.workers import generate, kernels
from ssclass.workers.batch import Batch, Floats, Ints
from ssclass.workers.strategies import effort
from ssclass.workers.strategies.effort import Effort
from ssclass.workers.strategies.strategy import Strategy

_NUMBERS_PER_BATCH = 2**17


class OutOfReachError(InputError):
    """Past a limit on size."""


def ratios(costs: Floats, baselines: Floats) -> Floats:
    """0 / 0 is 1, and any other cost over 0 is infinite."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(costs == baselines, 1.0, costs / baselines)


def best_known(columns: Mapping[str, Floats]) -> Floats:
    return np.where(np.isnan(columns["exact_cost"]), columns["mc_cost"], columns["exact_cost"])


@dataclass(frozen=True)
class Method:
    """What to compute on each instance."""

    strategies: tuple[Strategy, ...]
    baseline: Strategy
    estimator: Literal["monte-carlo", "exact", "both", "exact-if-possible"]
    samples: int

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(strategy.name for strategy in self.strategies)

    def _estimators(self, strategy: Strategy, shape: Shape) -> tuple[bool, bool]:
        """Whether a strategy is sampled, and whether it is computed exactly."""
        if self.estimator == "exact" or strategy.simulator is None:
            return False, True
        is_exact = self.estimator != "monte-carlo" and not strategy.effort(shape).refusal
        return self.estimator != "exact-if-possible" or not is_exact, is_exact

    @property
    def probed(self) -> Strategy | None:
        """The one whose work depends on the instance: `opt`, if it is there."""
        return next((each for each in (self.baseline, *self.strategies) if each.probe), None)

    def effort(self, shape: Shape, probed: Effort | None = None) -> Effort:
        """Per instance. Raises `InputError` if anything is past its limit."""

        def work(strategy: Strategy) -> Effort:
            return probed if probed and strategy.probe else strategy.effort(shape)

        for strategy in (*self.strategies, self.baseline):
            strategy.check(shape)
        chunks = -(-self.samples // 1024)
        parts = [(self.baseline.name, work(self.baseline), 1)]
        for name, strategy in zip(self.names, self.strategies, strict=True):
            is_sampled, is_exact = self._estimators(strategy, shape)
            if is_sampled:
                parts.append((name, strategy.sampling_effort(shape), chunks))
            if (is_exact or strategy.order) and not (strategy.probe and strategy is self.baseline):
                parts.append((name, work(strategy), 1))
        for name, part, _ in parts:
            if part.refusal:
                raise OutOfReachError(f"{name} is out of reach at n = {shape.n}: {part.refusal}")
        drawing = 0 if self.estimator == "exact" else effort.bit_sampling(shape, 4).seconds * chunks
        writing = 3e-7 * (1 + len(self.strategies))
        seconds = drawing + writing + sum(part.seconds * times for _, part, times in parts)
        return Effort(seconds, max(part.memory for _, part, _ in parts))

    def apply(self, batch: Batch, shape: Shape, kept: "Kept | None" = None) -> dict[str, Floats]:
        """The numeric result columns, each (instances, strategies), with NaN for null.

        "fell_back" is 1 where the baseline was past its budget, and its fallback stands in.
        """
        size = len(batch), len(self.strategies)
        costs = {key: np.full(size, np.nan) for key in ("mc_cost", "mc_stderr", "exact_cost")}
        old = (
            {key: each[batch.indices - kept.start] for key, each in kept.numbers.items()}
            if kept
            else {}
        )
        is_new = not kept or self.baseline.name in kept.stale
        baseline_cost = self.baseline.cost(batch)[:, None] if is_new else old["baseline_cost"]
        simulators = {}
        for s, strategy in enumerate(self.strategies):
            if kept and strategy.name not in kept.stale:
                for key, column in costs.items():
                    column[:, s] = old[key][:, s]
                continue
            is_sampled, is_exact = self._estimators(strategy, shape)
            if is_exact:
                costs["exact_cost"][:, s] = (
                    baseline_cost[:, 0] if strategy is self.baseline else strategy.cost(batch)
                )
            if is_sampled and strategy.simulator:
                simulators[s] = strategy.simulator(batch)
        if simulators:
            means, errors = kernels.sampling.estimate(batch, [*simulators.values()], self.samples)
            means, errors = _without_noise(means, errors)
            costs["mc_cost"][:, [*simulators]] = means.T
            costs["mc_stderr"][:, [*simulators]] = errors.T
        if (fell_back := np.isnan(baseline_cost)).any() and self.baseline.fallback:
            baseline_cost[fell_back] = self.baseline.fallback.cost(batch.take(fell_back[:, 0]))
        return costs | {
            "baseline_cost": np.broadcast_to(baseline_cost, size),
            "fell_back": np.broadcast_to(fell_back * 1.0, size) if is_new else old["fell_back"],
            "ratio": ratios(best_known(costs), baseline_cost),
        }


@dataclass(frozen=True)
class Kept:
    """Earlier numbers of the instances from `start` on. They stand, but for the `stale` names'."""

    start: int
    numbers: Mapping[str, Floats]
    stale: Collection[str]


def _without_noise(means: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Drops digits that only fill disks: a mean's past 2^-13 of its error, an error's past 21."""
    units = np.ldexp(1.0, np.frexp(errors)[1] - 14)
    means = np.where(errors > 0, np.rint(means / units) * units, means)
    return means, ((errors.view(np.int64) + 2**31) >> 32 << 32).view(np.float64)


def batches(cell: Cell, seed: int, indices: Ints) -> Iterator[Batch]:
    """These instances of a cell, a few at a time."""
    step = 16 * max(1, _NUMBERS_PER_BATCH // (16 * cell.n))
    for start in range(0, len(indices), step):
        yield generate.draw(cell, seed, indices[start : start + step])


def compute(
    cell: Cell, seed: int, method: Method, indices: Ints, kept: Kept | None = None
) -> dict[str, Floats]:
    """`Method.apply` on these instances of a cell."""
    found = []
    for batch in batches(cell, seed, indices):
        parts = [
            (rows, method.apply(part, cell.shape, kept)) for rows, part in generate.parts(batch)
        ]
        if parts[1:]:
            places = np.argsort(np.concatenate([rows for rows, _ in parts]))
            found.append({k: v[places] for k, v in _joined([part for _, part in parts]).items()})
        else:
            found.append(parts[0][1])
    return _joined(found)


def _joined(parts: Sequence[Mapping[str, Floats]]) -> dict[str, Floats]:
    return {column: np.concatenate([part[column] for part in parts]) for column in parts[0]}
