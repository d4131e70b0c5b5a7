"""What figures are drawn from: the whole run's tallies, and a few numbers for each cell."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from ssclass.pipeline.analysis.passes import by_cell
from ssclass.pipeline.storage.sources import Source
from ssclass.pipeline.tallies.distribution import Distribution
from ssclass.pipeline.tallies.tally import Query, Tallies, Tally
from ssclass.schemas.grid import Cell
from ssclass.workers.intervals import PLAINLY_FEW, Mean, t95

Key = TypeVar("Key", bound=Hashable)


class Point(NamedTuple):
    """One strategy's ratios on some instances, as a figure shows them."""

    mean: float
    largest: float
    error: float  # the mean's standard error; NaN if there is none
    size: int

    @property
    def margin(self) -> float:
        """Half the width of the mean's 95% interval."""
        return t95(max(self.size - 1, 1)) * self.error

    @property
    def is_margin_unreliable(self) -> bool:
        """Whether that interval rests on too few instances, though they are not plainly few."""
        if self.size < PLAINLY_FEW:
            return False
        return Mean(self.mean, self.error, self.size).is_unreliable(self.largest)


def _point(ratios: Distribution) -> Point:
    mean = ratios.mean()
    error = math.nan if mean.error is None else mean.error
    return Point(mean.value, ratios.maximum, error, ratios.count)


def pooled(points: Sequence[Point]) -> Point:
    """Returns the point that all their instances would give as one sample."""
    size = sum(point.size for point in points)
    mean = math.fsum(point.size * point.mean for point in points) / size
    several = [point for point in points if point.size > 1]
    within = sum(point.error * point.error * point.size * (point.size - 1) for point in several)
    between = sum(point.size * (point.mean - mean) * (point.mean - mean) for point in points)
    error = math.sqrt((within + between) / size / (size - 1)) if size > 1 else math.nan
    return Point(mean, max(point.largest for point in points), error, size)


@dataclass
class GroupTally(Tally):
    """The tally of the cells that share a baseline, with a point for each cell and strategy."""

    points: dict[tuple[Cell, str], Point] = field(default_factory=dict)

    @property
    def cells(self) -> list[Cell]:
        """The cells that have a ratio."""
        return list(dict.fromkeys(cell for cell, _ in self.points))

    def by(self, key: Callable[[Cell], Key]) -> dict[str, dict[Key, Point]]:
        """Returns a point for each strategy, and each value of the key."""
        members: dict[tuple[str, Key], list[Point]] = defaultdict(list)
        for (cell, name), point in self.points.items():
            members[name, key(cell)].append(point)
        lines: dict[str, dict[Key, Point]] = defaultdict(dict)
        for (name, value), points in members.items():
            lines[name][value] = pooled(points)
        return lines


def gather(
    source: Source, query: Query, on_cell: Callable[[Cell, Tallies], object] = lambda *_: None
) -> dict[str, GroupTally]:
    """Reads a whole run, and returns a group for each baseline."""
    groups: dict[str, GroupTally] = {}
    for cell, tallies in by_cell(source, query, list(source.plan.cells.values())):
        on_cell(cell.parameters, tallies)
        for baseline, tally in sorted(tallies.items(), reverse=True):
            group = groups.setdefault(baseline, GroupTally(query))
            for name, ratios in tally.ratios.items():
                if ratios.count:
                    group.points[cell.parameters, name] = _point(ratios)
            group.add(tally)
    return groups
