"""The distribution of a ratio, in bounded memory and the same whatever order it is read in.

Ratios are counted on a grid of five significant digits, and summed in whole numbers.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from ssclass.pipeline.analysis.sums import Z95, Sums
from ssclass.schemas.grid import Cell, heaviest
from ssclass.workers.batch import Floats, Ints

OPTIMAL = 1 + 1e-9  # rounding never takes an optimal strategy's ratio above this
_OFFSET_UNIT = 2.0**-44  # of the grid point; an offset is then below 2^30 units
_MOST_PENDING = 200_000


def _grid_counts(ratios: Floats, algorithms: int) -> pl.DataFrame:
    """Nearly all ratios lie from 1 to 10, where rounding needs no logarithm.

    Version 1 of the algorithms took the mean from what the ratios lie off their points.
    """
    points = np.rint(ratios * 1e4) / 1e4
    if len(others := np.flatnonzero((ratios < 1) | (ratios > 10))):
        points[others] = pl.Series(ratios[others]).round_sig_figs(5).to_numpy()
    frame, sums = pl.LazyFrame({"ratio": ratios, "point": points}), []
    if algorithms == 1:
        offset = (pl.col("ratio") / pl.col("point") - 1).fill_nan(0) / _OFFSET_UNIT
        frame = frame.with_columns(offset=offset.round().cast(pl.Int64))
        frame = frame.with_columns(square=(pl.col("offset") * pl.col("offset")).cast(pl.Int128))
        sums = [pl.sum("offset", "square")]
    counted = frame.group_by("point").agg(pl.len().cast(pl.Int64).alias("count"), *sums)
    return counted.collect(engine="in-memory")


def extent(cell: Cell) -> dict[str, Any]:
    """What the proven bounds depend on."""
    return {"n": cell.n, "classes": cell.classes, "weight": heaviest(cell)}


@dataclass
class Distribution:
    count: int = 0
    unsolved: int = 0  # rows without a ratio, which are not in the count
    optimal: int = 0
    is_estimate: bool = False  # some ratios are from Monte Carlo
    n: int = 0  # the most that any instance has
    classes: int = 0  # likewise
    weight: int = 0  # likewise, in all; 0 if none has weights
    minimum: float = math.inf
    maximum: float = -math.inf
    is_minimum_estimate: bool = True  # so that it loses a tie to any real minimum
    is_maximum_estimate: bool = False
    worst: tuple[str, int] = ("", 0)  # the first cell and instance with the maximum
    sums: Sums = field(default_factory=Sums)
    parts: list[pl.DataFrame] = field(default_factory=list)  # of the grid: points and counts
    _pending: int = 1  # about how many rows of the parts wait to be merged

    @classmethod
    def of(
        cls, cell: Cell, indices: Ints, ratios: Floats, exact_costs: Floats, algorithms: int
    ) -> "Distribution":
        """From one cell's rows of one strategy, in order of instance."""
        if unsolved := int(np.count_nonzero(is_null := np.isnan(ratios))):
            indices, ratios, exact_costs = (
                indices[~is_null],
                ratios[~is_null],
                exact_costs[~is_null],
            )
        if not len(ratios):
            return cls(unsolved=unsolved)
        top = ratios.argmax()
        return cls(
            count=len(ratios),
            unsolved=unsolved,
            optimal=int(np.count_nonzero(ratios <= OPTIMAL)),
            is_estimate=bool(np.isnan(exact_costs).any()),
            **extent(cell),
            minimum=float(ratios.min()),
            maximum=float(ratios[top]),
            is_minimum_estimate=bool(np.isnan(exact_costs[ratios == ratios.min()]).all()),
            is_maximum_estimate=bool(np.isnan(exact_costs[top])),
            worst=(cell.label, int(indices[top])),
            sums=Sums.of(ratios, 1),
            parts=[_grid_counts(ratios, algorithms)],
        )

    def add(self, other: "Distribution") -> None:
        if (-other.maximum, other.worst) < (-self.maximum, self.worst):
            self.maximum, self.worst = other.maximum, other.worst
            self.is_maximum_estimate = other.is_maximum_estimate
        if (other.minimum, other.is_minimum_estimate) < (self.minimum, self.is_minimum_estimate):
            self.minimum = other.minimum
            self.is_minimum_estimate = other.is_minimum_estimate
        self.count += other.count
        self.unsolved += other.unsolved
        self.optimal += other.optimal
        self.is_estimate |= other.is_estimate
        self.n, self.classes = max(self.n, other.n), max(self.classes, other.classes)
        self.weight = max(self.weight, other.weight)
        self.sums += other.sums
        self.parts += other.parts
        self._pending += sum(len(part) + 500 for part in other.parts)
        if self._pending > _MOST_PENDING:
            self._grid()

    def __getstate__(self) -> dict[str, Any]:
        """It is merged before it travels, so that the driver gets little."""
        if self.parts[1:]:
            self._grid()
        return vars(self)

    def _grid(self) -> pl.DataFrame:
        if self._pending:
            self.parts, self._pending = (
                [pl.concat(self.parts).group_by("point").sum().sort("point")],
                0,
            )
        return self.parts[0]

    def points(self) -> tuple[Floats, Ints]:
        """The grid points in rising order, and how many ratios round to each."""
        grid = self._grid()
        return grid["point"].to_numpy(), grid["count"].to_numpy()

    def quantile(self, thousandths: int) -> float:
        """The least ratio that this share of the ratios do not exceed, to five digits."""
        points, counts = self.points()
        rank = -(-self.count * thousandths // 1000)
        point = float(points[np.searchsorted(np.cumsum(counts), rank)])
        return min(max(point, self.minimum), self.maximum)

    def mean(self) -> tuple[float, float | None]:
        """The mean, and half the width of its 95% confidence interval."""
        if self.maximum == math.inf:
            return math.inf, None
        if "offset" in self.parts[0]:
            return self._mean_of_version_1()
        margin = self.sums.margin(self.count, 1)
        mean = min(max(self.sums.mean(self.count), self.minimum), self.maximum)
        return mean, margin and margin * (self.minimum < self.maximum)

    def _mean_of_version_1(self) -> tuple[float, float | None]:
        points, counts, offsets, squares = self._grid().cast(pl.Float64).to_numpy().T
        unit = points * _OFFSET_UNIT
        mean = math.fsum(points * counts + unit * offsets) / self.count
        mean = min(max(mean, self.minimum), self.maximum)  # the offsets are rounded
        if self.count < 2:
            return mean, None
        away = points - mean
        spread = math.fsum(counts * away * away + 2 * away * unit * offsets + unit * unit * squares)
        return mean, Z95 * math.sqrt(max(spread, 0) / (self.count - 1) / self.count)
