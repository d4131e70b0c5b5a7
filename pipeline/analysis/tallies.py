"""What is gathered from rows: a tally for each window, and tallies merge exactly."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np

from ssclass.pipeline.analysis.distribution import Distribution
from ssclass.pipeline.analysis.pairs import Pair
from ssclass.pipeline.analysis.sums import Z95
from ssclass.pipeline.storage import parquet
from ssclass.schemas.grid import Cell
from ssclass.schemas.results import FALLBACK, NUMBERS
from ssclass.workers.batch import Floats, Ints
from ssclass.workers.shard import best_known

Z_EDGES = np.arange(-20, 21) / 4


class Case(NamedTuple):
    """One of the worst rows. They sort worst first."""

    minus_ratio: float
    cell: str
    instance: int
    numbers: tuple[float | None, ...]

    @property
    def is_estimate(self) -> bool:
        """Whether the row has no exact cost."""
        return self.numbers[NUMBERS.index("exact_cost")] is None


@dataclass(frozen=True)
class Query:
    """What to tally beside the distributions."""

    pairs: tuple[tuple[str, str], ...] = ()
    worst: int = 0  # instances for each strategy
    agreement: bool = False

    @classmethod
    def of_all(cls, names: Iterable[str], worst: int) -> "Query":
        return cls(tuple(combinations(sorted(names), 2)), worst, agreement=True)

    def seconds(self, strategies: int) -> float:
        """An estimate for each instance, reading included."""
        return strategies * (1e-7 + 1e-7 * (self != Query())) + 4e-8 * len(self.pairs)

    @property
    def columns(self) -> list[str]:
        is_plain = not (self.pairs or self.worst or self.agreement)
        plain = ["instance", "strategy", "baseline", "exact_cost", "ratio"]
        return plain if is_plain else parquet.VARYING


@dataclass
class Agreement:
    """Of Monte Carlo with the exact cost, as z = (estimate - exact) / standard error."""

    # The outer two are of those beyond the edges.
    counts: Ints = field(default_factory=lambda: np.zeros(len(Z_EDGES) + 1, np.int64))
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
    agreement: dict[str, Agreement] = field(default_factory=dict)

    def add(self, other: "Tally") -> None:
        for name, ratios in other.ratios.items():
            self.ratios.setdefault(name, Distribution()).add(ratios)
        for names, pair in other.pairs.items():
            self.pairs[names] = self.pairs.get(names, Pair()) + pair
        for name, cases in other.worst.items():
            self.worst[name] = sorted(self.worst.get(name, []) + cases)[: self.query.worst]
        for name, more in other.agreement.items():
            self.agreement[name] = self.agreement.get(name, Agreement()) + more

    def duel(self, name: str, other: str) -> Pair | None:
        found = self.pairs.get((name, other)) or self.pairs.get((other, name), Pair()).swapped()
        return found if found.count else None


Tallies: TypeAlias = dict[str, Tally]  # by baseline


def merge(into: Tallies, more: Tallies) -> Tallies:
    for baseline, each in more.items():
        into.setdefault(baseline, Tally(each.query)).add(each)
    return into


def _worst(cell: str, indices: Ints, numbers: Mapping[str, Floats], count: int) -> list[Case]:
    ratios = np.where(np.isnan(numbers["ratio"]), -1, numbers["ratio"])
    bar = np.partition(ratios, -count)[-count] if count < len(ratios) else 0
    places = np.flatnonzero(ratios >= max(bar, 0))
    places = places[np.argsort(-ratios[places], kind="stable")[:count]]
    rows = np.stack([numbers[key][places] for key in NUMBERS], axis=1).tolist()
    return [
        Case(-row[-1], cell, index, tuple(None if math.isnan(x) else x for x in row))
        for index, row in zip(indices[places].tolist(), rows, strict=True)
    ]


def tally(
    query: Query,
    cell: Cell,
    names: Sequence[str],
    baseline: str,
    algorithms: int,
    indices: Ints,
    numbers: Mapping[str, Floats],
) -> Tallies:
    """Of up to a window, from (instances, names) arrays. "fell_back" is NaN for an absent row."""
    found, columns = {}, {key: np.ascontiguousarray(each.T) for key, each in numbers.items()}
    for against in (baseline, FALLBACK) if baseline == "opt" else (baseline,):
        is_its = ~np.isnan(columns["fell_back"])
        if baseline == "opt":
            is_its = columns["fell_back"] == (against == FALLBACK)
        if not is_its.any():
            continue
        each, is_all = Tally(query), bool(is_its.all())
        for s, name in enumerate(names):
            rows = slice(None) if is_all else is_its[s]
            if not len(its_indices := indices[rows]):
                continue
            its = {key: column[s][rows] for key, column in columns.items()}
            each.ratios[name] = Distribution.of(
                cell, its_indices, its["ratio"], its["exact_cost"], algorithms
            )
            if query.worst:
                each.worst[name] = _worst(cell.label, its_indices, its, query.worst)
            if query.agreement:
                each.agreement[name] = Agreement.of(
                    its["mc_cost"], its["exact_cost"], its["mc_stderr"]
                )
        costs = np.where(is_its, best_known(columns), np.nan) if query.pairs else np.empty(0)
        for pair in query.pairs:
            both = [*map(names.index, pair)]
            is_estimate = any(each.ratios[name].is_estimate for name in pair if name in each.ratios)
            each.pairs[pair] = Pair.of(
                cell.label, indices, costs[both], columns["ratio"][both], is_estimate
            )
        found[against] = each
    return found
