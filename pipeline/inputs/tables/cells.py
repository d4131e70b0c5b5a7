"""The rows and cells of a table, whether it was saved as text or in a workbook."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

_EMPTY_OR_RULE = re.compile(r"|[-:+= ]*[-=]{3}[-:+= ]*")


@dataclass(frozen=True, slots=True)
class Entry:
    """The text of a cell, and what else a workbook knows about it."""

    text: str = ""
    is_stored_number: bool = False  # so the text has a decimal point, in any language
    unit: str = ""  # that its number format shows, such as a currency
    problem: str = ""  # why it cannot be read as a number, and what to do
    is_uncalculated: bool = False  # a formula without a value
    may_be_stale: bool = False  # a formula whose saved value is in doubt
    merged_into: tuple[int, int] | None = None  # the row number and column of the merged cell


EMPTY = Entry()


@dataclass(frozen=True)
class Row:
    """A row with the number that its user sees. Indexing it gives the text of a cell."""

    number: int
    cells: Sequence[Entry]
    lines: Sequence[str] = ()  # of a text file: several where a quoted cell has line breaks
    is_hidden: bool = False
    totals_columns: frozenset[int] = frozenset()  # in which it is the totals row of an Excel table

    def __getitem__(self, column: int) -> str:
        return self.cell(column).text

    def cell(self, column: int) -> Entry:
        """Returns the cell in this column, or an empty one beyond the end of the row."""
        return self.cells[column] if column < len(self.cells) else EMPTY

    @property
    def texts(self) -> list[str]:
        """The text of each cell."""
        return [cell.text for cell in self.cells]

    @property
    def is_blank(self) -> bool:
        """Whether the row is empty, or only draws a line."""
        return bool(_EMPTY_OR_RULE.fullmatch("".join(self.texts)))


def tidied(text: str) -> str:
    """Removes the differences between texts that look the same."""
    text = unicodedata.normalize("NFC", text).strip("\u200b\ufeff")
    return text.replace("\xa0", " ").strip()


def column_letters(column: int) -> str:
    """Names a column, counted from 0, as spreadsheets do: A, B, ..., Z, AA."""
    from openpyxl.utils import get_column_letter

    return str(get_column_letter(column + 1))


def name_rows(numbers: Sequence[int]) -> str:
    """Lists rows for a message, like "rows 2, 3 and 7"."""
    if len(numbers) == 1:
        return f"row {numbers[0]}"
    if len(numbers) > 6:
        return f"rows {', '.join(map(str, numbers[:5]))} and {len(numbers) - 5:,} more"
    return f"rows {', '.join(map(str, numbers[:-1]))} and {numbers[-1]}"
