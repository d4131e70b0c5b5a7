"""Splits CSV, Markdown and similar text into rows."""

import csv
import io
import re
from collections.abc import Iterator

from ssclass.pipeline.inputs.table_cells import Cell, Row, tidied
from ssclass.schemas.errors import InputError

DELIMITERS = ",;\t|"
_MARKDOWN_RULE = re.compile(r"(?m)^ *\|[-:| ]*-[-:| ]*$")
_MARKDOWN_FRAME = re.compile(r"(?m)^ *\|(?:[-:| ]*$)?")


def split_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Yields the rows that are not blank, each with the number of its first line."""
    if delimiter == "|" and _MARKDOWN_RULE.search(text):
        text = _MARKDOWN_FRAME.sub("", text)
    lines = list(io.StringIO(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 0
    try:
        for texts in reader:
            cells = [Cell(tidied(text)) for text in texts]
            row = Row(start + 1, cells, lines[start : reader.line_num])
            if not row.is_blank:
                yield row
            start = reader.line_num
    except csv.Error as error:
        raise InputError(f"row {start + 1}: {error}; check its quotation marks") from None
