"""The sheets of an .xlsx file, each as rows of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import lru_cache
from pathlib import Path
from typing import Any

from ssclass.pipeline.inputs.tables.cells import EMPTY, Entry, Row, tidied
from ssclass.pipeline.inputs.tables.currencies import read_number_format
from ssclass.pipeline.inputs.tables.sheet_markup import (
    MOST_CELLS,
    Markup,
    Position,
    is_due_for_recalculation,
    read_markup,
    too_many_cells,
)
from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.limits import MAX_FILE_BYTES

RECALCULATE = (
    "open the workbook in Excel or LibreOffice, recalculate it (Ctrl+Shift+F9 in LibreOffice) and "
    "save it"
)
_PLACEHOLDERS = ("", "0", "0%")
_MERGED = "the cell is merged with another; unmerge them, and give each its own number"

# Strict Open XML differs from the usual kind in its namespaces, which openpyxl does not know.
_STRICT = b"http://purl.oclc.org/ooxml/"
_USUAL_NAMESPACES = {
    b"spreadsheetml/main": b"spreadsheetml/2006/main",
    b"officeDocument/relationships": b"officeDocument/2006/relationships",
}
_number_format = lru_cache(maxsize=256)(read_number_format)


@dataclass(frozen=True)
class Sheet:
    """A sheet with those of its rows that are not blank."""

    title: str
    rows: list[Row]
    is_hidden: bool
    hidden_columns: set[int]

    @property
    def has_uncalculated_formulas(self) -> bool:
        """Whether some formula has no value."""
        return any(cell.is_uncalculated for row in self.rows for cell in row.cells)

    @property
    def pasted_text(self) -> str:
        """The lines of a sheet that fills only its first column, as pasted CSV does."""
        if not self.rows or any(any(row.texts[1:]) for row in self.rows):
            return ""
        lines = {row.number: row[0] for row in self.rows}
        return "\n".join(lines.get(number, "") for number in range(1, max(lines) + 1))


def is_workbook(path: Path) -> bool:
    """Tells whether a file is an .xlsx workbook, whatever its name."""
    if not zipfile.is_zipfile(path):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            sizes = {part.filename: part.file_size for part in archive.infolist()}
    except (zipfile.BadZipFile, OSError):
        return False
    if sum(sizes.values()) > 4 * MAX_FILE_BYTES:
        raise InputError(f"unpacks to over the limit of {4 * MAX_FILE_BYTES >> 20} MiB; split it")
    return "xl/workbook.xml" in sizes


def read_sheets(path: Path) -> list[Sheet]:
    """Reads the sheets that are not blank. A formula gives the value that was saved with it."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return [sheet for sheet in _sheets(_in_usual_namespaces(path)) if sheet.rows]
    except InputError:
        raise
    except Exception as error:  # a damaged file fails in many ways
        raise InputError(
            f"is not a readable .xlsx file ({error}); save it again as an Excel Workbook, not as "
            "Strict Open XML"
        ) from None


def _in_usual_namespaces(path: Path) -> io.BytesIO:
    with zipfile.ZipFile(path) as archive:
        if _STRICT not in archive.read("xl/workbook.xml"):
            return io.BytesIO(path.read_bytes())
        file = io.BytesIO()
        with zipfile.ZipFile(file, "w") as copy:
            for name in archive.namelist():
                data = archive.read(name)
                for strict, usual in _USUAL_NAMESPACES.items():
                    data = data.replace(
                        _STRICT + strict, b"http://schemas.openxmlformats.org/" + usual
                    )
                copy.writestr(name, data)
        return file


def _sheets(file: io.BytesIO) -> Iterator[Sheet]:
    from openpyxl.reader.excel import ExcelReader

    reader = ExcelReader(file, read_only=True, data_only=True, keep_links=False)
    reader.read()
    parts = {sheet.name: relation.target for sheet, relation in reader.parser.find_sheets()}
    is_due = is_due_for_recalculation(reader.archive)
    cell_count = 0
    for sheet in reader.wb.worksheets:
        sheet.reset_dimensions()  # some programs write wrong ones, which would cut rows off
        markup = read_markup(reader.archive, parts[sheet.title])
        grid = {}
        for number, stored_row in enumerate(sheet.iter_rows(), start=1):
            cell_count += len(stored_row) + 1
            if cell_count > MOST_CELLS:
                raise too_many_cells()
            if stored_row:
                grid[number] = [_cell(stored) for stored in stored_row]
        _mark_formulas(grid, markup, is_due=is_due)
        _mark_merged(grid, markup)
        is_hidden = sheet.sheet_state != "visible"
        yield Sheet(_unescaped(sheet.title), _rows(grid, markup), is_hidden, markup.hidden_columns)


def _rows(grid: dict[int, list[Entry]], markup: Markup) -> list[Row]:
    rows = []
    for number, cells in sorted(grid.items()):
        is_hidden = number in markup.hidden_rows
        totals = frozenset(markup.totals.get(number, ()))
        row = Row(number, cells, is_hidden=is_hidden, totals_columns=totals)
        has_own_text = any(cell.text and not cell.merged_into for cell in cells)
        if has_own_text and not row.is_blank:
            rows.append(row)
    return rows


def _unescaped(text: str) -> str:
    """Restores the characters that Excel writes like _x000D_, since XML would lose them."""
    return re.sub("_x(00[01][0-9A-F])_", lambda code: chr(int(code[1], 16)), text)


def _cell(stored: Any) -> Entry:
    value = stored.value
    if value is None:
        return EMPTY
    if type(value) in (int, float):
        return _number_cell(value, stored.number_format or "")
    text = tidied(_unescaped(str(value)))
    if stored.data_type == "e":
        return Entry(text, problem=f"{quote(text)} is an error, not a number; mend its formula")
    if isinstance(value, bool):
        return Entry(text, problem=f"{text.upper()} is a truth value, not a number; write one")
    if not isinstance(value, str):
        advice = "format the cell as a number, and type it again"
        return Entry(text, problem=f"{quote(text)} is a date or a time, not a number; {advice}")
    return Entry(text)


def _number_cell(value: float, format_code: str) -> Entry:
    """Writes a number with the fifteen digits that a spreadsheet keeps."""
    number = Decimal(f"{value:.15g}")
    number_format = _number_format(format_code)
    if number_format.is_times_100:
        number = number.scaleb(2)
    if number_format.unit == "%":
        return Entry(f"{number:f}%", is_stored_number=True)
    return Entry(f"{number:f}", is_stored_number=True, unit=number_format.unit)


def _get(grid: dict[int, list[Entry]], position: Position) -> Entry:
    row, column = position
    cells = grid.get(row, [])
    return cells[column] if column < len(cells) else EMPTY


def _put(grid: dict[int, list[Entry]], position: Position, cell: Entry) -> None:
    row, column = position
    cells = grid.setdefault(row, [])
    cells.extend([EMPTY] * (column + 1 - len(cells)))
    cells[column] = cell


def _mark_formulas(grid: dict[int, list[Entry]], markup: Markup, *, is_due: bool) -> None:
    """Marks formulas without a value. Programs that cannot calculate save none, or else a 0."""
    # LibreOffice keeps those zeros when it saves such a file, and no longer marks it as due.
    are_all_zero = all(_get(grid, position).text in _PLACEHOLDERS for position in markup.formulas)
    for position, formula in markup.formulas.items():
        cell = _get(grid, position)
        is_placeholder = is_due and cell.text in _PLACEHOLDERS
        if is_placeholder or position in markup.without_value:
            problem = f"the formula {quote(formula)} was never calculated; {RECALCULATE}"
            _put(grid, position, Entry(formula, problem=problem, is_uncalculated=True))
        elif is_due or are_all_zero:
            _put(grid, position, replace(cell, may_be_stale=True))


def _mark_merged(grid: dict[int, list[Entry]], markup: Markup) -> None:
    """Marks the cells that a merged cell covers. Words are repeated downwards, numbers are not."""
    for (row, column), first in markup.merged_into.items():
        if row not in grid:
            continue
        merged = _get(grid, first)
        is_repeated = column == first[1] and not merged.is_stored_number
        text = merged.text if is_repeated else ""
        _put(grid, (row, column), Entry(text, problem=_MERGED, merged_into=first))
