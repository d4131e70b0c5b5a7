"""Tables of tests with several levels: a row for each level, or a column for each."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any

from ssclass.pipeline.display.messages import log
from ssclass.pipeline.inputs.tables.cells import Row, name_rows
from ssclass.pipeline.inputs.tables.numbers import Figure, Figures, is_number
from ssclass.pipeline.inputs.tables.repeated_names import Entry, are_levels, group_by_name
from ssclass.pipeline.inputs.tables.rows import Header
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.levels import SLACK
from ssclass.schemas.numbers import exact

LEVEL_HEADING = re.compile(r"(?i)(level|outcome|result|response|answer|grade|finding)s?")
_ROUNDING = Fraction(2, 1000)  # by which a table's chances may miss 1, with a notice


def _adding_up(chances: Sequence[Fraction], place: str) -> list[Fraction]:
    total = sum(chances, Fraction(0))
    if abs(total - 1) > _ROUNDING:
        raise InputError(
            f"{place}: the chances of its levels add up to {float(total):.6g}, but must add up to "
            "1. Give every level its own chance, the one of 0 points too"
        )
    if abs(total - 1) > SLACK:
        log.warning(f"{place}: the chances add up to {float(total):.6g}, and are scaled to 1.")
    return [chance / total for chance in chances]


def by_columns(layout: Header, rows: Sequence[Row], figures: Figures) -> dict[str, Any]:
    """Reads a table with a column for each level. A test lacks the levels that are left empty."""
    if "weights" in layout.columns:
        raise InputError(
            f"the headings give the points of the levels, so leave out the column "
            f"{quote(layout.header[layout.columns['weights']])}, or give each level a row"
        )
    places = [
        (index, column) for index, row in enumerate(rows) for column in layout.levels if row[column]
    ]
    cells = [Figure(rows[i].number, layout.header[c], rows[i].cell(c)) for i, c in places]
    fields = replace(figures, columns={**figures.columns, "probs": cells}).read()
    by_test: list[dict[Fraction, Fraction]] = [{} for _ in rows]
    for (index, column), chance in zip(places, fields.pop("probs"), strict=True):
        by_test[index][layout.levels[column]] = chance
    fields["levels"] = [list(chances) for chances in by_test]
    fields["chances"] = [
        _adding_up(list(chances.values()), f"row {row.number}")
        for row, chances in zip(rows, by_test, strict=True)
    ]
    return fields


def level_columns(layout: Header) -> list[int]:
    """Returns the columns that name a row's level."""
    headings = enumerate(layout.header.texts)
    return [column for column, heading in headings if LEVEL_HEADING.fullmatch(heading)]


def find_items(layout: Header, rows: Sequence[Row], figures: Figures) -> dict[str, list[int]]:
    """Returns the rows of each item that has one for each of its levels, by its name."""
    names = []
    name = ""
    for row in rows:  # an item's name is often written only beside its first level
        name = layout.name(row) or name
        names.append(name)
    columns = level_columns(layout)
    items = {}
    for group in group_by_name(names):
        item = figures.only(group)
        costs = item.readable("costs")
        probs = item.readable("probs")
        weights = item.readable("weights") if "weights" in item.columns else [None] * len(group)
        levels = [" ".join(rows[index][column] for column in columns) for index in group]
        if are_levels(list(map(Entry, costs, probs, weights, levels))):
            items[names[group[0]]] = group
    return items


def by_rows(
    layout: Header, rows: Sequence[Row], figures: Figures, items: Mapping[str, list[int]]
) -> dict[str, Any]:
    """Reads a table in which these items have a row for each level. Other rows are plain tests."""
    shared = [key for key in ("costs", "counts") if key in figures.columns]
    columns = {key: list(column) for key, column in figures.columns.items()}
    for group in items.values():
        for key in shared:  # which may be written only once
            written = next((i for i in group if columns[key][i].digits), group[0])
            for index in group:
                if not columns[key][index].digits:
                    columns[key][index] = columns[key][written]
    by_row = replace(figures, columns=columns).read()
    tests = {
        index: (layout.name(row) or f"row {row.number}", [index]) for index, row in enumerate(rows)
    }
    for name, group in items.items():
        for index in group[1:]:
            del tests[index]
        tests[group[0]] = (name, group)

    fields: dict[str, list[Any]] = {key: [] for key in ("names", "chances", "levels", *shared)}
    for name, group in tests.values():
        place = f"{name_rows([rows[index].number for index in group])}, {quote(name)}"
        fields["names"].append(name)
        for key in shared:
            fields[key].append(_one_value([by_row[key][index] for index in group], key, place))
        chances = [by_row["probs"][index] for index in group]
        if len(group) == 1:
            fields["chances"].append([1 - chances[0], chances[0]])
            fields["levels"].append([0, by_row["weights"][group[0]] if "weights" in by_row else 1])
        else:
            fields["chances"].append(_adding_up(chances, place))
            fields["levels"].append(_points(layout, rows, by_row, group, place))
    return fields


def _one_value(values: Sequence[Any], key: str, place: str) -> Any:
    """Returns what an item's rows agree on. All but one may have 0."""
    if len(set(values) - {0}) > 1:
        raise InputError(f"{place}: the levels of one item have different {key}; give it one")
    return max(values)


def _points(
    layout: Header, rows: Sequence[Row], by_row: Mapping[str, Any], group: Sequence[int], place: str
) -> list[Fraction]:
    if "weights" in by_row:
        return [by_row["weights"][index] for index in group]
    for column in level_columns(layout):
        texts = [rows[index][column] for index in group]
        if all(map(is_number, texts)):
            with suppress(ValueError):
                return [exact(text) for text in texts]
    raise InputError(
        f"{place}: these look like the levels of one item, but have no points; add a column "
        "points. If they are independent tests, give each its own name"
    )
