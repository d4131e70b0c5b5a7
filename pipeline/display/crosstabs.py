"""Spells a table that has strategies down and a parameter across, for the terminal or a paper."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl
from rich.cells import cell_len

from ssclass.schemas.errors import InputError, quote

STATISTICS = {
    "mean": "Mean ratio to",
    "median": "Median ratio to",
    "p90": "90% quantile of the ratio to",
    "p99": "99% quantile of the ratio to",
    "p999": "99.9% quantile of the ratio to",
    "min": "Least ratio to",
    "max": "Largest ratio to",
    "optimal_share": "Share of instances that cost no more than",
}
_MOST_DIGITS = 8
_LONGEST_HEADING = 24
_MARK = "†"


class Best(str):
    """A figure that is the best of its column."""


class Section(NamedTuple):
    """Rows that belong under one heading. Each has its name first, and then the figures."""

    heading: str
    rows: list[dict[str, str]]


def is_estimate(entry: Mapping[str, Any], statistic: str) -> bool:
    """Says whether a statistic in a summary's row rests on Monte Carlo."""
    return bool(entry.get(f"{statistic}_estimate", entry["estimate"]))


def check_digits(digits: object) -> None:
    """Refuses a number of decimals that a table cannot have."""
    if type(digits) is not int or not 0 <= digits <= _MOST_DIGITS:
        raise InputError(f"digits is {quote(digits)}; give 0 to {_MOST_DIGITS}")


def blocks(
    entries: pl.DataFrame, by: str, statistic: str, digits: int
) -> tuple[list[Section], list[str]]:
    """Returns the blocks, and what any mark in them means, from the `entries` of a `Table`.

    Ratios to different baselines never share a column. If the lower bound takes over from `opt` in
    whole columns, those are marked. Otherwise each baseline gets a block.
    """
    check_digits(digits)
    entries, notes = _with_short_headings(entries)
    parts = entries.sort("upper_bound", maintain_order=True).partition_by("baseline")
    is_one_block = len(parts) == 2 and not set(parts[0]["column"]) & set(parts[1]["column"])
    if not is_one_block:
        return [_block(part, part["baseline"][0], by, statistic, digits) for part in parts], notes
    first, second = (part["baseline"][0] for part in parts)
    marked = pl.when(baseline=second).then(pl.col("column") + _MARK).otherwise("column")
    block = _block(entries.with_columns(column=marked), first, by, statistic, digits)
    return [block], [*notes, f"{_MARK} Against {second}."]


def _with_short_headings(entries: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """Numbers the columns if some heading is long, and returns a note for each number."""
    headings = entries["column"].unique(maintain_order=True)
    if max(map(cell_len, headings)) <= _LONGEST_HEADING:
        return entries, []
    numbers = {heading: f"({number})" for number, heading in enumerate(headings, start=1)}
    notes = [f"{number} {heading}" for heading, number in numbers.items()]
    return entries.with_columns(pl.col("column").replace(numbers)), notes


def _block(entries: pl.DataFrame, baseline: str, by: str, statistic: str, digits: int) -> Section:
    names = entries.sort("place")["strategy"].unique(maintain_order=True)
    rows = {name: {f"{by}:": name} for name in names}
    for (heading,), column in entries.group_by("column", maintain_order=True):
        figures = _figures(column.to_dicts(), statistic, digits)
        for name, row in rows.items():
            row[heading] = figures.get(name, "")
    return Section(f"{STATISTICS[statistic]} {baseline}", list(rows.values()))


def _figures(entries: Sequence[Mapping[str, Any]], statistic: str, digits: int) -> dict[str, str]:
    """Spells one column. Figures that look the same are equally good."""
    known = [entry for entry in entries if entry[statistic] is not None]
    texts = {entry["strategy"]: _as_text(entry[statistic], digits) for entry in known}
    contending = [float(texts[entry["strategy"]]) for entry in known if entry["contends"]]
    best = (max if statistic == "optimal_share" else min)(contending, default=None)
    figures = {}
    for entry in known:
        text = texts[entry["strategy"]]
        is_best = entry["contends"] and float(text) == best and not entry["is_noise"]
        if is_estimate(entry, statistic):
            text = f"~{text}"
        figures[entry["strategy"]] = Best(text) if is_best else text
    return figures


def _as_text(value: float, digits: int) -> str:
    return f"{value:.{digits}f}" if value < 1000 else f"{value:.3g}"
