"""A tally: all that a query wants to know of some rows."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np

from ssclass.pipeline.plans.plan import CellPlan
from ssclass.pipeline.tallies.agreement import Agreement
from ssclass.pipeline.tallies.distribution import Distribution
from ssclass.pipeline.tallies.pairs import Pair, Side
from ssclass.schemas.stored.results import NUMBERS, VARYING
from ssclass.workers.batch import Flags
from ssclass.workers.effort import handling
from ssclass.workers.results import Results, best_known


class WorstRow(NamedTuple):
    """One of the worst rows. They sort worst first."""

    minus_ratio: float
    cell: str
    instance: int
    numbers: tuple[float | None, ...]  # of the columns in NUMBERS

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
        """Returns the query for all that can be tallied about these strategies."""
        return cls(tuple(combinations(sorted(names), 2)), worst, agreement=True)

    @property
    def is_detailed(self) -> bool:
        """Whether it wants more than the distributions."""
        return self != Query()

    @property
    def columns(self) -> list[str]:
        """The columns that must be read."""
        if self.is_detailed:
            return VARYING
        return ["instance", "strategy", "baseline", "exact_cost", "ratio"]

    def seconds(self, strategies: int, *, has_rows: bool = True) -> float:
        """Estimates reading and tallying one instance."""
        if not has_rows:
            return handling.reading_tallies(strategies)
        return handling.tallying_rows(strategies, len(self.pairs), is_detailed=self.is_detailed)


@dataclass
class Tally:
    """What a query found in rows that share a baseline. Most of it is by strategy."""

    query: Query
    ratios: dict[str, Distribution] = field(default_factory=dict)
    pairs: dict[tuple[str, str], Pair] = field(default_factory=dict)
    worst: dict[str, list[WorstRow]] = field(default_factory=dict)
    agreement: dict[str, Agreement] = field(default_factory=dict)

    def add(self, other: "Tally") -> None:
        """Takes in the tally of other rows."""
        for name, ratios in other.ratios.items():
            self.ratios.setdefault(name, Distribution()).add(ratios)
        for names, pair in other.pairs.items():
            self.pairs[names] = self.pairs.get(names, Pair()) + pair
        for name, cases in other.worst.items():
            self.worst[name] = sorted(self.worst.get(name, []) + cases)[: self.query.worst]
        for name, agreement in other.agreement.items():
            self.agreement[name] = self.agreement.get(name, Agreement()) + agreement

    def duel(self, name: str, other: str) -> Pair | None:
        """Returns one strategy against another, if they have instances in common."""
        pair = self.pairs.get((name, other))
        if pair is None:
            pair = self.pairs.get((other, name), Pair()).swapped()
        return pair if pair.count else None


Tallies: TypeAlias = dict[str, Tally]  # by baseline


def merge(into: Tallies, more: Tallies) -> None:
    """Adds the second tallies to the first."""
    for baseline, tally in more.items():
        into.setdefault(baseline, Tally(tally.query)).add(tally)


def only_distributions(tallies: Tallies) -> Tallies:
    """Returns the part that a summary needs."""
    return {baseline: Tally(Query(), tally.ratios) for baseline, tally in tallies.items()}


def tally(query: Query, cell: CellPlan, results: Results) -> Tallies:
    """Tallies up to a window of one cell's instances."""
    rows_by_baseline = {cell.baseline: results.is_present & ~results.fell_back}
    if cell.fallback:
        rows_by_baseline[cell.fallback] = results.is_present & results.fell_back
    return {
        baseline: _tally_some(query, cell, results, is_counted)
        for baseline, is_counted in rows_by_baseline.items()
        if is_counted.any()
    }


def _tally_some(query: Query, cell: CellPlan, results: Results, is_counted: Flags) -> Tally:
    """Tallies the rows that are flagged, in an array of the shape (instances, strategies)."""
    tallied = Tally(query)
    are_all_counted = is_counted.all()
    for column, name in enumerate(results.names):
        rows = slice(None) if are_all_counted else is_counted[:, column]
        indices = results.indices[rows]
        if not len(indices):
            continue
        ratios = np.ascontiguousarray(results.ratio[rows, column])
        exact_costs = results.exact_cost[rows, column]
        tallied.ratios[name] = Distribution.of(cell, indices, ratios, np.isnan(exact_costs))
        if query.worst:
            tallied.worst[name] = _worst(cell, results, is_counted, column, query.worst)
        if query.agreement:
            estimates = results.mc_cost[rows, column]
            errors = results.mc_stderr[rows, column]
            tallied.agreement[name] = Agreement.of(estimates, exact_costs, errors)
    paired = {name for pair in query.pairs for name in pair}
    sides = {name: _side(results, is_counted, results.names.index(name)) for name in paired}
    for first, second in query.pairs:
        pair = Pair.of(cell.label, results.indices, sides[first], sides[second])
        tallied.pairs[first, second] = pair
    return tallied


def _side(results: Results, is_counted: Flags, column: int) -> Side:
    exact_costs = results.exact_cost[:, column]
    costs = best_known(exact_costs, results.mc_cost[:, column])
    has_a_ratio = is_counted[:, column] & ~np.isnan(results.ratio[:, column])
    return Side(
        costs=np.where(has_a_ratio, costs, np.nan),
        ratios=np.ascontiguousarray(results.ratio[:, column]),
        is_estimate=np.isnan(exact_costs),
    )


def _worst(
    cell: CellPlan, results: Results, is_counted: Flags, column: int, count: int
) -> list[WorstRow]:
    """Returns one strategy's rows with the largest ratios. Of equal ones, the first count."""
    ratios = results.ratio[:, column]
    ratios = np.where(is_counted[:, column] & ~np.isnan(ratios), ratios, -1)
    bar = np.partition(ratios, -count)[-count] if count < len(ratios) else 0
    rows = np.flatnonzero(ratios >= max(bar, 0))
    rows = rows[np.argsort(-ratios[rows], kind="stable")[:count]]
    table = np.stack([getattr(results, key)[rows, column] for key in NUMBERS], axis=1).tolist()
    cases = []
    for row, values in zip(rows.tolist(), table, strict=True):
        numbers = tuple(None if math.isnan(value) else value for value in values)
        cases.append(WorstRow(-float(ratios[row]), cell.label, int(results.indices[row]), numbers))
    return cases
