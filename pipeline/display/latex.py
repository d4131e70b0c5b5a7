"""Tables for a paper. They need no package, and fit a text column of 8 cm or more."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import polars as pl

from ssclass.pipeline.display import formats
from ssclass.pipeline.display.crosstabs import Best, Section
from ssclass.pipeline.display.messages import log

Row: TypeAlias = Mapping[str, str]  # the cells by their headings; the first is the row's name
Group: TypeAlias = tuple[str, Sequence[Row]]  # a heading, and the rows under it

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
    "†": r"$^\dagger$",
} | {mark: "\\" + mark for mark in "&%$#_{}"}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_SYMBOLS = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK.split(), strict=True))
_SYMBOLS |= {"≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "√": "surd", "∞": "infty"}
_MARKS |= {symbol: f"$\\{name}$" for symbol, name in _SYMBOLS.items()}
# What pdflatex lacks without a package: most beyond Latin Extended-A, and some letters before.
_NEEDS_A_PACKAGE = re.compile(
    "[«»ÐÞðþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲų]|[^\0-žȘșȚț\u2010-\u2015\u2018\u2019“”†‡•…‰€™→]"
)
_LONGEST_NAME = 30  # a longer one gets a line of its own
_LINES_PER_TABULAR = 30  # a page can break only between two
_END_OF_ROW = r" \tabularnewline"

# Widths are in em.
_GAP = 0.5  # between columns
_DIGIT_WIDTH = 0.5
_BOLD = 1.16  # times as wide
_WIDEST_HEADING = 4.6  # a wider one wraps
_WIDEST_FIGURES = 16.5  # together, which leaves 6 for the names in a column of 8 cm
_WIDTHS = dict.fromkeys(".,il", 0.28) | dict.fromkeys("mw%~±+-", 0.84) | dict.fromkeys("dnx", 0.56)


def escaped(text: object) -> str:
    """Returns LaTeX that prints a text as it is."""
    return "".join(_MARKS.get(char, char) for char in formats.printable(text))


def _breakable(text: str, longest: int) -> str:
    """Escapes a text, and lets its long words break after a mark or after `longest` characters."""
    piece = rf"[^:_(=]{{1,{longest}}}[:_(=]?|."
    words = []
    for word in formats.printable(text).split(" "):
        pieces = re.findall(piece, word) if len(word) > longest + 2 else [word]
        words.append(r"\allowbreak{}".join(map(escaped, pieces)))
    return " ".join(words)


def _width(text: str) -> float:
    width = sum(_WIDTHS.get(char, _DIGIT_WIDTH) for char in text)
    return width * _BOLD if isinstance(text, Best) else width


def _column_width(key: str, rows: Sequence[Row]) -> float:
    """Includes the gap before the column."""
    heading = min(_width(key), _WIDEST_HEADING)
    return _GAP + max([heading, *(_width(row[key]) for row in rows)])


def _column_format(figure_keys: Sequence[str], rows: Sequence[Row]) -> str:
    """Lays out the columns. The first wraps, and takes the room that the figures leave."""
    widths = [_column_width(key, rows) for key in figure_keys]
    name_column = rf"p{{\dimexpr\linewidth-{sum(widths) + 0.1:.2f}em\relax}}"
    figure_column = rf"@{{\hspace{{{_GAP}em}}}}r"
    return "@{}" + name_column + figure_column * len(figure_keys) + "@{}"


def _across(text: str, columns: int) -> str:
    """Returns a line whose text spans all the columns."""
    cell = rf"\raggedright {_breakable(text, 24)}"
    return rf"\multicolumn{{{columns}}}{{@{{}}p{{\linewidth}}@{{}}}}{{{cell}}}" + _END_OF_ROW


def figure(text: str) -> str:
    """Returns the LaTeX of a figure, in bold if it is the best."""
    spelled = re.sub(r"^-", "$-$", escaped(text))
    return rf"\textbf{{{spelled}}}" if isinstance(text, Best) else spelled


def _heading(text: str) -> str:
    if _width(text) <= _WIDEST_HEADING:
        return escaped(text)
    return rf"\parbox[t]{{{_WIDEST_HEADING}em}}{{\raggedleft {_breakable(text, 7)}\strut}}"


def _line(cells: Sequence[str], spell: Callable[[str], str] = figure) -> str:
    """Returns the line for a name and its figures."""
    name, *figures = cells
    above = ""
    if len(name) > _LONGEST_NAME:
        above = _across(name, len(cells)) + "\n"
        name = ""
    name_cell = rf"\raggedright {_breakable(name, 8)}"
    return above + " & ".join([name_cell, *map(spell, figures)]) + _END_OF_ROW


def _bodies(groups: Sequence[Group], keys: Sequence[str]) -> list[list[str]]:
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


def table(groups: Sequence[Group], notes: Iterable[str]) -> str:
    """Writes groups of rows that have the same headings."""
    rows = [row for _, group_rows in groups for row in group_rows]
    keys = list(rows[0]) if rows else ["strategy"]
    begin = rf"\begin{{tabular}}{{{_column_format(keys[1:], rows)}}}"
    top = [begin, r"\hline", _line(keys, _heading)]
    tabulars = [[*top, *body, r"\hline"] for body in _bodies(groups, keys)]
    tabulars[-1] += [_across(note, len(keys)) for note in notes]
    texts = [r"\noindent" + "\n".join([*lines, r"\end{tabular}"]) for lines in tabulars]
    return noting_odd_characters("\n\n".join(texts) + "\n")


def noting_odd_characters(text: str) -> str:
    """Returns some LaTeX, and warns if pdflatex may not know all of its characters."""
    if odd := " ".join(sorted(set(_NEEDS_A_PACKAGE.findall(text)))):
        log.warning(
            f"A name has the character {odd}, for which pdflatex may need a package, such as "
            "fontenc with T1. --label can give it another name."
        )
    return text


def _with_count(name: str, count: int, usual_count: int) -> str:
    """Adds a row's number of instances to its name, unless the heading gives that number."""
    return name if count == usual_count else f"{name} (on {count:,})"


def _summary_row(row: dict[str, Any], usual_count: int) -> Row:
    figures = formats.summary_cells(row)
    cells = {"strategy": _with_count(row["strategy"], row["count"], usual_count)}
    for key in ("mean", "±95%", "median", "99%", "max"):
        cells[key] = figures[key]
    return cells


def summary_groups(frame: pl.DataFrame) -> list[Group]:
    """Returns what a paper has room for of a summary."""
    groups: list[Group] = []
    for title, rows in formats.groups(frame, formats.grouping(frame)):
        count = rows[0]["count"]
        heading = f"{title} on {count:,} instances"
        groups.append((heading, [_summary_row(row, count) for row in rows]))
    return groups


def _comparison_row(row: dict[str, Any], name_key: str, usual_count: int, has_room: bool) -> Row:
    margin = None if row["low"] is None else (row["high"] - row["low"]) / 2
    name = _with_count(row["group"], row["count"], usual_count)
    p = formats.p_text(row["p_value"])
    if p and not has_room:
        name += f", p{p}" if p.startswith("<") else f", p={p}"
    cells = {
        name_key: name,
        "mean": formats.comparison_cells(row)["difference"],
        "±95%": formats.marked(formats.ratio_text(margin), row),
    }
    if has_room:
        cells["p"] = p
    for key in ("wins", "ties", "losses"):
        cells[key] = f"{row[key] / row['count']:.1%}"
    return cells


def comparison_groups(frame: pl.DataFrame, *, has_room: bool) -> list[Group]:
    """Returns the main figures of a comparison. Without room for a column, p joins the name."""
    name_key = ", ".join(formats.grouping(frame))
    groups: list[Group] = []
    for title, rows in formats.comparison_groups(frame):
        count = rows[0]["count"]
        heading = f"{title}, on {count:,} instances each"
        groups.append((heading, [_comparison_row(row, name_key, count, has_room) for row in rows]))
    return groups


def _narrow_parts(rows: Sequence[Row]) -> list[list[Row]]:
    """Shares the columns out evenly among as few tables as fit. Each begins with the names."""
    name_key, *keys = rows[0]
    widest = max(_column_width(key, rows) for key in keys)
    most = max(int(_WIDEST_FIGURES / widest), 1)
    size = math.ceil(len(keys) / math.ceil(len(keys) / most))
    parts = [[name_key, *keys[start : start + size]] for start in range(0, len(keys), size)]
    return [[{key: row[key] for key in part} for row in rows] for part in parts]


def crosstab(blocks: Sequence[Section], notes: Sequence[str]) -> str:
    """Writes a table that has strategies down and a parameter across."""
    groups = [(heading, part) for heading, rows in blocks for part in _narrow_parts(rows)]
    *earlier, last = groups
    return "\n".join([*(table([group], ()) for group in earlier), table([last], notes)])
