"""Tables as JSON, CSV and LaTeX, with users' names kept as plain text."""

import json
import math
import re
from typing import Any

import polars as pl

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
} | {mark: "\\" + mark for mark in "&%$#_{}"}


def printable(text: object) -> str:
    """Spells out control characters, so that a name cannot steer a terminal or break a line."""
    pattern = "[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
    return re.sub(pattern, lambda found: ascii(found[0])[1:-1], str(text))


def ratio_text(value: float | None, is_estimate: bool = False) -> str:
    if value is None:
        return ""
    return "~" * is_estimate + (f"{value:.4f}" if value < 10 else f"{value:.5g}")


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
    """What a reader must know to read this summary rightly."""
    notes = [
        f"Ratios to {baseline}, a lower bound on opt, only bound the true ratios from above."
        for baseline in summary.filter("upper_bound")["baseline"].unique(maintain_order=True)
    ]
    if "past_budget" in summary and summary["past_budget"].sum():
        count = max(summary.group_by("strategy").agg(pl.sum("past_budget"))["past_budget"])
        rows = summary.filter(pl.col("past_budget") > 0)
        fates = ["they are against lower-bound instead"] * (rows["strategy"] != "opt").any()
        fates += ["they are not in the figures for opt"] * (rows["strategy"] == "opt").any()
        notes.append(
            f"On {count:,} of the instances opt passed its budget: {', and '.join(fates)}."
        )
    if summary["estimate"].any():
        notes.append("~ marks Monte Carlo estimates; noise inflates their maximum.")
    if summary["partial"].any():
        notes.append("Partial: the run is not complete.")
    return notes


def grouping(summary: pl.DataFrame) -> list[str]:
    """The columns that a summary was made by."""
    return summary.columns[: summary.columns.index("strategy")]


def summary_cells(row: dict[str, Any]) -> dict[str, str]:
    """The figures of a summary's row, as they are shown, by heading."""
    margin = None if row["mean_high"] is None else row["mean_high"] - row["mean"]
    ratios = {"min": "min", "median": "median", "90%": "p90", "99%": "p99", "99.9%": "p999"}
    return {
        "count": f"{row['count']:,}",
        "mean": ratio_text(row["mean"]),
        "±95%": ratio_text(margin),
        **{heading: ratio_text(row[key]) for heading, key in ratios.items()},
        "max": ratio_text(row["max"], row["estimate"]),
        "optimal": "" if row["optimal_share"] is None else f"{row['optimal_share']:.1%}",
        "proven": "" if row["proven"] is None else f"{row['proven']:.3g}",
    }


def _latex(text: object) -> str:
    return "".join(_LATEX.get(char, char) for char in printable(text)).replace("±", r"$\pm$")


def summary_latex(summary: pl.DataFrame) -> str:
    """A tabular that needs no package. The notes are rows of it, so that they stay with it."""
    keys = [*grouping(summary), "strategy", "baseline"]
    rows = [
        {key: row[key] for key in keys}
        | summary_cells(row)
        | ({} if "cell" in keys else {"cell of max": row["max_cell"]})
        | {"instance of max": row["max_instance"]}
        for row in summary.to_dicts()
    ]
    headings = list(rows[0]) if rows else keys
    columns = "".join("l" if key in (*keys, "cell of max") else "r" for key in headings)
    head, *body = (" & ".join(map(_latex, row)) for row in [headings, *map(dict.values, rows)])
    notes = [
        rf"\multicolumn{{{len(headings)}}}{{l}}{{{_latex(n)}}}" for n in summary_notes(summary)
    ]
    lines = [rf"\begin{{tabular}}{{{columns}}}"]
    for part in ([head], body, notes):
        lines += [r"\hline", *(line + r" \\" for line in part)]
    return "\n".join([*lines, r"\end{tabular}", ""])
