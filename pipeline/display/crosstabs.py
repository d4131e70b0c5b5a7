"""Spells a table that has strategies down and a parameter across, for the terminal or a paper."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl
from rich.cells import cell_len

from ssclass.pipeline.display.formats import grouping, setting_text
from ssclass.schemas.errors import InputError, quote, unknown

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
_TIMED = {
    "order": "make the order",
    "outcome": "play one outcome to its end",
    "value": "find the expected cost",
}
_UNITS = ((1.0, "s"), (1e-3, "ms"), (1e-6, "μs"), (1e-9, "ns"))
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


def by_block(entries: pl.DataFrame) -> list[pl.DataFrame]:
    """Splits the `entries` of a `Table` by the values of its further parameters."""
    return entries.sort("block", maintain_order=True).partition_by("block")


def blocks(
    entries: pl.DataFrame, by: str, statistic: str, digits: int, within: Sequence[str]
) -> tuple[list[Section], list[str]]:
    """Returns the blocks, and what any mark in them means, from the `entries` of a `Table`.

    Ratios to different baselines never share a column. If the lower bound takes over from `opt` in
    whole columns, those are marked. Otherwise each baseline gets a block.
    """
    check_digits(digits)
    entries, notes = _with_short_headings(entries)
    sections = []
    for block in by_block(entries):
        parts = block.sort("upper_bound", maintain_order=True).partition_by("baseline")
        baselines = [part["baseline"][0] for part in parts]
        if len(parts) == 2 and not set(parts[0]["column"]) & set(parts[1]["column"]):
            is_marked = pl.col("baseline") == baselines[1]
            marked = pl.when(is_marked).then(pl.col("column") + _MARK).otherwise("column")
            parts = [block.with_columns(column=marked)]
            notes.append(f"{_MARK} Against {baselines[1]}.")
        settings = [setting_text(key, block[key][0]) for key in within]
        for part, baseline in zip(parts, baselines, strict=False):
            heading = ", ".join([f"{STATISTICS[statistic]} {baseline}", *settings])
            sections.append(Section(heading, _rows(part, by, statistic, digits)))
    return sections, list(dict.fromkeys(notes))


def of_timings(timings: pl.DataFrame, by: str) -> tuple[list[Section], list[str]]:
    """Returns a block for each combination of the other parameters that vary, and the notes."""
    keys = grouping(timings)
    if by not in keys:
        raise InputError("by: " + unknown("parameter", by, keys))
    within: list[str] = []
    for key in keys:
        is_new = key not in ("cell", by)
        if is_new and timings.n_unique([by, *within, key]) > timings.n_unique([by, *within]):
            within.append(key)
    entries, notes = _with_short_headings(timings.with_columns(column=pl.col(by).cast(pl.String)))
    sections = []
    for block in entries.partition_by(within) if within else [entries]:
        blank = dict.fromkeys(block["column"], "")
        rows = {name: {f"{by}:": name} | blank for name in block["strategy"]}
        for entry in block.to_dicts():
            rows[entry["strategy"]][entry["column"]] = _time_text(entry)
        settings = [setting_text(key, block[key][0]) for key in within]
        sections.append(Section(", ".join(["Time per instance", *settings]), list(rows.values())))
    for measures, meaning in _TIMED.items():
        names = timings.filter(measures=measures)["strategy"].unique(maintain_order=True)
        if len(names):
            notes.append(f"{', '.join(names)}: the time to {meaning}.")
    notes.append("± is half the range between the quartiles of nine repeats.")
    notes.append("Built-in strategies are compiled, and a user's function only under njit.")
    return sections, notes


def _time_text(entry: Mapping[str, Any]) -> str:
    seconds = entry["seconds"]
    if seconds is None:
        return ""
    size, unit = next((each for each in _UNITS if seconds >= 0.9995 * each[0]), _UNITS[-1])
    spread = (entry["seconds_high"] - entry["seconds_low"]) / 2 / seconds
    digits = f"{seconds / size:#.3g}".removesuffix(".") if seconds < 999 else f"{seconds:,.0f}"
    return f"{digits} {unit} ±{spread:.0%}"


def _with_short_headings(entries: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """Numbers the columns if some heading is long, and returns a note for each number."""
    headings = entries["column"].unique(maintain_order=True)
    if max(map(cell_len, headings)) <= _LONGEST_HEADING:
        return entries, []
    numbers = {heading: f"({number})" for number, heading in enumerate(headings, start=1)}
    notes = [f"{number} {heading}" for heading, number in numbers.items()]
    return entries.with_columns(pl.col("column").replace(numbers)), notes


def _rows(entries: pl.DataFrame, by: str, statistic: str, digits: int) -> list[dict[str, str]]:
    names = entries.sort("place")["strategy"].unique(maintain_order=True)
    rows = {name: {f"{by}:": name} for name in names}
    for (heading,), column in entries.group_by("column", maintain_order=True):
        figures = _figures(column.to_dicts(), statistic, digits)
        for name, row in rows.items():
            row[heading] = figures.get(name, "")
    return list(rows.values())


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
