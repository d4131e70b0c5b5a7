"""Lines and tables that fit the terminal. Nothing is cut off, and no text is read as markup."""

import shutil
import sys
import textwrap
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from rich.cells import cell_len, chop_cells
from rich.console import Console
from rich.text import Text

from ssclass.pipeline.display.formats import printable

_NARROWEST_TEXT = 24  # a column of text is not wrapped to less
_NARROWEST_NAME = 14  # a name that is wider than its column gets a line of its own
_MOST_NAMED = 20


def width() -> int:
    """Returns the width of a line. It is 80 unless the output goes to a terminal."""
    if not sys.stdout.isatty():
        return 80
    return max(shutil.get_terminal_size().columns, 60)


def wrapped(text: str, room: int, indent: str = "") -> list[str]:
    """Wraps a text into one or more lines. A long word, such as a path, stays whole."""
    lines = textwrap.wrap(
        text, room, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    return lines if lines else [""]


def first_few(names: Sequence[str], separator: str) -> str:
    """Joins names. Of a long list it gives the start, and says how many more there are."""
    shown = list(names[:_MOST_NAMED])
    if len(names) > _MOST_NAMED:
        shown.append(f"and {len(names) - _MOST_NAMED:,} more")
    return separator.join(shown)


def line(text: str = "", style: str = "") -> None:
    """Prints a text, wrapped to the width of the terminal."""
    for part in wrapped(printable(text), width(), "  "):
        Console().print(Text(part, style), soft_wrap=True)


def whole_line(text: str) -> None:
    """Prints a text without wrapping it, so that it can be pasted or searched for."""
    print(printable(text))


@dataclass(frozen=True)
class _Column:
    cells: list[str]  # the heading comes first
    holds_figures: bool  # figures are aligned right, and never wrapped
    full_width: int  # that of the widest cell
    least_width: int


def table(rows: Sequence[Mapping[str, object]], right: Iterable[str] = ()) -> None:
    """Prints rows under their keys. The columns that are named in `right` hold figures.

    Columns that find no room go on in a table below, which repeats the first column.
    """
    if not rows:
        return
    for index, columns in enumerate(_split(_columns(rows, set(right)))):
        if index > 0:
            print()
        widths = _widths(columns)
        for row in range(len(rows) + 1):
            _print_row(columns, widths, row)


def _columns(rows: Sequence[Mapping[str, object]], figure_keys: Collection[str]) -> list[_Column]:
    columns = []
    names_figures = any(key in figure_keys for key in list(rows[0])[1:2])
    for index, key in enumerate(rows[0]):
        cells = [key]
        cells += ["" if row[key] is None else printable(row[key]) for row in rows]
        full_width = max(map(cell_len, cells))
        holds_figures = key in figure_keys
        if holds_figures:
            least_width = full_width
        elif index == 0 and names_figures:
            least_width = min(full_width, max(_NARROWEST_NAME, cell_len(key)))
        elif index == 0:
            least_width = min(full_width, width() // 2)
        else:
            least_width = min(full_width, _NARROWEST_TEXT)
        columns.append(_Column(cells, holds_figures, full_width, least_width))
    return columns


def _spare_room(widths: Sequence[int]) -> int:
    """Returns what columns of these widths leave of a line, which is negative if they overflow."""
    gaps = len(widths) - 1
    return width() - sum(widths) - gaps


def _split(columns: Sequence[_Column]) -> list[list[_Column]]:
    """Shares columns out among tables that fit the line. Each begins with the first column."""
    first, *others = columns
    tables = [[first]]
    for column in others:
        least_widths = [member.least_width for member in (*tables[-1], column)]
        if len(tables[-1]) > 1 and _spare_room(least_widths) < 0:
            tables.append([first])
        tables[-1].append(column)
    return tables


def _widths(columns: Sequence[_Column]) -> list[int]:
    """Gives the spare room to the columns of text, from the left."""
    widths = [column.least_width for column in columns]
    for index, column in enumerate(columns):
        if not column.holds_figures:
            widths[index] = min(column.full_width, widths[index] + _spare_room(widths))
    return widths


def _cell_lines(text: str, room: int) -> list[str]:
    """Wraps a cell's text, and breaks the words that are wider than the cell."""
    if cell_len(text) <= room:
        return [text]
    lines = []
    for part in wrapped(text, room):
        lines += chop_cells(part, room)
    return lines


def _print_row(columns: Sequence[_Column], widths: Sequence[int], row: int) -> None:
    cells = [
        _cell_lines(column.cells[row], room) for column, room in zip(columns, widths, strict=True)
    ]
    if len(cells[0]) > 1 and len(columns) > 1 and columns[1].holds_figures:
        print("\n".join(_cell_lines(columns[0].cells[row], width())))
        cells[0] = [""]
    for texts in zip_longest(*cells, fillvalue=""):
        padded = []
        for column, room, text in zip(columns, widths, texts, strict=True):
            padding = " " * (room - cell_len(text))
            padded.append(padding + text if column.holds_figures else text + padding)
        print(" ".join(padded).rstrip())
