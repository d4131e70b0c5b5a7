"""Tallies as the rows of the table that keep = "summary" stores, and back."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from ssclass.pipeline.analysis.distribution import Distribution, extent
from ssclass.pipeline.analysis.pairs import NOWHERE, Pair, Widest
from ssclass.pipeline.analysis.sums import Sums
from ssclass.pipeline.analysis.tallies import Z_EDGES, Agreement, Case, Query, Tallies, Tally
from ssclass.schemas.errors import RunError
from ssclass.schemas.grid import Cell
from ssclass.schemas.results import NUMBERS
from ssclass.schemas.tallies import TALLIES

_SIDES = ("widest_win", "widest_loss")


def _sums(sums: Sums) -> dict[str, str]:
    return {"total": str(sums.total), "squares": str(sums.squares)}


def _ratios(name: str, tally: Tally) -> dict[str, Any]:
    ratios, errors = tally.ratios[name], tally.agreement[name]
    points, counts = ratios.points() if ratios.count else (np.empty(0), np.empty(0, np.int64))
    is_usual = (points >= 1) & (points <= 10)
    places = np.rint(points[is_usual] * 1e4).astype(np.int64) - 10_000
    dense = np.zeros(places.max(initial=-1) + 1, np.int64)
    dense[places] = counts[is_usual]
    return {
        "strategy": name,
        **{key: getattr(ratios, key) for key in ("count", "unsolved", "optimal")},
        "estimate": ratios.is_estimate,
        "min": ratios.minimum,
        **_sums(ratios.sums),
        "counts": dense,
        "other_points": points[~is_usual],
        "other_counts": counts[~is_usual],
        "errors": [*errors.counts.tolist(), errors.covered, errors.constant],
        "worst": [
            {"instance": case.instance} | dict(zip(NUMBERS, case.numbers, strict=True))
            for case in tally.worst[name]
        ],
    }


def _pair(names: tuple[str, str], pair: Pair) -> dict[str, Any]:
    row = {"strategy": names[0], "other": names[1], **_sums(pair.sums)}
    row |= {key: getattr(pair, key) for key in ("count", "wins", "losses")}
    for side in _SIDES:
        size, cell, instance, _ = getattr(pair, side)
        row |= {side: size, f"{side}_instance": instance} if cell else {}
    return row


def encode(cell: Cell, start: int, stop: int, tallies: Tallies) -> pa.Table:
    """One row, which depends only on what was tallied."""
    parts = sorted(tallies.items())
    row = {
        "cell": cell.label,
        "start": start,
        "stop": stop,
        "ratios": [{"baseline": b} | _ratios(n, t) for b, t in parts for n in sorted(t.ratios)],
        "pairs": [{"baseline": b} | _pair(*p) for b, t in parts for p in sorted(t.pairs.items())],
    }
    return pa.Table.from_pylist([row], TALLIES.remove_metadata())


def named_instances(tallies: Iterable[Tally]) -> set[int]:
    """Those that a summary, a comparison or a report can point to."""
    found = set()
    for tally in tallies:
        found |= {case.instance for cases in tally.worst.values() for case in cases}
        found |= {
            getattr(pair, side)[2]
            for pair in tally.pairs.values()
            for side in _SIDES
            if getattr(pair, side)[1]
        }
    return found


def _distribution(cell: Cell, row: Mapping[str, Any]) -> Distribution:
    if not row["count"]:
        return Distribution(unsolved=row["unsolved"])
    dense = np.array(row["counts"], np.int64)
    places = np.flatnonzero(dense)
    points = np.concatenate([(places + 10_000) / 1e4, row["other_points"]])
    counts = np.concatenate([dense[places], np.array(row["other_counts"], np.int64)])
    if counts.sum() != row["count"] or counts.min() < 1:
        raise ValueError("its counts do not add up")
    return Distribution(
        row["count"],
        row["unsolved"],
        row["optimal"],
        row["estimate"],
        **extent(cell),
        minimum=float(row["min"]),
        maximum=float(row["worst"][0]["ratio"]),
        is_minimum_estimate=row["estimate"],  # a cell's ratios are all exact, or none is
        is_maximum_estimate=row["worst"][0]["exact_cost"] is None,
        worst=(cell.label, row["worst"][0]["instance"]),
        sums=Sums(int(row["total"]), int(row["squares"])),
        parts=[pl.DataFrame({"point": points, "count": counts})],
    )


def decode(cell: Cell, row: Mapping[str, Any], names: Collection[str], query: Query) -> Tallies:
    """What the query asks about these strategies. The row may be a stranger's."""
    found: Tallies = {}
    try:
        for each in (each for each in row["ratios"] if each["strategy"] in names):
            tally, name = found.setdefault(each["baseline"], Tally(query)), each["strategy"]
            tally.ratios[name] = _distribution(cell, each)
            tally.worst[name] = [
                Case(-case["ratio"], cell.label, case["instance"], tuple(map(case.get, NUMBERS)))
                for case in each["worst"][: query.worst]
            ]
            *counts, covered, constant = map(int, each["errors"])
            tally.agreement[name] = Agreement(
                np.reshape(counts, len(Z_EDGES) + 1), covered, constant
            )
        wanted = {frozenset(pair) for pair in query.pairs}
        for each in row["pairs"]:
            both = each["strategy"], each["other"]
            if frozenset(both) in wanted and {*both} <= {*names}:
                is_estimate = any(
                    found[each["baseline"]].ratios[n].is_estimate
                    for n in both
                    if n in found[each["baseline"]].ratios
                )
                win, loss = (
                    NOWHERE
                    if each[s] is None
                    else Widest(each[s], cell.label, each[f"{s}_instance"], is_estimate)
                    for s in _SIDES
                )
                sums = Sums(int(each["total"]), int(each["squares"]))
                pair = Pair(
                    int(each["count"]), int(each["wins"]), int(each["losses"]), sums, win, loss
                )
                found[each["baseline"]].pairs[both] = pair
    except (IndexError, KeyError, TypeError, ValueError) as error:
        raise RunError(f"a tally of cell {cell.label} is damaged: {error}") from None
    return found
