"""Tables for a paper. They need no package, and fit a text column of 8 cm or more."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import polars as pl

from ssclass.pipeline.display import formats

_Row: TypeAlias = Mapping[str, str]  # the cells by their headings; the first is the row's name
_Group: TypeAlias = tuple[str, Sequence[_Row]]  # a heading, and the rows under it

_MARKS = {
    "\\": r"\textbackslash{}",
    "~": r"$\sim$",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
} | {mark: "\\" + mark for mark in "&%$#_{}"}
_LONGEST_NAME = 30  # a longer one gets a line of its own
_LINES_PER_TABULAR = 30  # a page can break only between two
_END_OF_ROW = r" \tabularnewline"

# Widths are in em.
_GAP = 0.5  # between columns
_DIGIT_WIDTH = 0.5
_WIDTHS = dict.fromkeys(".,il", 0.28) | dict.fromkeys("mw%~±+-", 0.84) | dict.fromkeys("dnx", 0.56)


def _escaped(text: object) -> str:
    return "".join(_MARKS.get(char, char) for char in formats.printable(text))


def _breakable(text: str, longest: int) -> str:
    """Escapes a text, and lets its long words break after a mark or after `longest` characters."""
    piece = rf"[^:_(=]{{1,{longest}}}[:_(=]?|."
    words = []
    for word in formats.printable(text).split(" "):
        pieces = re.findall(piece, word) if len(word) > longest + 2 else [word]
        words.append(r"\allowbreak{}".join(map(_escaped, pieces)))
    return " ".join(words)


def _width(text: str) -> float:
    return sum(_WIDTHS.get(char, _DIGIT_WIDTH) for char in text)


def _column_format(figure_keys: Sequence[str], rows: Sequence[_Row]) -> str:
    """Lays out the columns. The first wraps, and takes the room that the figures leave."""
    widths = []
    for key in figure_keys:
        cells = [key, *(row[key] for row in rows)]
        widths.append(_GAP + max(map(_width, cells)))
    name_column = rf"p{{\dimexpr\linewidth-{sum(widths) + 0.1:.2f}em\relax}}"
    figure_column = rf"@{{\hspace{{{_GAP}em}}}}r"
    return "@{}" + name_column + figure_column * len(figure_keys) + "@{}"


def _across(text: str, columns: int) -> str:
    """Returns a line whose text spans all the columns."""
    cell = rf"\raggedright {_breakable(text, 24)}"
    return rf"\multicolumn{{{columns}}}{{@{{}}p{{\linewidth}}@{{}}}}{{{cell}}}" + _END_OF_ROW


def _line(cells: Sequence[str]) -> str:
    """Returns the line for a name and its figures."""
    name, *figures = cells
    above = ""
    if len(name) > _LONGEST_NAME:
        above = _across(name, len(cells)) + "\n"
        name = ""
    name_cell = rf"\raggedright {_breakable(name, 8)}"
    figure_cells = [re.sub(r"^-", "$-$", _escaped(figure)) for figure in figures]
    return above + " & ".join([name_cell, *figure_cells]) + _END_OF_ROW


def _bodies(groups: Sequence[_Group], keys: Sequence[str]) -> list[list[str]]:
    """Shares the lines out among tabulars. A group is split only if it is too long for one."""
    bodies: list[list[str]] = [[]]
    filled = 0  # the printed lines of the last body, as they would wrap in a narrow column
    for heading, rows in groups:
        heights = [1 + len(row[keys[0]]) // 14 for row in rows]
        is_too_long = sum(heights) > _LINES_PER_TABULAR
        for index, row in enumerate(rows):
            starts_group = index == 0
            can_break = filled > 0 and (starts_group or is_too_long)
            coming = sum(heights) if starts_group else heights[index]
            if can_break and filled + coming > _LINES_PER_TABULAR:
                bodies.append([])
                filled = 0
            if starts_group or filled == 0:
                bodies[-1] += [r"\hline", _across(heading, len(keys))]
                filled += 1 + len(heading) // 40
            bodies[-1].append(_line([row[key] for key in keys]))
            filled += heights[index]
    return bodies


def _table(groups: Sequence[_Group], notes: Iterable[str]) -> str:
    rows = [row for _, group_rows in groups for row in group_rows]
    keys = list(rows[0]) if rows else ["strategy"]
    top = [rf"\begin{{tabular}}{{{_column_format(keys[1:], rows)}}}", r"\hline", _line(keys)]
    tabulars = [[*top, *body, r"\hline"] for body in _bodies(groups, keys)]
    tabulars[-1] += [_across(note, len(keys)) for note in notes]
    texts = [r"\noindent" + "\n".join([*lines, r"\end{tabular}"]) for lines in tabulars]
    return "\n\n".join(texts) + "\n"


def _with_count(name: str, count: int, usual_count: int) -> str:
    """Adds a row's number of instances to its name, unless the heading gives that number."""
    return name if count == usual_count else f"{name} (on {count:,})"


def _summary_row(row: dict[str, Any], usual_count: int) -> _Row:
    figures = formats.summary_cells(row)
    cells = {"strategy": _with_count(row["strategy"], row["count"], usual_count)}
    for key in ("mean", "±95%", "median", "99%", "max"):
        cells[key] = figures[key]
    return cells


def summary(frame: pl.DataFrame) -> str:
    """Writes a summary as a LaTeX table."""
    groups = []
    for title, rows in formats.groups(frame, formats.grouping(frame)):
        count = rows[0]["count"]
        heading = f"{title} on {count:,} instances"
        groups.append((heading, [_summary_row(row, count) for row in rows]))
    return _table(groups, formats.summary_notes(frame))


def _comparison_row(row: dict[str, Any], name_key: str, usual_count: int) -> _Row:
    margin = None if row["low"] is None else (row["high"] - row["low"]) / 2
    cells = {
        name_key: _with_count(row["group"], row["count"], usual_count),
        "mean": formats.comparison_cells(row)["difference"],
        "±95%": formats.ratio_text(margin),
    }
    for key in ("wins", "ties", "losses"):
        cells[key] = f"{row[key] / row['count']:.1%}"
    return cells


def comparison(frame: pl.DataFrame) -> str:
    """Writes a comparison of two strategies as a LaTeX table."""
    name_key = ", ".join(formats.grouping(frame))
    groups = []
    for title, rows in formats.comparison_groups(frame):
        count = rows[0]["count"]
        heading = f"{title}, on {count:,} instances each"
        groups.append((heading, [_comparison_row(row, name_key, count) for row in rows]))
    return _table(groups, formats.summary_notes(frame))
