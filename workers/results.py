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


def joined(parts: Sequence[Results]) -> Results:
    """Returns the results of several sets of instances as one, by rising index."""
    if len(parts) == 1:
        return parts[0]
    arrays = {key: np.concatenate([getattr(part, key) for part in parts]) for key in _ARRAYS}
    whole = Results(names=parts[0].names, **arrays)
    if (np.diff(whole.indices) > 0).all():
        return whole
    return whole.take(np.argsort(whole.indices, kind="stable"))
