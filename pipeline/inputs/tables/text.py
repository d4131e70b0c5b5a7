"""Splits CSV, Markdown and similar text into rows."""

import csv
import io
import re
from collections.abc import Iterator

from ssclass.pipeline.inputs.tables.cells import Entry, Row, tidied
from ssclass.schemas.errors import InputError

DELIMITERS = ",;\t|"
_QUOTED_HEADINGS = re.compile(r'"[^"]*"([ ,;\t])"[^"]*"(?:\1"[^"]*")*')
_MARKDOWN_RULE = re.compile(r"(?m)^ *\|[-:| ]*-[-:| ]*$")
_MARKDOWN_FRAME = re.compile(r"(?m)^ *\|(?:[-:| ]*$)?")


def as_r_would_read(text: str) -> str:
    """Turns what R's `write.table` writes into CSV, and leaves any other text as it is.

    R quotes each heading, separates by spaces unless told otherwise, and starts each row with a
    quoted name that has no heading.
    """
    header, *lines = text.strip("\n").split("\n")
    quoted_headings = _QUOTED_HEADINGS.fullmatch(header)
    if not quoted_headings:
        return text
    delimiter = quoted_headings[1]
    try:
        headings, *rows = csv.reader([header, *lines], delimiter=delimiter, strict=True)
    except csv.Error:
        return text
    has_row_names = all(line.startswith('"') for line in lines)
    if has_row_names and {len(row) for row in rows} == {len(headings) + 1}:
        headings = ["", *headings]
    elif delimiter != " ":
        return text
    table = io.StringIO()
    writer = csv.writer(table, delimiter=delimiter.replace(" ", "\t"), lineterminator="\n")
    writer.writerows([headings, *rows])
    return table.getvalue()


def split_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Yields the rows that are not blank, each with the number of its first line."""
    if delimiter == "|" and _MARKDOWN_RULE.search(text):
        text = _MARKDOWN_FRAME.sub("", text)
    lines = list(io.StringIO(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 0
    try:
        for texts in reader:
            cells = [Entry(tidied(text)) for text in texts]
            row = Row(start + 1, cells, lines[start : reader.line_num])
            if not row.is_blank:
                yield row
            start = reader.line_num
    except csv.Error as error:
        raise InputError(f"row {start + 1}: {error}; check its quotation marks") from None
