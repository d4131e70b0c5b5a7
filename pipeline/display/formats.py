"""Tables as JSON and CSV, and their figures as text, with users' names kept as plain text."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import groupby
from typing import Any

import polars as pl

BELOW_ONE = (
    "No order or rule beats the optimum, so an estimate of theirs below 1 is noise and no win. "
    'A study with estimator = "auto" has far less of it.'
)

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """Spells out control characters, so that a name cannot steer a terminal or break a line."""
    return _CONTROL.sub(lambda match: ascii(match[0]).strip("'"), str(text))


def ratio_text(value: float | None, is_estimate: bool = False) -> str:
    """Spells a ratio, with ~ in front of an estimate."""
    if value is None:
        return ""
    text = f"{value:.4f}" if value < 10 else f"{value:.5g}"
    return f"~{text}" if is_estimate else text


def fraction_text(number: Fraction) -> str:
    """Spells a fraction. It goes through Decimal, because str() refuses long integers."""
    return f"{Decimal(number.numerator):f}/{Decimal(number.denominator):f}"


def gap_text(value: float | None, is_estimate: bool = False) -> str:
    """Spells a difference of ratios with its sign, and with ~ in front of an estimate."""
    if value is None:
        return ""
    text = f"{value:+.4f}" if 1e-4 <= abs(value) < 10 else f"{value:+.2g}"
    return f"~{text}" if is_estimate else text


def p_text(p_value: float | None) -> str:
    """Spells a p-value. Below a thousandth, its digits rest on more than the test can know."""
    if p_value is None:
        return ""
    return "<0.001" if p_value < 0.001 else f"{p_value:.3f}"


def bound_text(bound: float | None) -> str:
    """Spells a proven bound. It is rounded up, so that it still holds."""
    if bound is None:
        return ""
    return f"{math.ceil(round(bound * 1e4, 6)) / 1e4:.15g}"


def _finite_or_none(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def to_json(table: pl.DataFrame) -> str:
    """Writes a table as an array of rows, one to a line. An infinite ratio is null."""
    lines = []
    for row in table.to_dicts():
        lines.append(json.dumps({key: _finite_or_none(value) for key, value in row.items()}))
    return "[\n" + ",\n".join(lines) + "\n]\n"


def to_csv(table: pl.DataFrame) -> str:
    """Writes a table as CSV. A text that a spreadsheet would run gets an apostrophe in front."""
    if table.schema.get("rounds") == pl.List(pl.List(pl.Int64)):
        tests = pl.element().cast(pl.List(pl.String)).list.join(" ")
        table = table.with_columns(pl.col("rounds").list.eval(tests).list.join(" | "))
    joined_names = pl.selectors.by_dtype(pl.List(pl.String)).list.join("; ")
    safe_texts = pl.selectors.string().str.replace(r"^([=+\-@\t\r])", "'$1")
    joined_numbers = pl.selectors.list().cast(pl.List(pl.String)).list.join(" ")
    # In this order, a list of names can get an apostrophe but a list of numbers cannot.
    table = table.with_columns(joined_names).with_columns(safe_texts).with_columns(joined_numbers)
    return table.write_csv()


def summary_notes(summary: pl.DataFrame) -> list[str]:
    """Returns what a reader must know to read this summary or comparison rightly."""
    notes = [
        f"Ratios to {baseline}, a lower bound, only bound the true ratios from above."
        for baseline in summary.filter("upper_bound")["baseline"].unique(maintain_order=True)
    ]
    if "past_budget" in summary and summary["past_budget"].sum():
        count = max(summary.group_by("strategy").agg(pl.sum("past_budget"))["past_budget"])
        notes.append(
            f"On {count:,} of the instances opt passed its budget, or opt-verify did. There it "
            "gives way to lower-bound as a baseline, and has no ratio as a strategy. The baseline "
            "split-bound is tighter."
        )
    if "test" in summary and len(summary):
        notes.append(f"p is from a {summary['test'][0]} on the ratios.")
    if summary["estimate"].any():
        notes.append("~ marks what rests on Monte Carlo estimates; noise inflates their maximum.")
    if _has_an_estimate_below_opt(summary):
        notes.append(BELOW_ONE)
    if "interval_unreliable" in summary and summary["interval_unreliable"].any():
        notes.append("* marks an unreliable interval: there are too few instances for its tail.")
    if summary["partial"].any():
        notes.append("Partial: the run is not complete.")
    return notes


def filter_notes(filters: Sequence[str]) -> list[str]:
    """Says which part of a run is shown, if it is not the whole."""
    return [f"Only for {' and '.join(filters)}."] if filters else []


def setting_text(key: str, value: object) -> str:
    """Spells a parameter with its value."""
    return f"no {key}" if value is None else f"{key} = {value}"


def _has_an_estimate_below_opt(summary: pl.DataFrame) -> bool:
    if "mean" in summary:
        is_below = (pl.col("mean") < 1) & (pl.col("upper_bound") | (pl.col("baseline") == "opt"))
    else:  # it is a comparison
        beats_opt = (pl.col("other") == "opt") & (pl.col("wins") > 0)
        is_below = beats_opt | ((pl.col("strategy") == "opt") & (pl.col("losses") > 0))
    return not summary.filter("estimate", is_below).is_empty()


def grouping(summary: pl.DataFrame) -> list[str]:
    """Returns the columns that a summary was made by."""
    return summary.columns[: summary.columns.index("strategy")]


def marked(interval: str, row: dict[str, Any]) -> str:
    """Marks the text of a row's interval if that is unreliable."""
    return f"{interval}*" if row["interval_unreliable"] else interval


def summary_cells(row: dict[str, Any]) -> dict[str, str]:
    """Spells the figures of a summary's row, and returns them by their headings."""
    margin = None if row["mean_high"] is None else row["mean_high"] - row["mean"]
    is_estimate = row["estimate"]
    return {
        "count": f"{row['count']:,}",
        "mean": ratio_text(row["mean"], is_estimate),
        "±95%": marked(ratio_text(margin), row),
        "min": ratio_text(row["min"], row["min_estimate"]),
        "median": ratio_text(row["median"], is_estimate),
        "90%": ratio_text(row["p90"], is_estimate),
        "99%": ratio_text(row["p99"], is_estimate),
        "99.9%": ratio_text(row["p999"], is_estimate),
        "max": ratio_text(row["max"], row["max_estimate"]),
        "optimal": "" if row["optimal_share"] is None else f"{row['optimal_share']:.1%}",
        "proven": bound_text(row["proven"]),
    }


def _heading(row: dict[str, Any], keys: Sequence[str]) -> str:
    if not keys:
        return f"Ratio to {row['baseline']}"
    values = [setting_text(key, row[key]) for key in keys]
    return f"{', '.join(values)}, ratio to {row['baseline']}"


def groups(frame: pl.DataFrame, keys: Sequence[str]) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    """Yields a heading and the rows for each run of rows that agree in these keys and baseline."""
    columns = [*keys, "baseline"]
    for _, group in groupby(frame.to_dicts(), lambda row: [row[column] for column in columns]):
        rows = list(group)
        yield _heading(rows[0], keys), rows


def comparison_cells(row: dict[str, Any]) -> dict[str, str]:
    """Spells the figures of a comparison's row, and returns them by their headings."""
    return {
        "difference": gap_text(row["mean_difference"], row["estimate"]),
        "low": gap_text(row["low"]),
        "high": marked(gap_text(row["high"]), row),
        "p": p_text(row["p_value"]),
        "count": f"{row['count']:,}",
        "wins": f"{row['wins']:,}",
        "ties": f"{row['ties']:,}",
        "losses": f"{row['losses']:,}",
    }


def comparison_groups(frame: pl.DataFrame) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    """Yields a heading and the rows for each baseline of a comparison.

    Each row gains the key "group", which names its values of `by`.
    """
    keys = grouping(frame)
    for _, rows in groups(frame.sort("baseline", maintain_order=True), ()):
        for row in rows:
            values = ", ".join(str(row[key]) for key in keys)
            row["group"] = values if values else "all"
        yield "{strategy} minus {other}, in the ratio to {baseline}".format(**rows[0]), rows
