"""The distribution of a ratio, in bounded memory and the same whatever order it is read in.

Ratios are counted on a grid of five significant digits. What each lies off its grid point is
summed in integers, so the mean loses nothing to the grid and no sum depends on its order.
"""

import math
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from ssclass.schemas.grid import Cell, heaviest
from ssclass.workers.batch import Floats, Ints

Z95 = 1.959963984540054
OPTIMAL = 1 + 1e-9  # rounding never takes an optimal strategy's ratio above this
_OFFSET_UNIT = 2.0**-44  # of the grid point; an offset is then below 2^30 units
_SUMS = ("count", "offset", "offset_squared")
_MOST_PENDING = 200_000


def _grid_points(ratios: pl.Series) -> pl.Series:
    """Nearly all ratios lie from 1 to 10, where rounding needs no logarithm."""
    others = (~ratios.is_between(1, 10)).arg_true()
    points = pl.Series("point", np.rint(ratios.to_numpy() * 1e4) / 1e4)
    return points.scatter(others, ratios.gather(others).round_sig_figs(5))


def grid_counts(ratios: pl.Series) -> pl.DataFrame:
    """Ratios by grid point, with the sums of their relative offsets and of their squares."""
    offset = (pl.col("ratio") / pl.col("point") - 1).fill_nan(0) / _OFFSET_UNIT
    return (
        pl.LazyFrame({"ratio": ratios, "point": _grid_points(ratios)})
        .with_columns(offset=offset.round().cast(pl.Int64))
        .with_columns(offset_squared=(pl.col("offset") * pl.col("offset")).cast(pl.Int128))
        .group_by("point")
        .agg(pl.len().cast(pl.Int64).alias("count"), pl.sum("offset", "offset_squared"))
        .collect(engine="in-memory")
    )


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
    worst: tuple[str, int] = ("", 0)  # the first cell and instance with the maximum
    _parts: list[pl.DataFrame] = field(default_factory=list)
    _pending: int = 0

    @classmethod
    def of(cls, rows: pl.DataFrame, cell: Cell) -> "Distribution":
        """From one cell's rows of one strategy, in order of instance."""
        if unsolved := rows["ratio"].null_count():
            rows = rows.drop_nulls("ratio")
        if rows.is_empty():
            return cls(unsolved=unsolved)
        ratios = rows["ratio"]
        top = int(ratios.arg_max() or 0)
        return cls(
            count=len(rows),
            unsolved=unsolved,
            optimal=int((ratios <= OPTIMAL).sum()),
            is_estimate=rows["exact_cost"].has_nulls(),
            n=cell.n,
            classes=cell.classes,
            weight=heaviest(cell),
            minimum=ratios[int(ratios.arg_min() or 0)],
            maximum=ratios[top],
            worst=(cell.label, rows["instance"][top]),
            _parts=[grid_counts(ratios)],
            _pending=len(rows),
        )

    def add(self, other: "Distribution") -> None:
        if (-other.maximum, other.worst) < (-self.maximum, self.worst):
            self.maximum, self.worst = other.maximum, other.worst
        self.count += other.count
        self.unsolved += other.unsolved
        self.optimal += other.optimal
        self.is_estimate |= other.is_estimate
        self.n, self.classes = max(self.n, other.n), max(self.classes, other.classes)
        self.weight = max(self.weight, other.weight)
        self.minimum = min(self.minimum, other.minimum)
        self._parts += other._parts
        self._pending += sum(len(part) + 500 for part in other._parts)
        if self._pending > _MOST_PENDING:
            self._grid()

    def _grid(self) -> pl.DataFrame:
        if self._pending:
            merged = pl.concat(self._parts).group_by("point").agg(pl.sum(*_SUMS)).sort("point")
            self._parts, self._pending = [merged], 0
        return self._parts[0]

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
        points, counts, offsets, squares = self._grid().cast(pl.Float64).to_numpy().T
        unit = points * _OFFSET_UNIT
        mean = math.fsum(points * counts + unit * offsets) / self.count
        mean = min(max(mean, self.minimum), self.maximum)  # the offsets are rounded
        if self.count < 2:
            return mean, None
        away = points - mean
        spread = math.fsum(counts * away * away + 2 * away * unit * offsets + unit * unit * squares)
        return mean, Z95 * math.sqrt(max(spread, 0) / (self.count - 1) / self.count)
