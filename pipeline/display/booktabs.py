"""Tables for the LaTeX package booktabs. Each is one plain tabular, for an author to edit."""

import re
from collections.abc import Collection, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from ssclass.pipeline.display import latex
from ssclass.pipeline.display.latex import Group


def _text(text: str, raw: Collection[str]) -> str:
    """Escapes a text, apart from any of the `raw` labels in it."""
    if not raw:
        return latex.escaped(text)
    labels = "|".join(map(re.escape, sorted(raw, key=len, reverse=True)))
    parts = re.split(f"({labels})", text)
    return "".join(part if part in raw else latex.escaped(part) for part in parts)


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _figure_keys(groups: Sequence[Group]) -> list[str]:
    """Returns the headings of all groups' figures, in an order that suits each group."""
    sorter: TopologicalSorter[str] = TopologicalSorter()
    for _, rows in groups:
        keys = list(rows[0])[1:]
        sorter.add(keys[0])
        for before, key in pairwise(keys):
            sorter.add(key, before)
    try:
        return list(sorter.static_order())
    except CycleError:
        return list(dict.fromkeys(key for _, rows in groups for key in list(rows[0])[1:]))


def table(groups: Sequence[Group], notes: Sequence[str], raw: Collection[str] = ()) -> str:
    """Writes groups of rows. A first heading such as "n:" names what goes across."""
    keys = _figure_keys(groups)
    name_key = next(iter(groups[0][1][0])) if groups else "strategy"
    lines = [r"% Needs \usepackage{booktabs}.", rf"\begin{{tabular}}{{l{'r' * len(keys)}}}"]
    lines.append(r"\toprule")
    first_heading = latex.escaped(name_key)
    if name_key.endswith(":"):
        across = "$n$" if name_key == "n:" else latex.escaped(name_key[:-1])
        lines.append(_line(["", rf"\multicolumn{{{len(keys)}}}{{c}}{{{across}}}"]))
        lines.append(rf"\cmidrule(l){{2-{len(keys) + 1}}}")
        first_heading = "strategy"
    lines.append(_line([first_heading, *map(latex.escaped, keys)]))
    for heading, rows in groups:
        lines.append(r"\midrule")
        lines.append(_line([rf"\multicolumn{{{len(keys) + 1}}}{{l}}{{{_text(heading, raw)}}}"]))
        for row in rows:
            figures = [latex.figure(row.get(key, "")) for key in keys]
            lines.append(_line([_text(row[name_key], raw), *figures]))
    lines += [r"\bottomrule", r"\end{tabular}"]
    if notes:
        paragraphs = [rf"\noindent {_text(note, raw)}\par" for note in notes]
        lines += ["", r"{\smallskip\footnotesize", *paragraphs, "}"]
    return latex.noting_odd_characters("\n".join(lines) + "\n")
