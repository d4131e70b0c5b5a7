"""The older versions of the algorithms, each as what it did differently from the next."""

import math
from dataclasses import dataclass, replace
from typing import Self

import polars as pl

from ssclass.pipeline.plans.algorithms import TODAY, unchanged
from ssclass.workers.batch import Floats
from ssclass.workers.intervals import Mean
from ssclass.workers.legacy import version_1, version_2, version_3
from ssclass.workers.legacy.hunts import ClassicSearches

_OFFSET_UNIT = 2.0**-44  # of the grid point; an offset is then below 2^30 units


@dataclass(frozen=True)
class _OffsetSums:
    """Version 1 took the mean from how far the ratios lie off their grid points."""

    by_point: pl.DataFrame  # how many ratios, the sum of their offsets, and that of the squares

    @classmethod
    def of(cls, ratios: Floats, points: Floats) -> Self:
        offset = (pl.col("ratio") / pl.col("point") - 1).fill_nan(0) / _OFFSET_UNIT
        rows = pl.DataFrame({"ratio": ratios, "point": points}).select(
            "point", count=pl.lit(1, pl.Int64), offset=offset.round().cast(pl.Int64)
        )
        rows = rows.with_columns(square=(pl.col("offset") * pl.col("offset")).cast(pl.Int128))
        return cls(rows.group_by("point").sum())

    def __add__(self, other: Self) -> Self:
        return type(self)(pl.concat([self.by_point, other.by_point]).group_by("point").sum())

    def estimate(self, count: int, minimum: float, maximum: float) -> Mean:
        points, counts, offsets, squares = self.by_point.cast(pl.Float64).to_numpy().T
        unit = points * _OFFSET_UNIT
        mean = math.fsum(points * counts + unit * offsets) / count
        mean = min(max(mean, minimum), maximum)
        if count < 2:
            return Mean(mean, None, count)
        away = points - mean
        spread = math.fsum(counts * away * away + 2 * away * unit * offsets + unit * unit * squares)
        return Mean(mean, math.sqrt(max(spread, 0) / (count - 1) / count), count)


_VERSION_3 = replace(
    TODAY,
    version=3,
    strategy=version_3.strategy,
    population=version_3.population,
    reads_decimals=False,
    has_student_intervals=False,
    lacks=frozenset({"interval_unreliable"}),
    searches=ClassicSearches,
    history_lacks=frozenset({"start"}),
)
_VERSION_2 = replace(
    _VERSION_3,
    version=2,
    strategy=version_2.strategy,
    population=version_2.population,
    digest=version_2.digest,
    given_instance=unchanged,
    lacks=_VERSION_3.lacks | {"min_estimate", "max_estimate"},
)
_VERSION_1 = replace(
    _VERSION_2,
    version=1,
    strategy=version_1.strategy,
    opt_has_budget=False,
    sum_ratios=_OffsetSums.of,
    mean_tolerance=1e-13,  # it let rounding take a mean just past the least or the largest ratio
    lacks=_VERSION_2.lacks | {"weights", "family", "past_budget"},
)

OLDER = {algorithms.version: algorithms for algorithms in (_VERSION_1, _VERSION_2, _VERSION_3)}
