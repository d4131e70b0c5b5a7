"""A table with a row per test, as spreadsheets and people save it."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from ssclass.pipeline.display.messages import log
from ssclass.pipeline.inputs.table_numbers import Figure, read_figures
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.limits import MAX_TESTS

# Headings by column. The first of each is the usual one, and wins over the others.
_HEADINGS = {
    "names": "name|test name|test|item|label|criterion|variable|component|question|description|id",
    "costs": "cost|test cost|unit cost|cost per test|price|expense|fee|c",
    "probs": "probability|prob|p|pr|chance|likelihood|prevalence|success probability|"
    "probability of success|positive probability|probability positive|positive rate|positivity|"
    "positivity rate|probabilities|rate",
    "counts": "count|copies",
}
_DELIMITERS = ",;\t|"
_MOST_TITLE_ROWS = 50


@dataclass(frozen=True)
class _Row:
    number: int
    cells: list[str]

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def _rows(text: str, delimiter: str) -> Iterator[_Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            cells = [unicodedata.normalize("NFC", cell).strip("\u200b\ufeff") for cell in cells]
            if any(cells := [cell.replace("\xa0", " ").strip() for cell in cells]):
                yield _Row(reader.line_num, cells)
    except csv.Error as error:
        raise InputError(f"row {reader.line_num}: {error}; check its quotation marks") from None


def _matches(header: _Row, key: str) -> list[int]:
    """The columns with this meaning, less units and plurals: all with the usual heading, if any."""
    words = [re.sub(r"\(.*?\)|\[.*?\]|[\W_]+", " ", cell.casefold()) for cell in header.cells]
    words = [re.sub(r"\b(in|usd|eur|gbp|percent|pct)\b|\s", "", each) for each in words]
    choices = _HEADINGS[key].replace(" ", "").split("|")
    by_choice = [[c for c, w in enumerate(words) if w in (each, each + "s")] for each in choices]
    if key == "names":
        return next(filter(None, by_choice), [])[:1]
    return by_choice[0] or sorted({column for columns in by_choice for column in columns})


def _find_header(text: str) -> tuple[str, _Row]:
    for delimiter in _DELIMITERS:
        for row in islice(_rows(text, delimiter), _MOST_TITLE_ROWS):
            if _matches(row, "costs") and _matches(row, "probs"):
                return delimiter, row
    raise InputError(
        f"found no header with a cost and a probability (the file starts {quote(text[:60])}); "
        "start the table with the row name,cost,probability"
    )


def _body(text: str, delimiter: str, header: _Row, name_column: int) -> Iterator[_Row]:
    for row in _rows(text, delimiter):
        is_comment = row[0].startswith("#") and not any(row.cells[1:])
        if row.number <= header.number or is_comment or row.cells == header.cells:
            continue
        if any(row.cells[len(header.cells) :]):
            raise InputError(
                f"row {row.number} has more cells than the header; put quotation marks around a "
                f"number or name that holds {delimiter!r}"
            )
        if re.fullmatch(r"(grand |sub)?(total|sum)s?:?", row[name_column].casefold()):
            log.warning(f"Row {row.number}, {quote(row[name_column])}, is left out as a total.")
        else:
            yield row


def read_table(text: str) -> dict[str, Any]:
    """The fields of an instance, but for its cuts."""
    delimiter, header = _find_header(text)
    columns = {}
    for key in _HEADINGS:
        found = _matches(header, key)
        if len(found) > 1:
            both = " and ".join(quote(header[column]) for column in found)
            raise InputError(f"row {header.number}: {both} could each be the {key}; rename one")
        if found:
            columns[key] = found[0]
    if "names" not in columns and 0 not in columns.values():
        columns["names"] = 0
    rows = list(islice(_body(text, delimiter, header, columns.get("names", 0)), MAX_TESTS + 1))
    if not 0 < len(rows) <= MAX_TESTS:
        raise InputError(f"must have from 1 to {MAX_TESTS:,} rows of tests below its header")
    figures = {
        key: [Figure(row.number, header[column], row[column]) for row in rows]
        for key, column in columns.items()
        if key != "names"
    }
    fields: dict[str, Any] = read_figures(figures, is_comma_separated=delimiter == ",")
    if "names" in columns:
        fields["names"] = [row[columns["names"]] or f"row {row.number}" for row in rows]
    return fields
