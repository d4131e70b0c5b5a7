"""Picks the rows of a table that could be tests. None such is left out in silence."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

from ssclass.pipeline.display.messages import log
from ssclass.pipeline.inputs.tables.cells import Entry, Row
from ssclass.pipeline.inputs.tables.numbers import is_number
from ssclass.pipeline.inputs.tables.summary_rows import is_total
from ssclass.pipeline.inputs.tables.text import split_rows
from ssclass.schemas.errors import InputError, quote

_COMMENT = re.compile(r"//|#(?!\d|N/A|DIV/0|[A-Z]+[!?])")  # "#2 biopsy" is a name
_NO_UNIT = r"[-\u2013\u2014]*"
_PROBABILITY_UNIT = (
    rf"{_NO_UNIT}|%|percent|pct|fraction|proportion|share|prob\w*|0 ?(\W|to|\.\.) ?1"
)
_UNITS = {
    "names": rf"{_NO_UNIT}|units?:?",
    "costs": r"\D*",
    "probs": _PROBABILITY_UNIT,
    "complements": _PROBABILITY_UNIT,
    "counts": r"\D*",
    "weights": r"\D*",
}


@dataclass(frozen=True)
class Header:
    """The header of a table, and the column of each key such as "costs"."""

    header: Row
    columns: dict[str, int]
    delimiter: str | None  # a workbook has none
    levels: dict[int, Fraction]  # the points of each column that has a level's chance

    def name(self, row: Row) -> str:
        """Gives the name in a row, which is empty if the table has no names."""
        return row[self.columns["names"]] if "names" in self.columns else ""

    def label(self, row: Row) -> str:
        """Gives the name in a row, or else the first words that it has."""
        words = (cell.text for cell in row.cells if not is_number(cell.text) and not cell.problem)
        return self.name(row) or next(filter(None, words), "")

    def leave_out(self, row: Row, reason: str) -> None:
        """Tells the user that a row is no test."""
        log.warning(f"Row {row.number}, {quote(self.label(row))}, is left out: {reason}.")

    def body(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Yields the rows below the header, except for comments, totals and remarks."""
        for row in rows:
            reason = self._reason_to_leave_out(row)
            is_header = row.number == self.header.number
            if len(row.lines) > 1:
                self._check_quotes(row, is_test=not reason and not is_header)
            if is_header or row.texts == self.header.texts:
                continue
            if reason:
                if self._is_like_a_test(row):
                    self.leave_out(row, reason)
            elif self.delimiter and any(row.texts[len(self.header.cells) :]):
                raise InputError(
                    f"row {row.number} has more cells than the header; put quotation marks around "
                    f"a number or name that holds {self.delimiter!r}, or give each column a heading"
                )
            elif self._is_merged_across(row):
                self.leave_out(row, "it is merged across the table")
            elif any(row[column] for column in self.columns.values()):
                yield row
            elif any(map(is_number, row.texts)):
                self.leave_out(row, "it has no name, cost or probability")

    def with_units(self, row: Row) -> "Header | None":
        """If this is a row of units, returns the layout that has them in its headings."""
        for key, column in self.columns.items():
            unit = row[column].strip("()[] ").casefold()
            if row.cell(column).problem or not re.fullmatch(_UNITS[key], unit):
                return None
        log.warning(f"Row {row.number} is taken as the columns' units.")
        headings = enumerate(self.header.texts)
        cells = [Entry(f"{heading} {row[column]}".strip()) for column, heading in headings]
        return replace(self, header=replace(self.header, cells=cells))

    def _reason_to_leave_out(self, row: Row) -> str | None:
        if row.number < self.header.number:
            return "it is above the header"
        if _COMMENT.match(row[0]) or (row[0].startswith("#") and not any(row.texts[1:])):
            return "it is a comment"
        if self.columns["costs"] in row.totals_columns:
            return "it is the totals row of its table"
        if is_total(self.label(row)):
            return "it is a total"
        return None

    def _is_like_a_test(self, row: Row) -> bool:
        columns = [self.columns["costs"], self.columns["probs"]]
        if self.delimiter and len(row.cells) <= max(columns):
            return False
        cells = map(row.cell, columns)
        return any(cell.is_uncalculated or is_number(cell.text.lstrip("#/ ")) for cell in cells)

    def _is_merged_across(self, row: Row) -> bool:
        """Tells whether one cell covers both the cost and the probability, as a subtitle does."""
        first, last = sorted([self.columns["costs"], self.columns["probs"]])
        merged_into = row.cell(last).merged_into
        return merged_into is not None and merged_into[1] <= first and not is_number(row[first])

    def _check_quotes(self, row: Row, *, is_test: bool) -> None:
        """Refuses a quotation mark that is left open, and makes one cell of the rows below it."""
        assert self.delimiter
        tests = 0
        for line in row.lines:
            closed = line.replace('"', "") if line.count('"') % 2 else line
            if any(map(self._is_like_a_test, split_rows(closed, self.delimiter))):
                tests += 1
        expected = 1 if is_test else 0
        if tests > expected:
            raise InputError(
                f"row {row.number} opens a quotation mark that takes in the rows below it, down to "
                f"row {row.number + len(row.lines) - 1}; close or remove it"
            )
