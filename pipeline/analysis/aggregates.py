"""What figures are drawn from: the whole run's tallies, and a few numbers for each cell."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from ssclass.pipeline.analysis.passes import by_cell
from ssclass.pipeline.analysis.sums import Z95
from ssclass.pipeline.analysis.tallies import Query, Tallies, Tally
from ssclass.pipeline.storage.sources import Source
from ssclass.schemas.grid import Cell

Key = TypeVar("Key", bound=Hashable)


class Point(NamedTuple):
    mean: float
    largest: float
    margin: float  # half the mean's 95% interval; NaN if there is none
    size: int


def pooled(points: Sequence[Point]) -> Point:
    """As if their instances were one sample."""
    size = sum(each.size for each in points)
    mean = math.fsum(each.size * each.mean for each in points) / size
    within = ((p.margin / Z95) ** 2 * p.size * (p.size - 1) for p in points if p.size > 1)
    spread = sum(within) + sum(p.size * (p.mean - mean) * (p.mean - mean) for p in points)
    margin = Z95 * math.sqrt(spread / size / (size - 1)) if size > 1 else math.nan
    return Point(mean, max(each.largest for each in points), margin, size)


@dataclass
class Group(Tally):
    """The cells that share a baseline."""

    cells: list[tuple[Cell, str, Point]] = field(default_factory=list)

    def by(self, key: Callable[[Cell], Key]) -> dict[str, dict[Key, Point]]:
        """For each strategy, and each value of the key."""
        parts: dict[tuple[str, Key], list[Point]] = defaultdict(list)
        for cell, name, point in self.cells:
            parts[name, key(cell)].append(point)
        found: dict[str, dict[Key, Point]] = defaultdict(dict)
        for (name, value), points in parts.items():
            found[name][value] = pooled(points)
        return found


def gather(
    run: Source, query: Query, on_cell: Callable[[Cell, Tallies], object] = lambda *_: None
) -> dict[str, Group]:
    """By baseline."""
    groups: dict[str, Group] = {}
    for cell, tallies in by_cell(run, query, run.manifest.study.cells):
        on_cell(cell, tallies)
        for baseline, each in sorted(tallies.items(), reverse=True):
            group = groups.setdefault(baseline, Group(query))
            for name, ratios in each.ratios.items():
                if ratios.count:
                    mean, margin = ratios.mean()
                    margin = math.nan if margin is None else margin
                    point = Point(mean, ratios.maximum, margin, ratios.count)
                    group.cells.append((cell, name, point))
            group.add(each)
    return groups
