"""The distribution of a ratio, in bounded memory and the same whatever order it is read in.

Ratios are counted on a grid of five significant digits, and summed in whole numbers.
"""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import polars as pl

from ssclass.pipeline.plans.plan import CellPlan
from ssclass.schemas.problems import Problem
from ssclass.workers.batch import Flags, Floats, Ints
from ssclass.workers.intervals import Mean
from ssclass.workers.sums import Moments

OPTIMAL = 1 + 1e-9  # rounding never takes an optimal strategy's ratio above this
_MOST_PENDING = 200_000
_WEIGHT_OF_A_PART = 500  # in rows, however few it has


def _grid_points(ratios: Floats) -> Floats:
    """Rounds to five digits. Nearly all ratios lie from 1 to 10, where that needs no logarithm."""
    points = np.rint(ratios * 1e4) / 1e4
    others = np.flatnonzero((ratios < 1) | (ratios > 10))
    if len(others):
        points[others] = pl.Series(ratios[others]).round_sig_figs(5).to_numpy()
    return points


def _counted(points: Floats) -> pl.DataFrame:
    distinct, counts = np.unique(points, return_counts=True)
    return pl.DataFrame({"point": distinct, "count": counts})


@dataclass(frozen=True)
class Extent:
    """What a proven bound depends on, at its largest over some instances."""

    highest_score: int = 0
    classes: int = 0
    problems: frozenset[Problem] = frozenset()

    @classmethod
    def of(cls, cell: CellPlan) -> Self:
        """Returns the extent of one cell."""
        problems = frozenset([cell.shape.problem])
        return cls(cell.population.highest_score, cell.parameters.classes, problems)

    def __or__(self, other: "Extent") -> "Extent":
        return Extent(
            max(self.highest_score, other.highest_score),
            max(self.classes, other.classes),
            self.problems | other.problems,
        )


@dataclass(kw_only=True)
class Distribution:
    """One strategy's ratios against one baseline."""

    count: int = 0
    unsolved: int = 0  # rows without a ratio, which are not in the count
    optimal: int = 0
    is_estimate: bool = False  # some ratios are from Monte Carlo
    extent: Extent = field(default_factory=Extent)
    minimum: float = math.inf
    maximum: float = -math.inf
    is_minimum_estimate: bool = True  # so that it loses a tie to any real minimum
    is_maximum_estimate: bool = False
    worst: tuple[str, int] = ("", 0)  # the first cell and instance with the maximum
    sums: Moments | None = None
    parts: list[pl.DataFrame] = field(default_factory=list)  # of the grid: points and counts
    _pending: int = 1  # about how many rows of the parts wait to be merged

    @classmethod
    def of(cls, cell: CellPlan, indices: Ints, ratios: Floats, is_estimate: Flags) -> Self:
        """Tallies up to a window of one cell's instances. A row without a ratio has NaN."""
        is_solved = ~np.isnan(ratios)
        unsolved = len(ratios) - int(np.count_nonzero(is_solved))
        if unsolved:
            indices = indices[is_solved]
            ratios = ratios[is_solved]
            is_estimate = is_estimate[is_solved]
        if not len(ratios):
            return cls(unsolved=unsolved)
        top = ratios.argmax()
        minimum = float(ratios.min())
        points = _grid_points(ratios)
        return cls(
            count=len(ratios),
            unsolved=unsolved,
            optimal=int(np.count_nonzero(ratios <= OPTIMAL)),
            is_estimate=bool(is_estimate.any()),
            extent=Extent.of(cell),
            minimum=minimum,
            maximum=float(ratios[top]),
            is_minimum_estimate=bool(is_estimate[ratios == minimum].all()),
            is_maximum_estimate=bool(is_estimate[top]),
            worst=(cell.label, int(indices[top])),
            sums=cell.algorithms.sum_ratios(ratios, points),
            parts=[_counted(points)],
        )

    @property
    def rows(self) -> int:
        """The number of rows, with a ratio or without."""
        return self.count + self.unsolved

    def add(self, other: "Distribution") -> None:
        """Takes in the ratios of other instances."""
        if (-other.maximum, other.worst) < (-self.maximum, self.worst):
            self.maximum = other.maximum
            self.worst = other.worst
            self.is_maximum_estimate = other.is_maximum_estimate
        if (other.minimum, other.is_minimum_estimate) < (self.minimum, self.is_minimum_estimate):
            self.minimum = other.minimum
            self.is_minimum_estimate = other.is_minimum_estimate
        self.count += other.count
        self.unsolved += other.unsolved
        self.optimal += other.optimal
        self.is_estimate |= other.is_estimate
        self.extent |= other.extent
        if other.sums:
            self.sums = self.sums + other.sums if self.sums else other.sums
        self.parts += other.parts
        self._pending += sum(len(part) + _WEIGHT_OF_A_PART for part in other.parts)
        if self._pending > _MOST_PENDING:
            self._grid()

    def __getstate__(self) -> dict[str, Any]:
        """Merges the parts before pickling, so that the driver gets little data."""
        if len(self.parts) > 1:
            self._grid()
        return vars(self)

    def _grid(self) -> pl.DataFrame:
        if self._pending:
            self.parts = [pl.concat(self.parts).group_by("point").sum().sort("point")]
            self._pending = 0
        return self.parts[0]

    def points(self) -> tuple[Floats, Ints]:
        """Returns the grid points in rising order, and how many ratios round to each."""
        if not self.count:
            return np.empty(0), np.empty(0, np.int64)
        grid = self._grid()
        return grid["point"].to_numpy(), grid["count"].to_numpy()

    def quantile(self, thousandths: int) -> float:
        """Returns the least ratio that this share of the ratios do not exceed, to five digits."""
        points, counts = self.points()
        rank = -(-self.count * thousandths // 1000)
        point = float(points[np.searchsorted(np.cumsum(counts), rank)])
        return min(max(point, self.minimum), self.maximum)

    def mean(self) -> Mean:
        """Returns the mean with its standard error. There must be a ratio."""
        assert self.sums
        if self.maximum == math.inf:
            return Mean(math.inf, None, self.count)
        return self.sums.estimate(self.count, self.minimum, self.maximum)
