"""The numbers that a shard yields."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ssclass.workers.batch import Flags, Floats, Ints

_ARRAYS = (
    "indices",
    "mc_cost",
    "mc_stderr",
    "exact_cost",
    "baseline_cost",
    "ratio",
    "fell_back",
    "is_present",
)


def ratios(costs: Floats, baselines: Floats) -> Floats:
    """Divides costs by their baselines. 0 / 0 is 1, and any other cost over 0 is infinite."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(costs == baselines, 1.0, costs / baselines)


def best_known(exact_cost: Floats, mc_cost: Floats) -> Floats:
    """Returns the exact cost where there is one, and the estimate elsewhere."""
    return np.where(np.isnan(exact_cost), mc_cost, exact_cost)


@dataclass(frozen=True, kw_only=True)
class Results:
    """The results of some strategies on some instances of one cell.

    Each array but `indices` has the shape (instances, strategies). An entry stands for one row of
    the stored table, and a number that was not computed is NaN.
    """

    names: tuple[str, ...]  # of the strategies
    indices: Ints  # of the instances, rising
    mc_cost: Floats
    mc_stderr: Floats
    exact_cost: Floats
    baseline_cost: Floats
    ratio: Floats
    fell_back: Flags  # the baseline passed its budget, and its fallback stands in
    is_present: Flags  # False for a row that an unfinished run does not have yet

    def take(self, rows: Ints) -> "Results":
        """Returns the results of the instances at these places."""
        return replace(self, **{key: getattr(self, key)[rows] for key in _ARRAYS})

    def against(self, name: str) -> "Results":
        """Returns the results with one of their strategies as the baseline.

        A ratio to an estimate is an estimate, so there every cost counts as one.
        """
        column = [self.names.index(name)]
        costs = best_known(self.exact_cost, self.mc_cost)
        baseline = np.broadcast_to(costs[:, column], costs.shape)
        is_estimate = np.isnan(self.exact_cost[:, column]) & ~np.isnan(costs[:, column])
        return replace(
            self,
            mc_cost=np.where(is_estimate, costs, self.mc_cost),
            exact_cost=np.where(is_estimate, np.nan, self.exact_cost),
            baseline_cost=baseline,
            ratio=ratios(costs, baseline),
            fell_back=np.zeros(costs.shape, np.bool_),
            is_present=self.is_present & self.is_present[:, column],
        )

    def as_columns_of(self, names: Sequence[str]) -> "Results":
        """Returns the results of these strategies. One that is not here gets the first one's."""
        columns = [self.names.index(name) if name in self.names else 0 for name in names]
        arrays = {key: getattr(self, key)[:, columns] for key in _ARRAYS if key != "indices"}
        return replace(self, names=tuple(names), **arrays)


def joined(parts: Sequence[Results]) -> Results:
    """Returns the results of several sets of instances as one, by rising index."""
    if len(parts) == 1:
        return parts[0]
    arrays = {key: np.concatenate([getattr(part, key) for part in parts]) for key in _ARRAYS}
    whole = Results(names=parts[0].names, **arrays)
    if (np.diff(whole.indices) > 0).all():
        return whole
    return whole.take(np.argsort(whole.indices, kind="stable"))
