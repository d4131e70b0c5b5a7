"""Prints a run's summaries and comparisons."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from operator import itemgetter
from typing import Any

import polars as pl

from ssclass.pipeline.analysis.summary import proof_note
from ssclass.pipeline.cli.layout import line, table, whole_line, width
from ssclass.pipeline.display import booktabs, formats, latex
from ssclass.pipeline.display.crosstabs import Section
from ssclass.pipeline.display.messages import short_name, show_command
from ssclass.schemas.stored.results import HISTOGRAM_EDGES

_BARS = " ▁▂▃▄▅▆▇█"
_QUANTILES = ("median", "90%", "99%", "99.9%")
_BRIEF_FIGURES = ("mean", *_QUANTILES, "max", "proven")
_ALL_FIGURES = ("count", "mean", "±95%", "min", *_QUANTILES, "max", "optimal", "proven")


def _bars(counts: Sequence[int] | None) -> str:
    """Draws a histogram. Heights are rounded up, so that only an empty bin is blank."""
    if not counts:
        return ""
    heights = [math.ceil(Fraction(8 * count, max(counts))) for count in counts]
    return "".join(_BARS[height] for height in heights)


def _print_show_command(title: str, location: str, cell: str, instance: int) -> None:
    """Prints the command that shows an instance, with the cell's label if the line has room."""
    lead = f"  {title}: "
    command = show_command(location, cell, instance)
    if len(lead + command) > width():
        command = show_command(location, short_name(cell), instance)
    below = f"    {command}"
    if len(lead + command) > width() and len(below) <= width():
        whole_line(f"  {title}:")
        whole_line(below)
    else:
        whole_line(lead + command)


def _summary_row(row: dict[str, Any], figure_keys: Sequence[str]) -> dict[str, str]:
    figures = formats.summary_cells(row)
    cells = {"strategy": row["strategy"]}
    for key in figure_keys:
        cells[key] = figures[key]
    cells["histogram"] = _bars(row["histogram"])
    return cells


def _print_maxima(rows: Sequence[Mapping[str, Any]], location: str) -> None:
    line("To see the instance with each maximum:")
    for row in rows:
        if row["count"]:
            _print_show_command(row["strategy"], location, row["max_cell"], row["max_instance"])


def summary(frame: pl.DataFrame, location: str, *, brief: bool = False) -> None:
    """Prints a table of ratios for each group of a summary. `location` is that of the run."""
    figure_keys = _BRIEF_FIGURES if brief else _ALL_FIGURES
    for heading, rows in formats.groups(frame, formats.grouping(frame)):
        if brief:
            heading += f" on {rows[0]['count']:,} instances"
        line(heading, "bold")
        table([_summary_row(row, figure_keys) for row in rows], right=figure_keys)
        if not brief:
            _print_maxima(rows, location)
        line()
    if not frame.is_empty():
        edges = ", ".join(map(str, HISTOGRAM_EDGES))
        line(f"The histogram's bars count the ratios up to {edges}, and above.")
        line(proof_note(frame))
    if brief:  # which shows no intervals
        frame = frame.drop("interval_unreliable")
    for note in formats.summary_notes(frame):
        line(note)


def _comparison_row(row: dict[str, Any], group_key: str) -> dict[str, str]:
    figures = formats.comparison_cells(row)
    if not group_key:
        return figures
    return {group_key: row["group"]} | figures


def _print_widest(rows: Sequence[Mapping[str, Any]], location: str) -> None:
    """Prints the commands that show the widest win and the widest loss among these rows."""
    for key, widest_of in (("widest_win", min), ("widest_loss", max)):
        candidates = [row for row in rows if row[key] is not None]
        if not candidates:
            continue
        row = widest_of(candidates, key=itemgetter(key))
        gap = formats.gap_text(row[key], row[f"{key}_estimate"])
        title = f"{key.replace('_', ' ')}, {gap}"
        _print_show_command(title, location, row[f"{key}_cell"], row[f"{key}_instance"])


def comparison(frame: pl.DataFrame, location: str) -> None:
    """Prints a table for each baseline of a comparison. `location` is that of the run."""
    group_key = ", ".join(formats.grouping(frame))
    for heading, rows in formats.comparison_groups(frame):
        line(heading, "bold")
        figure_keys = list(formats.comparison_cells(rows[0]))
        table([_comparison_row(row, group_key) for row in rows], right=figure_keys)
        _print_widest(rows, location)
        line()
    if not frame.is_empty():
        line("Low to high is the mean difference's 95% interval. A win is a lower cost.")
    for note in formats.summary_notes(frame):
        line(note)


def crosstab(
    blocks: Sequence[Section], notes: Sequence[str], format: str, raw: Sequence[str]
) -> None:
    """Prints a table that has strategies down and a parameter across."""
    if format == "latex":
        print(latex.crosstab(blocks, notes), end="")
    elif format == "booktabs":
        print(booktabs.table(blocks, notes, raw), end="")
    else:
        for heading, rows in blocks:
            line(heading, "bold")
            table(rows, right=list(rows[0])[1:])
            line()
        for note in notes:
            line(note)


def for_a_paper(
    groups: Sequence[latex.Group], notes: Sequence[str], format: str, raw: Sequence[str]
) -> None:
    """Prints groups of rows as "latex" or as "booktabs", in which the `raw` labels are LaTeX."""
    text = latex.table(groups, notes) if format == "latex" else booktabs.table(groups, notes, raw)
    print(text, end="")


def for_programs(frame: pl.DataFrame, format: str) -> None:
    """Prints a table as "csv" or as "json"."""
    print(formats.to_csv(frame) if format == "csv" else formats.to_json(frame), end="")
