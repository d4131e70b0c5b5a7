"""A table with a row per test, as spreadsheets and people save it."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from ssclass.pipeline.display.messages import log
from ssclass.pipeline.inputs.table_numbers import Figure, is_number, read_figures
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
    "weights": "weight|point|pt|score|score point|point value|score weight|weighting|coefficient|"
    "score contribution|risk point",
}
_DELIMITERS = ",;\t|"
_MOST_TITLE_ROWS = 50
_COMMENT = re.compile(r"//|#(?!\d|N/A|[A-Z]+[!?])")  # "#2 biopsy" is a name
_NO_UNIT = r"[-\u2013\u2014]*"
_UNITS = {
    "names": rf"{_NO_UNIT}|units?:?",
    "costs": r"\D*",
    "probs": rf"{_NO_UNIT}|%|percent|pct|fraction|proportion|share|prob\w*|0 ?(\W|to|\.\.) ?1",
    "counts": r"\D*",
    "weights": r"\D*",
}


@dataclass(frozen=True)
class _Row:
    number: int
    cells: list[str]
    lines: Sequence[str] = ()  # several where a quoted cell has line breaks

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def _rows(text: str, delimiter: str) -> Iterator[_Row]:
    if delimiter == "|" and re.search(r"(?m)^ *\|[-:| ]*-[-:| ]*$", text):  # as in Markdown
        text = re.sub(r"(?m)^ *\|(?:[-:| ]*$)?", "", text)
    lines, first = list(io.StringIO(text)), 0
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            cells = [unicodedata.normalize("NFC", cell).strip("\u200b\ufeff") for cell in cells]
            cells = [cell.replace("\xa0", " ").strip() for cell in cells]
            if not re.fullmatch(r"|[-:+= ]*[-=]{3}[-:+= ]*", "".join(cells)):  # empty, or a rule
                yield _Row(first + 1, cells, lines[first : reader.line_num])
            first = reader.line_num
    except csv.Error as error:
        raise InputError(f"row {first + 1}: {error}; check its quotation marks") from None


def _matches(header: _Row, key: str) -> list[int]:
    """The columns with this meaning, less units and plurals: all with the usual heading, if any."""
    words = [re.sub(r"\(.*?\)|\[.*?\]|[\W_]+", " ", cell.casefold()) for cell in header.cells]
    words = [re.sub(r"\b(in|usd|eur|gbp|percent|pct)\b|\s", "", each) for each in words]
    choices = _HEADINGS[key].replace(" ", "").split("|")
    by_choice = [[c for c, w in enumerate(words) if w in (each, each + "s")] for each in choices]
    if key == "weights":  # "Points if present", "Weight (points)", but no body weight
        starts = (
            re.match(r"(?!.*\b(kg|g|lbs?)\b)(points|pts|weights?)\b", c.casefold())
            for c in header.cells
        )
        by_choice.append([column for column, found in enumerate(starts) if found])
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
        + ", and close every quotation mark"
        * (text.count('"') % 2)
    )


def has_header(text: str) -> bool:
    try:
        return bool(_find_header(text))
    except InputError:
        return False


def _columns(header: _Row) -> dict[str, int]:
    columns = {}
    for key in _HEADINGS:
        found = _matches(header, key)
        if len(found) > 1:
            both = " and ".join(quote(header[column]) for column in found)
            raise InputError(f"row {header.number}: {both} could each be the {key}; rename one")
        if found:
            columns[key] = found[0]
    return columns if 0 in columns.values() else {"names": 0} | columns


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    header: _Row
    columns: dict[str, int]

    def _is_like_a_test(self, row: _Row) -> bool:
        cells = [row[self.columns[key]].lstrip("#/ ") for key in ("costs", "probs")]
        is_whole = len(row.cells) > max(self.columns["costs"], self.columns["probs"])
        return is_whole and any(map(is_number, cells))

    def _check_quotes(self, row: _Row, is_test: bool) -> None:
        """A quotation mark that is left open makes one cell of the rows below it."""
        alone = (line.replace('"', "") if line.count('"') % 2 else line for line in row.lines)
        tests = [any(map(self._is_like_a_test, _rows(line, self.delimiter))) for line in alone]
        if sum(tests) > is_test:
            raise InputError(
                f"row {row.number} opens a quotation mark that takes in the rows below it, down to "
                f"row {row.number + len(row.lines) - 1}; close or remove it"
            )

    def body(self, text: str) -> Iterator[_Row]:
        """The rows below the header. One that could be a test is never left out in silence."""
        header = self.header
        for row in _rows(text, self.delimiter):
            name, why = row[self.columns.get("names", 0)], None
            if row.number < header.number:
                why = "it is above the header"
            elif _COMMENT.match(row[0]) or (row[0].startswith("#") and not any(row.cells[1:])):
                why = "it is a comment"
            elif re.fullmatch(r"(grand |sub)?(total|sum)s?:?", name.casefold()):
                why = "it is a total"
            if len(row.lines) > 1:
                self._check_quotes(row, is_test=not why and row != header)
            if row.cells == header.cells:
                continue
            if why:
                if self._is_like_a_test(row):
                    log.warning(f"Row {row.number}, {quote(name)}, is left out: {why}.")
            elif any(row.cells[len(header.cells) :]):
                raise InputError(
                    f"row {row.number} has more cells than the header; put quotation marks around "
                    f"a number or name that holds {self.delimiter!r}"
                )
            else:
                yield row

    def with_units(self, row: _Row) -> "_Layout | None":
        """If this is a row of units, the layout that has them in its headings."""
        units = {key: row[column].strip("()[] ").casefold() for key, column in self.columns.items()}
        if not all(re.fullmatch(_UNITS[key], unit) for key, unit in units.items()):
            return None
        log.warning(f"Row {row.number} is taken as the columns' units.")
        cells = [f"{heading} {row[c]}".strip() for c, heading in enumerate(self.header.cells)]
        return replace(self, header=replace(self.header, cells=cells))

    def note_unused_numbers(self, rows: Sequence[_Row]) -> None:
        counting = [[str(first + r) for r in range(len(rows))] for first in (0, 1)]
        for column, heading in enumerate(self.header.cells):
            cells = [row[column] for row in rows if row[column]]
            is_index = cells in counting and re.fullmatch(r"(?i)|#|n[or]?\.?|id|index|row", heading)
            is_unused = column not in self.columns.values() and not is_index
            if is_unused and 2 * sum(map(is_number, cells)) > len(cells):
                log.warning(f"The column {quote(heading)} holds numbers, but is ignored.")


def read_table(text: str) -> dict[str, Any]:
    """The fields of an instance, but for its cuts."""
    delimiter, header = _find_header(text)
    layout = _Layout(delimiter, header, columns := _columns(header))
    rows = list(islice(layout.body(text), MAX_TESTS + 2))
    if rows and (with_units := layout.with_units(rows[0])):
        layout, rows = with_units, rows[1:]
    if not 0 < len(rows) <= MAX_TESTS:
        raise InputError(f"must have from 1 to {MAX_TESTS:,} rows of tests below its header")
    figures = {
        key: [Figure(row.number, layout.header[column], row[column]) for row in rows]
        for key, column in columns.items()
        if key != "names"
    }
    fields: dict[str, Any] = read_figures(figures, is_comma_separated=delimiter == ",")
    layout.note_unused_numbers(rows)
    if "names" in columns:
        fields["names"] = [row[columns["names"]] or f"row {row.number}" for row in rows]
    return fields
