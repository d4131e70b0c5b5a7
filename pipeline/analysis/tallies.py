"""The one pass over rows: a tally for each window, and tallies merge exactly."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import TypeAlias

import numpy as np
import polars as pl
import pyarrow as pa

from ssclass.pipeline.analysis.distribution import Z95, Distribution
from ssclass.pipeline.analysis.pairs import Pair
from ssclass.pipeline.storage import parquet
from ssclass.pipeline.storage.runs import Source, in_threads
from ssclass.schemas.grid import Cell
from ssclass.schemas.results import FALLBACK
from ssclass.workers.batch import Floats, Ints
from ssclass.workers.shard import best_known

Z_EDGES = np.arange(-20, 21) / 4
Case: TypeAlias = tuple[float, str, int]  # minus a ratio, its cell and its instance


@dataclass(frozen=True)
class Query:
    """What to tally beside the distributions."""

    pairs: tuple[tuple[str, str], ...] = ()
    worst: int = 0  # instances for each strategy
    agreement: bool = False

    @property
    def columns(self) -> list[str]:
        is_plain = not (self.pairs or self.worst or self.agreement)
        plain = ["instance", "strategy", "baseline", "exact_cost", "ratio"]
        return plain if is_plain else parquet.VARYING


@dataclass
class Agreement:
    """Of Monte Carlo with the exact cost, as z = (estimate - exact) / standard error."""

    counts: Ints = field(
        default_factory=lambda: np.zeros(len(Z_EDGES) + 1, np.int64)
    )  # outer two: beyond
    covered: int = 0  # |z| is at most 1.96
    constant: int = 0  # all samples cost the same, so there is no z

    @classmethod
    def of(cls, estimates: Floats, exact: Floats, errors: Floats) -> "Agreement":
        miss = estimates - exact
        both = ~np.isnan(miss)
        varied = both & (errors > 1e-9 * estimates)
        z = miss[varied] / errors[varied]
        bins = np.clip(np.floor(4 * z) + 21, 0, len(Z_EDGES)).astype(np.int64)
        counts = np.bincount(bins, minlength=len(Z_EDGES) + 1)
        return cls(counts, int((abs(z) <= Z95).sum()), int(both.sum()) - len(z))

    def __add__(self, other: "Agreement") -> "Agreement":
        return Agreement(
            self.counts + other.counts, self.covered + other.covered, self.constant + other.constant
        )

    @property
    def count(self) -> int:
        return int(self.counts.sum())


@dataclass
class Tally:
    """Of rows that share a baseline."""

    query: Query
    ratios: dict[str, Distribution] = field(default_factory=dict)
    pairs: dict[tuple[str, str], Pair] = field(default_factory=dict)
    worst: dict[str, list[Case]] = field(default_factory=dict)
    agreement: Agreement = field(default_factory=Agreement)

    def add(self, other: "Tally") -> None:
        for name, ratios in other.ratios.items():
            self.ratios.setdefault(name, Distribution()).add(ratios)
        for names, pair in other.pairs.items():
            self.pairs[names] = self.pairs.get(names, Pair()) + pair
        for name, cases in other.worst.items():
            self.worst[name] = sorted(self.worst.get(name, []) + cases)[: self.query.worst]
        self.agreement += other.agreement

    def duel(self, name: str, other: str) -> Pair | None:
        found = self.pairs.get((name, other)) or self.pairs.get((other, name), Pair()).swapped()
        return found if found.count else None


Tallies: TypeAlias = dict[str, Tally]  # by baseline


def merge(into: Tallies, more: Tallies) -> Tallies:
    for baseline, each in more.items():
        into.setdefault(baseline, Tally(each.query)).add(each)
    return into


def _worst(cell: str, indices: Ints, ratios: Floats, count: int) -> list[Case]:
    ratios = np.where(np.isnan(ratios), -1, ratios)
    bar = np.partition(ratios, -count)[-count] if count < len(ratios) else 0
    places = np.flatnonzero(ratios >= max(bar, 0))
    places = places[np.argsort(-ratios[places], kind="stable")[:count]]
    return [(-float(ratios[at]), cell, int(indices[at])) for at in places]


def tally(query: Query, names: Sequence[str], cell: Cell, window: pa.Table) -> Tallies:
    frame, found = pl.DataFrame(window), defaultdict[str, Tally](lambda: Tally(query))
    is_plain = [len(chunk.dictionary) for chunk in window["baseline"].chunks] == [1]
    for part in [frame] if is_plain else frame.partition_by("baseline"):
        for rows in part.partition_by("strategy"):
            found[rows["baseline"][0]].ratios[rows["strategy"][0]] = Distribution.of(rows, cell)
    if query == Query():
        return dict(found)
    indices, numbers = parquet.by_strategy(window, names)
    for baseline, each in found.items():
        its = np.where(numbers["fell_back"] == (baseline == FALLBACK), 1, np.nan)
        costs, ratios = (
            np.ascontiguousarray((x * its).T) for x in (best_known(numbers), numbers["ratio"])
        )
        for pair in query.pairs:
            both = [*map(names.index, pair)]
            each.pairs[pair] = Pair.of(cell.label, indices, costs[both], ratios[both])
        for name, row in zip(names, ratios, strict=True) if query.worst else ():
            each.worst[name] = _worst(cell.label, indices, row, query.worst)
        if query.agreement:
            estimates = numbers["mc_cost"] * its
            each.agreement = Agreement.of(estimates, numbers["exact_cost"], numbers["mc_stderr"])
    return dict(found)


def by_cell(run: Source, query: Query, cells: Sequence[Cell]) -> Iterator[tuple[Cell, Tallies]]:
    """The cells that have rows, in turn."""
    names = run.manifest.study.strategies
    windows = ((cell, window) for cell in cells for window in run.windows(cell, query.columns))
    parts = in_threads(lambda pair: tally(query, names, *pair), windows)
    for cell, group in groupby(parts, lambda item: item[0][0]):
        found: Tallies = {}
        for _, part in group:
            merge(found, part)
        yield cell, found
