"""Lines and tables that fit the terminal. Nothing is cut off, and no text is read as markup."""

import shutil
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest

from rich.cells import cell_len, chop_cells
from rich.console import Console
from rich.text import Text

from ssclass.pipeline.display.formats import printable

_NARROWEST_TEXT = 24


def width() -> int:
    return max(shutil.get_terminal_size().columns, 60) if sys.stdout.isatty() else 80


def wrapped(text: str, room: int, indent: str = "") -> list[str]:
    """A long word, such as a path or a fraction, stays whole."""
    options = {"break_long_words": False, "break_on_hyphens": False}
    return textwrap.wrap(text, room, subsequent_indent=indent, **options) or [""]  # type: ignore[arg-type]


def line(text: str = "", style: str = "") -> None:
    for part in wrapped(printable(text), width(), "  "):
        Console().print(Text(part, style), soft_wrap=True)


def whole_line(text: str) -> None:
    """For what is pasted or searched for."""
    print(printable(text))


def table(rows: Sequence[Mapping[str, object]], right: Iterable[str] = ()) -> None:
    """The `right` columns hold figures. Those that find no room go on in a table below."""
    if not rows:
        return
    first, *others = rows[0]
    columns = {k: [k, *(printable("" if r[k] is None else r[k]) for r in rows)] for k in rows[0]}
    widths, right = {key: max(map(cell_len, cells)) for key, cells in columns.items()}, set(right)
    texts = [key for key in columns if key not in right]

    def least(key: str) -> int:
        most = width() // 2 if key == first else _NARROWEST_TEXT
        return 1 + (widths[key] if key in right else min(widths[key], most))

    parts = [[first]]
    for key in others:
        if parts[-1][1:] and sum(map(least, [*parts[-1], key])) > width() + 1:
            parts.append([first])
        parts[-1].append(key)
    for number, keys in enumerate(parts):
        room = {key: least(key) - 1 for key in keys}
        for key in (key for key in keys if key in texts):
            room[key] = min(widths[key], room[key] + width() + 1 - sum(room.values()) - len(keys))
        if number:
            print()
        for row in zip(*(columns[key] for key in keys), strict=True):
            cells = [
                [
                    piece
                    for part in wrapped(text, room[key])
                    for piece in chop_cells(part, room[key])
                ]
                if cell_len(text) > room[key]
                else [text]
                for key, text in zip(keys, row, strict=True)
            ]
            for pieces in zip_longest(*cells, fillvalue=""):
                pairs = (
                    (k, p, " " * (room[k] - cell_len(p))) for k, p in zip(keys, pieces, strict=True)
                )
                print(" ".join(gap + p if k in right else p + gap for k, p, gap in pairs).rstrip())
