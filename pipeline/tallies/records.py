"""Tallies as the rows of the table that keep = "summary" stores, and back."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import polars as pl
import pyarrow as pa

from ssclass.pipeline.plans.plan import CellPlan
from ssclass.pipeline.tallies.agreement import Z_EDGES, Agreement
from ssclass.pipeline.tallies.distribution import Distribution, Extent
from ssclass.pipeline.tallies.pairs import NOWHERE, Pair, Widest
from ssclass.pipeline.tallies.tally import Query, Tallies, Tally, WorstRow
from ssclass.schemas.errors import RunError
from ssclass.schemas.stored.results import NUMBERS
from ssclass.schemas.stored.tallies import TALLIES
from ssclass.workers.sums import RatioSums, Sums

Record: TypeAlias = Mapping[str, Any]

_SIDES = ("widest_win", "widest_loss")
_POINTS_TO_1 = 10_000  # of the grid, between 1 and 10


def encode(cell: CellPlan, start: int, stop: int, tallies: Tallies) -> pa.Table:
    """Returns a table of one row, which depends only on what was tallied."""
    ratios = []
    pairs = []
    for baseline, tally in sorted(tallies.items()):
        for name in sorted(tally.ratios):
            ratios.append({"baseline": baseline} | _encode_strategy(name, tally))
        for names, pair in sorted(tally.pairs.items()):
            pairs.append({"baseline": baseline} | _encode_pair(names, pair))
    row = {"cell": cell.label, "start": start, "stop": stop, "ratios": ratios, "pairs": pairs}
    return pa.Table.from_pylist([row], TALLIES.remove_metadata())


def _encode_sums(sums: object) -> dict[str, str]:
    sums = sums or Sums()
    assert isinstance(sums, Sums)  # as they are in every version that can keep only a summary
    return {"total": str(sums.total), "squares": str(sums.squares)}


def _encode_strategy(name: str, tally: Tally) -> dict[str, Any]:
    ratios = tally.ratios[name]
    agreement = tally.agreement[name]
    points, counts = ratios.points()
    is_usual = (points >= 1) & (points <= 10)
    places = np.rint(points[is_usual] * _POINTS_TO_1).astype(np.int64) - _POINTS_TO_1
    usual_counts = np.zeros(places.max(initial=-1) + 1, np.int64)
    usual_counts[places] = counts[is_usual]
    return {
        "strategy": name,
        "count": ratios.count,
        "unsolved": ratios.unsolved,
        "optimal": ratios.optimal,
        "estimate": ratios.is_estimate,
        "min": ratios.minimum,
        **_encode_sums(ratios.sums),
        "counts": usual_counts,
        "other_points": points[~is_usual],
        "other_counts": counts[~is_usual],
        "errors": [*agreement.counts.tolist(), agreement.covered, agreement.constant],
        "worst": [
            {"instance": case.instance} | dict(zip(NUMBERS, case.numbers, strict=True))
            for case in tally.worst[name]
        ],
    }


def _encode_pair(names: tuple[str, str], pair: Pair) -> dict[str, Any]:
    record: dict[str, Any] = {
        "strategy": names[0],
        "other": names[1],
        "count": pair.count,
        "wins": pair.wins,
        "losses": pair.losses,
        **_encode_sums(pair.sums),
    }
    for side in _SIDES:
        widest = getattr(pair, side)
        if widest.cell:
            record[side] = widest.minus_size
            record[f"{side}_instance"] = widest.instance
    return record


def named_instances(tallies: Iterable[Tally]) -> set[int]:
    """Returns the instances that a summary, a comparison or a report can point to."""
    named: set[int] = set()
    for tally in tallies:
        for cases in tally.worst.values():
            named.update(case.instance for case in cases)
        for pair in tally.pairs.values():
            named.update(w.instance for w in (pair.widest_win, pair.widest_loss) if w.cell)
    return named


def decode(cell: CellPlan, row: Record, names: Collection[str], query: Query) -> Tallies:
    """Returns what the query asks about these strategies. The row may be a stranger's."""
    tallies: Tallies = {}
    wanted = {frozenset(pair) for pair in query.pairs if set(pair) <= set(names)}
    try:
        for record in row["ratios"]:
            if record["strategy"] in names:
                tally = tallies.setdefault(record["baseline"], Tally(query))
                _decode_strategy(cell, record, tally)
        for record in row["pairs"]:
            if frozenset([record["strategy"], record["other"]]) in wanted:
                _decode_pair(cell, record, tallies[record["baseline"]])
    except (IndexError, KeyError, TypeError, ValueError) as error:
        raise RunError(f"the stored statistics of cell {cell.label} are damaged: {error}") from None
    return tallies


def _decode_strategy(cell: CellPlan, record: Record, tally: Tally) -> None:
    name = record["strategy"]
    tally.ratios[name] = _decode_distribution(cell, record)
    tally.worst[name] = [
        WorstRow(-case["ratio"], cell.label, case["instance"], tuple(map(case.get, NUMBERS)))
        for case in record["worst"][: tally.query.worst]
    ]
    *counts, covered, constant = map(int, record["errors"])
    tally.agreement[name] = Agreement(np.reshape(counts, len(Z_EDGES) + 1), covered, constant)


def _decode_distribution(cell: CellPlan, record: Record) -> Distribution:
    if not record["count"]:
        return Distribution(unsolved=record["unsolved"])
    usual_counts = np.array(record["counts"], np.int64)
    places = np.flatnonzero(usual_counts)
    points = np.concatenate([(places + _POINTS_TO_1) / _POINTS_TO_1, record["other_points"]])
    counts = np.concatenate([usual_counts[places], np.array(record["other_counts"], np.int64)])
    if counts.sum() != record["count"] or counts.min() < 1:
        raise ValueError("their counts do not add up")
    worst = record["worst"][0]
    return Distribution(
        count=record["count"],
        unsolved=record["unsolved"],
        optimal=record["optimal"],
        is_estimate=record["estimate"],
        extent=Extent.of(cell),
        minimum=float(record["min"]),
        maximum=float(worst["ratio"]),
        is_minimum_estimate=record["estimate"],  # the record says no more about the least
        is_maximum_estimate=worst["exact_cost"] is None,
        worst=(cell.label, worst["instance"]),
        sums=RatioSums(int(record["total"]), int(record["squares"])),
        parts=[pl.DataFrame({"point": points, "count": counts})],
    )


def _decode_pair(cell: CellPlan, record: Record, tally: Tally) -> None:
    names = (record["strategy"], record["other"])
    is_estimate = any(tally.ratios[name].is_estimate for name in names if name in tally.ratios)

    def widest(side: str) -> Widest:
        if record[side] is None:
            return NOWHERE
        return Widest(record[side], cell.label, record[f"{side}_instance"], is_estimate)

    tally.pairs[names] = Pair(
        count=int(record["count"]),
        wins=int(record["wins"]),
        losses=int(record["losses"]),
        sums=Sums(int(record["total"]), int(record["squares"])),
        widest_win=widest("widest_win"),
        widest_loss=widest("widest_loss"),
    )
