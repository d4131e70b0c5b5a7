"""All that a report shows, gathered in one pass and in bounded memory."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

import numpy as np
import pyarrow as pa

from ssclass.pipeline.analysis.distribution import OPTIMAL, Z95, Distribution
from ssclass.pipeline.analysis.summary import distributions
from ssclass.pipeline.storage import parquet
from ssclass.pipeline.storage.runs import Source, in_threads
from ssclass.schemas.results import FALLBACK
from ssclass.schemas.study import Cell
from ssclass.workers.batch import Floats
from ssclass.workers.shard import best_known

Key = TypeVar("Key", bound=Hashable)
Z_EDGES = np.arange(-20, 21) / 4
WORST = 3  # instances for each strategy


@dataclass(frozen=True)
class Duel:
    """One strategy against another, on the instances that both have."""

    count: int
    wins: int
    gap: float  # the mean of its ratio less the other's
    gap_margin: float | None  # half the 95% interval

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's, at 95%, for the share of wins."""
        middle, size = self.wins + Z95**2 / 2, self.count + Z95**2
        half = Z95 * math.sqrt(self.wins * (1 - self.wins / self.count) + Z95**2 / 4)
        return max(middle - half, 0) / size, min((middle + half) / size, 1)


@dataclass
class Group:
    """The cells that share a baseline."""

    strategies: Sequence[str]
    ratios: dict[str, Distribution] = field(default_factory=lambda: defaultdict(Distribution))
    cells: list[tuple[Cell, str, int, float, float]] = field(default_factory=list)
    worst: dict[str, list[tuple[float, str, int]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    pairs: Floats = field(default_factory=lambda: np.zeros(()))  # see `_pairs`

    def by(self, key: Callable[[Cell], Key]) -> dict[str, dict[Key, tuple[float, float]]]:
        """For each strategy and key, the mean and the maximum ratio."""
        parts: dict[tuple[str, Key], list[tuple[int, float, float]]] = defaultdict(list)
        for cell, name, count, mean, top in self.cells:
            parts[name, key(cell)].append((count, mean, top))
        found: dict[str, dict[Key, tuple[float, float]]] = defaultdict(dict)
        for (name, value), rows in parts.items():
            total = math.fsum(count * mean for count, mean, _ in rows)
            found[name][value] = total / sum(row[0] for row in rows), max(row[2] for row in rows)
        return found

    def duel(self, name: str, other: str) -> Duel | None:
        index = self.strategies.index
        count, wins, total, squares = self.pairs[:, index(name), index(other)]
        if name == other or not count:
            return None
        spread = max(squares - total * total / count, 0) if math.isfinite(squares) else math.inf
        margin = Z95 * math.sqrt(spread / count / (count - 1)) if count > 1 else None
        return Duel(int(count), int(wins), total / count, margin)


@dataclass
class Agreement:
    """Of Monte Carlo with the exact cost, as z = (estimate - exact) / standard error."""

    counts: Floats = field(default_factory=lambda: np.zeros(len(Z_EDGES) + 1))  # outer two: beyond
    covered: int = 0  # |z| is at most 1.96
    constant: int = 0  # all samples cost the same, so there is no z

    @property
    def count(self) -> int:
        return int(self.counts.sum())


def _pairs(costs: Floats, ratios: Floats) -> Floats:
    """(4, strategies, strategies): instances in common, wins, and two sums of ratio differences."""
    costs, ratios = np.ascontiguousarray(costs.T), np.ascontiguousarray(ratios.T)
    sums = np.zeros((4, len(costs), len(costs)))
    for a, b in zip(*np.triu_indices(len(costs), 1), strict=True):
        both = ~np.isnan(costs[a] + costs[b])
        with np.errstate(invalid="ignore"):
            gaps = np.where(both & (ratios[a] != ratios[b]), ratios[a] - ratios[b], 0)
            count, total, squares = np.count_nonzero(both), gaps.sum(), (gaps * gaps).sum()
        sums[:, a, b] = count, np.count_nonzero(costs[a] * OPTIMAL < costs[b]), total, squares
        sums[:, b, a] = count, np.count_nonzero(costs[b] * OPTIMAL < costs[a]), -total, squares
    return sums


def _agreement(numbers: dict[str, Floats]) -> Agreement:
    miss, errors = numbers["mc_cost"] - numbers["exact_cost"], numbers["mc_stderr"]
    both = ~np.isnan(miss)
    varied = both & (errors > 1e-9 * numbers["mc_cost"])
    z = miss[varied] / errors[varied]
    bins = np.clip(np.floor(4 * z) + 21, 0, len(Z_EDGES)).astype(np.int64)
    counts = np.bincount(bins, minlength=len(Z_EDGES) + 1).astype(np.float64)
    return Agreement(counts, int((abs(z) <= Z95).sum()), int(both.sum()) - len(z))


def _window(
    names: Sequence[str], cell: Cell, window: pa.Table
) -> tuple[dict[str, Group], Agreement]:
    indices, numbers = parquet.by_strategy(window, names)
    parts: dict[str, Group] = defaultdict(lambda: Group(names))
    for (baseline, name), distribution in distributions(cell, window).items():
        parts[baseline].ratios[name] = distribution
    for baseline, part in parts.items():
        its = np.where(numbers["fell_back"] == (baseline == FALLBACK), 1, np.nan)
        part.pairs = _pairs(best_known(numbers) * its, numbers["ratio"])
        for name, ratios in zip(names, (numbers["ratio"] * its).T, strict=True):
            ratios = np.where(np.isnan(ratios), -1, ratios)
            for _ in range(WORST):
                if ratios[top := ratios.argmax()] >= 0:
                    part.worst[name].append((-float(ratios[top]), cell.label, int(indices[top])))
                ratios[top] = -1
    return parts, _agreement(numbers)


def gather(run: Source) -> tuple[dict[str, Group], Agreement]:
    """The groups by baseline. A worst instance is (minus its ratio, its cell, its index)."""
    names, agreement = run.manifest.study.strategies, Agreement()
    groups: dict[str, Group] = defaultdict(lambda: Group(names))
    for cell in run.manifest.study.cells:
        ratios: dict[tuple[str, str], Distribution] = defaultdict(Distribution)
        windows = run.windows(cell, parquet.VARYING)
        for _, (parts, more) in in_threads(partial(_window, names, cell), windows):
            for baseline, part in parts.items():
                group = groups[baseline]
                with np.errstate(invalid="ignore"):
                    group.pairs = group.pairs + part.pairs
                for name, distribution in part.ratios.items():
                    ratios[baseline, name].add(distribution)
                    group.worst[name] = sorted(group.worst[name] + part.worst[name])[:WORST]
            agreement.counts += more.counts
            agreement.covered += more.covered
            agreement.constant += more.constant
        for (baseline, name), each in ratios.items():
            if each.count:
                groups[baseline].cells.append(
                    (cell, name, each.count, each.mean()[0], each.maximum)
                )
            groups[baseline].ratios[name].add(each)
    return dict(groups), agreement
