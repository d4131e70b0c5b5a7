"""Tables for a paper. They need no package, and fit a text column of 8 cm or more."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import polars as pl

from ssclass.pipeline.display import formats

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
_GAP = 0.5  # between columns, in em, like the widths that differ from a digit's
_WIDTHS = dict.fromkeys(".,il", 0.28) | dict.fromkeys("mw%~±+-", 0.84) | dict.fromkeys("dnx", 0.56)


def _escaped(text: object) -> str:
    return "".join(_MARKS.get(char, char) for char in formats.printable(text))


def _breakable(text: object, longest: int = 10) -> str:
    """A name that is too long for its column may break, best after a mark."""
    piece = rf"[^:_(=]{{1,{longest}}}[:_(=]?|."
    return " ".join(
        r"\allowbreak{}".join(
            map(_escaped, re.findall(piece, word) if word[longest + 2 :] else [word])
        )
        for word in formats.printable(text).split(" ")
    )


def _table(groups: Iterable[tuple[str, Sequence[Mapping[str, str]]]], notes: Iterable[str]) -> str:
    """The first column wraps, and takes the room that the figures leave."""
    groups = list(groups)
    rows = [row for _, part in groups for row in part]
    first, *others = rows[0] if rows else ["strategy"]

    def width(text: str) -> float:
        return sum(_WIDTHS.get(char, 0.5) for char in text)

    used = sum(_GAP + max(map(width, [key, *(row[key] for row in rows)])) for key in others)
    columns = rf"@{{}}p{{\dimexpr\linewidth-{used + 0.1:.2f}em\relax}}"
    columns += rf"@{{\hspace{{{_GAP}em}}}}r" * len(others) + "@{}"

    def across(text: str) -> str:
        cell = rf"\raggedright {_breakable(text, 24)}"
        return rf"\multicolumn{{{len(others) + 1}}}{{@{{}}p{{\linewidth}}@{{}}}}{{{cell}}}"

    def line(name: str, figures: Iterable[str]) -> str:
        signed = (re.sub(r"^-", "$-$", _escaped(each)) for each in figures)
        above = across(name) + " \\tabularnewline\n" if name[_LONGEST_NAME:] else ""
        cell = rf"\raggedright {_breakable('' if above else name, 8)}"
        return above + " & ".join([cell, *signed]) + r" \tabularnewline"

    parts, lines = list[list[str]]([[]]), 0
    for heading, part in groups:
        heights = [1 + len(row[first]) // 14 for row in part]  # in a narrow column
        for index, (row, height) in enumerate(zip(part, heights, strict=True)):
            can_break = not index or sum(heights) > _LINES_PER_TABULAR
            coming = height if index else sum(heights)
            if can_break and lines and lines + coming > _LINES_PER_TABULAR:
                parts, lines = [*parts, []], 0
            if not (index and lines):
                parts[-1] += [r"\hline", across(heading) + r" \tabularnewline"]
                lines += 1 + len(heading) // 40
            parts[-1].append(line(row[first], map(row.__getitem__, others)))
            lines += height
    top = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", line(first, others)]
    tabulars = [[*top, *part, r"\hline"] for part in parts]
    tabulars[-1] += [across(note) + r" \tabularnewline" for note in notes]
    texts = ("\n".join([*each, r"\end{tabular}"]) for each in tabulars)
    return "\\noindent" + "\n\n\\noindent".join(texts) + "\n"


def summary(frame: pl.DataFrame) -> str:
    def shown(rows: Sequence[dict[str, Any]]) -> Iterable[dict[str, str]]:
        for row in rows:
            cells = formats.summary_cells(row)
            name = f"{row['strategy']}" + f" (on {row['count']:,})" * (
                row["count"] != rows[0]["count"]
            )
            yield {"strategy": name} | {
                k: cells[k] for k in ("mean", "±95%", "median", "99%", "max")
            }

    groups = formats.groups(frame, formats.grouping(frame))
    parts = (
        (f"{title} on {rows[0]['count']:,} instances", [*shown(rows)]) for title, rows in groups
    )
    return _table(parts, formats.summary_notes(frame))


def comparison(frame: pl.DataFrame) -> str:
    def shown(row: dict[str, Any], usual: int) -> dict[str, str]:
        count, margin = row["count"], None if row["low"] is None else (row["high"] - row["low"]) / 2
        return {
            ", ".join(formats.grouping(frame)): row["group"]
            + f" (on {count:,})" * (count != usual),
            "mean": formats.comparison_cells(row)["difference"],
            "±95%": formats.ratio_text(margin),
        } | {key: f"{row[key] / count:.1%}" for key in ("wins", "ties", "losses")}

    parts = (
        (
            f"{title}, on {rows[0]['count']:,} instances each",
            [shown(r, rows[0]["count"]) for r in rows],
        )
        for title, rows in formats.comparison_groups(frame)
    )
    return _table(parts, formats.summary_notes(frame))
