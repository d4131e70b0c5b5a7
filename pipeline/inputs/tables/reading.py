"""Reads a table with a row per test into the fields of an instance, but for its cuts."""

import re
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import islice
from typing import Any

from ssclass.pipeline.display.messages import log
from ssclass.pipeline.inputs.tables import levels
from ssclass.pipeline.inputs.tables.cells import Row, column_letters, name_rows
from ssclass.pipeline.inputs.tables.headings import (
    find_columns,
    find_header,
    find_levels,
    half_a_header,
    unmerge_header,
)
from ssclass.pipeline.inputs.tables.numbers import Figure, Figures, is_number
from ssclass.pipeline.inputs.tables.repeated_names import (
    add_up_to_one,
)
from ssclass.pipeline.inputs.tables.rows import Header
from ssclass.pipeline.inputs.tables.summary_rows import find_summaries
from ssclass.pipeline.inputs.tables.text import DELIMITERS, as_r_would_read, split_rows
from ssclass.pipeline.inputs.tables.workbooks import RECALCULATE, Sheet
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.limits import MAX_TESTS

_MOST_ROWS = 2 * MAX_TESTS  # of tests and their summaries together
_INDEX_HEADING = re.compile(r"(?i)|#|n[or]?\.?|id|index|row")


def _find_text_header(text: str) -> tuple[str, Row] | None:
    for delimiter in DELIMITERS:
        if header := find_header(split_rows(text, delimiter)):
            return delimiter, header
    return None


def _no_header(text: str) -> str:
    for delimiter in DELIMITERS:
        if problem := half_a_header(split_rows(text, delimiter)):
            return problem
    return (
        f"found no header with a cost and a probability (the file starts {quote(text[:60])}); "
        "start the table with the row name,cost,probability. Spaces do not separate columns"
    )


def read_text_table(text: str) -> dict[str, Any]:
    """Reads CSV, Markdown or similar text."""
    text = as_r_would_read(text)
    delimiter_and_header = _find_text_header(text)
    if not delimiter_and_header:
        message = _no_header(text)
        if text.count('"') % 2:
            message += ", and close every quotation mark"
        raise InputError(message)
    delimiter, header = delimiter_and_header
    layout = Header(header, find_columns(header), delimiter, find_levels(header))
    fields, _ = _read_tests(layout, split_rows(text, delimiter))
    return fields


def has_table(sheet: Sheet) -> bool:
    """Tells whether a sheet has a header with a cost and a probability."""
    return bool(find_header(sheet.rows) or _find_text_header(sheet.pasted_text))


def read_sheet_table(sheet: Sheet) -> dict[str, Any]:
    """Reads a sheet of a workbook. What is hidden counts, with a notice."""
    if sheet.is_hidden:
        log.warning(
            f"The sheet {quote(sheet.title)} is hidden, but is read. Delete it if unwanted."
        )
    header = find_header(sheet.rows)
    if not header and has_table(sheet):
        return read_text_table(sheet.pasted_text)
    if not header and sheet.has_uncalculated_formulas:
        raise InputError(f"has no header, but formulas that were never calculated; {RECALCULATE}")
    if not header:
        start = "\n".join(",".join(row.texts) for row in sheet.rows[:10])
        raise InputError(half_a_header(sheet.rows) or _no_header(start))
    above = [row for row in sheet.rows if row.number < header.number]
    header, below = unmerge_header(header, sheet.rows[len(above) + 1 :])
    layout = Header(header, find_columns(header), None, find_levels(header))
    fields, tests = _read_tests(layout, [*above, *below])
    _note_what_is_unseen(sheet, layout, tests)
    return fields


def _read_tests(layout: Header, all_rows: Iterable[Row]) -> tuple[dict[str, Any], list[Row]]:
    """Returns the fields of the instance, and the rows of its tests."""
    rows = list(islice(layout.body(all_rows), _MOST_ROWS + 1))
    _check_length(rows, _MOST_ROWS)
    if with_units := layout.with_units(rows[0]):
        layout = with_units
        rows = rows[1:]
    figures = _figures(layout, rows)
    tests = _indices_of_tests(layout, rows, figures)
    rows = [rows[index] for index in tests]
    figures = figures.only(tests)
    _check_length(rows, MAX_TESTS)
    used = [*layout.columns.values(), *layout.levels]
    if layout.levels:
        fields = levels.by_columns(layout, rows, figures)
    elif "complements" not in layout.columns and (
        items := levels.find_items(layout, rows, figures)
    ):
        fields = levels.by_rows(layout, rows, figures, items)
        used += levels.level_columns(layout)
    else:
        fields = figures.read()
    if "complements" in fields:
        _check_complements(figures, fields["probs"], fields.pop("complements"))
    _note_unused_numbers(layout, rows, used)
    if "names" in layout.columns and "names" not in fields:
        fields["names"] = [layout.name(row) or f"row {row.number}" for row in rows]
    return fields, rows


def _check_length(rows: Sequence[Row], most: int) -> None:
    if not 0 < len(rows) <= most:
        raise InputError(f"must have from 1 to {MAX_TESTS:,} rows of tests below its header")


def _figures(layout: Header, rows: Sequence[Row]) -> Figures:
    columns = {
        key: [Figure(row.number, layout.header[column], row.cell(column)) for row in rows]
        for key, column in layout.columns.items()
        if key != "names"
    }
    return Figures(columns, is_comma_separated=layout.delimiter == ",")


def _indices_of_tests(layout: Header, rows: Sequence[Row], figures: Figures) -> list[int]:
    """Leaves out the rows that sum up the others, with a warning."""
    values = {key: figures.readable(key) for key in figures.columns}
    summaries = find_summaries([layout.label(row) for row in rows], values)
    for index, reason in sorted(summaries.certain.items()):
        layout.leave_out(rows[index], f"{reason}. If it is a test, rename it and move it up")
    for index, reason in sorted(summaries.doubtful.items())[:10]:
        row = rows[index]
        log.warning(
            f"Row {row.number}, {quote(layout.label(row))}, counts as a test, though {reason}. "
            "If it is no test, remove it."
        )
    return [index for index in range(len(rows)) if index not in summaries.certain]


def _check_complements(
    figures: Figures, probs: Sequence[Fraction], complements: Sequence[Fraction]
) -> None:
    for index, pair in enumerate(zip(probs, complements, strict=True)):
        if not add_up_to_one(pair):
            one = figures.columns["probs"][index]
            zero = figures.columns["complements"][index]
            raise zero.error(
                f"{zero.quoted} and {one.quoted} under {quote(one.heading)} do not add up to 1, "
                "but they are the test's only outcomes; correct one of them"
            )


def _note_unused_numbers(layout: Header, rows: Sequence[Row], used: Iterable[int]) -> None:
    counting = [[str(first + index) for index in range(len(rows))] for first in (0, 1)]
    filled = {column for row in rows for column, cell in enumerate(row.cells) if cell.text}
    for column in sorted(filled - set(used)):
        heading = layout.header[column]
        texts = [row[column] for row in rows if row[column]]
        is_index = texts in counting and _INDEX_HEADING.fullmatch(heading)
        numbers = [text for text in texts if is_number(text) or text.startswith("=")]
        if not is_index and len(numbers) > len(texts) / 2:
            name = quote(heading) if heading else column_letters(column)
            log.warning(f"The column {name} holds numbers, but is ignored.")


def _note_what_is_unseen(sheet: Sheet, layout: Header, tests: Sequence[Row]) -> None:
    """Warns of what counts though a user cannot see it in the sheet."""
    place = f"In the sheet {quote(sheet.title)}"
    if hidden := [row.number for row in tests if row.is_hidden]:
        log.warning(
            f"{place}, rows that are hidden or filtered out count as tests: {name_rows(hidden)}. "
            "Delete those that should not."
        )
    for key, column in layout.columns.items():
        if column in sheet.hidden_columns and key != "names":
            heading = quote(layout.header[column])
            log.warning(f"{place}, the column {heading} is hidden, but gives the {key}.")
    columns = layout.columns.values()
    if stale := [row.number for row in tests if any(row.cell(c).may_be_stale for c in columns)]:
        log.warning(
            f"{place}, the values saved with the formulas in {name_rows(stale)} are used, but "
            f"may never have been calculated. To be sure of them, {RECALCULATE}."
        )
