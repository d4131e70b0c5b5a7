"""Tables as JSON and CSV, and their figures as text, with users' names kept as plain text."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import polars as pl


def printable(text: object) -> str:
    """Spells out control characters, so that a name cannot steer a terminal or break a line."""
    pattern = "[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
    return re.sub(pattern, lambda found: ascii(found[0])[1:-1], str(text))


def ratio_text(value: float | None, is_estimate: bool = False) -> str:
    if value is None:
        return ""
    return "~" * is_estimate + (f"{value:.4f}" if value < 10 else f"{value:.5g}")


def bound_text(bound: float | None) -> str:
    """Spells a proven bound. It is rounded up, so that it still holds."""
    if bound is None:
        return ""
    return f"{math.ceil(round(bound * 1e4, 6)) / 1e4:.15g}"


def to_json(table: pl.DataFrame) -> str:
    """An array of rows, one to a line. An infinite ratio is null."""

    def finite(value: Any) -> Any:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    rows = ({key: finite(value) for key, value in row.items()} for row in table.to_dicts())
    return "[\n" + ",\n".join(map(json.dumps, rows)) + "\n]\n"


def to_csv(table: pl.DataFrame) -> str:
    """A text that a spreadsheet would run as a formula gets an apostrophe in front."""
    names = pl.selectors.by_dtype(pl.List(pl.String)).list.join("; ")
    lists = pl.selectors.list().cast(pl.List(pl.String)).list.join(" ")
    texts = pl.selectors.string().str.replace(r"^([=+\-@\t\r])", "'$1")
    return table.with_columns(names).with_columns(texts).with_columns(lists).write_csv()


def summary_notes(summary: pl.DataFrame) -> list[str]:
    """What a reader must know to read this summary or comparison rightly."""
    notes = [
        f"Ratios to {baseline}, a lower bound, only bound the true ratios from above."
        for baseline in summary.filter("upper_bound")["baseline"].unique(maintain_order=True)
    ]
    if "past_budget" in summary and summary["past_budget"].sum():
        count = max(summary.group_by("strategy").agg(pl.sum("past_budget"))["past_budget"])
        notes.append(
            f"On {count:,} of the instances opt passed its budget. There it gives way to "
            "lower-bound as a baseline, and has no ratio as a strategy."
        )
    if summary["estimate"].any():
        notes.append("~ marks what rests on Monte Carlo estimates; noise inflates their maximum.")
    if summary["partial"].any():
        notes.append("Partial: the run is not complete.")
    return notes


def grouping(summary: pl.DataFrame) -> list[str]:
    """The columns that a summary was made by."""
    return summary.columns[: summary.columns.index("strategy")]


def summary_cells(row: dict[str, Any]) -> dict[str, str]:
    """The figures of a summary's row, as they are shown, by heading."""
    margin = None if row["mean_high"] is None else row["mean_high"] - row["mean"]
    quantiles = {"median": "median", "90%": "p90", "99%": "p99", "99.9%": "p999"}
    is_estimate = row["estimate"]
    return {
        "count": f"{row['count']:,}",
        "mean": ratio_text(row["mean"], is_estimate),
        "±95%": ratio_text(margin),
        "min": ratio_text(row["min"], row["min_estimate"]),
        **{heading: ratio_text(row[key], is_estimate) for heading, key in quantiles.items()},
        "max": ratio_text(row["max"], row["max_estimate"]),
        "optimal": "" if row["optimal_share"] is None else f"{row['optimal_share']:.1%}",
        "proven": bound_text(row["proven"]),
    }


def groups(frame: pl.DataFrame, keys: Sequence[str]) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    """The rows by these keys and by baseline, each group under its heading."""
    for _, group in groupby(frame.to_dicts(), lambda row: [row[k] for k in (*keys, "baseline")]):
        rows = list(group)
        values = {key: rows[0][key] for key in keys}
        where = "".join(f"no {k}, " if v is None else f"{k} = {v}, " for k, v in values.items())
        yield f"{where}{'r' if where else 'R'}atio to {rows[0]['baseline']}", rows


def gap_text(value: float | None, is_estimate: bool = False) -> str:
    if value is None:
        return ""
    return "~" * is_estimate + (f"{value:+.4f}" if 1e-4 <= abs(value) < 10 else f"{value:+.2g}")


def comparison_cells(row: dict[str, Any]) -> dict[str, str]:
    return {
        "difference": gap_text(row["mean_difference"], row["estimate"]),
        "low": gap_text(row["low"]),
        "high": gap_text(row["high"]),
        **{key: f"{row[key]:,}" for key in ("count", "wins", "ties", "losses")},
    }


def comparison_groups(frame: pl.DataFrame) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    """By baseline, each row with a "group" that names its values of `by`."""
    keys = grouping(frame)
    for _, rows in groups(frame.sort("baseline", maintain_order=True), ()):
        heading = "{strategy} less {other}, in the ratio to {baseline}".format(**rows[0])
        yield heading, [r | {"group": ", ".join(str(r[k]) for k in keys) or "all"} for r in rows]
